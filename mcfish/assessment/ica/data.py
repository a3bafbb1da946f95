"""The series and parameters of an ICA fit, and the data laid out for its kernel."""

import functools
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mcfish.assessment.ica.model import (
    AT_AGE,
    CATCH,
    NONE,
    RECRUITS,
    SSB,
    ModelLayout,
    Series,
    Tables,
)
from mcfish.assessment.ica.search import usual_ranges
from mcfish.assessment.ica.settings import IcaIndexSettings, IcaSettings, WeightTable
from mcfish.assessment.observations import CATCH_FLEET, Source, cells_of, weight_grid
from mcfish.assessment.small_catches import small_catch
from mcfish.core.equations import spawning_weight
from mcfish.core.records import Array, Data, Structure
from mcfish.core.replicates import count_replicates
from mcfish.core.settings import SettingError, describe, overlap, positions, within
from mcfish.numerics.arrays import dense, total

# The series of a fit: what each sees, and with what weight. Only the form of the data matters.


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


@dataclass(frozen=True, kw_only=True)
class IcaSource(Source):
    """A series sees the sum over its ages. The stock-recruit term has the catch's fleet."""

    kind: int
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


def _catch_sources(form: Form, settings: IcaSettings) -> list[IcaSource]:
    years, ages = separable_years(form, settings), true_ages(form)
    by_age = settings.catch_weight_by_age.over(ages, ("catch_weight_by_age",), "the true ages")
    by_year = settings.catch_weight_by_year.over(
        years, ("catch_weight_by_year",), "the separable years"
    )
    return [
        IcaSource(CATCH_FLEET, years, range(age, age + 1), weight * by_year, kind=CATCH)
        for age, weight in zip(ages, by_age, strict=True)
    ]


def _chosen_ages(index: IndexForm, own: IcaIndexSettings) -> range:
    assert index.ages is not None
    for key, age in (("first_age", own.first_age), ("last_age", own.last_age)):
        if age is not None:
            within(range(age, age + 1), index.ages, ("indices", index.name, key), "its ages")
    first = index.ages[0] if own.first_age is None else own.first_age
    last = index.ages[-1] if own.last_age is None else own.last_age
    if first > last:
        raise SettingError(("indices", index.name, "last_age"), f"should be at least {first}")
    return range(first, last + 1)


def _age_weights(name: str, own: IcaIndexSettings, ages: range) -> Array:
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
        implied = ", ".join(f"{weight:.4g}" for weight in weights)
        problem = f"for '{name}', the other weight settings give {implied}; leave one or them out"
        raise SettingError(key, problem)
    return effective


def _sources_at_age(form: Form, fleet: int, own: IcaIndexSettings) -> list[IcaSource]:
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
        cells = fleet, years, seen, weight, (timing, timing), summed
        sources.append(IcaSource(*cells, kind=AT_AGE, catchability=model))
    return sources


def _index_sources(form: Form, fleet: int, own: IcaIndexSettings) -> list[IcaSource]:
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
    return [IcaSource(fleet, years, form.ages, weight, kind=SSB, catchability=model)]


def list_sources(form: Form, settings: IcaSettings) -> list[IcaSource]:
    """In the order of their parameters: SSB indices, indices at age, the stock-recruit term."""
    own = settings.of_indices([index.name for index in form.indices])
    indices = [s for fleet, each in enumerate(own) for s in _index_sources(form, fleet, each)]
    sources = _catch_sources(form, settings) + sorted(indices, key=lambda each: each.kind != SSB)
    if settings.stock_recruit is not None:
        years = range(form.years.start, form.years.stop - recruitment_lag(form, settings))
        if len(years) < 3:
            problem = f"leaves fewer than 3 pairs of SSB and recruits in {describe(form.years)}"
            raise SettingError(("stock_recruit", "lag_years"), problem)
        weight = settings.stock_recruit.weight
        sources.append(IcaSource(CATCH_FLEET, years, form.ages, weight, kind=RECRUITS))
    return [source for source in sources if np.any(source.weight)]


def _nearest_earlier(values: Array) -> tuple[Array, Array]:
    """The last known value at or before each year, NaN if there is none, and its distance."""
    years = np.arange(len(values))[:, None, None]
    source = np.maximum.accumulate(np.where(np.isnan(values), 0, years), axis=0)
    return np.take_along_axis(values, source, axis=0), (years - source).astype(float)


def with_stand_ins(data: Data, settings: IcaSettings) -> Data:
    """If the settings ask, each age's gaps are bridged by a straight line, or a level at an end."""
    if not settings.interpolate_catch or (data.catch_n >= 0).all():
        return data
    catch = np.where(data.catch_n >= 0, data.catch_n, np.nan)
    before, since = _nearest_earlier(catch)
    after, until = (each[::-1] for each in _nearest_earlier(catch[::-1]))
    line = before + (after - before) * (since / np.maximum(since + until, 1))
    return replace(data, catch_n=np.where(np.isnan(line), np.fmax(before, after), line))


def years_to_add(data: Data, settings: IcaSettings) -> NDArray[np.int64]:
    """(replicate,): the length of such a closure, so that as many years are fished as usual."""
    usual, fished = len(separable_years(data, settings)), ~(data.catch_n == 0).all(axis=1)
    closed_for = fished[::-1].argmax(axis=0)
    return np.where(closed_for >= usual, np.minimum(closed_for, len(data.years) - usual), 0)


def lengthened(data: Data, settings: IcaSettings, added: int | None = None) -> IcaSettings:
    """With that many more separable years; by default as the first replicate needs."""
    added = int(years_to_add(data, settings)[0] if added is None else added)
    if not added:
        return settings
    years, by_year = separable_years(data, settings), settings.catch_weight_by_year
    if isinstance(by_year.values, tuple) and by_year.labels is None:
        by_year = WeightTable(by_year.values, tuple(years))
    changes = {"separable_years": len(years) + added, "catch_weight_by_year": by_year}
    return settings.model_copy(update=changes)


ORIGINAL_NEGLIGIBLE_CATCH = 0.1


@dataclass(frozen=True)
class Design:
    """All that follows from the settings and the form of the data."""

    sources: list[IcaSource]
    layout: ModelLayout
    series: Series
    names: list[str]
    """Of the parameters, as are `ranges`."""
    ranges: Array


def _column(names: list[str], name: str) -> int:
    names.append(name)
    return len(names) - 1


def _layout(
    form: Form, settings: IcaSettings, sources: list[IcaSource], names: list[str]
) -> ModelLayout:
    years, ages = separable_years(form, settings), true_ages(form)
    reference = ages[len(ages) // 2] if settings.reference_age is None else settings.reference_age
    names += [f"log_f_{year}" for year in years]
    s_column = np.full(len(form.ages), NONE, np.int64)
    for a, age in enumerate(ages[:-1]):
        if age != reference:
            s_column[a] = _column(names, f"log_sel_age{age}")
    cells = [(years[-1], age) for age in ages] + [(year, ages[-1]) for year in years[:-1]]
    if any(s.kind == AT_AGE and s.ages[0] == ages[0] and years.stop in s.years for s in sources):
        cells.append((years.stop, ages[0]))
    n_column = np.full((len(form.years) + 1, len(form.ages)), NONE, np.int64)
    for year, age in cells:
        n_column[year - form.years[0], age - ages[0]] = _column(names, f"log_n_{year}_age{age}")
    return ModelLayout(
        first_separable=years[0] - form.years[0],
        first_tuned=min(years[0], *(source.years[0] for source in sources)) - form.years[0],
        last_age=len(ages) - 1,
        reference_age=reference - ages[0],
        last_selection=float(settings.selection_last_true_age),
        lag=recruitment_lag(form, settings),
        stock_parameters=len(names),
        s_column=s_column,
        n_column=n_column,
    )


def _own_columns(source: IcaSource, names: list[str]) -> tuple[int, int]:
    if source.kind == RECRUITS:
        return _column(names, "log_bh_alpha"), _column(names, "log_bh_beta")
    label = f"index{source.fleet + 1}" + (f"_age{source.age}" if source.kind == AT_AGE else "")
    power = _column(names, f"power_{label}") if source.catchability == "power" else NONE
    return power, NONE if source.catchability == "absolute" else _column(names, f"log_q_{label}")


def _series(form: Form, sources: list[IcaSource], names: list[str]) -> Series:
    weight, whole = np.zeros((len(form.years) + 1, len(sources))), []
    for s, source in enumerate(sources):
        years, ages = positions(source.years, form.years), positions(source.ages, form.ages)
        weight[years, s] = source.weight
        own = _own_columns(source, names)
        whole.append((source.kind, years.start, years.stop, ages.start, ages.stop, *own))
    timing = np.array([source.time for source in sources], float)
    return Series._make([*np.array(whole, np.int64).T.copy(), timing, weight])


@functools.lru_cache(maxsize=512)
def _design(form: Form, settings: IcaSettings) -> Design:
    sources = list_sources(form, settings)
    names: list[str] = []
    layout = _layout(form, settings, sources, names)
    series = _series(form, sources, names)
    return Design(sources, layout, series, names, usual_ranges(layout, series, len(names)))


def make_design(data: Data, settings: IcaSettings) -> Design:
    """It is shared by all fits to data of this form, so nothing in it may be changed."""
    return _design(form_of(data), settings)


def negligible_catch(data: Data, settings: IcaSettings) -> Array:
    return small_catch(settings.negligible_catch, ORIGINAL_NEGLIGIBLE_CATCH, data)


def make_tables(data: Data, settings: IcaSettings) -> Tables:
    biology = (getattr(data.biology, name) for name in Tables._fields[1:-1])
    return Tables._make(map(dense, (data.catch_n, *biology, negligible_catch(data, settings))))


def source_values(data: Data, source: IcaSource) -> Array:
    """(year, replicate), over the source's own years. Years of unknown SSB are left out.

    The stock-recruit term has ones where it applies.
    """
    values = (
        np.ones((len(source.years), 1, 1)) if source.kind == RECRUITS else cells_of(data, source)
    )
    if source.kind in (CATCH, AT_AGE):
        return total(np.where(values < 0, np.nan, values) if values.shape[1] > 1 else values, 1)
    rows = positions(source.years, data.years)
    known = np.asarray(np.isfinite(spawning_weight(np.zeros(1), data.biology)).all(axis=1))
    return np.where(np.concatenate([known, known[-1:]])[rows], values[:, 0], np.nan)


def observations(data: Data, design: Design) -> Array:
    """(observation, replicate): the years of one series after another."""
    values = np.empty((sum(len(source.years) for source in design.sources), count_replicates(data)))
    end = 0
    for source in design.sources:
        end += len(source.years)
        values[end - len(source.years) : end] = source_values(data, source)
    return values


def case_weights(data: Data, settings: IcaSettings) -> Array:
    if settings.stock_recruit is not None and settings.stock_recruit.weight:
        raise SettingError("stock_recruit", "cannot be profiled, since it has no observations")
    settings = lengthened(data, settings)
    sources = list_sources(form_of(data), settings)
    for source in sources:
        if source.years.start < separable_years(data, settings).start:
            raise SettingError(
                "separable_years",
                f"'{data.indices[source.fleet].name}' starts before these, so the fit is not the "
                "minimum of its sum of squares and has no profile; lengthen them, cut that "
                "index's years, or use a bootstrap",
            )
    return weight_grid(data, [replace(s, ages=s.ages[:1]) for s in sources], data.ages)
