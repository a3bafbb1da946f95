"""One replicate's inputs, with a rough first state from its own data."""

import numpy as np

from mcfish.assessment.tsa.design import Design
from mcfish.assessment.tsa.settings import TsaSettings
from mcfish.assessment.tsa.state import DISCARDS, RANDOM_WALK, RICKER, SURVEY, Inputs
from mcfish.core.records import Array, Data
from mcfish.numerics.arrays import dense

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
    values = np.stack([replicate_of(each.values, replicate) for each in design.sources], axis=1)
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
