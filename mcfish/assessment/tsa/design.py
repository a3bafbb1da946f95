"""The state vector, its linear equations and the parameters. Only the form of the data matters."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mcfish.assessment.tsa.settings import LEAST_ERROR, TsaSettings
from mcfish.assessment.tsa.sources import Source, list_sources, model_years, multiplied
from mcfish.assessment.tsa.state import CURVES, NONE, SURVEY, Layout, Series, Walks
from mcfish.core.records import Array, Data
from mcfish.numerics.arrays import dense

Name = tuple[str, int]
"""A state or a parameter, and which of that name it is: its age, fleet or lag, or 0."""

# Standard deviations of the state before the first year. The states that are not here are
# computed from these. Those of F are narrow enough for a linearisation to hold across them.
_START_SD = {
    **{"n": 1.0, "u": 0.3, "y": 0.3, "level": 1.0, "log_ssb": 0.3, "phi": 2.0},
    **{"v1": 1.0, "v2": 0.5, "trend": 0.2},
}
ERRORS = ("cv_catch", "cv_landings", "cv_discards", "sigma")
_FIRST_SD = {"cv_recruitment": 0.5, "sigma": 0.35, "cv_discards": 0.35, "density": 1.0}
_FIRST_SD |= {"cv_catch": 0.15, "cv_landings": 0.15, "sd_y": 0.15}


class Parameter(NamedTuple):
    """Values are square roots: standard deviations, or that of a curve's density dependence."""

    name: Name
    first: float
    least: float
    free: bool


class Design:
    def __init__(self, data: Data, settings: TsaSettings) -> None:
        self.ages, self.years = data.ages, model_years(data, settings)
        self.catch_years = len(data.years)
        self.flat_age = data.ages[-2] if settings.flat_age is None else settings.flat_age
        self.sources = list_sources(data, settings)
        self.states: dict[Name, int] = {}
        self.parameters: list[Parameter] = []
        self._settings = settings
        self._equations: list[tuple[int, dict[int, float], int, Array]] = []
        for name in ("n", "f"):
            for age in data.ages:
                self._state(name, age)
        self._add_fishing()
        self._add_discarding()
        for fleet in sorted({each.fleet for each in self.sources} - {NONE}):
            self._add_survey(fleet, data.indices[fleet].name)
        self.layout = self._add_recruitment(data.plus_group)
        self.series, self.walks = self._series(), self._walks()
        kinds = (name.split(":")[0] for name, _ in self.states)
        self.start_variance = np.array([_START_SD.get(kind, 0.0) for kind in kinds]) ** 2

    def _state(self, name: str, which: int = 0) -> int:
        return self.states.setdefault((name, which), len(self.states))

    def _parameter(self, name: str, which: int = 0) -> int:
        known = [each.name for each in self.parameters]
        if (name, which) in known:
            return known.index((name, which))
        given = getattr(self._settings, name, None)
        first = _FIRST_SD.get(name, 0.1) if given is None else given
        least = LEAST_ERROR if name in ERRORS else 0.0
        self.parameters.append(Parameter((name, which), first, least, given is None))
        return len(known)

    def _set(
        self, target: int, terms: dict[int, float], noise: int, scale: Array | float = 1.0
    ) -> None:
        self._equations.append((target, terms, noise, np.full(len(self.years), scale)))

    def _trend(self, setting: str, which: int = 0) -> dict[int, float]:
        wanted = setting in self._settings.trends
        return {self._state(f"trend:{setting}", which): 1.0} if wanted else {}

    def _add_fishing(self) -> None:
        """log F = U + V + noise. Taking U's mean out of V holds the sum of U at zero."""
        u = [self._state("u", age) for age in range(self.ages.start, self.flat_age + 1)]
        y, v = self._state("y"), self._state("v")
        for each in u if len(u) > 1 else ():
            self._set(each, {each: 1.0}, self._parameter("sd_u"))
        self._set(y, {y: 1.0} | self._trend("f"), self._parameter("sd_y"))
        self._set(v, {y: 1.0} | dict.fromkeys(u, -1 / len(u)), self._parameter("sd_v"))
        for age in self.ages:
            terms = {self._state("u", min(age, self.flat_age)): 1.0, v: 1.0}
            h = multiplied(self._settings.h, self.years, age)
            self._set(self._state("f", age), terms, self._parameter("sd_f"), h)

    def _add_discarding(self) -> None:
        """logit P = a1 + a2 age + noise, where a1 and a2 vary about the random walks v1 and v2."""
        if self._settings.discard_ages is None:
            return
        for k, trend in (1, "discard_intercept"), (2, "discard_slope"):
            v = self._state(f"v{k}")
            self._set(v, {v: 1.0} | self._trend(trend), self._parameter(f"sd_v{k}"))
            self._set(self._state(f"a{k}"), {v: 1.0}, self._parameter(f"sd_a{k}"))
        for age in self._settings.discard_ages:
            terms = {self._state("a1"): 1.0, self._state("a2"): float(age)}
            self._set(self._state("p", age), terms, self._parameter("sd_p"))

    def _add_survey(self, fleet: int, name: str) -> None:
        """log Omega = beta + noise. Beta starts at zero, since Phi holds the level."""
        terms = {}
        if self._settings.drifts(name):
            beta = self._state("beta", fleet)
            terms, trend = {beta: 1.0}, self._trend("catchability", fleet)
            self._set(beta, terms | trend, self._parameter("beta", fleet))
        self._set(self._state("omega", fleet), terms, self._parameter("omega", fleet))

    def _add_recruitment(self, plus_group: bool) -> Layout:
        level, cv = self._state("level"), self._parameter("cv_recruitment")
        lag, log_ssb, density = self.ages.start, NONE, NONE
        if self._settings.recruitment == "random_walk":
            self._set(level, {level: 1.0}, self._parameter("sd_random_walk"))
        else:
            past = [self._state("log_ssb", k) for k in range(lag + 1)]
            log_ssb, density = past[0], self._parameter("density")
            for older, newer in pairwise(reversed(past)):
                self._set(older, {newer: 1.0}, cv, 0.0)
        curve = CURVES.index(self._settings.recruitment)
        return Layout(len(self.ages), plus_group, curve, level, log_ssb, lag, cv, density)

    def _columns(self, source: Source) -> tuple[int, int, int]:
        """The `column`, `omega` and `parameter` of a series."""
        if source.kind == SURVEY:
            qage = self._settings.qage
            age = source.age if qage is None else min(source.age, qage)
            phi, omega = self._state(f"phi:{source.fleet}", age), self._state("omega", source.fleet)
            return phi, omega, self._parameter("sigma", source.fleet)
        whole = source.name == "catch" and self._settings.discard_ages is not None
        error = self._parameter("cv_landings" if whole else f"cv_{source.name}")
        return self.states.get(("p", source.age), NONE), NONE, error

    def _series(self) -> Series:
        column, omega, parameter = np.array([self._columns(s) for s in self.sources]).T.copy()
        return Series(
            kind=np.array([each.kind for each in self.sources]),
            age=np.array([each.age - self.ages.start for each in self.sources]),
            column=column,
            omega=omega,
            timing=np.array([each.timing for each in self.sources]),
            parameter=parameter,
            scale=dense(np.array([each.scale for each in self.sources]).T),
        )

    def _walks(self) -> Walks:
        targets, terms, noises, scales = zip(*self._equations, strict=True)
        count = np.array([len(each) for each in terms])
        shape = count.size, count.max()
        columns, slopes = np.zeros(shape, np.int64), np.zeros(shape)
        for e, each in enumerate(terms):
            columns[e, : len(each)], slopes[e, : len(each)] = list(each), list(each.values())
        scale = dense(np.array(scales).T)
        return Walks(np.array(targets), count, columns, slopes, np.array(noises), scale)
