"""Giving a study's stocks the history and biology of real ones (Hintzen et al., section 2.1)."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mcfish.assessment.registry import estimator_of
from mcfish.core.pooling import mean_of_positive
from mcfish.core.records import Array
from mcfish.core.settings import SettingError, describe, positions, within
from mcfish.fits import Fit
from mcfish.study.conditioning.recruitment import with_fitted_curves
from mcfish.study.conditioning.settings import Conditioning, conditioning_of
from mcfish.study.conditioning.tables import as_schedule, as_span, rounded, without_gaps
from mcfish.study.document import Document, assign
from mcfish.study.experiment import Experiment
from mcfish.study.scenario import StockPlan

COMMENT = """\
Conditioned on real stocks. Numbers and F up to the start of any loop are those of a fit to each,
and every replicate draws its own from that fit's covariance, where the method has one. Weights
follow fitted growth curves, maturity is resampled from history, and stock-recruit curves are fitted
to the units. All else is as in the study that this was made from."""

_PATTERN_YEARS = 3
_VARIANCE_KEPT = 0.999
_CLIP = 2


def with_history(study: Experiment, fits: Mapping[str, Fit]) -> Document:
    document, plans, replayed = study.document, study.scenario(0).stocks, {}
    for name, fitted in fits.items():
        plan, choices = plans[name], conditioning_of(document, name)
        if len(plan.fleets) > 1:
            raise SettingError((*plan.key, "fleets"), "a fit gives F for one fleet, not several")
        if plan.population.ages != fitted.estimate.ages or plan.population.model != "age":
            problem = f"should be an age model on the fit's ages, {describe(fitted.estimate.ages)}"
            raise SettingError((*plan.key, "population"), problem)
        for key, value in _values(plan, fitted, choices).items():
            document = assign(document, (*plan.key, *key), value)
        replayed[name] = fitted.estimate, choices.scale, choices.recruit_periods
    checksums = {
        f"{name}/{file}".lstrip("/"): digest
        for name, each in fits.items()
        for file, digest in each.stock.checksums.items()
    }
    source = {"stock": "; ".join(each.stock.name for each in fits.values()), "checksums": checksums}
    document = with_fitted_curves(Experiment(document, study.name, study.origin), replayed)
    return {key: value for key, value in document.items() if key != "conditioning"} | {
        "source": source
    }


def _values(plan: StockPlan, fitted: Fit, choices: Conditioning) -> dict[tuple[str, ...], Any]:
    fit, data, biology, whole = (
        fitted.estimate,
        fitted.data,
        fitted.estimate.biology,
        plan.population.years,
    )
    years = range(whole.start, plan.loop.first_year) if plan.loop else whole
    rows = positions(
        within(years, fit.years, (*plan.key, "population", "years"), "the fit's years"), fit.years
    )
    growing, selecting = (
        positions(
            within(getattr(choices, key), fit.years, ("conditioning", key), "the fit's years"),
            fit.years,
        )
        for key in ("weight_period", "selectivity_period")
    )
    n_modes, recruit_modes, f_modes = _modes(fitted, rows)
    # The row after the history stands for all later years.
    carried = [years.start, years.stop]

    def uncertain(value: object, modes: list[Any]) -> Any:
        return (
            {"shape": "uncertain", "source": plan.name, "value": value, "modes": modes}
            if modes
            else value
        )

    def listed(table: object) -> Document:
        return {"shape": "list", "years": carried, "values": table}

    def recent(table: Array, name: str) -> Any:
        past = np.broadcast_to(without_gaps(table, name, data), table.shape[:2])[rows]
        table = as_schedule(np.vstack([past, past[-_PATTERN_YEARS:].mean(axis=0)]))
        return listed(table) if np.ndim(table) == 2 else table

    pattern = fit.f[..., 0] / fit.fbar
    with np.errstate(all="ignore"):
        spread = np.nan_to_num(
            np.nanstd(np.log(np.where(pattern > 0, pattern, np.nan))[selecting], axis=0)
        )
    selectivity = np.vstack([pattern[rows], pattern[-_PATTERN_YEARS:].mean(axis=0)])
    in_loop = {"shape": "step", "from": 0, "to": 1, "year": years.stop}
    maturity = np.broadcast_to(without_gaps(biology.maturity, "maturity", data), pattern.shape)[
        rows
    ]
    (fleet,) = plan.fleets
    return {
        ("population", "m"): recent(biology.m, "natural mortality"),
        ("population", "f_before_spawning"): recent(biology.f_before_spawning, "F before spawning"),
        ("population", "m_before_spawning"): recent(biology.m_before_spawning, "M before spawning"),
        ("population", "maturity"): {"shape": "resample", "values": rounded(maturity)},
        ("population", "weight"): _growth_curve(biology.stock_wt[growing, :, 0], fit.ages),
        ("population", "initial_n"): uncertain(
            rounded(choices.scale * fit.n[rows.start, :, 0]), n_modes
        ),
        ("population", "recruitment", "known"): uncertain(
            rounded(choices.scale * fit.recruits[rows, 0]), recruit_modes
        ),
        ("population", "recruitment", "known_until"): years[-1],
        ("fleets", fleet, "weight"): _growth_curve(biology.catch_wt[growing, :, 0], fit.ages),
        ("fleets", fleet, "f"): {
            "shape": "list",
            "years": as_span(years),
            "values": rounded(fit.fbar[rows, 0]),
        },
        ("fleets", fleet, "selectivity"): {
            "by_age": uncertain(
                listed(rounded(selectivity)),
                [listed([*mode, [0] * len(fit.ages)]) for mode in f_modes],
            ),
            "noise": {"sigma": {"by_age": rounded(spread), "by_year": in_loop}, "clip": _CLIP},
        },
    }


def _modes(fitted: Fit, rows: slice) -> tuple[list[Any], list[Any], list[Any]]:
    """The principal components of log first-year N, log recruits and log F, under the covariance.

    Each parameter's effect is its slope at the estimate, so the draws are lognormal.
    """
    estimator, data, settings = estimator_of(fitted.settings), fitted.data, fitted.settings
    if estimator.draw is None or estimator.count_parameters is None:
        return [], [], []
    step = 0.01

    def logs(sign: int) -> list[Array]:
        assert estimator.draw is not None and estimator.count_parameters is not None
        normals = sign * step * np.eye(estimator.count_parameters(data, settings))
        drawn = estimator.draw(data, settings, fitted.estimate, normals)
        return [np.log(each) for each in (drawn.n[rows.start], drawn.recruits[rows], drawn.f[rows])]

    with np.errstate(all="ignore"):
        slopes = [
            np.nan_to_num((up - down) / (2 * step), posinf=0, neginf=0)
            for up, down in zip(logs(1), logs(-1), strict=True)
        ]
    _, sizes, directions = np.linalg.svd(
        np.vstack([slope.reshape(-1, slope.shape[-1]) for slope in slopes]), full_matrices=False
    )
    count = int(np.searchsorted(np.cumsum(sizes**2), _VARIANCE_KEPT * np.sum(sizes**2))) + 1
    n, recruits, f = (
        np.moveaxis(slope @ directions[:count].T, -1, 0).round(5).tolist() for slope in slopes
    )
    return n, recruits, f


def _growth_curve(weights: Array, ages: range) -> Document:
    """Von Bertalanffy's curve by least squares on logs, with each age's residuals as its noise."""
    # Slow to import, and no self-test needs it.
    from scipy.optimize import least_squares

    sampled, age = weights > 0, np.broadcast_to(np.array(ages, float), weights.shape)
    if sampled.any(axis=0).sum() < 3:
        raise SettingError(
            ("conditioning", "weight_period"), "a growth curve needs weights at 3 ages"
        )

    def residuals(p: Array) -> Array:
        w_inf, k, head_start = np.exp(p)
        curve = w_inf * (-np.expm1(-k * (age - ages.start + head_start))) ** 3
        return np.log(np.where(sampled, weights, curve) / curve)

    start = np.log([mean_of_positive(weights).max(), 0.4, 2.0])
    best = least_squares(lambda p: residuals(p).ravel(), start, bounds=(start - 6, start + 6)).x
    sigma = np.sqrt(np.square(residuals(best)).sum(axis=0) / np.maximum(sampled.sum(axis=0), 1))
    w_inf, k, head_start = np.exp(best)
    curve = {"w_inf": rounded(w_inf), "k": rounded(k), "t0": rounded(ages.start - head_start)}
    return {"shape": "von_bertalanffy", **curve, "noise": {"sigma": rounded(sigma), "clip": _CLIP}}
