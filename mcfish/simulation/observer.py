"""All the monitoring of a scenario, over a block of replicates."""

from dataclasses import fields, replace

import numpy as np

from mcfish.assessment.selection import as_known, select
from mcfish.core.records import Biology, Data, Index, Truth
from mcfish.core.replicates import one_if_alike, with_rows
from mcfish.core.schedules import Scope
from mcfish.core.settings import positions
from mcfish.numerics.random import Draws
from mcfish.observation.mixed_survey import MixedSamples
from mcfish.observation.observe import blank_indices
from mcfish.population.history import truth_in
from mcfish.study.scenario import Scenario, StockPlan

Truths = dict[str, Truth]
"""By stock."""


class _Archive:
    """One stock's data in a closed loop. Each year is observed once, and later ones are NaN."""

    def __init__(self, stock: StockPlan, draws: Draws) -> None:
        population, self._monitoring = stock.population, stock.monitoring
        self._scope = Scope(population.years, population.ages, draws, stock.key)
        self._to_observe = population.years
        self._data: Data | None = None
        blank = blank_indices(stock.index_forms)
        self._indices = {i.name: replace(i, values=np.full_like(i.values, np.nan)) for i in blank}

    def until(self, truth: Truth, last_year: int) -> Data:
        if new := range(self._to_observe.start, last_year + 1):
            self._add(self._monitoring.observe_in(truth_in(truth, new), self._scope.within(new)))
            self._to_observe = self._to_observe[len(new) :]
        assert self._data is not None
        return self._data

    def _add(self, new: Data) -> None:
        years, old = self._scope.years, self._data

        def grown(before: object, latest: object, *names: str) -> dict[str, np.ndarray]:
            rows = positions(new.years, years)
            return {
                name: with_rows(getattr(before, name, None), rows, values, len(years))
                for name in names
                if (values := getattr(latest, name)) is not None
            }

        for index in new.indices:
            whole = self._indices[index.name]
            values = with_rows(whole.values, positions(index.years, whole.years), index.values, 0)
            self._indices[index.name] = replace(whole, values=values)
        biology = grown(old and old.biology, new.biology, *(part.name for part in fields(Biology)))
        self._data = replace(
            new,
            years=years,
            biology=Biology(**biology),
            indices=tuple(self._indices.values()),
            **grown(old, new, "catch_n", "discards_n"),  # type: ignore[arg-type]
        )


class Observer:
    def __init__(self, scenario: Scenario, draws: Draws) -> None:
        population, operating, self.draws = scenario.stock.population, scenario.operating, draws
        self._arbitrary_units = not scenario.has_real_source
        self._archives: dict[str, _Archive] = {}
        self._mixed = []
        for name, survey in scenario.mixed_surveys.items():
            whole = Scope(population.years, population.ages, key=("mixed_surveys", name))
            shares = survey.shares([*operating.populations], [*scenario.stocks], whole)
            self._mixed.append(MixedSamples(survey, shares, replace(whole, draws=draws)))

    def data(self, stock: StockPlan, truths: Truths, last_year: int) -> Data:
        """What the stock's estimator is given, when the catches end with `last_year`."""
        ends = stock.index_ends(last_year)
        data = self._observed(stock, truths[stock.name], max([last_year, *ends.values()]))
        # In an open loop an index can run past the assessed catch.
        surveyed = last_year if stock.loop else data.years[-1]
        mixed: list[Index | None] = [
            m.indices(truths, surveyed).get(stock.name) for m in self._mixed
        ]
        indices = (*data.indices, *filter(None, mixed))
        data = replace(
            data,
            biology=stock.biology.told(data.biology, data.years),
            indices=indices,
            arbitrary_units=self._arbitrary_units,
        )
        data = select(data, stock.assessment, self.draws, stock.key)
        data = as_known(data, last_year, ends)
        # Where the past is the real one, all replicates begin a loop with the same fit.
        return one_if_alike(data) if stock.loop and not stock.plugins else data

    def _observed(self, stock: StockPlan, truth: Truth, last_year: int) -> Data:
        if stock.loop is None:
            return stock.monitoring.observe(truth, self.draws)
        if stock.name not in self._archives:
            self._archives[stock.name] = _Archive(stock, self.draws)
        return self._archives[stock.name].until(truth, last_year)
