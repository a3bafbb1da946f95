"""SAM fitted to a block of replicates, afresh or from an earlier fit, as an `Estimate`."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mcfish.assessment.estimator import count_cells, estimate_from
from mcfish.assessment.observation_model import ObservationModel
from mcfish.assessment.sam.configuration import Configuration, Parameter
from mcfish.assessment.sam.data import Problem
from mcfish.assessment.sam.forecast import forecast
from mcfish.assessment.sam.residuals import Linearised
from mcfish.assessment.sam.settings import SamSettings
from mcfish.assessment.sam.uncertainty import (
    QUANTITIES,
    StandardErrors,
    joint_draws,
    n_and_f,
    survivors_of,
)
from mcfish.assessment.selection import peel
from mcfish.core.equations import grow_older
from mcfish.core.records import Array, Data, Estimate, Labelled, Status
from mcfish.core.settings import positions
from mcfish.core.variables import Variable
from mcfish.errors import InputError
from mcfish.numerics.arrays import exp, log
from mcfish.numerics.laplace import Integers
from mcfish.numerics.memory import Memory
from mcfish.numerics.quasi_newton import EXAMINED, Ending, Local, Position

NLL = Variable("nll", (), "negative log likelihood", source="fit")
COLLAPSED = Variable(
    "collapsed", (), "how many standard deviations fell to nothing", dtype="<f4", source="fit"
)
_MOST_WARM_STEPS = 60
"""A search from last year's fit takes under ten. One that needs more starts afresh."""
_PEEL_TOLERANCE = 1e-7
_STATUSES = {Ending.CONVERGED: Status.CONVERGED, Ending.STALLED: Status.ITERATION_LIMIT}


@dataclass(frozen=True)
class SamEstimate(Estimate):
    """With the end of its search, from which the next can start. Replicates are the last axis."""

    names: tuple[Parameter, ...] = ()
    model_years: range = range(0)
    parameters: Array | None = None
    states: Array | None = None
    carried_parameters: Array | None = None
    carried_states: Array | None = None
    inverse_hessian: Array | None = None


def _carried(
    problem: Problem, previous: Estimate | None, cold: Position
) -> tuple[Position, Integers]:
    """Last year's fit as a start for this one, and the replicates for which it can be one."""
    own, count = problem.configuration, problem.replicates
    if not (
        isinstance(previous, SamEstimate)
        and previous.names == tuple(own.parameters)
        and (previous.ages, previous.model_years.start) == (own.ages, own.years.start)
        and previous.status.size in (1, count)
    ):
        return cold, np.arange(0)
    parameters, states, inverse = (
        np.moveaxis(np.broadcast_to(part, (*part.shape[:-1], count)), -1, 0)
        for part in (previous.carried_parameters, previous.carried_states, previous.inverse_hessian)
        if part is not None
    )
    years, ages = list(states.T.reshape(-1, own.width, count)[: len(own.years)]), len(own.ages)
    while len(years) < len(own.years):
        # Recruits and F stay as they were.
        n, f = n_and_f(problem, years[-1])
        grown = grow_older(
            n[0] * exp(-f[0] - problem.biology.m[len(years) - 1]), n[0, 0], own.plus_group
        )
        years.append(np.concatenate([log(grown), years[-1][ages:]]))
    was_free, free = np.diagonal(inverse, axis1=1, axis2=2) > 0, problem.free
    start = Position(
        np.where(free, parameters, cold.parameters),
        np.concatenate(years).T.copy(),
        inverse * (free[:, :, None] & free[:, None]),
    )
    usable = (previous.status == Status.CONVERGED) & (was_free | ~free).all(axis=1)
    return start, np.flatnonzero(usable)


class _Block:
    """The search for every replicate, and the results that are gathered on its way."""

    def __init__(self, data: Data, settings: SamSettings, diagnostics: bool) -> None:
        self.problem, self._settings, self._diagnostics = (
            Problem(data, settings),
            settings,
            diagnostics,
        )
        self._starts, own = self.problem.starts(), self.problem.configuration
        self.search = self.problem.minimiser(self._starts[0])
        cell, year, age = (len(own.years), len(own.ages)), (len(own.years),), (len(own.ages),)
        shapes = dict(
            zip(
                (*QUANTITIES, "last_survivors"),
                (cell, cell, year, year, year, age, age),
                strict=True,
            )
        )
        self._log_se = {
            name: np.full((*shape, self.problem.replicates), np.nan)
            for name, shape in shapes.items()
        }
        self._errors = StandardErrors(self.problem)
        self._details: dict[str, Labelled] = {}

    def solve(
        self, previous: Estimate | None = None, tolerance: float = 0.0, checked: bool = True
    ) -> None:
        """Those that `previous` can start are searched to `tolerance`, and their Hessians `checked`
        on request. All others, and any that have trouble, are fitted afresh."""
        search, every = self.search, np.arange(self.problem.replicates)
        start, warm = _carried(self.problem, previous, self._starts[0])
        if checked:
            search.minimise(warm, (start, self._starts[0]), tolerance, self._report)
        elif warm.size:
            search.refine(warm, start, tolerance, min(self._settings.maxit, _MOST_WARM_STEPS))
            if self._diagnostics and (done := every[search.ending == Ending.CONVERGED]).size:
                for r, local in search.around_best(done):
                    if local is not None:
                        self._describe(r, local)
        surveyed = np.isfinite(
            self.problem.observed[:, self.problem.configuration.fleets[0].series.stop :]
        )
        cold = every[(search.ending != Ending.CONVERGED) & surveyed.any(axis=(0, 1))]
        search.minimise(cold, self._starts, self._settings.tol, self._report)

    def _report(self, r: int, local: Local) -> None:
        for name, values in self._errors(local, r).items():
            self._log_se[name][..., r] = values
        if self._diagnostics:
            self._describe(r, local)

    def _describe(self, r: int, local: Local) -> None:
        problem, own = self.problem, self.problem.configuration
        linearised = Linearised.at(problem, r, local.parameters, local.states)
        found, labels = (
            linearised.details(problem.observed[..., r]),
            tuple(f"{name}_{key}" for name, key in own.parameters),
        )
        errors = np.where(local.bounded, np.inf, np.sqrt(np.diag(local.covariance)))
        estimates = np.where(problem.counts[r] > 0, local.parameters, np.nan)
        found["parameters"] = Labelled(("parameter",), estimates, "estimate", labels)
        found["parameters_se"] = Labelled(
            ("parameter",), errors, "its standard error, 0 if it is fixed", labels
        )
        if self._settings.forecast:
            found |= forecast(problem, linearised, local, self._errors.covariance(local), r)
        for name, one in found.items():
            blank = replace(one, values=np.full((*one.values.shape, problem.replicates), np.nan))
            self._details.setdefault(name, blank).values[..., r] = one.values

    def estimate(self) -> Estimate:
        problem, search, own = self.problem, self.search, self.problem.configuration
        is_sd = np.array(["Sd" in name for name, _ in own.parameters])
        found = (NLL, search.nll), (COLLAPSED, search.bounded[:, is_sd].sum(axis=1))
        details = self._details
        if self._diagnostics and not details:
            blank = np.full((len(problem.data.indices), *self._log_se["n"].shape), np.nan)
            details = {"residuals": Labelled(("fleet", "year", "age"), blank, "log residuals")}
        parameters, states = search.best.parameters.T, search.best.states.T
        fit = _estimate(
            problem,
            parameters,
            states,
            self._log_se,
            details,
            status=np.array([_STATUSES.get(end, Status.FAILED) for end in search.ending.tolist()]),
            iterations=search.evaluations * 1.0,
            statistics={
                one.name: Labelled((), values * 1.0, one.long_name) for one, values in found
            },
        )
        return SamEstimate(
            **vars(fit),
            names=tuple(own.parameters),
            model_years=own.years,
            parameters=parameters,
            states=states,
            carried_parameters=search.carried.parameters.T,
            carried_states=search.carried.states.T,
            inverse_hessian=np.moveaxis(search.carried.inverse_hessian, 0, -1),
        )


def _estimate(
    problem: Problem,
    parameters: Array,
    states: Array,
    log_se: dict[str, Array],
    details: dict[str, Labelled],
    **ending: Any,
) -> Estimate:
    """Over the years of the catch. `ending` is for `estimate_from`."""
    own, data, (n, f) = problem.configuration, problem.data, n_and_f(problem, states)

    def over(data: Data, survivors: str) -> Estimate:
        rows = positions(data.years, own.years)
        errors = {name: log_se[name][rows] for name in QUANTITIES[:-1] if log_se}
        return estimate_from(
            data,
            own.settings,
            n=n[rows],
            f=f[rows],
            survivors=survivors_of(problem, n, f, rows.stop - 1),
            log_se=errors and errors | {"survivors": log_se[survivors]},
            details=_in_years(details, rows),
            **ending,
        )

    fit = over(data, "last_survivors")
    if own.years != data.years:
        whole = over(replace(data, years=own.years, biology=problem.biology), "survivors")
        fit = replace(fit, whole=whole)
    sigma = exp(parameters[[own.place["logSdLogN", key] for key in own.n_sd]])
    return replace(fit, process_sigma=np.where(fit.status == Status.FAILED, np.nan, sigma))


def _in_years(details: dict[str, Labelled], rows: slice) -> dict[str, Labelled]:
    """Those of the years with a catch, with the indices' residuals in the year after."""
    cut = {
        name: replace(one, values=one.values[(slice(None),) * one.dims.index("year") + (rows,)])
        if "year" in one.dims
        else one
        for name, one in details.items()
    }
    if details and rows.stop < (indices := details["residuals"].values).shape[1]:
        about = "log residuals in the year after the last catch"
        cut["next_year_residuals"] = Labelled(("fleet", "age"), indices[:, rows.stop], about)
    return cut


@np.errstate(all="ignore")
def _fit(
    data: Data,
    settings: SamSettings,
    diagnostics: bool,
    previous: Estimate | None = None,
    tolerance: float = 0.0,
    checked: bool = False,
) -> Estimate:
    block = _Block(data, settings, diagnostics)
    block.solve(previous, tolerance, checked)
    return block.estimate()


def fit(data: Data, settings: SamSettings, diagnostics: bool = False) -> Estimate:
    return _fit(data, settings, diagnostics)


def refit(
    data: Data, settings: SamSettings, previous: Estimate, diagnostics: bool = False
) -> Estimate:
    tolerance = settings.tol if settings.refit_se else settings.refit_tol
    return _fit(data, settings, diagnostics, previous, tolerance, settings.refit_se)


def fit_peel(
    data: Data, settings: SamSettings, years: int, previous: Estimate, diagnostics: bool
) -> Estimate:
    """As in the R package, each index loses its own last years, even one that ended long ago.

    A peel that is shown to the user is fitted afresh, and so has all the checks of a fit.
    """
    shorter = peel(data, years)
    indices = []
    for index, whole in zip(shorter.indices, data.indices, strict=True):
        kept = whole.years[: max(min(len(whole.years) - years, len(index.years)), 0)]
        indices.append(replace(index, years=kept, values=index.values[: len(kept)]))
    peeled, tolerance = (
        replace(shorter, indices=tuple(indices)),
        min(settings.refit_tol, _PEEL_TOLERANCE),
    )
    own = settings.model_copy(update={"forecast": None})
    return _fit(peeled, own, diagnostics, None if diagnostics else previous, tolerance)


def _local(data: Data, settings: SamSettings, fit: Estimate) -> tuple[Problem, Local]:
    """The likelihood around a fit to one replicate, which the fit itself does not keep."""
    assert isinstance(fit, SamEstimate) and fit.parameters is not None and fit.states is not None
    problem = Problem(data, settings)
    start = problem.starts()[0]._replace(
        parameters=fit.parameters.T.copy(), states=fit.states.T.copy()
    )
    ((_, local),) = problem.minimiser(start).around_best(np.arange(1))
    if local is None:
        raise InputError("SAM's likelihood cannot be worked out around this fit")
    return problem, local._replace(parameters=start.parameters[0], states=start.states[0])


def observation_model(data: Data, settings: SamSettings, fit: Estimate) -> ObservationModel:
    assert isinstance(fit, SamEstimate) and fit.parameters is not None and fit.states is not None
    problem = Problem(data, settings)
    linearised = Linearised.at(problem, 0, fit.parameters[:, 0].copy(), fit.states[:, 0].copy())
    return linearised.observation_model(problem.observed[..., 0])


def count_normals(data: Data, settings: SamSettings) -> int:
    own = Configuration(data, settings)
    return len(own.parameters) + len(own.years) * own.width


def draw(data: Data, settings: SamSettings, fit: Estimate, normals: Array) -> Estimate:
    """Parameters and states together, from the normal approximation to their joint uncertainty."""
    problem, local = _local(data, settings, fit)
    parameters, states = joint_draws(problem, local, normals)
    count = normals.shape[1]
    ending = {"status": np.full(count, fit.status[0]), "iterations": np.zeros(count)}
    drawn = _estimate(problem, parameters, states, {}, {}, statistics={}, **ending)
    changes = exp(parameters - local.parameters[:, None])
    return replace(drawn, error_factors=_error_factors(problem.configuration, changes))


def _error_factors(own: Configuration, changes: Array) -> dict[int | None, Array]:
    """An error that is linked to the prediction is no multiple of its parameter, and stays."""
    found = {}
    for fleet in own.fleets:
        ages = fleet.ages if fleet.ages.start < 0 else own.ages
        found[fleet.position] = factors = np.ones((len(ages), changes.shape[1]))
        keys = fleet.keys["keyVarObs"], fleet.keys["predVarObsLink"]
        for age, key, link in zip(fleet.ages, *keys, strict=True):
            if link < 0 and ("logSdLogObs", key) in own.place:
                factors[ages.index(age)] = changes[own.place["logSdLogObs", key]]
    return found


def seconds(data: Data, settings: SamSettings) -> float:
    """Most is the algebra on a band as wide as a year's states, for each of some evaluations."""
    own = Configuration(data, settings)
    return (50 + len(own.parameters)) * len(own.years) * (own.width + 8) ** 3 * 2e-10


def memory(data: Data, settings: SamSettings) -> Memory:
    own = Configuration(data, settings)
    states, parameters = len(own.years) * own.width, len(own.parameters)
    lag = own.ages.start if settings.stockRecruitmentModelCode in (1, 2, 61) else 1
    band = states * (own.width + 1 + lag)
    return Memory.of(
        packs=2 * band + 28 * states + 8 * len(own.years) * own.series,
        shared=EXAMINED * 2 * (band + parameters * states),
        each=8 * parameters**2
        + 16 * states
        + 16 * count_cells(data)
        + 3 * len(own.years) * own.series,
    )
