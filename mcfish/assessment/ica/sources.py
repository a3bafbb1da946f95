"""The series of a fit: what each sees, and with what weight. Only the form of the data matters."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mcfish.assessment.ica.settings import IcaSettings, IndexSettings
from mcfish.assessment.ica.state import AT_AGE, CATCH, NONE, RECRUITS, SSB
from mcfish.core.records import Array, Data, Structure
from mcfish.core.settings import SettingError, describe, overlap, within

_SEPARABLE_YEARS = 6


class IndexForm(NamedTuple):
    name: str
    years: range
    ages: range | None
    timing: tuple[float, ...]
    structure: Structure


class Form(NamedTuple):
    """`Data` without their values."""

    years: range
    ages: range
    plus_group: bool
    indices: tuple[IndexForm, ...]


def form_of(data: Data) -> Form:
    indices = (IndexForm(i.name, i.years, i.ages, (*i.timing,), i.structure) for i in data.indices)
    return Form(data.years, data.ages, data.plus_group, tuple(indices))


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


def true_ages(form: Data | Form) -> range:
    return form.ages[:-1] if form.plus_group else form.ages


def separable_years(form: Data | Form, settings: IcaSettings) -> range:
    return form.years[-(settings.separable_years or _SEPARABLE_YEARS) :]


def recruitment_lag(form: Form, settings: IcaSettings) -> int:
    lag = settings.stock_recruit.lag_years if settings.stock_recruit else 0
    return form.ages.start if lag is None else lag


def usable_years(form: Form, index: IndexForm) -> range:
    return overlap(index.years, range(form.years.start, form.years.stop + 1))


def _catch_sources(form: Form, settings: IcaSettings) -> list[Source]:
    years, ages = separable_years(form, settings), true_ages(form)
    by_age = settings.catch_weight_by_age.over(ages, ("catch_weight_by_age",), "the true ages")
    by_year = settings.catch_weight_by_year.over(
        years, ("catch_weight_by_year",), "the separable years"
    )
    return [
        Source(CATCH, years, range(age, age + 1), weight * by_year)
        for age, weight in zip(ages, by_age, strict=True)
    ]


def _chosen_ages(index: IndexForm, own: IndexSettings) -> range:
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


def _sources_at_age(form: Form, fleet: int, own: IndexSettings) -> list[Source]:
    index = form.indices[fleet]
    chosen, pooled = _chosen_ages(index, own), own.last_age_is_plus_group
    if chosen[-1] >= form.ages[-1] and not (form.plus_group and pooled is not False):
        ages, pooled = overlap(chosen, true_ages(form)), False
    else:
        ages, pooled = overlap(chosen, form.ages), pooled or chosen[-1] >= form.ages[-1]
    if not ages:
        return []
    timing = sum(index.timing) / 2 if own.timing is None else own.timing
    years, model, sources = usable_years(form, index), own.catchability or "linear", []
    for age, weight in zip(ages, _age_weights(index.name, own, ages), strict=True):
        sums = pooled and age == ages[-1]
        seen, summed = (range(age, each.stop if sums else age + 1) for each in (form.ages, chosen))
        sources.append(Source(AT_AGE, years, seen, weight, fleet, summed, timing, model))
    return sources


def _index_sources(form: Form, fleet: int, own: IndexSettings) -> list[Source]:
    index = form.indices[fleet]
    kind = "ssb" if index.ages is None else "numbers_at_age"
    if own.kind not in (None, kind):
        raise SettingError(("indices", index.name, "kind"), f'the data make this index "{kind}"')
    years = usable_years(form, index)
    if index.structure == "stage" or not years:
        return []
    if index.ages is not None:
        return _sources_at_age(form, fleet, own)
    weight, model = 1.0 if own.weight is None else own.weight, own.catchability or "linear"
    return [Source(SSB, years, form.ages, weight, fleet, catchability=model)]


def list_sources(form: Form, settings: IcaSettings) -> list[Source]:
    """In the order of their parameters: SSB indices, indices at age, the stock-recruit term."""
    own = settings.of_indices([index.name for index in form.indices])
    indices = [s for fleet, each in enumerate(own) for s in _index_sources(form, fleet, each)]
    sources = _catch_sources(form, settings) + sorted(indices, key=lambda each: each.kind != SSB)
    if settings.stock_recruit is not None:
        years = range(form.years.start, form.years.stop - recruitment_lag(form, settings))
        if len(years) < 3:
            problem = f"leaves fewer than 3 pairs of SSB and recruits in {describe(form.years)}"
            raise SettingError(("stock_recruit", "lag_years"), problem)
        sources.append(Source(RECRUITS, years, form.ages, settings.stock_recruit.weight))
    return [source for source in sources if np.any(source.weight)]
