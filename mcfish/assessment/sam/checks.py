"""What SAM refuses, and what the reader of a fit to real data is told."""

import numpy as np

from mcfish.assessment.checks import list_cells, list_runs, require_complete_tables, source_of
from mcfish.assessment.sam.configuration import BY_AGE, Configuration
from mcfish.assessment.sam.forecast import check_forecast
from mcfish.assessment.sam.settings import SamSettings
from mcfish.core.records import Data, Estimate, Status
from mcfish.core.settings import describe, positions, under_key
from mcfish.errors import FitWarning, InputError, warn

_NEEDED_BY = {0: ("stock_wt", "maturity"), 1: ("catch_wt",), 2: ("catch_wt",), 5: ("stock_wt",)}
"""The tables that each code of keyBiomassTreat reads."""
_UNDETERMINED = 5.0
"""A standard error this large leaves a parameter anywhere over four orders of magnitude."""


def check(data: Data, settings: SamSettings) -> None:
    configuration = Configuration(data, settings)
    settings.mean_f_ages(data.ages, data.plus_group)
    with under_key("forecast"):
        check_forecast(configuration)


def screen(data: Data, settings: SamSettings) -> None:
    require_complete_tables(data, "SAM", catch_too=False)
    own = Configuration(data, settings)
    uses = [(f.name, f.treatment, f.years) for f in own.fleets if f.treatment != BY_AGE]
    if settings.stockRecruitmentModelCode in (1, 2, 61):
        uses.append(("the stock-recruit curve", 0, data.years))
    for user, code, years in uses:
        for name in _NEEDED_BY[code]:
            missing = np.isnan(getattr(data.biology, name)[..., 0])
            if (missing := missing & np.isin(data.years, years)[:, None]).any():
                cells = list_cells(missing, data.years, data.ages)
                raise InputError(
                    f"{source_of(data, name)}{name} is missing in {cells}, and {user} needs it"
                )
    if not (data.catch_n > 0).any():
        raise InputError(f"{source_of(data, 'catch_n')}SAM needs some catch above zero")


def review(data: Data, settings: SamSettings, fit: Estimate) -> None:
    own = Configuration(data, settings)
    _review_indices(data, own)
    if settings.fbar_ages is None and settings.fbarRange is None:
        warn(
            f"no fbarRange or fbar_ages is set, so mean F is that of ages {describe(fit.fbar_ages)}"
        )
    if own.years.stop > data.years.stop:
        later, wide = range(data.years.stop, own.years.stop), data.surveyed
        names = ("m", "stock_wt", "maturity") if settings.m is None else ("stock_wt", "maturity")
        if wide and (
            lacking := [
                name
                for name in names
                if np.isnan(getattr(wide.biology, name)[positions(later, wide.years)]).any()
            ]
        ):
            warn(
                f"{', '.join(lacking)} do not cover {describe(later)}, which only an index does, "
                f"so those of {data.years[-1]} stand in"
            )
    if fit.status[0] == Status.FAILED:
        _explain_failure(data)
        return
    parameters, errors = fit.details["parameters"], fit.details["parameters_se"].values[:, 0]
    for name, value, error in zip(parameters.labels, parameters.values[:, 0], errors, strict=True):
        if np.isinf(error) and "Sd" in str(name):
            warn(
                f"the standard deviation {name} has collapsed to {np.exp(value):.1g}, so the fit "
                "takes those terms as exact; it may be better to share a neighbour's key",
                FitWarning,
            )
        elif np.isinf(error):
            warn(
                f"{name} has run to its bound, at {value:.3g}, and has no standard error",
                FitWarning,
            )
        elif error > _UNDETERMINED:
            warn(
                f"the data do not determine {name}: the likelihood is flat around {value:.3g}",
                FitWarning,
            )


def _explain_failure(data: Data) -> None:
    """The first year has no prior, so fish that nobody saw before they joined the plus group can
    be as few as one likes, and the likelihood then has no maximum."""
    caught, oldest = data.catch_n[..., 0] > 0, len(data.ages) - 1
    unseen = [
        a for a in range(oldest + 1) if not caught[:, a : max(oldest, a + 1)].diagonal().any()
    ]
    if unseen and data.plus_group:
        raise InputError(
            f"SAM failed: the fish of age {list_runs(np.array(data.ages)[unseen])} "
            f"in {data.years[0]} are in no catch before the plus group, so their number has no "
            "estimate; set a later first_year or a lower plus_group"
        )


def _review_indices(data: Data, own: Configuration) -> None:
    used = {fleet.position: fleet for fleet in own.fleets}
    for position, index in enumerate(data.indices):
        if (fleet := used.get(position)) is None:
            warn(
                f"{index.name} is left out: it has none of the assessed ages, {describe(data.ages)}"
            )
            continue
        if early := range(index.years.start, min(own.years.start, index.years.stop)):
            warn(f"{index.name} is left out in {describe(early)}, before the assessed years")
        if index.ages and (others := np.setdiff1d(index.ages, fleet.ages)).size:
            pooled = others > data.ages[-1] if data.plus_group else others < 0
            for ages, fate in (
                (others[pooled], "added to the plus group"),
                (others[~pooled], "left out"),
            ):
                if ages.size:
                    warn(f"{index.name}: age {list_runs(ages)} is {fate}")
