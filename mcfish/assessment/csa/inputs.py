"""Catch, biology and indices in two stages, from data by stage or by age."""

from dataclasses import dataclass, replace

import numpy as np

from mcfish.assessment.csa.settings import CsaSettings
from mcfish.assessment.series import for_each_index, on_years, sum_over_ages
from mcfish.core.equations import AGE
from mcfish.core.pooling import Window, weighted_mean
from mcfish.core.records import Array, Biology, Data, Index
from mcfish.core.settings import overlap
from mcfish.numerics.arrays import total

# By stage, for data without these tables: biomass is then in numbers, and SSB the fully recruited.
_WHEN_ABSENT = {"stock_wt": (1.0, 1.0), "catch_wt": (1.0, 1.0), "maturity": (0.0, 1.0)}


@dataclass(frozen=True)
class Source:
    """An index that is fitted."""

    fleet: int
    index: Index
    weight: float

    @property
    def time(self) -> float:
        return sum(self.index.timing) / 2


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
    firsts = [each.ages.start for each in data.indices if each.ages and len(each.ages) > 1]
    return data.ages.start if by_stage or not firsts else max(min(firsts), data.ages.start)


def list_sources(data: Data, settings: CsaSettings) -> list[Source]:
    """The indices by stage, or if there are none, those at age with recruits and older fish."""
    weights = for_each_index(settings.index_weight, "index_weight", data, 1.0)
    sources = [
        Source(fleet, index, weights[fleet])
        for fleet, index in enumerate(data.indices)
        if weights[fleet] > 0 and overlap(index.years, data.years)
    ]
    by_stage = [each for each in sources if each.index.structure == "stage"]
    if by_stage or data.structure != "age":
        return by_stage
    age = recruit_age(data, settings)
    return [each for each in sources if each.index.ages and age in each.index.ages[:-1]]


def stage_index(data: Data, settings: CsaSettings, index: Index) -> Array:
    """(year, stage, replicate). Fish younger than the recruits are left out."""
    values = on_years(index.values, index.years, data.years)
    if index.ages is None:
        return values
    at = index.ages.index(recruit_age(data, settings))
    return np.stack([values[:, at], sum_over_ages(values[:, at + 1 :])], axis=1)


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
