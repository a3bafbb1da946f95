"""What the catch-at-age model refuses, and what it warns of."""

from mcfish.assessment.checks import (
    too_small,
    warn_of_cells,
    warn_of_undetermined,
    warn_of_unusable,
)
from mcfish.assessment.estimator import true_ages
from mcfish.assessment.observations import cells_of
from mcfish.assessment.sca.data import fitted_indices
from mcfish.assessment.sca.settings import ScaSettings
from mcfish.core.records import Data, Estimate
from mcfish.core.settings import SettingError, describe


def check(data: Data, settings: ScaSettings) -> None:
    if len(data.ages) < 3 or len(data.years) < 3:
        raise too_small(data, "SCA", "3 years and 3 ages")
    if settings.selectivity == "double_gaussian" and len(data.ages) < 4:
        raise SettingError("selectivity", '"double_gaussian" needs at least 4 ages; try "free"')
    if settings.flat_age is not None:
        if settings.selectivity != "free":
            raise SettingError("flat_age", 'applies only with selectivity = "free"')
        if settings.flat_age not in data.ages:
            allowed = describe(data.ages)
            raise SettingError(
                "flat_age", f"should be one of ages {allowed}, not {settings.flat_age}"
            )
    if not any(len(source.years) >= 2 for source in fitted_indices(data, settings)):
        ages = true_ages(data)
        raise SettingError(
            (),
            f"SCA needs an index at ages {describe(ages)} with at least two of the years "
            f"{describe(data.years)}, and there is none",
        )


def _review_catch(data: Data) -> None:
    catch = data.catch_n[..., 0]
    zero = catch == 0
    unfished = zero.all(axis=0) | zero.all(axis=1, keepdims=True)
    notes = {
        "catch is zero throughout, so F is zero": unfished,
        "zero catches are left out of the fit": zero & ~unfished,
        "missing catches are left out of the fit": ~(catch >= 0),
    }
    for note, cells in notes.items():
        warn_of_cells(note, cells, data.years, data.ages)


def review(data: Data, settings: ScaSettings, estimate: Estimate) -> None:
    sources = {source.fleet: source for source in fitted_indices(data, settings)}
    warn_of_unusable(data, sources, "SCA", describe(data.years))
    for fleet, source in sources.items():
        note = f"'{data.indices[fleet].name}': zeros are left out of the fit"
        warn_of_cells(note, cells_of(data, source)[..., 0] == 0, source.years, source.ages)
    _review_catch(data)
    warn_of_undetermined(data, estimate.log_se)
