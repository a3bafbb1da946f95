"""A real stock's stochastic reference points, as text, a page and CSV files."""

import json
import math
import textwrap
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import tomlkit
import xarray as xr

from mcfish.advice.points.settings import THRESHOLDS
from mcfish.fit_points import POINTS, WORKINGS
from mcfish.formats import Stock
from mcfish.formats.saving import csv_files
from mcfish.reporting.fit_files import save_results, settings_record, tables_by_dims
from mcfish.reporting.page import (
    Details,
    Page,
    Paragraph,
    Picture,
    Preformatted,
    Section,
    Table,
    render,
)
from mcfish.reporting.text import WIDTH, aligned, as_text
from mcfish.shell import printable
from mcfish.stats.formatting import capitalised, figure

_FILES = {
    ("run", "f", "percentile"): "long_run",
    ("run", "f"): "long_run_risk",
    ("curve",): "recruit_curves",
    ("ssb_year",): "recruit_pairs",
}
_FAR_ABOVE = 1.2


def f_text(f: float) -> str:
    """As ICES rounds it."""
    return "none" if math.isnan(f) else f"{f:.{3 if f < 0.2 else 2}f}"


def _f_error(se: float) -> str:
    return "<0.001" if se < 0.0005 else f"{se:.3f}"


def _value(points: xr.Dataset, name: str) -> str:
    value = points[name].item()
    return f_text(value) if name.startswith("f") else figure(value, missing="none")


def _table(points: xr.Dataset, names: Mapping[str, tuple[str, str]], caption: str = "") -> Table:
    rows = []
    for name, (label, meaning) in names.items():
        se = points[f"{name}_se"].item()
        fixed = math.isnan(se) or (se == 0 and "basis" in points[name].attrs)
        error = "" if fixed else _f_error(se) if name.startswith("f") else figure(se, 2)
        if name == "f_lim" and math.isnan(points[name]) and math.isfinite(points["f50"]):
            meaning = f"left undefined, as it would be {_value(points, 'f50')}, below Fpa"
        rows.append([label, _value(points, name), error, points[name].attrs.get("basis", meaning)])
    return Table(["Point", "Value", "MC error", "It is"], rows, caption, (0, 3))


def _curves(points: xr.Dataset) -> Table:
    columns = (points[f"curve_{name}"].values for name in ("share", "alpha", "beta", "sigma"))
    rows = [
        [str(model), f"{share:.0%}", f"{alpha:.4g}", f"{beta:.4g}", f"{sigma:.2f}"]
        for model, share, alpha, beta, sigma in zip(points["curve"].values, *columns, strict=True)
    ]
    caption = (
        f"Fitted to {points['pair_fitted'].sum().item()} year classes. The autocorrelation of "
        f"recruitment is {points['autocorrelation'].item():z.2f}. The lowest SSB is "
        f"{_value(points, 'bloss')}, and the breakpoint {_value(points, 'breakpoint')}."
    )
    return Table(["Curve", "Replicates", "alpha", "beta", "sigma"], rows, caption, (0,))


def _findings(points: xr.Dataset) -> Iterator[str]:
    fmsy, unconstrained = points["fmsy"].item(), points["fmsy_unconstrained"].item()
    year, ssb, f = (points[name][-1].item() for name in ("year", "fit_ssb", "fit_fbar"))
    if math.isfinite(fmsy):
        lower, upper = _value(points, "fmsy_lower"), _value(points, "fmsy_upper")
        text = f"FMSY is {f_text(fmsy)}, in a range from {lower} to {upper}."
        if fmsy < unconstrained:
            text += f" It is held at Fp05: the greatest yield is at {f_text(unconstrained)}."
        elif points["fmsy_upper"] < points["fmsy_upper_unconstrained"]:
            text += " The upper end is held at Fp05."
        yield text
        median = points["ssb"].sel(run="trigger", percentile=50).interp(f=fmsy).item()
        if (times := median / points["fit_ssb"].max().item()) > _FAR_ABOVE:
            yield (
                f"At FMSY the median SSB is {figure(median)}, which is {times:.1f} times the "
                "highest in the fit. The data say nothing of a stock so large."
            )
    against = f", which is {f / fmsy:.2f} times FMSY" if fmsy > 0 else ""
    yield (
        f"In {year}, F was {f_text(f)}{against}. SSB was {figure(ssb)}, which is "
        f"{ssb / points['msy_btrigger'].item():.2f} times MSY Btrigger and "
        f"{ssb / points['b_lim'].item():.2f} times Blim."
    )
    given = json.loads(points.attrs["settings"])["points"].keys()
    if (
        not given & {"b_pa", "ssb_log_se"}
        and (gap := (points["b_pa"] / points["b_lim"]).item()) < 1.39
    ):
        yield (
            f"Bpa is only {gap:.2f} times Blim, by the fit's own standard error, which may "
            "understate the real one. points.ssb_log_se=0.2 gives about the usual 1.4."
        )
    if "b_lim" not in given:
        yield (
            "Blim is a judgement, made here by a rule, and most points depend on it. Look at the "
            "stock-recruit plot, and give the agreed value as points.b_lim."
        )


def _how(points: xr.Dataset) -> str:
    used, f = json.loads(points.attrs["settings"])["points"], points["f"].values
    biology, selectivity = (
        "{}-{}".format(*used[f"{key}_period"]) for key in ("biology", "selectivity")
    )
    return (
        f"From {used['replicates']:,} replicates of {used['simulated_years']} years at {f.size} "
        f"values of F from 0 to {f[-1]:g}, with the biology of {biology} and the selectivity of "
        f"{selectivity}. Yield is {used['maximise']}, and F is the mean over ages "
        f"{'{}-{}'.format(*points.attrs['fbar_ages'])}. The Monte Carlo (MC) error is the standard "
        "deviation between seeds. The assessment is taken as exact, so the real uncertainty is "
        "far greater."
    )


def _title(points: xr.Dataset) -> str:
    stock, method = " ".join(points.attrs["stock"].split()), points.attrs["method"].upper()
    source = "its own N and F" if method == "GIVEN" else method
    return f"{stock}: reference points from {source}"


def points_text(points: xr.Dataset) -> str:
    def lines(table: Table) -> str:
        cells = enumerate(zip(table.headings, *table.rows, strict=True))
        columns = (aligned(column, left=at in table.left) for at, column in cells)
        return "\n".join("  ".join(row).rstrip() for row in zip(*columns, strict=True))

    words = [textwrap.fill(text, WIDTH) for text in (*_findings(points), _how(points))]
    tables = (
        lines(_table(points, POINTS)),
        lines(_table(points, WORKINGS)),
        as_text(_curves(points)),
    )
    return printable("\n\n".join([_title(points), tables[0], *words[:-1], *tables[1:], words[-1]]))


def _page(points: xr.Dataset, record: str) -> Page:
    # Here, as the terminal needs no figures and need not wait for matplotlib.
    from mcfish.plot.points import stock_recruit, yield_curve

    recruits = Picture.of(
        stock_recruit(points),
        "Blim should lie where recruitment begins to fall.",
        "Recruits against SSB, with the fitted curves and the band of simulated recruitment",
    )
    yields = Picture.of(
        yield_curve(points),
        "FMSY is at the top of the median yield. Fp05 is where the risk with the trigger reaches "
        "5%, and Flim where that without advice error reaches 50%.",
        "Yield, SSB and the risk of SSB below Blim against the target F",
    )
    sections = [
        Section("The points", [_table(points, POINTS), Paragraph(_how(points))]),
        Section("Stock and recruitment", [recruits, _curves(points)]),
        Section(
            "Yield and risk",
            [yields, _table(points, WORKINGS, "The steps on the way to the points.")],
        ),
        Section("Settings", [Details("points.toml", [Preformatted(record)])]),
    ]
    cautions = [f"{capitalised(line)}." for line in points.attrs["cautions"].splitlines()]
    return Page(_title(points), list(_findings(points)), sections, cautions=cautions)


def _as_settings(points: xr.Dataset, record: dict[str, Any]) -> dict[str, Any]:
    """The fit's settings with the points as numbers, for other commands' `--settings`."""
    found = {
        name: float(f"{points[name].item():.6g}") for name in POINTS if np.isfinite(points[name])
    }
    return {key: record[key] for key in ("mcfish_version", "assessment")} | {
        "reference_points": {name: found[name] for name in THRESHOLDS if name in found},
        "forecast": {name: value for name, value in found.items() if "msy" in name},
    }


def save_points(points: xr.Dataset, stock: Stock, folder: Path) -> None:
    rows = [
        (
            name,
            points[name].item(),
            points[f"{name}_se"].item(),
            points[name].attrs.get("basis", meaning),
        )
        for name, (_, meaning) in (POINTS | WORKINGS).items()
    ]
    tables = {"points": pd.DataFrame(rows, columns=["point", "value", "se", "basis"])}
    record = settings_record(points)
    text = tomlkit.dumps(record)
    files = csv_files(tables | tables_by_dims(points, _FILES))
    files |= {"points.toml": text, "points.html": render(_page(points, text))}
    files["with_points.toml"] = tomlkit.dumps(_as_settings(points, record))
    save_results(folder, files, "points", stock, record["assessment"])
