"""The surveys and the catch sampling of a study, as a fit takes them to be."""

from dataclasses import replace
from typing import Any

import numpy as np

from mcfish.assessment.observation_model import (
    IndexModel,
    ObservationModel,
    log_expected,
    mean_at_age,
    observed_in,
)
from mcfish.core.records import Array, Data, Estimate, Index
from mcfish.core.settings import overlap, positions, within
from mcfish.numerics.arrays import exp
from mcfish.study.conditioning.settings import Conditioning
from mcfish.study.conditioning.tables import (
    Schedules,
    as_schedule,
    as_span,
    by_age,
    multipliable,
    rounded,
)
from mcfish.study.document import Document

_MISSING = -1
_RECENT_SURVEYS = 3


def catch_keys(
    observations: ObservationModel,
    fit: Estimate,
    data: Data,
    write: Schedules,
    choices: Conditioning,
) -> Document:
    keys: Document = {}
    if observations.catch_sigma is not None:
        sigma = by_age(np.nan_to_num(observations.catch_sigma))
        by_year = np.ndim(sigma) == 2
        if (factors := fit.error_factors.get(None)) is not None:
            sigma = write.drawn("sigma", sigma, factors[None])
        keys["sigma"] = write.history(sigma) if by_year else multipliable(sigma)
    if observations.catch_correlation is not None:
        keys["age_correlation"] = _correlation(observations.catch_correlation)
    if observations.catch_reported is not None:
        keys["reported"] = write.table("reported", observations.catch_reported[..., None])
    if choices.past_data == "real":
        catch = choices.scale * data.catch_n[..., 0]
        keys |= _observed(catch, data.years, write.years.start, write.until)
    return keys


def _correlation(matrix: Array) -> Any:
    return rounded(np.where(np.eye(len(matrix)), 1.0, (matrix + matrix.T) / 2))


def _observed(values: Array, years: range, first: int, last: int) -> Document:
    if not (kept := overlap(years, range(first, last + 1))):
        return {}
    real = np.where(values >= 0, values, _MISSING)[positions(kept, years)]
    return {"observed": real.tolist(), "observed_until": kept[-1]}


def survey_name(index: Index, position: int) -> str:
    return index.name if index.name.strip(" *") else f"index {position + 1}"


def on_ages(model: IndexModel, ages: range | None, key: tuple[str, ...]) -> IndexModel:
    """With only the ages that a study asks for."""
    if ages is None or ages == model.ages or model.measure != "numbers":
        return model
    at = positions(within(ages, model.ages, (*key, "ages"), "the ages of that index"), model.ages)
    return replace(
        model,
        ages=ages,
        q=model.q[:, at],
        sigma=model.sigma[:, at],
        power=model.power[at],
        correlation=None if model.correlation is None else model.correlation[at, at],
        plus_group=model.plus_group and ages.stop == model.ages.stop,
    )


def survey_keys(
    name: str,
    model: IndexModel,
    index: Index,
    position: int,
    fit: Estimate,
    write: Schedules,
    choices: Conditioning,
    continues: bool,
    real_until: int,
) -> Document | None:
    """None if it has no value in the population's years. A gap has a catchability of zero.

    `continues` says whether the study has later years, in which a current survey goes on.
    `real_until` is the last year in which the truth is the fit's.
    """
    if not (years := overlap(model.years, write.years)):
        return None
    interval = _interval(model, fit.years) if continues else None
    keys: Document = {"first_year": years.start} if interval else {"years": as_span(years)}
    if fit.structure == "age":
        keys["ages"] = as_span(model.ages)
    if interval and (lead := model.years.stop - fit.years.stop) > 0:
        keys["lead"] = lead
    keys["timing"] = list(model.timing or index.timing)
    if fit.structure == "age" and tuple(keys["timing"]) != tuple(index.timing):
        keys["reported_timing"] = list(index.timing)
    q = model.q / choices.scale**model.power
    schedules = {"sigma": by_age(model.sigma), "q": as_schedule(q)}
    if interval or years != model.years:
        schedules = _continued(schedules, q, model, fit.years, interval)
    # Each drawn history has the catchability at which it would have given the real index.
    with np.errstate(invalid="ignore"):
        logs = np.where(model.q[..., None] > 0, log_expected(model, index, fit), np.nan)
        factors = exp(mean_at_age(logs[..., :1] - logs))[None]
    schedules["q"] = write.drawn(f"q.{name}", schedules["q"], factors)
    if (errors := fit.error_factors.get(position)) is not None:
        errors = errors[positions(model.ages, fit.ages)] if index.ages else errors
        schedules["sigma"] = write.drawn(f"sigma.{name}", schedules["sigma"], errors[None])
    keys |= {key: multipliable(each) for key, each in schedules.items()} | _form(model)
    if choices.past_data == "real":
        keys |= _observed(observed_in(model, index), model.years, years.start, real_until)
    return keys


def _form(model: IndexModel) -> Document:
    has_power = (model.power != 1).any()
    keys = {
        "measure": model.measure != "numbers" and model.measure,
        "plus_group": model.plus_group,
        "power": has_power and rounded(model.power),
        "power_of": has_power and model.power_of_survivors and "survivors",
        "total_noise": model.year_sigma and {"sigma": rounded(model.year_sigma)},
        "age_correlation": model.correlation is not None and _correlation(model.correlation),
        "recruit_q": model.recruit_q,
    }
    return {key: value for key, value in keys.items() if value}


def _interval(model: IndexModel, fitted: range) -> int | None:
    """The years from one survey to the next, or None if it has ended."""
    seen = np.array(model.years)[model.q.any(axis=1)]
    gaps = np.diff(seen[-_RECENT_SURVEYS - 1 :])
    interval = int(gaps[0]) if len(gaps) > 1 and (gaps == gaps[0]).all() else 1
    return interval if seen[-1] + interval >= fitted[-1] else None


def _continued(
    schedules: Document, q: Array, model: IndexModel, fitted: range, interval: int | None
) -> Document:
    """Later surveys have the last catchability of each age that the recent ones saw."""
    sigma = schedules["sigma"]
    if np.ndim(sigma) == 2:
        sigma = {"shape": "history", "years": as_span(model.years), "values": sigma}
    seen = np.flatnonzero(q.any(axis=1))[-_RECENT_SURVEYS:]
    latest = np.zeros(q.shape[1])
    for row in q[seen]:
        latest = np.where(row > 0, row, latest)
    last = model.years[seen[-1]]
    years = range(model.years.start, max(model.years.stop, fitted.stop))
    past = as_schedule(np.pad(q, ((0, len(years) - len(q)), (0, 0))))
    if np.ndim(past) < 2:
        return {"sigma": sigma, "q": past}
    later: Document = {"then": rounded(latest)} if interval else {}
    if interval and interval > 1:
        later = {"repeat": [last - interval + 1, last]}
    history = {"shape": "history", "years": as_span(years), **later, "values": past}
    return {"sigma": sigma, "q": history}
