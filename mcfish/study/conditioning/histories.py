"""Histories of a stock, drawn from the uncertainty of its fit."""

from collections.abc import Iterator
from dataclasses import fields, replace

import numpy as np

from mcfish.assessment.estimator import estimate_from
from mcfish.assessment.observation_model import ObservationModel
from mcfish.core.pooling import map_biology
from mcfish.core.records import Array, Estimate, Status
from mcfish.core.replicates import estimate_of_some, joined
from mcfish.core.settings import SettingError, overlap, positions
from mcfish.diagnostics.cases import CATCH, batches, shifted
from mcfish.diagnostics.intervals import Bootstrap
from mcfish.errors import FitWarning, warn
from mcfish.fits import Fit
from mcfish.numerics.arrays import ratio
from mcfish.numerics.random import Draws
from mcfish.study.conditioning.settings import USUAL_DRAWS

_KEY = "conditioning", "draws"
_SERIES = ("n", "f", "ssb", "biomass", "fbar", "recruits")


def draw_histories(
    fitted: Fit, observations: ObservationModel, wanted: bool | int, seed: int, stock: str
) -> Estimate | None:
    """One in each replicate, or None if the fit has no uncertainty to give."""
    estimator, source = fitted.method.estimator, f"conditioning.{stock}"
    count = USUAL_DRAWS if wanted is True else wanted
    if estimator.iterations is not None:
        given = estimator.iterations(fitted.data, fitted.settings)
        kept = given.status.size if wanted is True else min(count, given.status.size)
        return estimate_of_some(given, range(kept)) if given.status.size > 1 else None
    if estimator.draw is not None:
        return _usable(_from_covariance(fitted, count, seed, source))
    if estimator.log_residuals:
        bootstrap = Bootstrap(fitted.method, fitted.data, fitted.estimate, seed, source)
        drawn = _usable(bootstrap.refits("residual", count))
    else:
        drawn = _usable(_with_new_errors(fitted, observations, count, seed, source))
    return _centred(drawn, fitted) if drawn.structure == "age" else drawn


def with_fit_first(fit: Estimate, histories: Estimate) -> Estimate:
    """The fit's biology holds in all, as does its process error where they have none."""
    sigma = fit.process_sigma if histories.process_sigma is None else histories.process_sigma
    ones = {at: np.ones((len(each), 1)) for at, each in histories.error_factors.items()}
    parts = replace(fit, error_factors=ones), replace(histories, process_sigma=sigma)
    # A method may have its own kind of estimate for a fit, and the usual one for draws.
    alike = [
        Estimate(**{f.name: getattr(each, f.name) for f in fields(Estimate)}) for each in parts
    ]
    both = joined(alike)
    whole = fit.whole and both.whole and replace(both.whole, biology=fit.whole.biology)
    return replace(both, biology=fit.biology, whole=whole)


def with_later_states(fit: Estimate, last_year: int) -> Estimate:
    """Run on, at most to that year, through any that its model has after the last catch."""
    if fit.whole is None or (stop := min(fit.whole.years.stop, last_year + 1)) <= fit.years.stop:
        return fit
    whole, years = fit.whole, range(fit.years.start, stop)
    rows = positions(years, whole.years)
    series = {name: getattr(whole, name)[rows] for name in _SERIES}
    biology = map_biology(whole.biology, lambda table: table[rows])
    return replace(fit, years=years, biology=biology, whole=None, **series)


def _from_covariance(fitted: Fit, count: int, seed: int, source: str) -> Iterator[Estimate]:
    estimator, data, settings = fitted.method.estimator, fitted.data, fitted.settings
    assert estimator.draw is not None and estimator.count_parameters is not None
    parameters = range(estimator.count_parameters(data, settings))
    for batch in batches(data, count):
        normals = Draws(seed, batch).normal(source, range(1), parameters)[0]
        with np.errstate(all="ignore"):
            yield estimator.draw(data, settings, fitted.estimate, normals)


def _with_new_errors(
    fitted: Fit, observations: ObservationModel, count: int, seed: int, source: str
) -> Iterator[Estimate]:
    """Refits to the real data times errors of the sizes that the fit found."""
    data, ages = fitted.data, fitted.estimate.ages
    years = range(data.years.start, data.years.stop + 1)
    sigma, year_sigma = np.zeros((2, len(data.indices) + 1, len(years), len(ages), 1))
    for position, model in observations.indices.items():
        own = overlap(model.years, years)
        cells = position, positions(own, years), positions(model.ages, ages), 0
        sigma[cells], year_sigma[cells] = model.sigma[positions(own, model.years)], model.year_sigma
    if observations.catch_sigma is not None:
        sigma[CATCH, :-1, :, 0] = observations.catch_sigma
    for batch in batches(data, count):
        draws, series = Draws(seed, batch), range(len(sigma))
        z = np.stack([draws.normal(f"{source}.{at}", years, range(len(ages) + 1)) for at in series])
        errors = sigma * z[:, :, 1:] + year_sigma * z[:, :, :1]
        yield fitted.method.fit(shifted(fitted.method, data, errors))


def _usable(parts: Iterator[Estimate]) -> Estimate:
    drawn = joined(list(parts))
    count, kept = drawn.status.size, np.flatnonzero(drawn.status != Status.FAILED)
    if 2 * kept.size < count:
        problem = f"{count - kept.size:,} of {count:,} failed, as the fit is too poorly determined"
        raise SettingError(_KEY, f"{problem}; set this to 0")
    if kept.size < count:
        warn(
            f"{count - kept.size:,} of {count:,} drawn histories failed, and are left out",
            FitWarning,
        )
    return estimate_of_some(drawn, kept.tolist())


def _centred(drawn: Estimate, fitted: Fit) -> Estimate:
    """Refits repeat any bias of the method, such as shrinkage's, so only their spread is kept."""
    fit = fitted.estimate

    def about(own: Array, values: Array) -> Array:
        median = np.median(values, axis=-1, keepdims=True)
        return own * np.where(median > 0, ratio(values, median), 1.0)

    return estimate_from(
        fitted.data,
        fitted.settings,
        n=about(fit.n, drawn.n),
        f=about(fit.f, drawn.f),
        survivors=about(fit.survivors, drawn.survivors),
        status=drawn.status,
        iterations=drawn.iterations,
        log_se={},
        details={},
        statistics={},
    )
