"""The user's choice of years, ages, plus group, fleets and M, applied to data of any origin."""

import itertools
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from mcfish.assessment.settings import AssessmentSettings, FleetChoice
from mcfish.core.pooling import Window, over_years
from mcfish.core.records import Array, Data, Given, Index, Surveyed
from mcfish.core.schedules import Scope
from mcfish.core.schedules.schedule import Schedule
from mcfish.core.settings import Key, SettingError, describe, overlap, positions, within
from mcfish.errors import suggest
from mcfish.numerics.random import Draws

_WHOLE_INDEX = FleetChoice()


def choose_window(settings: AssessmentSettings, years: range, ages: range, plus: bool) -> Window:
    """What the assessment sees of tables over these years and ages."""
    chosen = within(settings.ages, ages, "ages", "the ages of the catch")
    if isinstance(settings.plus_group, bool):
        plus = settings.plus_group
    elif settings.plus_group is not None:
        if settings.plus_group not in chosen[1:]:
            allowed = describe(chosen[1:] or chosen)
            raise SettingError(
                "plus_group", f"should be one of ages {allowed}, not {settings.plus_group}"
            )
        chosen, plus = range(chosen.start, settings.plus_group + 1), True
    return Window(years, ages, settings.chosen_years(years), chosen, plus)


def select(
    data: Data, settings: AssessmentSettings, draws: Draws | None = None, stock: Key = ()
) -> Data:
    """The data that the estimator is given. `stock` is the key of the stock in its study."""
    if data.structure != "age":
        for key in ("ages", "plus_group", "fbar_ages"):
            if not isinstance(getattr(settings, key), bool | None):
                raise SettingError(key, "does not apply, because these data have no ages")
    window = choose_window(settings, data.years, data.ages, data.plus_group)
    catch, discards, mix = data.catch_n, data.discards_n, data.catch_n
    if window.pool and window.ages.stop < data.ages.stop and np.isnan(catch).any():
        beyond = _beyond_plus_group(catch, len(range(data.ages.start, window.ages[-1])))
        catch, mix = np.where(beyond, 0.0, catch), np.nan_to_num(catch)
        discards = None if discards is None else np.where(beyond, 0.0, discards)
    # Catch is the only measure of the mix of old ages that an assessment has.
    biology = window.biology(data.biology, mix, mix)
    if settings.m is not None:
        # The key makes any noise in the assumed M independent of the population's and others'.
        source = (*stock, "assessment") if draws else ()
        biology = replace(biology, m=_assumed_m(settings.m, window, draws, source))
    removed_years = max(data.years.stop - window.years.stop - (settings.index_lead or 0), 0)
    return replace(
        data,
        years=window.years,
        ages=window.ages,
        plus_group=window.pool,
        catch_n=window.sum(catch),
        discards_n=None if discards is None else window.sum(discards),
        biology=biology,
        given=data.given and _given_in(window, data.given),
        surveyed=_surveyed(data, mix, window, settings.m is not None),
        indices=tuple(
            _cut_index(index, choice, data.years, removed_years)
            for index, choice in _chosen_indices(data, settings)
        ),
    )


def _given_in(window: Window, given: Given) -> Given:
    return Given(window.sum(given.n), window.average(given.f, given.n))


def _surveyed(data: Data, mix: Array, window: Window, m_is_assumed: bool) -> Surveyed | None:
    """It keeps its lead on the catch, as the indices do."""
    if (wide := data.surveyed) is None:
        return None
    first = wide.years.start if window.years.start == data.years.start else window.years.start
    years = range(first, wide.years.stop - (data.years.stop - window.years.stop))
    catch = over_years(mix, data.years, wide.years)
    biology = replace(window, all_years=wide.years, years=years).biology(wide.biology, catch, catch)
    return Surveyed(years, replace(biology, m=biology.m * np.nan) if m_is_assumed else biology)


def _beyond_plus_group(catch: Array, pooled: int) -> NDArray[np.bool_]:
    """The gaps at the end of a year's ages, if its last value lies in the plus group.

    That value was the plus group of its day, and holds the older fish already.
    """
    trailing = np.logical_and.accumulate(np.isnan(catch)[:, ::-1], axis=1)[:, ::-1]
    return trailing & ~trailing[:, [pooled]]


def _assumed_m(m: Schedule, window: Window, draws: Draws | None, key: Key) -> Array:
    """A shape spans all the years and ages, as in the population, whichever are assessed.

    A list may have a value for each of those, or for the assessed ones alone.
    """
    spans = itertools.product((window.all_years, window.years), (window.all_ages, window.ages))
    for years, ages in list(dict.fromkeys(spans))[:-1]:
        with suppress(SettingError):
            values = m.on(Scope(years, ages, draws, key))
            return values[positions(window.years, years), positions(window.ages, ages)]
    return m.on(Scope(window.years, window.ages, draws, key))


def _chosen_indices(data: Data, settings: AssessmentSettings) -> list[tuple[Index, FleetChoice]]:
    if settings.fleets is None:
        return [(index, _WHOLE_INDEX) for index in data.indices]
    by_name = {index.name: index for index in data.indices}
    known = {str(number): index for number, index in enumerate(data.indices, start=1)} | by_name
    chosen = {}
    for name, choice in settings.fleets:
        if name not in known:
            raise SettingError("fleets", f"there is no index '{name}'; {suggest(name, by_name)}")
        chosen[known[name].name] = choice
    return [(index, chosen[index.name]) for index in data.indices if index.name in chosen]


def _cut_index(index: Index, choice: FleetChoice, catch_years: range, removed: int) -> Index:
    """An index that ran past the catch still does so when the last years are removed."""
    key = ("fleets", index.name)
    years = within(choice.years, index.years, (*key, "years"), "the years of that index")
    years = overlap(years, range(max(index.years.stop, catch_years.stop) - removed))
    values = index.values[positions(years, index.years)]
    if index.ages is None:
        if choice.ages is not None:
            raise SettingError((*key, "ages"), f"a {index.structure} index has no ages")
        return replace(index, years=years, values=values)
    ages = within(choice.ages, index.ages, (*key, "ages"), "the ages of that index")
    return replace(index, years=years, ages=ages, values=values[:, positions(ages, index.ages)])


def as_known(data: Data, last_year: int, ends: Mapping[str, int]) -> Data:
    """Selected data up to `last_year`, but for the indices whose own last years `ends` gives."""
    cut = peel(data, data.years[-1] - last_year) if last_year < data.years[-1] else data
    indices = list(cut.indices)
    for at, index in enumerate(data.indices):
        if index.name in ends:
            years = index.years[: max(ends[index.name] + 1 - index.years.start, 0)]
            indices[at] = replace(index, years=years, values=index.values[: len(years)])
    return replace(cut, indices=tuple(indices))


def peel(data: Data, years: int) -> Data:
    """Selected data without their last years. Each index keeps its lead on the catch."""
    if years >= len(data.years):
        raise SettingError((), f"the data have only {len(data.years)} years")
    kept = data.years[: len(data.years) - years]
    return select(data, AssessmentSettings.model_construct(method="", years=kept))
