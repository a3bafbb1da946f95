"""What ICA refuses, and what it warns of."""

import numpy as np

from mcfish.assessment.checks import (
    list_cells,
    list_runs,
    source_of,
    too_small,
    warn_of_cells,
    warn_of_undetermined,
)
from mcfish.assessment.ica.data import (
    ORIGINAL_NEGLIGIBLE_CATCH,
    form_of,
    lengthened,
    list_sources,
    negligible_catch,
    separable_years,
    source_values,
    true_ages,
    with_stand_ins,
)
from mcfish.assessment.ica.model import AT_AGE, SSB
from mcfish.assessment.ica.settings import IcaSettings
from mcfish.core.records import Data, Estimate
from mcfish.core.settings import SettingError, describe, positions
from mcfish.errors import InputError, warn


def check(data: Data, settings: IcaSettings) -> None:
    ages = true_ages(data)
    if len(ages) < 4 or len(data.years) < 2:
        raise too_small(data, "ICA", "2 years and 4 ages besides a plus group")
    if (settings.separable_years or 0) > len(data.years):
        problem = f"should be at most the {len(data.years)} years of the catch"
        raise SettingError("separable_years", f"{problem}, not {settings.separable_years}")
    if settings.reference_age is not None and settings.reference_age not in ages[:-1]:
        problem = f"should be one of ages {describe(ages[:-1])}, not {settings.reference_age}"
        raise SettingError("reference_age", problem)
    sources, years = list_sources(form_of(data), settings), separable_years(data, settings)
    for key, what in {"catch_weight_by_age": ages, "catch_weight_by_year": years}.items():
        if not getattr(settings, key).over(what, (key,), "").any():
            raise SettingError(key, "should not all be 0")
    if not any(
        source.kind in (AT_AGE, SSB) and source.years.stop > years.start for source in sources
    ):
        raise SettingError(
            (),
            f"ICA needs an index of SSB or at ages {describe(data.ages)} that has weight and "
            f"reaches the separable years, {describe(years)}, and there is none",
        )


def _review_indices(data: Data, settings: IcaSettings) -> None:
    sources, last = list_sources(form_of(data), settings), data.years.stop
    years = range(data.years.start, last + 1)
    for fleet, index in enumerate(data.indices):
        own = [source for source in sources if source.fleet == fleet]
        if not own:
            warn(f"'{index.name}' is left out: it has no weight, or no year and age of the catch")
            continue
        if index.years[-1] > last:
            warn(f"'{index.name}': values after {last} are left out")
        zero = np.zeros((len(years), len(data.ages)), bool)
        for source in own:
            cell = positions(source.years, years), source.age - data.ages[0]
            zero[cell] = source_values(data, source)[:, 0] == 0
        note = f"'{index.name}': zeros are left out of the fit"
        if index.ages is not None:
            warn_of_cells(note, zero, years, data.ages)
        elif zero.any():
            warn(f"{note}, in {list_runs(np.array(years)[zero[:, 0]])}")


def _review_catch(data: Data, settings: IcaSettings) -> None:
    catch = with_stand_ins(data, settings).catch_n[..., 0]
    separable = (np.array(data.years) >= separable_years(data, settings).start)[:, None]
    ages, last = np.array(data.ages), true_ages(data)[-1]
    missing = ~(catch >= 0)
    if (cells := missing & ~separable & (ages <= last)).any():
        source = source_of(data, "catch_n")
        raise InputError(
            f"{source}catch is missing in {list_cells(cells, data.years, data.ages)}, and ICA "
            "allows gaps only in the separable years; set interpolate_catch=true, raise "
            "separable_years, or start later with the setting years"
        )
    closed = separable & (catch == 0).all(axis=1, keepdims=True) & (ages >= 0)
    negligible = negligible_catch(data, settings)[0]
    raised = (ages > last) | ((ages == last) & ~separable)
    by_original = (catch > negligible) & (catch <= ORIGINAL_NEGLIGIBLE_CATCH)
    notes = {
        "missing catches are interpolated": ~missing & ~(data.catch_n[..., 0] >= 0),
        "only the indices tell of F, which interpolate_catch=true can steady": (
            missing & missing.all(axis=1, keepdims=True)
        ),
        "catch is zero throughout, so F is taken to be zero": closed,
        "zero or missing catches are left out of the fit": (
            separable & ~closed & ~(catch > 0) & (ages <= last)
        ),
        f"catch is missing or at most negligible_catch, {negligible:.3g}, so N is last year's "
        "survivors": ~(catch > negligible) & raised,
        "the catches are small numbers, so those up to the original's negligible_catch of "
        f"{ORIGINAL_NEGLIGIBLE_CATCH} are taken as they are": (
            by_original & raised & (settings.negligible_catch == "auto")
        ),
    }
    for note, cells in notes.items():
        warn_of_cells(note, cells, data.years, data.ages)


def review(data: Data, settings: IcaSettings, estimate: Estimate) -> None:
    usual, settings = separable_years(data, settings), lengthened(data, settings)
    if (used := separable_years(data, settings)) != usual:
        warn(f"there is no catch in {describe(usual)}, so the separable years are {describe(used)}")
    _review_catch(data, settings)
    _review_indices(data, settings)
    stock = ("ssb", "fbar", "recruits", "survivors")
    warn_of_undetermined(data, {name: estimate.log_se[name] for name in stock})
