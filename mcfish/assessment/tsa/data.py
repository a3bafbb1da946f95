"""The series, states and parameters of a TSA fit, and each replicate's inputs."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mcfish.assessment.observations import (
    CATCH_FLEET,
    Source,
    cells_of,
    indices_at_age,
    on_years,
    single_ages,
)
from mcfish.assessment.tsa.model import (
    CATCH,
    CURVES,
    DISCARDS,
    LANDINGS,
    NONE,
    RANDOM_WALK,
    RICKER,
    SURVEY,
    Inputs,
    ModelLayout,
    Series,
    Walks,
)
from mcfish.assessment.tsa.settings import LEAST_ERROR, Multiplier, TsaSettings
from mcfish.core.records import Array, Data
from mcfish.core.settings import overlap, positions
from mcfish.numerics.arrays import dense, total


@dataclass(frozen=True, kw_only=True)
class TsaSource(Source):
    name: str
    """catch, landings, discards or survey"""
    kind: int
    """Its equation. Where all fish are landed or all discarded, that is the catch's."""
    values: Array
    """(year, replicate), over the model's years, NaN where missing."""
    scale: Array
    """(year,): the factor on its standard deviation. Zero leaves a cell out."""


def model_years(data: Data, settings: TsaSettings) -> range:
    """The years of the catch, and then those that are surveyed or predicted."""
    surveyed = (index.years.stop for index in data.indices if index.ages and index.years)
    return range(data.years.start, max([data.years.stop + settings.predict_years, *surveyed]))


def fitted_indices(data: Data, settings: TsaSettings) -> list[Source]:
    true_only = data.plus_group and not settings.index_plus_group
    ages = data.ages[:-1] if true_only else data.ages
    return indices_at_age(data, model_years(data, settings), ages)


def multiplied(multipliers: Iterable[Multiplier], years: range, age: int) -> Array:
    """(year,): the product of the multipliers that cover an age."""
    scale = np.ones(len(years))
    for each in multipliers:
        if (each.ages is None or age in each.ages) and (
            span := overlap(each.years or years, years)
        ):
            scale[positions(span, years)] *= each.times
    return scale


def _catch_parts(data: Data, settings: TsaSettings, age: int) -> list[tuple[str, int, Array]]:
    catch, split = data.catch_n[:, age - data.ages.start], settings.discard_ages
    if split is None or data.discards_n is None:
        return [("catch", CATCH, catch)]
    if age not in split:
        return [("discards" if age < split.start else "landings", CATCH, catch)]
    discards = data.discards_n[:, age - data.ages.start]
    return [
        ("landings", LANDINGS, catch - discards),
        ("discards", DISCARDS, discards),
        ("catch", CATCH, np.where(np.isnan(discards), catch, np.nan)),
    ]


def list_sources(data: Data, settings: TsaSettings) -> list[TsaSource]:
    years, sources = model_years(data, settings), []
    for age in data.ages:
        for name, kind, values in _catch_parts(data, settings, age):
            own = () if name == "catch" else getattr(settings, f"{name}_cv_multiplier")
            scale = multiplied((*settings.catch_cv_multiplier, *own), years, age)
            cells = CATCH_FLEET, data.years, range(age, age + 1)
            values = on_years(values, data.years, years)
            sources.append(TsaSource(*cells, name=name, kind=kind, values=values, scale=scale))
    for source in single_ages(data, fitted_indices(data, settings)):
        names = None, data.indices[source.fleet].name
        own = [each for each in settings.survey_cv_multiplier if each.fleet in names]
        values = on_years(total(cells_of(data, source), 1), source.years, years)
        scale = multiplied(own, years, source.age)
        sources.append(
            TsaSource(**vars(source), name="survey", kind=SURVEY, values=values, scale=scale)
        )
    return sources


# The state vector, its linear equations and the parameters. Only the form of the data matters.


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
        for fleet in sorted({source.fleet for source in self.sources} - {CATCH_FLEET}):
            self._add_survey(fleet, data.indices[fleet].name)
        self.layout = self._add_recruitment(data.plus_group)
        self.series, self.walks = self._series(), self._walks()
        kinds = (name.split(":")[0] for name, _ in self.states)
        self.start_variance = np.array([_START_SD.get(kind, 0.0) for kind in kinds]) ** 2

    def _state(self, name: str, which: int = 0) -> int:
        return self.states.setdefault((name, which), len(self.states))

    def _parameter(self, name: str, which: int = 0) -> int:
        known = [parameter.name for parameter in self.parameters]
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

    def _add_recruitment(self, plus_group: bool) -> ModelLayout:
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
        return ModelLayout(len(self.ages), plus_group, curve, level, log_ssb, lag, cv, density)

    def _columns(self, source: TsaSource) -> tuple[int, int, int]:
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
            kind=np.array([source.kind for source in self.sources]),
            age=np.array([source.age - self.ages.start for source in self.sources]),
            column=column,
            omega=omega,
            timing=np.array([source.time for source in self.sources]),
            parameter=parameter,
            scale=dense(np.array([source.scale for source in self.sources]).T),
        )

    def _walks(self) -> Walks:
        targets, terms, noises, scales = zip(*self._equations, strict=True)
        count = np.array([len(term) for term in terms])
        shape = count.size, count.max()
        columns, derivatives = np.zeros(shape, np.int64), np.zeros(shape)
        for e, each in enumerate(terms):
            columns[e, : len(each)], derivatives[e, : len(each)] = list(each), list(each.values())
        scale = dense(np.array(scales).T)
        return Walks(np.array(targets), count, columns, derivatives, np.array(noises), scale)


_EARLY_YEARS = 8


def replicate_of(values: Array, replicate: int) -> Array:
    """A copy, so that NumPy treats it alike whatever block it came from."""
    return values[..., replicate if values.shape[-1] > 1 else 0].copy()


def extended(values: Array, years: int) -> Array:
    """A table by year, with its last row repeated up to that many years."""
    return dense(values[np.minimum(np.arange(years), len(values) - 1)])


def _bridged(log_catch: Array) -> Array:
    """Gaps filled along years, and then along ages."""
    if np.isfinite(log_catch).all():
        return log_catch
    filled = log_catch.copy()
    for row in (*filled.T, *filled):
        known = np.isfinite(row)
        if known.any() and not known.all():
            row[:] = np.interp(np.arange(row.size), np.flatnonzero(known), row[known])
    return filled


def _cohort_analysis(catch: Array, m: Array, plus_group: bool) -> tuple[Array, Array]:
    """Log N and log F by Pope's approximation, with F on the edges from an early catch curve."""
    log_catch, last = _bridged(np.log(catch)), catch.shape[1] - 1 - plus_group
    decline = log_catch[:-1, :last] - log_catch[1:, 1 : last + 1] - m[:-1, :last]
    edge = np.clip(np.median(decline[:_EARLY_YEARS, last // 2 :]), 0.05, 1.5)
    catch, half = np.exp(log_catch), np.exp(m / 2)
    n, f = catch * (edge + m) / (edge * -np.expm1(-edge - m)), np.full(catch.shape, edge)
    for a in reversed(range(last)):
        left = n[1:, a + 1] * half[:-1, a]
        n[:-1, a] = (left + catch[:-1, a]) * half[:-1, a]
        f[:-1, a] = np.log1p(catch[:-1, a] / left)
    return np.log(n), np.log(f)


def _first_discard_curve(design: Design, observed: Array) -> Array:
    """Intercept and slope through the earliest logits at each age."""
    ages, logits = [], []
    for s in np.flatnonzero(design.series.kind == DISCARDS):
        logit = observed[:, s] - observed[:, s - 1]
        if (early := logit[np.isfinite(logit)][:3]).size:
            ages.append(design.sources[s].age)
            logits.append(early.mean())
    if len(ages) < 2:
        return np.array([logits[0] if logits else 0.0, 0.0])
    return np.polyfit(ages, logits, 1)[::-1]


def _first_state(design: Design, observed: Array, log_n: Array, log_f: Array) -> Array:
    mean, at, layout = np.zeros(len(design.states)), design.states, design.layout
    mean[: layout.ages] = log_n[0]
    pattern = log_f[:3, : design.flat_age - design.ages.start + 1].mean(axis=0)
    mean[at["u", design.ages.start] + np.arange(pattern.size)] = pattern - pattern.mean()
    mean[at["y", 0]] = pattern.mean()
    mean[layout.level] = log_n[:_EARLY_YEARS, 0].mean()
    if layout.curve != RANDOM_WALK:
        # What density dependence takes away at a typical SSB, with its first parameter of 1.
        mean[layout.level] = log_n[:, 0].mean() + (1 if layout.curve == RICKER else np.log(2))
    if ("v1", 0) in at:
        mean[[at["v1", 0], at["v2", 0]]] = _first_discard_curve(design, observed)
    log_q = observed - extended(log_n, len(observed))[:, design.series.age]
    for s in np.flatnonzero((design.series.kind == SURVEY) & np.isfinite(log_q).any(axis=0)):
        mean[design.series.column[s]] = log_q[np.isfinite(log_q[:, s]), s].mean()
    return mean


def _first_path(design: Design, mean: Array, log_n: Array, log_f: Array) -> Array:
    """(year, state). Only the states that enter non-linear equations matter."""
    path, at = np.tile(mean, (len(design.years), 1)), design.states
    path[:, : 2 * design.layout.ages] = extended(np.hstack([log_n, log_f]), len(path))
    for (name, age), i in at.items():
        if name == "p":
            path[:, i] = mean[at["v1", 0]] + mean[at["v2", 0]] * age
    return path


def make_inputs(
    data: Data, settings: TsaSettings, design: Design, weight: Array, replicate: int
) -> tuple[Inputs, float]:
    """The inputs, and the typical SSB that is their unit. `weight` is the spawning weight."""
    years, layout = len(design.years), design.layout
    catch, m = replicate_of(data.catch_n, replicate), replicate_of(data.biology.m, replicate)
    values = np.stack([replicate_of(source.values, replicate) for source in design.sources], axis=1)
    usable = (values > 0) & np.isfinite(values) & (design.series.scale > 0)
    observed = np.log(np.where(usable, values, np.nan))
    fished, none = np.ones((years, layout.ages)), catch == 0
    fished[: len(catch)][none.all(axis=1)] = fished[:, none.all(axis=0)] = 0

    # Catches that the user has struck out must not shape the start either.
    struck = np.ones((years, layout.ages), bool)
    for s in np.flatnonzero(design.series.kind != SURVEY):
        struck[:, design.series.age[s]] &= ~usable[:, s]
    kept = np.where(struck[: len(catch)], np.nan, catch)
    log_n, log_f = _cohort_analysis(kept, m, layout.plus_group)
    mean = _first_state(design, observed, log_n, log_f)

    weight, unit = replicate_of(weight, replicate), 1.0
    if layout.curve != RANDOM_WALK:
        weight[:, 0] *= layout.lag > 0
        ssb = (weight * np.exp(log_n)).sum(axis=1)
        unit = float(ssb.mean())
        mean[layout.log_ssb : layout.log_ssb + layout.lag + 1] = np.log(ssb[0] / unit)
    large = [year - layout.lag in settings.large_year_classes for year in design.years]
    inputs = Inputs(
        observed=dense(observed),
        m=extended(m, years),
        fished=fished,
        spawning_weight=extended(weight / unit, years),
        f_before_spawning=extended(replicate_of(data.biology.f_before_spawning, replicate), years),
        log_large=np.log(settings.large_multiplier) * np.array(large),
        mean=mean,
        variance=design.start_variance,
        path=_first_path(design, mean, log_n, log_f),
    )
    return inputs, unit
