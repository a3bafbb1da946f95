"""What catch-survey analysis refuses, and what it warns of."""

import numpy as np

from mcfish.assessment import series
from mcfish.assessment.checks import source_of, warn_of_undetermined
from mcfish.assessment.csa.data import (
    list_sources,
    recruit_age,
    stage_biology,
    stage_index,
    total_catch,
)
from mcfish.assessment.csa.fit import last_f_is_capped
from mcfish.assessment.csa.model import MAX_LAST_F
from mcfish.assessment.csa.settings import CsaSettings
from mcfish.core.records import Array, Data, Estimate, Status
from mcfish.core.settings import SettingError, describe
from mcfish.errors import FitWarning, InputError, warn

# The normal equations are dense, and their cost grows with the cube of the years.
_MOST_YEARS = 300


def check(data: Data, settings: CsaSettings) -> None:
    series.require_years(data, "csa")
    if len(data.years) > _MOST_YEARS:
        raise SettingError("years", f"csa fits at most {_MOST_YEARS} years, not {len(data.years)}")
    age = recruit_age(data, settings)
    if data.structure != "age" and settings.recruit_age is not None:
        raise SettingError("recruit_age", "does not apply, because these data have no ages")
    if age not in data.ages[:-1]:
        problem = f"should be an age below the last of {describe(data.ages)}, not {age}"
        raise SettingError("recruit_age", problem)
    sources = list_sources(data, settings)
    if not any(len(source.years) >= 3 for source in sources):
        at_age = f", or one with age {age} and older (see recruit_age)," * (data.structure == "age")
        raise SettingError(
            (),
            f"csa needs an index of recruits and of the fully recruited{at_age} in at least "
            f"three of the years {describe(data.years)}, and there is none",
        )


def _series(data: Data, settings: CsaSettings) -> dict[str, Array]:
    """Each stage of each fitted index, by a label for messages."""
    return {
        f"the {stage} index of '{data.indices[source.fleet].name}'": values
        for source in list_sources(data, settings)
        for stage, values in zip(
            ("recruit", "post-recruit"),
            stage_index(data, settings, source)[..., 0].T,
            strict=True,
        )
    }


@np.errstate(all="ignore")
def screen(data: Data, settings: CsaSettings) -> None:
    catch = total_catch(data)[:, 0]
    # Only an index later in the last year needs that year's catch.
    if np.isnan(catch[-1]) and not any(each.time for each in list_sources(data, settings)):
        catch = catch[:-1]
    series.screen_catch(data, catch, data.years[: len(catch)])
    for label, values in _series(data, settings).items():
        series.screen_index(data, label, values)
    absent = np.isnan(data.biology.m[..., 0]).all(axis=1)
    if (missing := absent | np.isnan(stage_biology(data, settings).m[:, 0, 0])).any():
        where = "" if missing.all() else f" in {series.years_marked(missing, data.years)}"
        raise InputError(
            f"{source_of(data, 'm')}natural mortality is missing{where}; "
            "give it with the setting m, such as m=0.2"
        )


@np.errstate(all="ignore")
def review(data: Data, settings: CsaSettings, estimate: Estimate) -> None:
    series.warn_of_unused(
        data,
        list_sources(data, settings),
        "csa uses the indices that have a weight, years in common with the catch, "
        "and both recruits and older fish",
    )
    for label, values in _series(data, settings).items():
        series.warn_of_zeros(label, values, data.years)
    if estimate.status[0] == Status.FAILED:
        return
    warn_of_undetermined(data, {"recruits": estimate.log_se["recruits"]})
    if (negative := estimate.fbar[:, 0] < 0).any():
        years = series.years_marked(negative, data.years)
        warn(f"F is negative in {years}, where process error outweighs the catch; see catch_f")
    if last_f_is_capped(estimate.fbar)[0]:
        problem = f"the catch of {data.years[-1]} is more than the estimated stock can supply"
        warn(f"{problem}, so its F is held at {MAX_LAST_F:g}", FitWarning)
