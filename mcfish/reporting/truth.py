"""The truth of a conditioned study, beside the fit that it was made from."""

import json
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from mcfish.core.records import Array
from mcfish.core.settings import describe, overlap, parse, positions
from mcfish.numerics.arrays import ratio
from mcfish.reporting.page import Block, Details, Paragraph, Section, Table
from mcfish.reporting.parts import Part, drawn
from mcfish.stats.formatting import column, percent
from mcfish.stats.reading import factor_names
from mcfish.study.experiment import SourceFit

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SAME = 1e-6
_PERCENTILES = 5, 50, 95
_EARLIER_ROWS, _LAST_ROWS = 3, 3


class Beside:
    """True SSB and mean F as (year, replicate) over `years`, in those that are the fit's."""

    def __init__(self, fit: SourceFit, years: range, ssb: Array, fbar: Array | None = None) -> None:
        self._fit, self.years = fit, overlap(overlap(years, fit.years), range(fit.until + 1))
        own, true = positions(self.years, fit.years), positions(self.years, years)
        self.series = {
            name: (np.array(fitted)[own], np.nanpercentile(values[true], _PERCENTILES, axis=1))
            for name, fitted, values in (("SSB", fit.ssb, ssb), ("mean F", fit.fbar, fbar))
            if values is not None
        }
        self.series["SSB"][0][self.series["SSB"][0] < 0] = np.nan
        self._count = ssb.shape[-1]
        low, _, high = self.series["SSB"][1]
        self.varies = bool((high > low).any())

    @property
    def finding(self) -> str:
        fit = (
            "the given fit"
            if self._fit.method == "given"
            else f"the {self._fit.method.upper()} fit"
        )
        fit += f" to {self._fit.stock}" if self._fit.stock else ""
        gaps = {
            name: np.nan_to_num(ratio(true[1], fitted) - 1, posinf=0)
            for name, (fitted, true) in self.series.items()
        }
        name = max(gaps, key=lambda each: abs(gaps[each]).max())
        at = int(abs(gaps[name]).argmax())
        gap = f"{percent(gaps[name][at], '+')}% ({name} in {self.years[at]})"
        if self.varies:
            return (
                f"Each replicate has its own history. In {describe(self.years)}, the median of "
                f"{self._count:,} differs from {fit} by at most {gap}."
            )
        if abs(gaps[name][at]) <= _SAME:
            return f"In {describe(self.years)} the truth is {fit}, in every replicate."
        return f"In {describe(self.years)} the truth differs from {fit}, by up to {gap}."

    def table(self, *, short: bool) -> Table:
        count = len(self.years)
        earlier = np.linspace(0, max(count - _LAST_ROWS, 0), _EARLIER_ROWS, endpoint=False)
        some = sorted({*earlier.astype(int), *range(count)[-_LAST_ROWS:]})
        rows = some if short else list(range(count))
        columns = {"Year": [str(self.years[at]) for at in rows]}
        for name, (fitted, true) in self.series.items():
            cells = np.reshape(column(np.vstack([fitted, true])[:, rows].ravel()), (4, -1)).tolist()
            columns |= {f"Fit's {name}": cells[0], f"True {name}": cells[2]}
            if self.varies:
                spans = [f"{low} to {high}" for low, high in zip(cells[1], cells[3], strict=True)]
                columns[f"90% of true {name}"] = spans
        return Table([*columns], [*zip(*columns.values(), strict=True)])

    def figure(self) -> "Figure":
        from mcfish.plot.fits import truth_and_fit  # here, as the terminal needs no matplotlib

        return truth_and_fit(self.years, *self.series["SSB"])


def truth_part(ds: xr.Dataset, control: str = "the control") -> Part | None:
    """Of the control, or else of the first scenario."""
    study = json.loads(ds.attrs.get("study", "{}"))
    fits = [parse(SourceFit, each) for each in study.get("source", {}).get("fits", [])]
    if not fits or "ssb_true" not in ds or "year" not in ds.dims:
        return None
    is_control = np.ones(ds.sizes["scenario"], bool)
    for factor, level in study.get("control", {}).items():
        is_control &= factor in factor_names(ds) and ds[factor].values == level
    own = ds["ssb_true"].isel(scenario=int(is_control.argmax()))
    which = control if study.get("control") and is_control.any() else None
    which = which or f"scenario {own['scenario'].item()}"
    years = range(int(own["year"][0]), int(own["year"][-1]) + 1)
    blocks: list[Block] = []
    for fit in fits:
        if fit.stock and fit.stock not in np.atleast_1d(own.coords.get("stock", [])):
            continue
        ssb = own.sel(stock=fit.stock) if "stock" in own.dims else own
        values = ssb.reindex(year=list(years)).transpose("year", "replicate").values
        kept = np.isfinite(values).all(axis=0)
        if kept.any() and overlap(years, range(fit.years.start, fit.until + 1)):
            beside = Beside(fit, years, values[:, kept].astype(float))
            caption = f"SSB in the fit to the real data, and the true SSB of {which}."
            blocks += [
                Paragraph(f"{beside.finding} This is so for {which}; others may change the stock.")
                if ds.sizes["scenario"] > 1
                else Paragraph(beside.finding),
                *drawn(beside.figure, caption, "True and fitted SSB by year"),
                Details("The numbers", [beside.table(short=False)]),
            ]
    return Part(sections=[Section("The truth beside the fit", blocks)]) if blocks else None
