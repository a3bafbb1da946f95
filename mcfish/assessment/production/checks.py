"""What the production model refuses, and what it warns of."""

import numpy as np

from mcfish.assessment import series
from mcfish.assessment.production.data import (
    biomass_index,
    index_years,
    known_q,
    list_sources,
    yields,
)
from mcfish.assessment.production.fit import LIMITED
from mcfish.assessment.production.settings import ProductionSettings
from mcfish.core.records import Data, Estimate, Status
from mcfish.core.settings import SettingError, describe
from mcfish.errors import FitWarning, InputError, warn


def _parameters(settings: ProductionSettings) -> int:
    pairs = (settings.msy_bounds, settings.k_bounds)
    fixed = [
        settings.b1_over_k_fixed,
        settings.fixed_exponent,
        *(p and p[0] == p[1] for p in pairs),
    ]
    return sum(not each for each in fixed)


def _require_observations(counts: list[int], data: Data, settings: ProductionSettings) -> None:
    free_q = np.isnan(known_q(data, settings, list_sources(data, settings))).sum()
    if sum(counts) <= (needed := _parameters(settings) + free_q):
        raise SettingError(
            (),
            f"production has {needed} parameters here and needs more index values than that, "
            f"but there are {sum(counts)} in {describe(data.years)}",
        )


def check(data: Data, settings: ProductionSettings) -> None:
    series.require_years(data, "production")
    sources = list_sources(data, settings)
    if not sources:
        raise SettingError(
            (),
            f"production needs an index in {describe(data.years)}, either of biomass or of "
            "numbers for which there are stock weights, and there is none",
        )
    _require_observations([len(source.years) for source in sources], data, settings)


@np.errstate(all="ignore")
def screen(data: Data, settings: ProductionSettings) -> None:
    sources = list_sources(data, settings)
    weighed = any(data.indices[source.fleet].structure != "biomass" for source in sources)
    for table in ("catch_wt", "stock_wt")[: 1 + weighed]:
        if np.isnan(getattr(data.biology, table)).all():
            raise InputError(
                f"{series.source_of(data, 'catch_n')}production needs data in weight, but these "
                f"are numbers and there is no {table} to weigh them with"
            )
    series.screen_catch(data, yields(data)[:, 0], data.years)
    values = [biomass_index(data, source)[:, 0] for source in sources]
    for source, own in zip(sources, values, strict=True):
        series.screen_index(data, f"the index '{data.indices[source.fleet].name}'", own)
    _require_observations([int((own > 0).sum()) for own in values], data, settings)


def _review_bounds(settings: ProductionSettings, estimate: Estimate) -> None:
    for name in LIMITED.values():
        if side := estimate.details[f"{name}_on_bound"].values[0]:
            which = "upper" if side > 0 else "lower"
            warn(f"{name} is on its {which} bound, which {name}_bounds sets", FitWarning)
    if estimate.details["f_on_bound"].values[0]:
        year = estimate.years[estimate.fbar[:, 0].argmax()]
        limit = f"the most that the stock could yield with max_f = {settings.max_f:g}"
        warn(f"the catch of {year} is {limit}", FitWarning)


@np.errstate(all="ignore")
def review(data: Data, settings: ProductionSettings, estimate: Estimate) -> None:
    sources = list_sources(data, settings)
    series.warn_of_unused(
        data,
        sources,
        "production uses the biomass indices that have a weight and years in common with the "
        "catch, and indices of numbers only when there are no such",
    )
    for source in sources:
        values = biomass_index(data, source)[:, 0]
        series.warn_of_zeros(f"'{data.indices[source.fleet].name}'", values, index_years(data))
    if estimate.status[0] == Status.FAILED:
        warn("no start could take the catches within msy_bounds, k_bounds and max_f", FitWarning)
        return
    _review_bounds(settings, estimate)
    if np.isinf(estimate.log_se["ssb"]).any():
        warn("the data do not determine biomass; what is shown is arbitrary", FitWarning)
