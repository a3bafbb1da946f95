"""The cases that a plot of a study tells apart, and each one's error."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from mcfish.core.records import Array, Status
from mcfish.errors import InputError
from mcfish.plot.canvas import level_name
from mcfish.stats.errors import scaling_note
from mcfish.stats.formatting import levels_text, quantity_in_words
from mcfish.stats.outputs import STATUS_COUNTS
from mcfish.stats.reading import (
    by_scenario,
    check_name,
    check_quantity,
    check_results,
    check_stacked,
    factor_names,
    with_dims,
)
from mcfish.stats.samples import Positions
from mcfish.stats.summaries import as_shown, is_scaled, summarise

MOST_PANELS = 12
MOST_STOCKS = 6

Groups = dict[object, list[int]]
"""The positions of the scenarios at each level."""


@dataclass(frozen=True)
class Cases:
    ds: xr.Dataset
    """Always along `scenario`, `replicate` and `stock`."""
    levels: dict[str, list[object]]
    """By scenario, of each factor that varies in the selection."""
    note: str = ""
    """What was left out to make room."""

    @classmethod
    def of(cls, ds: xr.Dataset) -> "Cases":
        check_results(ds)
        if empty := [str(dim) for dim, size in ds.sizes.items() if not size]:
            raise InputError(f"the selection has no {empty[0]}, so there is nothing to plot")
        factors = factor_names(ds)
        ds = with_dims(ds if "stock" in ds.coords else ds.assign_coords(stock=""), *_missing(ds))
        levels = {name: by_scenario(ds, name).tolist() for name in factors}
        varying = {name: each for name, each in levels.items() if len(set(each)) > 1}
        count = ds.sizes["stock"]
        note = f"The first {MOST_STOCKS} of {count} stocks. " if count > MOST_STOCKS else ""
        return cls(ds.isel(stock=slice(MOST_STOCKS)) if note else ds, varying or levels, note)

    @property
    def scenarios(self) -> int:
        return self.ds.sizes["scenario"]

    @property
    def stocks(self) -> list[str]:
        """One empty name in a study of one stock."""
        return [str(name) for name in self.ds["stock"].values]

    @property
    def columns(self) -> int:
        """Of a grid with a panel for each case, in which a row is a scenario where it can be."""
        return len(self.stocks) if 1 < len(self.stocks) <= 4 else 3

    def __len__(self) -> int:
        return self.scenarios * len(self.stocks)

    def at_most(self, count: int) -> "Cases":
        """Scenarios spread evenly from the first to the last, each with all its stocks."""
        return self.with_scenarios(max(1, count // len(self.stocks)))

    def with_scenarios(self, count: int) -> "Cases":
        if self.scenarios <= count:
            return self
        at = np.linspace(0, self.scenarios - 1, count).round().astype(int)
        return self.only(at, f"{count} of {self.scenarios} scenarios; select others to see them. ")

    def only(self, at: Positions, note: str) -> "Cases":
        levels = {name: [each[i] for i in at] for name, each in self.levels.items()}
        return Cases(self.ds.isel(scenario=at), levels, self.note + note)

    def scenario_label(self, at: int) -> str:
        number = self.ds["scenario"].values[at]
        levels = self.levels_label(at, list(self.levels))
        return f"#{number} {levels}" if levels else f"Scenario {number}"

    def levels_label(self, at: int, factors: Sequence[str]) -> str:
        return levels_text({name: level_name(self.levels[name][at]) for name in factors})

    def each(self, found: xr.Dataset) -> Iterator[tuple[str, xr.Dataset]]:
        """Each case's label, and its part of a statistic."""
        for scenario in range(self.scenarios):
            for at, stock in enumerate(self.stocks):
                label = self.scenario_label(scenario) + (f"; {stock}" if stock else "")
                yield label, found.isel(scenario=scenario, stock=at)

    def heading(self, what: str) -> str:
        title = str(self.ds.attrs.get("title", "")).strip()
        return f"{what}: {title}" if title else what


def _missing(ds: xr.Dataset) -> list[str]:
    dims = ("scenario", "replicate", "stock")
    return [dim for dim in dims if dim not in ds.dims or dim not in ds.coords]


def check_one_value(ds: xr.Dataset, name: str) -> None:
    """A plot has room for one value to a realisation and year."""
    check_stacked(ds, "a plot")
    for dim in ds[name].dims:
        if dim not in ("scenario", "replicate", "stock", "year"):
            example = ds[dim].values.tolist()[0]
            raise InputError(f"{name} is by {dim}; select one, as in ds.sel({dim}={example!r})")


def check_any_fits(found: xr.Dataset, what: str) -> None:
    if found["n"].any():
        return
    ran = (name for code, name in STATUS_COUNTS.items() if code != Status.NOT_RUN)
    if not any(found[name].any() for name in ran):
        raise InputError("no replicate has run yet, so there is nothing to plot")
    raise InputError(f"no fit has {what}, so there is nothing to plot")


def used_text(found: xr.Dataset) -> str:
    """The replicates behind one case. Where the counts are by year, the most in any."""
    used, failed = (int(found[name].max()) for name in ("n", "n_failed"))
    return f"n = {used:,}" + (f", {failed:,} failed" if failed else "")


def used_range(found: xr.Dataset) -> str:
    least, most = int(found["n"].min()), int(found["n"].max())
    span = f"{most:,}" if least == most else f"{least:,} to {most:,}"
    failed = int(found["n_failed"].sum())
    return f"n = {span} to a scenario" + (f"; {failed:,} failed fit(s) in all." if failed else ".")


BIAS_AXIS = "Mean bias (% of the truth)"


@dataclass(frozen=True)
class Errors:
    cases: Cases
    mean: Array
    """In percent, by scenario and stock, as is `se`."""
    se: Array
    what: str
    """Such as "SSB in 2020"."""
    used: str

    @classmethod
    def of(cls, ds: xr.Dataset, quantity: str, year: int | None) -> "Errors":
        check_quantity(ds, quantity)
        check_one_value(ds, f"{quantity}_est")
        cases = Cases.of(ds)
        table = as_shown(summarise(cases.ds, [quantity], year, brief=True).table)
        names = ("mean_bias", "mean_bias_se", "n", *STATUS_COUNTS.values())
        shape = cases.scenarios, len(cases.stocks)
        found = xr.Dataset(
            {name: (("scenario", "stock"), table[name].to_numpy().reshape(shape)) for name in names}
        )
        what = dated(quantity, table["year"].dropna().tolist())
        check_any_fits(found, f"an estimate of {what}")
        mean, se = (100 * found[name].values for name in names[:2])
        scaled = f"{scaling_note(quantity)} " * is_scaled(table)
        return cls(cases, mean, se, what, scaled + used_range(found))


def dated(quantity: str, years: Sequence[int]) -> str:
    if len(set(years)) > 1:
        return f"{quantity_in_words(quantity)} in the last assessed year"
    if not years:
        return quantity_in_words(quantity)
    return f"{quantity_in_words(quantity)} in {'year ' if years[0] < 1000 else ''}{years[0]}"


def levels_of(cases: Cases, factor: object) -> list[object]:
    """By scenario."""
    if not (names := factor_names(cases.ds)):
        raise InputError(f"there is no factor {factor!r}, as the study has no [grid]")
    check_name(factor, names, "factor")
    return list(by_scenario(cases.ds, str(factor)).tolist())


def is_numeric(levels: Sequence[Any]) -> bool:
    return all(type(level) in (int, float) and np.isfinite(level) for level in levels)


def groups(levels: Sequence[object]) -> Groups:
    """The scenarios at each level. Numbers ascend, and names keep the study's order."""
    found: Groups = {}
    for at, level in enumerate(levels):
        found.setdefault(level, []).append(at)
    return dict(sorted(found.items())) if is_numeric(levels) else found


def average(values: Array) -> float:
    """Of those that are known."""
    known = values[np.isfinite(values)]
    return float(known.mean()) if known.size else np.nan
