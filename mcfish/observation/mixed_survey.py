"""A survey of several units at once, whose fish are then assigned to stocks (Hintzen et al.)."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from mcfish.core.equations import AGE, mean_survival
from mcfish.core.records import Array, Index, Truth
from mcfish.core.replicates import with_rows
from mcfish.core.schedules import ByAge, Scope, check_schedules
from mcfish.core.schedules.schedule import SampleSize
from mcfish.core.settings import (
    SettingError,
    Settings,
    Span,
    dotted,
    overlap,
    parsed_by,
    positions,
    shares_by_name,
    shown,
    under_key,
    within,
    written,
)
from mcfish.errors import suggest
from mcfish.numerics.arrays import ratio, stack, total
from mcfish.observation.indices import Season


def _classification(value: Any) -> Any:
    def is_share(each: Any) -> bool:
        return type(each) in (int, float) and 0 <= each <= 1

    rows = value.values() if isinstance(value, dict) else [None]
    if is_share(value) or all(isinstance(r, dict) and all(map(is_share, r.values())) for r in rows):
        return value
    forms = "a share from 0 to 1, or like { north = { south = 0.2 } }"
    raise SettingError((), f"should be {forms}, not {shown(value)}")


class MixedSurvey(Settings):
    years: Span | None = None
    ages: Span | None = None
    timing: Season = written(0)
    q: ByAge = written(1)
    units: list[str] | None = Field(None, min_length=1)
    """Those in the survey's area; by default all."""
    stocks: list[str] | None = None
    """Those whose assessments get an index; by default the stocks of those units."""
    sample_size: SampleSize | None = None
    """Fish that are aged and classified each year, over all units and ages."""
    classification: Annotated[float | dict[str, dict[str, float]], parsed_by(_classification)] = 1
    """The share put in the right stock, the rest being divided equally. Or, for each unit, the
    share put in each other stock."""

    def own_scope(self, whole: Scope) -> Scope:
        years = within(self.years, whole.years, (*whole.key, "years"), "the population's years")
        ages = within(self.ages, whole.span("age"), (*whole.key, "ages"), "the population's ages")
        return replace(whole, years=years, ages=ages)

    def shares(
        self, units: Sequence[str], stocks: Sequence[str], whole: Scope
    ) -> dict[str, dict[str, float]]:
        """For each stock with an index, the share of each sampled unit's fish that it is given."""
        check_schedules(self, self.own_scope(whole))
        for key, known in (("units", units), ("stocks", stocks)):
            for name in (name for name in getattr(self, key) or () if name not in known):
                raise whole.at(key).fail(f"there is no {key[:-1]} '{name}'; {suggest(name, known)}")
        # Draws are keyed by a unit's place in the sample, which the order of tables must not move.
        by_name = sorted(units, key=lambda name: (name.casefold(), name))
        sampled, table = list(dict.fromkeys(self.units or by_name)), self.classification
        if not isinstance(table, dict):
            wrong = (1 - table) / max(len(sampled) - 1, 1)
            table = {unit: {other: wrong for other in sampled if other != unit} for unit in sampled}
        with under_key(*whole.key, "classification"):
            rows = shares_by_name(table, sampled, stocks)
        given = sampled if self.stocks is None else self.stocks
        return {stock: {unit: rows[unit][stock] for unit in sampled} for stock in given}


class MixedSamples:
    """One survey over a block of replicates. Each year is sampled once, when first needed."""

    def __init__(
        self, survey: MixedSurvey, shares: Mapping[str, Mapping[str, float]], whole: Scope
    ) -> None:
        self._survey, self._shares, self._scope = survey, shares, survey.own_scope(whole)
        self._to_sample = self._scope.years
        form = len(self._scope.years), len(self._scope.span("age")), 1
        self._values = {stock: np.full(form, np.nan) for stock in shares}

    def indices(self, truths: Mapping[str, Truth], last_year: int) -> dict[str, Index]:
        """By stock. Years after `last_year` are NaN, until a later call fills them."""
        scope, years = self._scope, self._scope.years
        if self._shares and (new := overlap(self._to_sample, range(last_year + 1))):
            fish = self._sample([truths[name] for name in next(iter(self._shares.values()))], new)
            for stock, row in self._shares.items():
                values = total(fish * np.array([*row.values()])[:, None, None], 1)
                rows = positions(new, years)
                self._values[stock] = with_rows(self._values[stock], rows, values, len(years))
            self._to_sample = self._to_sample[len(new) :]
        return {
            stock: Index(scope.key[-1], years, scope.ages, self._survey.timing, values)
            for stock, values in self._values.items()
        }

    def _sample(self, units: Sequence[Truth], years: range) -> Array:
        """(year, unit, age, replicate): one multinomial, raised by the total over its cells."""
        survey, scope, own = self._survey, self._scope, positions(years, self._scope.years)
        cells = positions(years, units[0].years), positions(scope.span("age"), units[0].ages)
        in_sea = [
            unit.n[cells] * mean_survival(unit.f[cells] + unit.biology.m[cells], survey.timing)
            for unit in units
        ]
        expected = (survey.q.on(scope)[own] * stack(in_sea)).swapaxes(0, 1)
        if survey.sample_size is None or scope.draws is None:
            return expected
        size = np.floor(survey.sample_size.on(scope)[own] + 0.5)
        flat = expected.reshape(len(years), -1, expected.shape[-1])
        counts = scope.draws.multinomial(dotted(scope.key), years, range(flat.shape[1]), size, flat)
        raised = counts * ratio(total(flat, AGE)[:, None], size)
        return raised.reshape(*expected.shape[:-1], -1)
