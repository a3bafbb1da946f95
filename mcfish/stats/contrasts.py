"""Differences between scenarios and between levels of factors, and whether they are clear.

Scenarios share their random draws, so their means are not independent. The standard error of a
weighted sum of means comes from each replicate's part in it, which allows for that, and for
replicates that some scenarios lack.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from mcfish.core.records import Array
from mcfish.stats.moments import over_replicates
from mcfish.stats.reading import fits_in_memory

_ALPHA = 0.05
_SOLVER_ERROR = 1e-6
"""Smaller differences can come from where a fit stops."""


@dataclass(frozen=True)
class Contrast:
    value: float
    se: float
    n: int
    """The fewest replicates behind any of its means."""

    def is_clear(self, among: int = 1) -> bool:
        """Whether it differs from zero, given that it was picked from `among` such contrasts."""
        if not abs(self.value) > _SOLVER_ERROR:
            return False
        # A few replicates can agree by chance, as when each gives only yes or no.
        se = self.se or abs(self.value) / self.n
        return bool(abs(self.value) > se * -special.stdtrit(self.n - 1, _ALPHA / 2 / among))


class Means:
    """Each scenario's mean of `values`, which are by scenario and replicate, and NaN if unusable.

    In a study of one replicate there is no standard error, and every difference stands as it is.
    In any other, a scenario is `known` once it has two values.
    """

    def __init__(self, values: xr.DataArray, *, shares: bool = False) -> None:
        """With `shares` the values are 0 or 1, and `se` is the binomial one that tables give."""
        values = values.transpose("scenario", "replicate")
        self.values = values.compute() if fits_in_memory(values.to_dataset(name="all")) else values
        found = xr.Dataset(dict(zip("nms", over_replicates(self.values), strict=True))).compute()
        self.n, self.mean, self.sd = (found[name].values for name in "nms")
        self.se = self.sd / np.sqrt(np.maximum(self.n, 1))
        if shares:
            self.se = self.se * np.sqrt(1 - 1 / np.maximum(self.n, 1))
        self.single = values.sizes["replicate"] == 1
        self.known = np.isfinite(self.mean) & (self.single | np.isfinite(self.se))

    def of(self, at: int) -> Contrast:
        return Contrast(float(self.mean[at]), float(self.se[at]), int(self.n[at]))

    def weighted(self, weights: Array) -> Contrast:
        """The sum of the means times `weights`, which are zero where a mean is not known."""
        parts = (xr.DataArray(weights, dims="scenario") * self._parts).sum("scenario")
        total = float(weights @ np.where(self.known, self.mean, 0))
        return Contrast(total, float(self._spread(parts)), min(self.n[weights != 0], default=0))

    def gaps_from(self, at: int, signs: Array) -> list[Contrast]:
        """Each scenario's mean minus that of the one `at`, after multiplying them by `signs`."""
        parts, means = self._parts * xr.DataArray(signs, dims="scenario"), self.mean * signs
        se = self._spread(parts - parts.isel(scenario=at))
        counts = np.minimum(self.n, self.n[at])
        return list(map(Contrast, (means - means[at]).tolist(), se.tolist(), counts.tolist()))

    def is_clear(self, found: Contrast, among: int = 1) -> bool:
        """Whether it differs from zero, given that it was picked from `among` such contrasts."""
        return abs(found.value) > _SOLVER_ERROR if self.single else found.is_clear(among)

    @cached_property
    def _parts(self) -> xr.DataArray:
        """Scaled so that a scenario's sum of squares is the variance of its mean."""
        scale = np.where(self.known & (self.n > 1), self.n * (self.n - 1.0), np.nan) ** -0.5
        centred = self.values - xr.DataArray(self.mean, dims="scenario")
        return (centred * xr.DataArray(scale, dims="scenario")).fillna(0)

    def _spread(self, parts: xr.DataArray) -> Array:
        spread = np.sqrt((parts**2).sum("replicate").values)
        return np.full_like(spread, np.nan) if self.single else spread


@dataclass(frozen=True)
class Effect:
    """What changes from a factor's lowest level to its highest, other factors being equal."""

    factor: str
    low: object
    high: object
    change: Contrast
    weights: Array
    pairs: int
    """How many pairs of levels there were to pick from."""


def effects(means: Means, levels: dict[str, Sequence[object]]) -> list[Effect]:
    """One for each factor that can be judged, largest first. `levels` are by scenario."""
    codes = {name: pd.factorize(pd.Series(each, dtype=object))[0] for name, each in levels.items()}
    found = []
    for name in levels:
        others = [np.zeros_like(codes[name]), *(codes[other] for other in levels if other != name)]
        cells = np.unique(np.column_stack(others), axis=0, return_inverse=True)[1].ravel()
        table = pd.DataFrame({"cell": cells, "level": codes[name], "mean": means.mean})[means.known]
        # A grid can have gaps, so only scenarios that share their other levels are compared.
        table = table[table.duplicated("cell", keep=False)]
        if table["level"].nunique() < 2:
            continue
        low, high = _furthest_apart(table)
        weights = np.zeros(len(cells))
        weights[high], weights[low] = 1 / len(high), -1 / len(low)
        ends = levels[name][low[0]], levels[name][high[0]]
        pairs = pairs_among(table["level"].nunique())
        found.append(Effect(name, *ends, means.weighted(weights), weights, pairs))
    return sorted(found, key=lambda each: -abs(each.change.value))


def _furthest_apart(table: pd.DataFrame) -> tuple[pd.Index, pd.Index]:
    """The scenarios of the lowest level and of the highest, in the cells that have both."""
    centred = table["mean"] - table.groupby("cell")["mean"].transform("mean")
    top = table[table["level"] == centred.groupby(table["level"]).mean().idxmax()]
    rest = table[table["cell"].isin(top["cell"])].drop(top.index)
    drops = rest["mean"] - rest["cell"].map(top.set_index("cell")["mean"])
    bottom = rest[rest["level"] == drops.groupby(rest["level"]).mean().idxmin()]
    return bottom.index, top.index[top["cell"].isin(bottom["cell"])]


def pairs_among(count: int) -> int:
    return max(1, count * (count - 1) // 2)


def sides_of(target: float, shares: Array, n: Array) -> Array:
    """-1 for a share clearly below `target`, 1 for one clearly above, and otherwise 0.

    The test is the exact binomial one, as a share of none or all has a standard error of zero.
    Benjamini and Hochberg's rule keeps the false verdicts to 5% of those given, so that a large
    grid does not hide what each of its scenarios shows.
    """
    known = (n > 0) & np.isfinite(shares)
    n = np.where(known, n, 1).astype(int)
    hits = np.rint(np.where(known, shares, 0) * n)
    above, below = special.bdtrc(hits - 1, n, target), special.bdtr(hits, n, target)
    p = np.where(known, 2 * np.minimum(above, below), np.inf)
    ordered = np.sort(p[known])
    passed = ordered[ordered < _ALPHA * np.arange(1, ordered.size + 1) / max(ordered.size, 1)]
    return np.where(p <= passed.max(initial=-1), np.where(above < below, 1, -1), 0)
