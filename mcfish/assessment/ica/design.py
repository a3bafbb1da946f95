"""The parameters of a fit, and the data laid out for its kernels."""

import functools
from dataclasses import dataclass

import numpy as np

from mcfish.assessment.ica.settings import IcaSettings
from mcfish.assessment.ica.sources import (
    Form,
    Source,
    form_of,
    list_sources,
    recruitment_lag,
    separable_years,
    true_ages,
)
from mcfish.assessment.ica.start import usual_ranges
from mcfish.assessment.ica.state import AT_AGE, CATCH, NONE, RECRUITS, Layout, Series, Tables
from mcfish.assessment.small_catches import small_catch
from mcfish.core.equations import spawning_weight
from mcfish.core.records import Array, Data
from mcfish.core.replicates import count_replicates
from mcfish.core.settings import positions
from mcfish.numerics.arrays import dense, total

ORIGINAL_NEGLIGIBLE_CATCH = 0.1


@dataclass(frozen=True)
class Design:
    """All that follows from the settings and the form of the data."""

    sources: list[Source]
    layout: Layout
    series: Series
    names: list[str]
    """Of the parameters, as are `ranges`."""
    ranges: Array


def _column(names: list[str], name: str) -> int:
    names.append(name)
    return len(names) - 1


def _layout(form: Form, settings: IcaSettings, sources: list[Source], names: list[str]) -> Layout:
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
    return Layout(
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


def _own_columns(source: Source, names: list[str]) -> tuple[int, int]:
    if source.kind == RECRUITS:
        return _column(names, "log_bh_alpha"), _column(names, "log_bh_beta")
    label = f"index{source.fleet + 1}" + (f"_age{source.ages[0]}" if source.kind == AT_AGE else "")
    power = _column(names, f"power_{label}") if source.catchability == "power" else NONE
    return power, NONE if source.catchability == "absolute" else _column(names, f"log_q_{label}")


def _series(form: Form, sources: list[Source], names: list[str]) -> Series:
    weight, whole = np.zeros((len(form.years) + 1, len(sources))), []
    for s, source in enumerate(sources):
        years, ages = positions(source.years, form.years), positions(source.ages, form.ages)
        weight[years, s] = source.weight
        own = _own_columns(source, names)
        whole.append((source.kind, years.start, years.stop, ages.start, ages.stop, *own))
    timing = np.array([source.timing for source in sources], float)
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


def source_values(data: Data, source: Source) -> Array:
    """(year, replicate), over the source's own years. Years of unknown SSB are left out.

    The stock-recruit term has ones where it applies.
    """
    rows = positions(source.years, data.years)
    if source.kind == CATCH:
        return data.catch_n[rows, source.ages[0] - data.ages[0]]
    if source.kind == RECRUITS:
        values = np.ones((len(source.years), 1))
    else:
        index = data.indices[source.fleet]
        values = index.values[positions(source.years, index.years)]
        if index.ages is not None:
            summed = values[:, positions(source.index_ages, index.ages)]
            if len(source.index_ages) > 1:
                summed = np.where(summed < 0, np.nan, summed)
            return total(summed, 1)
        values = values[:, 0]
    known = np.asarray(np.isfinite(spawning_weight(np.zeros(1), data.biology)).all(axis=1))
    return np.where(np.concatenate([known, known[-1:]])[rows], values, np.nan)


def observations(data: Data, design: Design) -> Array:
    """(observation, replicate): the years of one series after another."""
    values = np.empty((sum(len(each.years) for each in design.sources), count_replicates(data)))
    end = 0
    for source in design.sources:
        end += len(source.years)
        values[end - len(source.years) : end] = source_values(data, source)
    return values
