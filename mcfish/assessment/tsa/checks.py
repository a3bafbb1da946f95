"""What TSA refuses, and what it warns of."""

import numpy as np

from mcfish.assessment.checks import too_small, warn_of_cells, warn_of_unusable
from mcfish.assessment.estimator import true_ages
from mcfish.assessment.observations import CATCH_FLEET
from mcfish.assessment.tsa.data import fitted_indices, list_sources, model_years
from mcfish.assessment.tsa.settings import TsaSettings
from mcfish.core.records import Data, Estimate
from mcfish.core.settings import SettingError, describe, overlap, within
from mcfish.errors import suggest, warn

_OF_DISCARDS = (
    *("landings_cv_multiplier", "discards_cv_multiplier", "cv_landings", "cv_discards"),
    *("sd_p", "sd_a1", "sd_v1", "sd_a2", "sd_v2"),
)
_MULTIPLIERS = ("h", "catch_cv_multiplier", "survey_cv_multiplier", *_OF_DISCARDS[:2])


def _check_unused(settings: TsaSettings) -> None:
    """A setting that could have no effect is more likely a mistake than meant."""
    split, walks = settings.discard_ages is not None, settings.recruitment == "random_walk"
    needs = dict.fromkeys(_OF_DISCARDS, (split, "with discard_ages")) | {
        "cv_catch": (not split, "without discard_ages"),
        "sd_random_walk": (walks, 'with recruitment = "random_walk"'),
        "beta": (bool(settings.drift), "with drift"),
    }
    for name, (met, condition) in needs.items():
        if not met and getattr(settings, name) not in (None, ()):
            raise SettingError(name, f"applies only {condition}")
    for trend in settings.trends:
        if trend.startswith("discard") and not split:
            raise SettingError("trends", f'"{trend}" applies only with discard_ages')
        if trend == "catchability" and not settings.drift:
            raise SettingError("trends", f'"{trend}" applies only with drift')


def _check_labels(data: Data, settings: TsaSettings) -> None:
    """Years are not checked, since a retrospective or a closed loop may not have reached them."""
    if settings.flat_age is not None and settings.flat_age not in data.ages[:-1]:
        allowed = describe(data.ages[:-1])
        raise SettingError("flat_age", f"should be one of ages {allowed}, not {settings.flat_age}")
    within(settings.discard_ages, data.ages, "discard_ages", "the assessed ages")
    for key in _MULTIPLIERS:
        for each in getattr(settings, key):
            if each.ages and not overlap(each.ages, data.ages):
                within(each.ages, data.ages, (key, "ages"), "the assessed ages")
    names = [index.name for index in data.indices]
    named = [("survey_cv_multiplier", each.fleet) for each in settings.survey_cv_multiplier]
    if not isinstance(settings.drift, bool):
        named += [("drift", name) for name in settings.drift]
    for key, name in named:
        if name is not None and name not in names:
            raise SettingError(key, f"no index '{name}' is in use; {suggest(name, names)}")


def check(data: Data, settings: TsaSettings) -> None:
    if len(data.ages) < 3 or len(data.years) < 5:
        raise too_small(data, "TSA", "5 years and 3 ages")
    _check_unused(settings)
    _check_labels(data, settings)
    if settings.discard_ages is not None and data.discards_n is None:
        raise SettingError("discard_ages", "the data do not say how much was discarded")
    if not any(len(data.indices[s.fleet].years) > 1 for s in fitted_indices(data, settings)):
        ages = true_ages(data)
        raise SettingError(
            (), f"TSA needs an index at ages {describe(ages)} with two years or more, and has none"
        )


def review(data: Data, settings: TsaSettings, estimate: Estimate) -> None:
    used = {source.fleet for source in fitted_indices(data, settings)}
    warn_of_unusable(data, used, "TSA", describe(data.years))
    years, catch = model_years(data, settings), data.catch_n[..., 0]
    unfished = (catch == 0).all(axis=0) | (catch == 0).all(axis=1, keepdims=True)
    zeros: dict[str, np.ndarray] = {}
    for each in list_sources(data, settings):
        name = each.name if each.fleet == CATCH_FLEET else f"'{data.indices[each.fleet].name}'"
        cells = zeros.setdefault(name, np.zeros((len(years), len(data.ages)), bool))
        cells[:, each.age - data.ages.start] = (each.values[:, 0] <= 0) & (each.scale > 0)
        if each.fleet == CATCH_FLEET:
            cells[: len(catch)] &= ~unfished
    notes = {f"{name}: zeros are left out of the fit": cells for name, cells in zeros.items()}
    notes["catch is zero throughout, so F is zero"] = unfished
    notes["missing catches are left out of the fit"] = np.isnan(catch)
    for note, cells in notes.items():
        warn_of_cells(note, cells, years[: len(cells)], data.ages)
    if settings.linearise == "auto" and estimate.details["relinearised"].values[0] == 1:
        warn("the plain filter lost track of the stock, so it was linearised about the smoother")
    weight = data.biology.maturity * data.biology.stock_wt
    if settings.recruitment != "random_walk" and np.isnan(weight).any():
        warn("a stock-recruit curve needs maturity and stock weights in every year")
