"""The data of a catch-survey fit in two stages, and its parameters."""

from dataclasses import replace

import numpy as np

from mcfish.assessment.csa.model import NO_PARAMETER, RECRUITED, RECRUITS, Model
from mcfish.assessment.csa.settings import CsaSettings
from mcfish.assessment.observations import Source, on_years, weight_grid, weights_of, whole_indices
from mcfish.assessment.per_index import for_each_index
from mcfish.assessment.series import sum_over_ages
from mcfish.core.equations import AGE
from mcfish.core.pooling import Window, weighted_mean
from mcfish.core.records import STAGES, Array, Biology, Data
from mcfish.core.settings import SettingError
from mcfish.numerics.arrays import dense, exp, log, ratio, total

# By stage, for data without these tables: biomass is then in numbers, and SSB the fully recruited.
_WHEN_ABSENT = {"stock_wt": (1.0, 1.0), "catch_wt": (1.0, 1.0), "maturity": (0.0, 1.0)}


def total_catch(data: Data) -> Array:
    """(year, replicate)"""
    return total(data.catch_n, AGE)


def recruit_age(data: Data, settings: CsaSettings) -> int:
    """The place on the data's age axis that holds the recruits."""
    if data.structure != "age":
        return data.ages.start
    if settings.recruit_age is not None:
        return settings.recruit_age
    by_stage = any(index.structure == "stage" for index in data.indices)
    firsts = [index.ages.start for index in data.indices if index.ages and len(index.ages) > 1]
    return data.ages.start if by_stage or not firsts else max(min(firsts), data.ages.start)


def list_sources(data: Data, settings: CsaSettings) -> list[Source]:
    """The indices by stage, or if there are none, those at age with recruits and older fish."""
    weights = for_each_index(settings.index_weight, "index_weight", data, 1.0)
    sources, indices = whole_indices(data, data.years, STAGES, weights), data.indices
    by_stage = [source for source in sources if indices[source.fleet].structure == "stage"]
    if by_stage or data.structure != "age":
        return by_stage
    age = recruit_age(data, settings)
    return [source for source in sources if age in (indices[source.fleet].ages or ())[:-1]]


def stage_index(data: Data, settings: CsaSettings, source: Source) -> Array:
    """(year, stage, replicate). Fish younger than the recruits are left out."""
    index = data.indices[source.fleet]
    values = on_years(index.values, index.years, data.years)
    if index.ages is None:
        return values
    at = index.ages.index(recruit_age(data, settings))
    return np.stack([values[:, at], sum_over_ages(values[:, at + 1 :])], axis=1)


def pooled_indices(data: Data, settings: CsaSettings) -> dict[int, Array]:
    sources = list_sources(data, settings)
    return {source.fleet: stage_index(data, settings, source) for source in sources}


def stage_biology(data: Data, settings: CsaSettings) -> Biology:
    """Older ages are averaged by their catch. So are the stages, for the model's single M."""
    age, catch = recruit_age(data, settings), np.nan_to_num(data.catch_n)
    window = Window(data.years, data.ages, data.years, range(age, age + 2), pool=True)
    biology = window.biology(data.biology, catch, catch)
    filled = {}
    for name, usual in _WHEN_ABSENT.items():
        absent = np.isnan(getattr(data.biology, name)).all(axis=(0, 1))
        filled[name] = np.where(absent, np.array(usual)[:, None], getattr(biology, name))
    m = weighted_mean(biology.m, window.sum(catch), AGE)
    return replace(biology, m=np.stack([m, m], axis=1), **filled)


# As q goes to zero the stock becomes infinite, and the catch ceases to matter.
_LEAST_EXPLOITATION = 1e-4
# How far below its start ln R may go: an unobserved recruitment can tend to zero.
_DEEPEST_FALL = 20.0
_MOST_DOUBLINGS = 60


def make_model(years: int, sources: list[Source], settings: CsaSettings) -> Model:
    is_parameter = np.zeros((years + 1, 2), bool)
    is_parameter[:years, RECRUITS] = True
    is_parameter[: years if settings.process_error else 1, RECRUITED] = True
    place = np.where(is_parameter, is_parameter.cumsum().reshape(-1, 2) - 1, NO_PARAMETER)
    first_q = int(is_parameter.sum())
    bears = np.zeros((years, first_q + len(sources)), bool)
    bears[:, first_q:] = True
    for y in range(years):
        first = place[y, RECRUITS] if settings.process_error else 0
        bears[y, first : place[y : y + 2].max() + 1] = True
    return Model(
        log([settings.s_r, 1.0]),
        weights_of(sources)[:, None] * np.array([settings.recruit_weight, 1]),
        dense([source.time for source in sources]),
        float(settings.process_weight),
        place,
        first_q,
        np.argsort(~bears, axis=1, kind="stable"),
        bears.sum(axis=1),
    )


def _mean_of_known(values: Array) -> Array:
    """Over the first axis."""
    known = ~np.isnan(values)
    return ratio(total(np.where(known, values, 0.0)), total(dense(known)))


def _common_pattern(log_index: Array) -> tuple[Array, Array]:
    """Each index's mean level, and their mean deviation by (year, stage) with its gaps filled."""
    by_cell = log_index.reshape(len(log_index), -1, log_index.shape[-1])
    level = _mean_of_known(by_cell.swapaxes(0, 1))
    pattern = _mean_of_known(log_index - level[:, None, None])
    return level, np.where(np.isnan(pattern), _mean_of_known(pattern), pattern)


def _bears_catch(n: Array, removed: Array, survival: Array) -> Array:
    """Whether the first N and the recruits can supply the catches without process error."""
    left, feasible = n[0, RECRUITED], True
    for y in range(len(n) - 1):
        left = (left + n[y, RECRUITS] - removed[y]) * survival[y]
        feasible &= ~(left <= 0)
    return np.asarray(feasible)


def start_and_bounds(
    model: Model, log_index: Array, removed: Array, m: Array
) -> tuple[Array, Array, Array]:
    """Each is (parameter, replicate). The start follows the indices, and no catch is over half."""
    level, pattern = _common_pattern(log_index - model.log_s[:, None])
    relative, survival = exp(pattern), exp(-m)
    stock, catch = total(relative, axis=1), np.nan_to_num(removed)
    scale = 2 * (catch / stock).max(axis=0)
    if model.place[1, RECRUITED] == NO_PARAMETER:
        for _ in range(_MOST_DOUBLINGS):
            if (feasible := _bears_catch(scale * relative, removed, survival) | (scale == 0)).all():
                break
            scale = np.where(feasible, scale, 2 * scale)
    is_parameter = model.place[:-1] != NO_PARAMETER
    log_n = (pattern + log(scale))[is_parameter]
    least_q = level - log(total(catch) / total(stock) / _LEAST_EXPLOITATION)
    # An index without values has no say, but its parameter must still be a number.
    log_q = np.where(np.isnan(level), 0.0, level - log(scale))
    lower = np.concatenate([log_n - _DEEPEST_FALL, np.where(np.isnan(level), -np.inf, least_q)])
    return np.concatenate([log_n, log_q]), lower, np.full(lower.shape, np.inf)


def case_weights(data: Data, settings: CsaSettings) -> Array:
    if settings.process_error:
        problem = 'process errors cannot be profiled; use "observation_only" or a bootstrap'
        raise SettingError("error_model", problem)
    weights = weight_grid(data, list_sources(data, settings), STAGES)
    return weights * np.array([settings.recruit_weight, 1])
