"""The series that TSA fits, as the data and the settings define them."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from mcfish.assessment.tsa.settings import Multiplier, TsaSettings
from mcfish.assessment.tsa.state import CATCH, DISCARDS, LANDINGS, NONE, SURVEY
from mcfish.core.records import Array, Data, Index
from mcfish.core.settings import overlap, positions
from mcfish.numerics.arrays import total


class Source(NamedTuple):
    name: str
    """catch, landings, discards or survey"""
    kind: int
    """Its equation. Where all fish are landed or all discarded, that is the catch's."""
    age: int
    fleet: int
    values: Array
    """(year, replicate), NaN where missing."""
    scale: Array
    """(year,): the factor on its standard deviation. Zero leaves a cell out."""
    timing: float = 0.0


def model_years(data: Data, settings: TsaSettings) -> range:
    """The years of the catch, and then those that are surveyed or predicted."""
    surveyed = (each.years.stop for each in data.indices if each.ages and each.years)
    return range(data.years.start, max([data.years.stop + settings.predict_years, *surveyed]))


def fitted_ages(data: Data, settings: TsaSettings, index: Index) -> range:
    if index.ages is None or not index.years or index.years.stop <= data.years.start:
        return range(0)
    true_only = data.plus_group and not settings.index_plus_group
    return overlap(index.ages, data.ages[:-1] if true_only else data.ages)


def multiplied(multipliers: Iterable[Multiplier], years: range, age: int) -> Array:
    """(year,): the product of the multipliers that cover an age."""
    scale = np.ones(len(years))
    for each in multipliers:
        if (each.ages is None or age in each.ages) and (
            span := overlap(each.years or years, years)
        ):
            scale[positions(span, years)] *= each.times
    return scale


def _placed(values: Array, given: range, years: range) -> Array:
    placed, shared = np.full((len(years), values.shape[-1]), np.nan), overlap(given, years)
    placed[positions(shared, years)] = values[positions(shared, given)]
    return placed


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


def list_sources(data: Data, settings: TsaSettings) -> list[Source]:
    years, sources = model_years(data, settings), []
    for age in data.ages:
        for name, kind, values in _catch_parts(data, settings, age):
            own = () if name == "catch" else getattr(settings, f"{name}_cv_multiplier")
            scale = multiplied((*settings.catch_cv_multiplier, *own), years, age)
            sources.append(Source(name, kind, age, NONE, _placed(values, data.years, years), scale))
    for fleet, index in enumerate(data.indices):
        own = [each for each in settings.survey_cv_multiplier if each.fleet in (None, index.name)]
        for age in fitted_ages(data, settings, index):
            assert index.ages is not None
            first, pooled = age - index.ages.start, data.plus_group and age == data.ages[-1]
            values = total(index.values[:, first : None if pooled else first + 1], axis=1)
            values, scale = _placed(values, index.years, years), multiplied(own, years, age)
            sources.append(
                Source("survey", SURVEY, age, fleet, values, scale, sum(index.timing) / 2)
            )
    return sources
