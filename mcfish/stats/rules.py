"""The rules of a search, each by its risk and catch, and the best of them."""

import json
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import xarray as xr

from mcfish.core.records import Array, Status
from mcfish.core.settings import parse
from mcfish.errors import InputError
from mcfish.stats.order import Z95
from mcfish.stats.reading import check_results
from mcfish.study.grid import Grid
from mcfish.study.search import Rules, SearchSettings
from mcfish.study.sections import SECTIONS

Rule = tuple[int, int]
"""Its positions along and across."""

_WORST_OF_YEARS = 1.2
"""Risk 3 is the greatest of several years' shares, and so too high by about this many standard
errors of one. In ICES's evaluation of cod it is 0.8 points, with 1,000 replicates near 5%."""
_ROUNDING, _GROUPS = 1e-9, 10


class Outcome(NamedTuple):
    """Of one scenario in the period, as (replicate, year), over the replicates that have run
    without a gap from the first."""

    below: Array
    catch: Array
    change: Array
    """|C(y) / C(y - 1) - 1|"""


class Trials:
    """What a store holds of each rule. It keeps what it has read."""

    def __init__(self, ds: xr.Dataset) -> None:
        check_results(ds)
        document = json.loads(ds.attrs.get("study", "{}"))
        if "search" not in document:
            raise InputError("these results are not of a study with a [search]")
        self.rules = Rules.of(
            Grid(document["grid"], SECTIONS), parse(SearchSettings, document["search"])
        )
        if ds.sizes.get("scenario") != self.rules.scenarios.size:
            raise InputError(
                "the rules of a search are compared over all its scenarios, not a selection"
            )
        self.replicates, self.limit = ds.sizes["replicate"], self.rules.settings.risk
        self._outcomes: dict[int, Outcome] = {}

    def read(self, ds: xr.Dataset, scenarios: Iterable[int]) -> None:
        chosen, period = sorted(set(scenarios)), self.rules.settings.period
        own = ds[["ssb_true", "b_lim_true", "realised_catch", "status"]].isel(scenario=chosen)
        own = own.sel(year=range(period.start - 1, period.stop)).transpose(
            "scenario", "replicate", "year"
        )
        ssb, limit, catch, status = (
            values.values for values in own.compute(scheduler="threads").data_vars.values()
        )
        for at, scenario in enumerate(chosen):
            run = slice(int(np.cumprod(status[at] != Status.NOT_RUN).sum()))
            # A stock with no SSB or no limit is not shown to be safe.
            below, taken = ~(ssb[at, run, 1:] >= limit[at, run, None]), catch[at, run]
            with np.errstate(all="ignore"):
                change = np.where(
                    taken[:, 1:] == taken[:, :-1], 0.0, abs(taken[:, 1:] / taken[:, :-1] - 1)
                )
            self._outcomes[scenario] = Outcome(below.astype(float), taken[:, 1:], change)

    def outcome(self, rule: Rule, model: int = 0) -> Outcome:
        return self._outcomes.get(
            int(self.rules.scenarios[rule][model]), Outcome(*np.empty((3, 0, 1)))
        )

    def count(self, rule: Rule) -> int:
        return min(len(self.outcome(rule, model).catch) for model in self.rules.judged.tolist())

    def catch(self, rule: Rule, replicates: slice, model: int = 0) -> float:
        return float(np.median(self.outcome(rule, model).catch[replicates]))

    def risk(self, rule: Rule, replicates: slice, model: int | None = None) -> float:
        """Risk 3, by default in the worst of the required operating models."""
        models = np.flatnonzero(self.rules.required).tolist() if model is None else [model]
        return max(
            float(self.outcome(rule, own).below[replicates].mean(axis=0).max()) for own in models
        )

    def risk_se(self, replicates: int) -> float:
        """Of one year's share, near the limit."""
        return float(np.sqrt(self.limit * (1 - self.limit) / replicates))

    def expected_risk(self, rule: Rule, replicates: int) -> float:
        """What risk 3 in the first replicates suggests that it will be in all."""
        bias = _WORST_OF_YEARS * (self.risk_se(replicates) - self.risk_se(self.replicates))
        return self.risk(rule, slice(replicates)) - bias * (len(self.rules.settings.period) > 1)

    def is_confirmed(self, rule: Rule) -> bool:
        whole = self.count(rule) == self.replicates
        return whole and self.risk(rule, slice(None)) <= self.limit + _ROUNDING

    @property
    def every_rule(self) -> list[Rule]:
        return [(i, j) for i in range(len(self.rules.along)) for j in range(len(self.rules.across))]

    def best(self) -> Rule | None:
        confirmed = filter(self.is_confirmed, self.every_rule)
        return max(confirmed, key=lambda rule: self.catch(rule, slice(None)), default=None)

    def as_good(self, best: Rule) -> list[Rule]:
        """Other rules that look precautionary, and whose catch is not clearly below the best's on
        the replicates that they share. The error of that comes from a jackknife over groups."""
        found = []
        for rule in self.every_rule:
            count = self.count(rule)
            if (
                rule == best
                or count < _GROUPS
                or self.expected_risk(rule, count) > self.limit + _ROUNDING
            ):
                continue
            pair, group = (
                [self.outcome(own).catch[:count] for own in (best, rule)],
                np.arange(count) % _GROUPS,
            )
            gaps = [
                np.median(pair[0][group != g]) - np.median(pair[1][group != g])
                for g in range(_GROUPS)
            ]
            if np.median(pair[0]) - np.median(pair[1]) <= Z95 * np.std(gaps) * np.sqrt(_GROUPS - 1):
                found.append(rule)
        return found


def trials_in(ds: xr.Dataset) -> Trials:
    trials = Trials(ds)
    started = ds["status"].isel(replicate=0).values != Status.NOT_RUN
    trials.read(ds, np.flatnonzero(started).tolist())
    return trials


def rule_table(ds: xr.Dataset) -> xr.Dataset:
    """Give the risk and catch of each rule of a search, and mark the best.

    Parameters
    ----------
    ds : xarray.Dataset
        All the results of a study with a `[search]`, such as those from `mcfish.mse`.

    Returns
    -------
    xarray.Dataset
        By the factors of the rule, such as `f` and `trigger`, over the search's period. A rule
        that was not tried is NaN.

        - `n`: its replicates. With few, `risk3` is too high.
        - `risk3`: the greatest yearly risk of SSB below Blim, in any required operating model.
        - `catch`, `variability`: medians of the catch, and of its change from the year before
          as a share of that, in the first operating model.
        - `best`: true for the rule with the most catch among those that have all the replicates
          and are within the limit on risk. There may be none.
        - `as_good`: true for precautionary rules whose catch cannot be told from that.

    Examples
    --------
    >>> import mcfish
    >>> _ = mcfish.run("quickstart", replicates=1, progress=False)
    >>> stock = mcfish.replay("quickstart.zarr").data  # in place of read_stock("cod/index.txt")
    >>> rules = {"f": [0.2, 0.9], "trigger": [5e4], "changes": {"reference_points.b_lim": 3e4}}
    >>> results = mcfish.mse(stock, "cod", shortcut=True, replicates=16, progress=False, **rules)
    >>> mcfish.stats.rule_table(results)["best"].values.tolist()
    [[True], [False]]
    """
    return table_of(trials_in(ds))


def table_of(trials: Trials) -> xr.Dataset:
    rules, best = trials.rules, trials.best()
    shape, names = (
        rules.scenarios.shape[:2],
        (rules.settings.along, rules.settings.across or "rule"),
    )
    n, marks, (risk, catch, change) = (
        np.zeros(shape, int),
        np.zeros((2, *shape), bool),
        np.full((3, *shape), np.nan),
    )
    for rule in trials.every_rule:
        if count := trials.count(rule):
            n[rule], risk[rule], catch[rule] = (
                count,
                trials.risk(rule, slice(count)),
                trials.catch(rule, slice(count)),
            )
            change[rule] = np.median(trials.outcome(rule).change[:count])
    if best is not None:
        marks[0][best] = True
        for rule in trials.as_good(best):
            marks[1][rule] = True
    found = {
        "n": n,
        "risk3": risk,
        "catch": catch,
        "variability": change,
        "best": marks[0],
        "as_good": marks[1],
    }
    period = rules.settings.period
    table = xr.Dataset(
        {name: (names, values) for name, values in found.items()},
        dict(zip(names, (rules.along, rules.across), strict=True)),
        {"risk": trials.limit, "period": [period[0], period[-1]], "replicates": trials.replicates},
    )
    return table if rules.settings.across else table.isel(rule=0, drop=True)
