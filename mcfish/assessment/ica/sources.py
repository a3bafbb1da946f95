"""The series of a fit: what each sees, and with what weight. Only the form of the data matters."""

from dataclasses import dataclass

import numpy as np

from mcfish.assessment.ica.settings import IcaSettings, IndexSettings
from mcfish.assessment.ica.state import AT_AGE, CATCH, NONE, RECRUITS, SSB
from mcfish.core.records import Array, Data, Index
from mcfish.core.settings import SettingError, describe, overlap, within

_SEPARABLE_YEARS = 6


@dataclass(frozen=True)
class Source:
    """Where one series comes from."""

    kind: int
    years: range
    ages: range
    """The ages of the stock whose sum it sees."""
    weight: float | Array
    """One for all its years, or one for each."""
    fleet: int = NONE
    index_ages: range = range(0)
    """The ages of the index whose sum it is."""
    timing: float = 0.0
    catchability: str = "absolute"


def true_ages(data: Data) -> range:
    return data.ages[:-1] if data.plus_group else data.ages


def separable_years(data: Data, settings: IcaSettings) -> range:
    return data.years[-(settings.separable_years or _SEPARABLE_YEARS) :]


def recruitment_lag(data: Data, settings: IcaSettings) -> int:
    lag = settings.stock_recruit.lag_years if settings.stock_recruit else 0
    return data.ages.start if lag is None else lag


def usable_years(data: Data, index: Index) -> range:
    return overlap(index.years, range(data.years.start, data.years.stop + 1))


def _catch_sources(data: Data, settings: IcaSettings) -> list[Source]:
    years, ages = separable_years(data, settings), true_ages(data)
    by_age = settings.catch_weight_by_age.over(ages, ("catch_weight_by_age",), "the true ages")
    by_year = settings.catch_weight_by_year.over(
        years, ("catch_weight_by_year",), "the separable years"
    )
    return [
        Source(CATCH, years, range(age, age + 1), weight * by_year)
        for age, weight in zip(ages, by_age, strict=True)
    ]


def _chosen_ages(index: Index, own: IndexSettings) -> range:
    assert index.ages is not None
    for key, age in (("first_age", own.first_age), ("last_age", own.last_age)):
        if age is not None:
            within(range(age, age + 1), index.ages, ("indices", index.name, key), "its ages")
    first = index.ages[0] if own.first_age is None else own.first_age
    last = index.ages[-1] if own.last_age is None else own.last_age
    if first > last:
        raise SettingError(("indices", index.name, "last_age"), f"should be at least {first}")
    return range(first, last + 1)


def _age_weights(name: str, own: IndexSettings, ages: range) -> Array:
    """w (1 + (1 - rho)(k - 1)) / k for k ages with correlation rho."""
    what = f"'{name}' at ages"
    weights = np.full(len(ages), 1.0 if own.weight is None else own.weight)
    if own.weight_by_age is not None:
        weights *= own.weight_by_age.over(ages, ("weight_by_age",), what)
    weights *= (1 + (1 - (own.age_correlation or 0)) * (len(ages) - 1)) / len(ages)
    if own.effective_weight_by_age is None:
        return weights
    key = ("effective_weight_by_age",)
    effective: Array = own.effective_weight_by_age.over(ages, key, what)
    others = own.weight_by_age is not None or own.age_correlation or own.weight not in (None, 1)
    if others and not np.allclose(effective, weights, rtol=1e-3, atol=0):
        implied = ", ".join(f"{each:.4g}" for each in weights)
        problem = f"for '{name}', the other weight settings give {implied}; leave one or them out"
        raise SettingError(key, problem)
    return effective


def _sources_at_age(data: Data, fleet: int, own: IndexSettings) -> list[Source]:
    index = data.indices[fleet]
    chosen, pooled = _chosen_ages(index, own), own.last_age_is_plus_group
    if chosen[-1] >= data.ages[-1] and not (data.plus_group and pooled is not False):
        ages, pooled = overlap(chosen, true_ages(data)), False
    else:
        ages, pooled = overlap(chosen, data.ages), pooled or chosen[-1] >= data.ages[-1]
    if not ages:
        return []
    timing = sum(index.timing) / 2 if own.timing is None else own.timing
    years, model, sources = usable_years(data, index), own.catchability or "linear", []
    for age, weight in zip(ages, _age_weights(index.name, own, ages), strict=True):
        sums = pooled and age == ages[-1]
        seen, summed = (range(age, each.stop if sums else age + 1) for each in (data.ages, chosen))
        sources.append(Source(AT_AGE, years, seen, weight, fleet, summed, timing, model))
    return sources


def _index_sources(data: Data, fleet: int, own: IndexSettings) -> list[Source]:
    index = data.indices[fleet]
    kind = "ssb" if index.ages is None else "numbers_at_age"
    if own.kind not in (None, kind):
        raise SettingError(("indices", index.name, "kind"), f'the data make this index "{kind}"')
    years = usable_years(data, index)
    if index.structure == "stage" or not years:
        return []
    if index.ages is not None:
        return _sources_at_age(data, fleet, own)
    weight, model = 1.0 if own.weight is None else own.weight, own.catchability or "linear"
    return [Source(SSB, years, data.ages, weight, fleet, catchability=model)]


def list_sources(data: Data, settings: IcaSettings) -> list[Source]:
    """In the order of their parameters: SSB indices, indices at age, the stock-recruit term."""
    own = settings.of_indices([index.name for index in data.indices])
    indices = [s for fleet, each in enumerate(own) for s in _index_sources(data, fleet, each)]
    sources = _catch_sources(data, settings) + sorted(indices, key=lambda each: each.kind != SSB)
    if settings.stock_recruit is not None:
        years = range(data.years.start, data.years.stop - recruitment_lag(data, settings))
        if len(years) < 3:
            problem = f"leaves fewer than 3 pairs of SSB and recruits in {describe(data.years)}"
            raise SettingError(("stock_recruit", "lag_years"), problem)
        sources.append(Source(RECRUITS, years, data.ages, settings.stock_recruit.weight))
    return [source for source in sources if np.any(source.weight)]
