"""What a stress test shows: how large each fault must be to matter, and which fit the real rho."""

import json
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from mcfish.core.records import Array
from mcfish.core.settings import parse
from mcfish.errors import InputError
from mcfish.stats.reading import check_results, factor_names, is_closed_loop, with_dims
from mcfish.stats.samples import at_last_year, of_every_run, sample
from mcfish.stats.warning_signs import FAR_OFF
from mcfish.study.faults import (
    CONTROL,
    FACTOR,
    FAULTS,
    StressRecord,
    Subject,
    checksum_of,
    recognised,
)

_TAIL = 40
"""One rho in this many lies beyond each end of its range, which so holds 95% of them."""
FEWEST_FOR_RANGE = _TAIL - 1
_STEEPEST, _STEEPEST_FROM_ZERO = 3, 1.5
"""A line to a size whose effect is over this many tolerances says little of where it crosses.
From zero it says less still, as a small ageing error misreads no fish at all."""
_NEARLY_ALL = 0.9
LOST = 1e300
"""The change that stands for no advice at all. Infinity would make a median NaN."""
_STEPS = 1000


class Tried(NamedTuple):
    """One fault at the sizes that were run, in rising order."""

    key: str
    name: str
    sizes: Array
    """In %. A level of the user's own has one, which is NaN."""
    at: list[int]
    """The positions of their scenarios."""

    @property
    def is_standard(self) -> bool:
        return not np.isnan(self.sizes[0])

    @property
    def usual(self) -> int | None:
        """The position of the scenario at its usual size."""
        if not self.is_standard:
            return self.at[0]
        return dict(zip(self.sizes, self.at, strict=True)).get(FAULTS[self.key].sizes[0])


class Crossing(NamedTuple):
    """The sizes on either side of the first at which a fault moves the advice by the tolerance."""

    below: float
    above: float
    """Infinite if no size does."""
    size: float
    """Interpolated, or NaN where that cannot be trusted."""
    direction: int
    """1 if the advice rises, -1 if it falls, and 0 if it can go either way."""


def medians(values: Array) -> Array:
    """Along the last axis, without NaN, and NaN where there is nothing else."""
    return quantiles_of(values, 0.5)


def quantiles_of(values: Array, probability: float) -> Array:
    rows = (row[~np.isnan(row)] for row in values.reshape(-1, values.shape[-1]))
    with np.errstate(invalid="ignore"):
        found = [np.quantile(row, probability) if row.size else np.nan for row in rows]
    return np.reshape(found, values.shape[:-1])


def share_where(condition: NDArray[np.bool_], values: Array) -> Array:
    """Among the replicates that have a value."""
    known = ~np.isnan(values)
    count = known.sum(axis=-1)
    return np.where(count, (known & condition).sum(axis=-1) / np.maximum(count, 1), np.nan)


@dataclass(frozen=True)
class Stress:
    """The results of a stress test. Arrays are (scenario, replicate), or by scenario."""

    ds: xr.Dataset
    subject: Subject
    control: int
    faults: list[Tried]

    @classmethod
    def of(cls, ds: xr.Dataset) -> "Stress | None":
        """None for any other study, or for a selection that lacks what is to be compared."""
        document = json.loads(ds.attrs.get("study", "{}"))
        levels = document.get("grid", {}).get(FACTOR, {})
        if "stress" not in document or levels.get(CONTROL) != {} or factor_names(ds) != [FACTOR]:
            return None
        if is_closed_loop(ds) or "stock" in ds.dims or not {"scenario", "year"} <= {*ds.dims}:
            return None
        names = ds[FACTOR].values.tolist()
        if CONTROL not in names or len(names) < 2 or "last_year" not in ds.coords:
            return None
        subject = Subject(document, parse(StressRecord, document["stress"]))
        own, standard = [], dict[str, dict[int, int]]()
        for at, level in enumerate(names):
            if found := recognised(level, levels.get(level), subject):
                standard.setdefault(found[0], {})[found[1]] = at
            elif level != CONTROL:
                name = f"{level.replace('_', ' ')} (your own)"
                own.append(Tried(level, name, np.full(1, np.nan), [at]))
        faults = [
            Tried(key, FAULTS[key].name, np.sort([*at]) * 1.0, [at[size] for size in sorted(at)])
            for key, at in standard.items()
        ]
        test = cls(with_dims(ds, "replicate"), subject, names.index(CONTROL), faults + own)
        return test if test._has_errors(test.size_name) else None

    def last(self, name: str) -> Array:
        """A variable in the last assessed year, where the fit gave estimates."""
        if name not in self._read:
            values = xr.full_like(self.ds["status"], np.nan, float)
            if name in self.ds:
                values = sample(self.ds, np.asarray, name, converged_only=False)
            values = at_last_year(self.ds, values).transpose("scenario", "replicate")
            self._read[name] = values.values
        return self._read[name]

    @cached_property
    def _read(self) -> dict[str, Array]:
        return {}

    def ratio(self, above: str, below: str) -> Array:
        divisor = self.last(below)
        return self.last(above) / np.where(divisor > 0, divisor, np.nan)

    def errors(self, quantity: str) -> Array:
        return self.ratio(f"{quantity}_est", f"{quantity}_true") - 1

    def _has_errors(self, quantity: str) -> bool:
        return bool(np.isfinite(self.errors(quantity)[self.control]).any())

    @cached_property
    def size_name(self) -> str:
        return "ssb" if self._has_errors("ssb") else "biomass"

    @cached_property
    def judged(self) -> str:
        """The advice, or in a study that gives none, the size of the stock."""
        return "tac" if self._has_errors("tac") else self.size_name

    def changes(self, quantity: str) -> Array:
        """What the fault does to estimate / truth, against the control with the same draws."""
        ratios = self.errors(quantity) + 1
        usual = ratios[self.control]
        return ratios / np.where(usual > 0, usual, np.nan) - 1

    @cached_property
    def shifts(self) -> Array:
        """The median size of the change in the advice. A fit that gives none is furthest off."""
        sizes = np.abs(self.changes(self.judged))
        # Where the true stock has none, as when it has died out, there is nothing to be off from.
        true = at_last_year(self.ds, of_every_run(self.ds, f"{self.judged}_true"))
        has_truth = true.transpose("scenario", "replicate").values > 0
        lost = np.isnan(sizes) & has_truth & np.isfinite(sizes[self.control])
        return medians(np.where(lost, LOST, sizes))

    def direction(self, at: int) -> int:
        """1 or -1 if nearly all of the larger half of the changes in the advice are up or down."""
        changes = self.changes(self.judged)[at]
        up = share_where(changes > 0, np.where(abs(changes) >= medians(abs(changes)), 1, np.nan))
        return int(up >= _NEARLY_ALL) - int(up <= 1 - _NEARLY_ALL)

    def crossing(self, fault: Tried, tolerance: float = FAR_OFF) -> Crossing:
        below, before = 0.0, 0.0
        for size, at in zip(fault.sizes, fault.at, strict=True):
            if (shift := self.shifts[at]) >= tolerance:
                between = below + (size - below) * (tolerance - before) / (shift - before)
                trusted = shift <= (_STEEPEST if below else _STEEPEST_FROM_ZERO) * tolerance
                return Crossing(below, size, between if trusted else np.nan, self.direction(at))
            if not np.isnan(shift):
                below, before = size, shift
        return Crossing(below, np.inf, np.nan, 0)

    @property
    def real_rho(self) -> float | None:
        """None also where the study's assessment is not the one that gave it."""
        record = self.subject.record
        return record.rho if record.checksum == checksum_of(self.subject.document) else None

    @cached_property
    def corrected_rho(self) -> Array:
        """The real rho, once the data are corrected for a scenario's fault, if they can be."""
        known = self.subject.record.corrected_rho | {CONTROL: self.real_rho}
        found = np.array([known.get(level) for level in self.ds[FACTOR].values.tolist()], float)
        for fault in self.faults:
            found[fault.at] *= 1 if fault.is_standard else np.nan
        return found if self.real_rho is not None else found * np.nan

    @cached_property
    def rho_range(self) -> Array:
        """(end, scenario): order statistics, between which a further rho falls at least 95% of
        the time whatever its distribution. NaN where there are too few for that."""
        ends = np.full((2, self.ds.sizes["scenario"]), np.nan)
        for at, row in enumerate(self.last("rho_ssb")):
            known = np.sort(row[~np.isnan(row)])
            if rank := (known.size + 1) // _TAIL:
                ends[:, at] = known[rank - 1], known[-rank]
        return ends

    def explaining(self, fault: Tried | None) -> list[tuple[float, float]] | None:
        """The spans of sizes that could give the real rho, or None if that is unknown.

        At those, the range of rho holds the real one, or the control's holds the corrected one.
        Sizes are joined by straight lines, from the control at zero. The control and a level of the
        user's own have one span or none.
        """
        sizes, at = np.zeros(1), [self.control]
        if fault is not None:
            sizes, at = np.append(sizes, fault.sizes), at + fault.at
            sizes, at = (sizes, at) if fault.is_standard else (sizes[:1], at[1:])
        rho, (lower, upper) = self.real_rho, self.rho_range[:, at]
        if rho is None or np.isnan(lower[:2]).any():
            return None
        fine = np.union1d(np.linspace(0, sizes[-1], _STEPS + 1), sizes)

        def along(values: Array) -> Array:
            own = ~np.isnan(values)
            return (
                np.interp(fine, sizes[own], values[own], right=np.nan)
                if own.any()
                else fine * np.nan
            )

        corrected, usual = along(self.corrected_rho[at]), self.rho_range[:, self.control]
        could = (along(lower) <= rho) & (rho <= along(upper))
        could |= (usual[0] <= corrected) & (corrected <= usual[1])
        edges = np.flatnonzero(np.diff(could, prepend=0, append=0))
        return [(fine[start], fine[stop - 1]) for start, stop in edges.reshape(-1, 2)]


def fault_sizes(ds: xr.Dataset, tolerance: float = FAR_OFF) -> xr.Dataset:
    """Find how large each fault must be to move the advice, and whether it could explain rho.

    Parameters
    ----------
    ds : xarray.Dataset
        Results from `mcfish.stress`, or a selection of them that keeps the control.
    tolerance : float, default 0.2
        How far the advised catch must move from the control's, in half of the replicates.

    Returns
    -------
    xarray.Dataset
        Along `fault`, with sizes in %. It is computed at once.

        - `critical_size`: interpolated between `size_below` and `size_above`, which were run, or
          NaN if the effect is too steep for that. `size_above` is infinite if no size is enough.
        - `direction`: 1 if the advice rises, -1 if it falls, and otherwise 0.
        - `explains_rho`: 1 if at some size the real fit's Mohn's rho of SSB is within the middle
          95% of the simulated ones, or correcting the real data for the fault brings it within the
          control's; 0 if at none; and NaN with under 39 replicates.
        - `explains_from`, `explains_to`: the least and the greatest such size.

        The attribute `rho` is the real one. A level of your own has no sizes.

    Examples
    --------
    >>> import mcfish
    >>> _ = mcfish.run("quickstart", replicates=1, progress=False)
    >>> stock = mcfish.replay("quickstart.zarr").data  # in place of read_stock("cod/index.txt")
    >>> results = mcfish.stress(stock, "cod", usual_sizes=True, replicates=1, progress=False)
    >>> found = mcfish.stats.fault_sizes(results).sel(fault="hidden_catch")
    >>> int(found["size_below"]), int(found["size_above"]), int(found["direction"])
    (0, 30, -1)
    """
    check_results(ds)
    if isinstance(tolerance, bool) or not isinstance(tolerance, Real) or not 0 < tolerance < np.inf:
        raise InputError(f"tolerance should be a number above 0, such as 0.2, not {tolerance!r}")
    if (test := Stress.of(ds)) is None:
        raise InputError(
            "these are not the results of a stress test, with estimates of its control and a fault"
        )
    rows = []
    for fault in test.faults:
        found, spans = test.crossing(fault, tolerance), test.explaining(fault)
        ends = (spans[0][0], spans[-1][1]) if spans and fault.is_standard else (np.nan, np.nan)
        explains = np.nan if spans is None else float(bool(spans))
        rows.append((found.size, found.below, found.above, found.direction, explains, *ends))
    names = ("critical_size", "size_below", "size_above", "direction", "explains_rho")
    columns = zip((*names, "explains_from", "explains_to"), zip(*rows, strict=True), strict=True)
    return xr.Dataset(
        {name: (FACTOR, list(values)) for name, values in columns},
        {FACTOR: [fault.key for fault in test.faults]},
        {"rho": np.nan if test.real_rho is None else test.real_rho},
    )
