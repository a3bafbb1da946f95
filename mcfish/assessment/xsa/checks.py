"""What XSA refuses, and what it warns of."""

import numpy as np

from mcfish.assessment.checks import too_small, warn_of_cells, warn_of_unusable
from mcfish.assessment.estimator import true_ages
from mcfish.assessment.observations import cells_of
from mcfish.assessment.small_catches import is_relative, small_catch
from mcfish.assessment.xsa.data import FLXSA_FLOOR, ends_closed, terminal_catches
from mcfish.assessment.xsa.fit import plateau_age, tuned_fleets
from mcfish.assessment.xsa.model import FLAT_SLOPE
from mcfish.assessment.xsa.settings import XsaSettings
from mcfish.core.records import Data, Estimate, Status
from mcfish.core.settings import SettingError, describe, positions
from mcfish.errors import warn


def check(data: Data, settings: XsaSettings) -> None:
    ages = true_ages(data)
    if len(ages) < 2 or len(data.years) < 3:
        raise too_small(data, "XSA", "3 years and 2 ages besides the plus group")
    qage = plateau_age(data, settings)
    if qage <= settings.rage:
        raise SettingError(
            "rage", f"should be below qage, which is {qage} here, not {settings.rage}"
        )
    fleets = tuned_fleets(data, settings)
    if not any(len(fleet.years) >= 2 for fleet in fleets):
        raise SettingError(
            (),
            f"XSA needs an index at ages {describe(ages)} with at least two of the years "
            f"{describe(data.years[-settings.tsrange :])} (see tsrange), and there is none",
        )
    for source in fleets:
        if qage < source.age:
            name = data.indices[source.fleet].name
            raise SettingError("qage", f"{qage} is below the first age of '{name}', {source.age}")
    if settings.min_nse == 0:
        warn("min_nse is 0, so one series can take all the weight and rounding can decide the fit")


def _review_start(data: Data, settings: XsaSettings) -> None:
    """The start matters as far as the fit stops short of its limit."""
    if ends_closed(data)[0]:
        warn(
            f"{data.years[-1]} has next to no catch, so convergence is judged by N, and not by F "
            "as in FLXSA"
        )
        return
    catches = terminal_catches(data.catch_n, len(true_ages(data)))
    if is_relative(settings.start_floor, data)[0]:
        if settings.start_floor == "auto" and (catches < FLXSA_FLOOR).any():
            warn(
                "the catches are small numbers, so cohorts do not start from at least 1 fish as in "
                "FLXSA; start_floor=1 gives its numbers"
            )
        return
    floor = small_catch(settings.start_floor, FLXSA_FLOOR, data)[0]
    if count := np.count_nonzero(catches < floor):
        warn(
            f"{count} cohort(s) end in a catch under start_floor, {floor:g}, and start from that, "
            "so a fit that stops early depends on the units; start_floor=relative avoids it"
        )


def review(data: Data, settings: XsaSettings, estimate: Estimate) -> None:
    fleets = {source.fleet: source for source in tuned_fleets(data, settings)}
    years = f"{describe(data.years[-settings.tsrange :])} (see tsrange)"
    warn_of_unusable(data, fleets, "XSA", years)
    log_q, slope = (estimate.details[name].values[..., 0] for name in ("log_q", "q_power"))
    for position, fleet in fleets.items():
        name, own = data.indices[position].name, (position, positions(fleet.ages, data.ages))
        zeros = cells_of(data, fleet)[..., 0] == 0
        warn_of_cells(f"'{name}': zeros are left out of the fit", zeros, fleet.years, fleet.ages)
        flat = ~(np.abs(slope[own]) >= FLAT_SLOPE)
        reasons = {"too few values": np.isnan(log_q[own]) & ~flat, "a flat regression": flat}
        for reason, left_out in reasons.items():
            if left_out.any():
                ages = ", ".join(str(age) for age in np.array(fleet.ages)[left_out])
                warn(f"'{name}': left out at age {ages}, for {reason}")
    if estimate.status[0] == Status.FAILED:
        return
    _review_start(data, settings)
    if estimate.status[0] == Status.ON_BOUND:
        warn("an index puts ln N above FLXSA's limit of 30; if that is right, use larger units")
    unfished = (estimate.f[..., 0] == 0) & ~np.isin(data.ages, true_ages(data))
    unfished &= (data.catch_n[..., 0] > 0).any(axis=1, keepdims=True)
    note = (
        "the two oldest true ages have no F, so as in FLXSA the plus group has only the fish that "
        "enter it that year, and SSB is somewhat low"
    )
    warn_of_cells(note, unfished, data.years, data.ages)
    empty = estimate.survivors[: len(true_ages(data)), 0] == 0
    if empty.any():
        ages = ", ".join(str(age) for age in np.array(true_ages(data))[empty])
        warn(f"no index or shrinkage bears on the survivors of age {ages}, so they are zero")
