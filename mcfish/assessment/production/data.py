"""Yield and biomass indices, from data of any structure."""

from dataclasses import replace

import numpy as np

from mcfish.assessment.observations import Source, on_years, weight_grid, whole_indices
from mcfish.assessment.per_index import for_each_index
from mcfish.assessment.production.model import YEAR_MEAN
from mcfish.assessment.production.settings import TIMINGS, ProductionSettings
from mcfish.assessment.series import sum_over_ages
from mcfish.core.equations import sum_of_products
from mcfish.core.records import ONE_CLASS, STAGES, Array, Data, Index
from mcfish.core.settings import SettingError, overlap, positions


def yields(data: Data) -> Array:
    """(year, replicate)"""
    return sum_of_products(data.catch_n, data.biology.catch_wt)


def index_years(data: Data) -> range:
    """An index on 1 January after the last catch measures the survivors."""
    return range(data.years.start, data.years.stop + 1)


def _weighed_ages(data: Data, index: Index) -> range:
    """The ages or stages of an index for which the data have weights."""
    if index.structure != data.structure:
        return range(0)
    own = index.ages or STAGES
    return overlap(own, range(data.ages.start, own.stop) if data.plus_group else data.ages)


def time_of(source: Source) -> float:
    """Biomass changes little within a season, so its middle stands for part of a year."""
    return YEAR_MEAN if tuple(source.season) == TIMINGS["mean"] else source.time


def _season(timing: str | float) -> tuple[float, float]:
    return TIMINGS[timing] if isinstance(timing, str) else (timing, timing)


def seasons_of(data: Data, settings: ProductionSettings) -> list[tuple[float, float]]:
    """Of each index, as the settings give them or else the data."""
    timings = for_each_index(settings.index_timing, "index_timing", data, None)
    return [
        index.timing if timing is None else _season(timing)
        for index, timing in zip(data.indices, timings, strict=True)
    ]


def list_sources(data: Data, settings: ProductionSettings) -> list[Source]:
    """The indices of biomass, or if there are none, those of numbers that can be weighed."""
    seasons = seasons_of(data, settings)
    weights = for_each_index(settings.index_weight, "index_weight", data, 1.0)
    sources = [
        replace(source, season=seasons[source.fleet])
        for source in whole_indices(data, index_years(data), ONE_CLASS, weights)
    ]
    in_weight = [source for source in sources if data.indices[source.fleet].structure == "biomass"]
    return in_weight or [s for s in sources if _weighed_ages(data, data.indices[s.fleet])]


def known_q(data: Data, settings: ProductionSettings, sources: list[Source]) -> list[float]:
    """NaN where it is estimated."""
    given = for_each_index(settings.q_fixed, "q_fixed", data, np.nan)
    return [given[source.fleet] for source in sources]


def biomass_index(data: Data, source: Source) -> Array:
    """(year + 1, replicate)"""
    index = data.indices[source.fleet]
    values = on_years(index.values, index.years, index_years(data))
    if time_of(source) != 0:
        values[-1] = np.nan
    if index.structure == "biomass":
        return values[:, 0]
    ages = _weighed_ages(data, index)
    rows = np.minimum(np.arange(len(values)), len(data.years) - 1)
    columns = np.minimum(ages, data.ages[-1]) - data.ages.start
    weights = data.biology.stock_wt[rows][:, columns]
    return sum_over_ages(values[:, positions(ages, index.ages or STAGES)], weights)


def pooled_indices(data: Data, settings: ProductionSettings) -> dict[int, Array]:
    sources = list_sources(data, settings)
    return {source.fleet: biomass_index(data, source)[:, None] for source in sources}


def case_weights(data: Data, settings: ProductionSettings) -> Array:
    if settings.b1_penalty_weight:
        raise SettingError("b1_penalty_weight", "cannot be profiled, since it has no observations")
    return weight_grid(data, list_sources(data, settings), ONE_CLASS)
