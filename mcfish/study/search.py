"""The `[search]` table: which factors of a grid make a harvest rule, and how one is judged."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from mcfish.core.settings import SettingError, Settings, Span, shown, within
from mcfish.errors import suggest
from mcfish.study.grid import Grid
from mcfish.study.scenario import Scenario


class SearchSettings(Settings):
    along: str = "f"
    """The factor along whose levels the risk rises."""
    across: str | None = None
    """A second factor of the rule."""
    period: Span
    """The years whose risk and catch count."""
    risk: float = Field(0.05, gt=0, lt=1)
    """The greatest risk 3 that a rule may have."""
    required: dict[str, list[Any]] = Field(default_factory=dict)
    """By other factor, the levels in which a rule must be precautionary; by default all."""
    b_lim_estimated: bool = False
    """Whether `mse` took Blim from the fit, for the report to say so."""


@dataclass(frozen=True)
class Rules:
    """A grid as a table of rules, each run in every *operating model*, which is a combination of
    the levels of all other factors. Catch is judged in the first."""

    settings: SearchSettings
    along: list[Any]
    across: list[Any]
    models: list[str]
    scenarios: NDArray[np.int64]
    """(along, across, model)"""
    required: NDArray[np.bool_]
    """(model,)"""

    @classmethod
    def of(cls, grid: Grid, settings: SearchSettings) -> "Rules":
        levels = {factor.name: list(factor.labels) for factor in grid.factors}
        own = {"along": settings.along} | ({"across": settings.across} if settings.across else {})
        for key, name in own.items():
            if name not in levels or (key == "across" and name == settings.along):
                raise SettingError(key, f"should be a factor of its own; {suggest(name, levels)}")
        others = [name for name in levels if name not in own.values()]
        for name, wanted in settings.required.items():
            if name not in others:
                raise SettingError(
                    ("required", name), f"is no other factor; {suggest(name, others)}"
                )
            if unknown := [level for level in wanted if level not in levels[name]]:
                raise SettingError(("required", name), f"has no level {shown(unknown[0])}")
        along = levels[settings.along]
        across: list[Any] = levels[settings.across] if settings.across else [None]
        labels = [grid.labels(at) for at in range(len(grid.scenarios))]
        models = list(dict.fromkeys(tuple(one[name] for name in others) for one in labels))
        scenarios = np.full((len(along), len(across), len(models)), -1)
        for at, one in enumerate(labels):
            rule = along.index(one[settings.along]), across.index(one.get(settings.across or ""))
            scenarios[(*rule, models.index(tuple(one[name] for name in others)))] = at
        if (scenarios < 0).any():
            raise SettingError(
                (), "needs every rule in every operating model, so none can be excluded"
            )
        named = [dict(zip(others, model, strict=True)) for model in models]
        required = [
            all(one[name] in wanted for name, wanted in settings.required.items()) for one in named
        ]
        if not any(required):
            raise SettingError("required", "leaves no operating model")
        names = [", ".join(f"{name} = {level}" for name, level in one.items()) for one in named]
        return cls(settings, along, across, names, scenarios, np.array(required))

    def check(self, scenarios: Sequence[Scenario]) -> None:
        for scenario in scenarios:
            stock = scenario.stock
            if "" not in scenario.stocks or stock.loop is None or stock.reference_points is None:
                raise SettingError(
                    (), "needs a study of one stock, with [loop] and [reference_points]"
                )
            years = range(stock.loop.first_year, stock.population.years.stop)
            within(self.settings.period, years, "period", "the years of the loop")

    @property
    def judged(self) -> NDArray[np.intp]:
        """The operating models that a search runs: the first, and those that are required."""
        return np.union1d([0], np.flatnonzero(self.required))

    def name(self, rule: tuple[int, int]) -> str:
        levels = (
            (self.settings.along, self.along[rule[0]]),
            (self.settings.across, self.across[rule[1]]),
        )
        return " and ".join(
            f"{factor} = {level:,}" if isinstance(level, int | float) else f"{factor} = {level}"
            for factor, level in levels
            if factor
        )
