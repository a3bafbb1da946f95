"""The diagnostics that can be added to a fit: text to print, and tables to write."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from mcfish.assessment.settings import AssessmentSettings
from mcfish.core.settings import SettingError, from_origin, shown
from mcfish.diagnostics.indices import leave_out_of
from mcfish.diagnostics.intervals import bootstrap_of, profile_of
from mcfish.diagnostics.peels import RHO, bounding_of, retrospective_of
from mcfish.diagnostics.sensitivity import influence_of
from mcfish.fits import Fit, StockLike
from mcfish.formats import Stock
from mcfish.plugins.plugin import PluginSettings
from mcfish.shell import command_line, printable
from mcfish.stats.formatting import figure
from mcfish.study.writing import inline_toml

_DEFAULT_PEELS = 5
_MOST_INFLUENTIAL = 5


@dataclass(frozen=True)
class Requests:
    """The options as given."""

    retro: int | None = None
    bootstrap: int | None = None
    errors: str = "residual"
    level: float = 0.9
    seed: int = 1
    profile: str | None = None
    influence: str | None = None
    bounding: str | None = None
    leave_out: bool = False

    @property
    def peels(self) -> int:
        return _DEFAULT_PEELS if self.retro is None else self.retro


@dataclass
class Findings:
    paragraphs: list[str] = field(default_factory=list)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    results: dict[str, xr.Dataset] = field(default_factory=dict)
    """By option, for the report."""


def diagnose(fitted: Fit, requests: Requests, flag: str) -> Findings:
    found = Findings()
    for option, add in _OPTIONS.items():
        if (given := getattr(requests, option)) is not None and given is not False:
            with from_origin(f"{flag}{option.replace('_', '-')}" if flag else option):
                found.results[option] = add(found, fitted, requests)
    return found


def _long(values: xr.Dataset) -> pd.DataFrame:
    dims = next(iter(values.data_vars.values())).dims
    return values.to_dataframe(dim_order=dims).dropna(how="all").reset_index()


def _retro(found: Findings, fitted: Fit, requests: Requests) -> xr.Dataset:
    peels = retrospective_of(fitted, requests.peels)
    table = _long(peels[list(fitted.quantities)])
    found.tables["retro"] = table.reindex(columns=["peel", "year", "ssb", "fbar", "recruits"])
    for name in {"residuals", "ssb_residuals"} & {*map(str, peels)}:
        found.tables[f"retro_{name}"] = _long(peels[[name]])
    rho = {name: peels[f"rho_{name}"].item() for name in fitted.quantities}
    found.tables["rho"] = pd.DataFrame([rho])
    lines = (f"  {name:<9}{value:+.4f}" for name, value in rho.items())
    found.paragraphs.append("\n".join([f"Mohn's rho, {requests.peels} peel(s): {RHO}", *lines]))
    return peels


def _leave_out(found: Findings, fitted: Fit, requests: Requests) -> xr.Dataset:
    result = leave_out_of(fitted)
    found.tables["leave_out"] = _long(result[list(fitted.quantities)])
    last = result.isel(year=-1)
    changes = {name: last[name] / last[f"full_{name}"] - 1 for name in fitted.quantities}
    table = xr.Dataset(changes).to_dataframe()[[*changes]].reset_index()
    lines = table.to_string(index=False, float_format="{:+.1%}".format).splitlines()
    heading = f"Changes in {last['year'].item()} when one index is left out"
    found.paragraphs.append("\n".join([heading, *map(printable, lines)]))
    return result


def _bootstrap(found: Findings, fitted: Fit, requests: Requests) -> xr.Dataset:
    assert requests.bootstrap is not None
    result = bootstrap_of(
        fitted, requests.bootstrap, requests.errors, requests.level, requests.seed
    )
    parts = {
        name: _long(result[f"{name}_limits"].to_dataset("limit").assign(estimate=result[name]))
        for name in fitted.quantities
    }
    table = pd.concat(parts, names=["quantity", None]).reset_index(0)
    table = table[["quantity", "interval", "year", "estimate", "lower", "upper"]]
    found.tables["bootstrap"] = table
    found.tables["correlation"] = _long(result[["correlation"]])
    year = fitted.estimate.years[-1]
    last = table[table["year"] == year].drop(columns="year")
    found.paragraphs.append(
        f"{100 * requests.level:g}% limits in {year}, from a {requests.errors} bootstrap of "
        f"{requests.bootstrap} samples\n{last.to_string(index=False, float_format=_figure)}"
    )
    return result


def _profile(found: Findings, fitted: Fit, requests: Requests) -> xr.Dataset:
    result = profile_of(fitted, str(requests.profile), None, requests.level)
    found.tables["profile"] = _long(result[["deviance"]])
    lower, upper = map(_figure, result["limits"].values)
    found.paragraphs.append(f"Profile {result['limits'].attrs['long_name']}: {lower} to {upper}")
    return result


def _influence(found: Findings, fitted: Fit, requests: Requests) -> xr.Dataset:
    on, _, of = str(requests.influence).partition(":")
    result = influence_of(fitted, on, of or "ssb", None, requests.peels)
    table = found.tables["influence"] = _long(result[["slope", "direction"]])
    top = table.loc[table["slope"].abs().nlargest(_MOST_INFLUENTIAL).index]
    lines = top.to_string(index=False, float_format=_figure).splitlines()
    heading = (
        f"Influence of {on} on {result.attrs['of']} ({_figure(result['estimate'].item())}): "
        f"the greatest slope is {_figure(result['greatest_slope'].item())}"
    )
    found.paragraphs.append("\n".join([heading, *map(printable, lines)]))
    return result


def _bounding(found: Findings, fitted: Fit, requests: Requests) -> xr.Dataset:
    parts = re.fullmatch(r"(\w+):(\d{1,7})-(\d{1,7})", str(requests.bounding), re.ASCII)
    if parts is None:
        raise SettingError((), f"should be like catch:2005-2012, not {shown(requests.bounding)}")
    result = bounding_of(fitted, parts[1], (int(parts[2]), int(parts[3])), "ssb", requests.peels)
    found.tables["bounding"] = _long(result[["rho"]])
    found.paragraphs.append(
        f"Multiplier on {parts[1]} in {parts[2]}-{parts[3]} that makes rho of ssb zero: "
        f"{_figure(result['multiplier'].item())}"
    )
    return result


def _figure(value: float) -> str:
    return figure(value, digits=4, missing="none")


_OPTIONS = {
    "retro": _retro,
    "leave_out": _leave_out,
    "bootstrap": _bootstrap,
    "profile": _profile,
    "influence": _influence,
    "bounding": _bounding,
}


def assess_command(
    stock: StockLike,
    method: AssessmentSettings,
    settings: Mapping[str, Any],
    tuning: Sequence[Path] = (),
    all_fleets: bool = False,
    requests: Requests | None = None,
) -> str:
    """The command that makes this fit. `settings` are those to give with `--set`."""
    defaults = asdict(Requests())
    options = {k: v for k, v in asdict(requests or Requests()).items() if v != defaults[k]}
    if isinstance(stock, Stock):
        keywords = "".join(f", {key}={value!r}" for key, value in settings.items())
        return f"mcfish.write_assessment(stock, folder, {method.method!r}, {options}{keywords})"
    file = method.plugin.file if isinstance(method, PluginSettings) else None
    words: list[object] = ["--method", method.method]
    words += ["--plugin", Path(file.name)] if file else []
    words += [word for path in tuning for word in ("--tuning", path)]
    words += ["--all-fleets"] * all_fleets
    for key, value in settings.items():
        words += ["--set", f"{key}={inline_toml(value)}"]
    words += ["--leave-out"] * options.pop("leave_out", False)
    words += [word for option, value in options.items() for word in (f"--{option}", value)]
    return command_line("assess", Path(stock), *words)
