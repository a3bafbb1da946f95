"""From `Data` to the production kernels, and from their results to an `Estimate`."""

from dataclasses import replace

import numpy as np

from mcfish.assessment.estimator import (
    biomass_estimate,
    count_cells,
    production_of,
    with_details,
    with_production,
)
from mcfish.assessment.fitting import status_of
from mcfish.assessment.observation_model import ObservationModel, from_log_residuals
from mcfish.assessment.observations import (
    Source,
    by_fleet,
    index_statistics,
    log_observed,
    weights_of,
)
from mcfish.assessment.production import search
from mcfish.assessment.production.data import (
    biomass_index,
    known_q,
    list_sources,
    seasons_of,
    time_of,
    yields,
)
from mcfish.assessment.production.model import (
    B1,
    EXPONENT,
    MSY,
    PARAMETERS,
    Ending,
    K,
    Model,
    Problems,
    Report,
)
from mcfish.assessment.production.settings import ProductionSettings
from mcfish.assessment.series import blank
from mcfish.core.records import Array, Data, Estimate, Labelled, Production, Status
from mcfish.core.replicates import count_replicates
from mcfish.numerics.arrays import dense, exp, log
from mcfish.numerics.memory import Memory

LIMITED = {B1: "b1_over_k", K: "k", EXPONENT: "exponent", MSY: "msy"}
"""Each of these has a setting that ends in `_bounds`."""


def pose(data: Data, settings: ProductionSettings, sources: list[Source]) -> tuple[Model, Problems]:
    """One problem for each replicate, as yet without a start."""
    shape = len(data.years), count_replicates(data)
    catch = dense(np.broadcast_to(yields(data), shape))
    model = Model(
        settings.fixed_exponent == 2,
        float(settings.max_f),
        float(settings.b1_penalty_weight),
        dense([time_of(source) for source in sources]),
        weights_of(sources),
        log(known_q(data, settings, sources)),
    )
    lower, upper = search.bounds(catch, settings)
    log_index = log_observed(data, [biomass_index(data, source) for source in sources])
    return model, Problems(catch, log_index, lower, lower, upper)


def _limits_reached(problems: Problems, report: Report) -> dict[str, Array]:
    """By name, (replicate,): -1 on the lower bound, 1 on the upper, and otherwise 0."""
    x, lower, upper = problems.x, problems.lower, problems.upper
    sides = (x >= upper).astype(float) - (x <= lower)
    on_barrier = dense((report.barrier > 0).any(axis=0))
    return {name: sides[j] for j, name in LIMITED.items()} | {"f": on_barrier}


def _production(x: Array, settings: ProductionSettings) -> Production:
    n = exp(x[EXPONENT])
    if settings.fixed_exponent:
        n[:] = settings.fixed_exponent
    return production_of(exp(x[MSY]), exp(x[K]), n)


def _details(
    searches: Ending, best: Ending, report: Report, curve: Production, last: Array
) -> dict[str, Labelled]:
    """`last` is the biomass after the last year."""
    fmsy, bmsy, n = curve.fmsy, curve.bmsy, curve.exponent
    single = {
        "objective": (best.ssq, "sum of squares, with any penalty"),
        "b1_over_k": (exp(best.x[B1]), "biomass at the start over carrying capacity"),
        "r": (n * fmsy, "rate of increase"),
        "survivors_bmsy": (last / bmsy, "biomass at the end of the last year over BMSY"),
        "msy_log_se": (report.parameter_se[MSY], "standard error of log msy"),
        "fmsy_log_se": (report.parameter_se[PARAMETERS], "standard error of log fmsy"),
        "k_log_se": (report.parameter_se[K], "standard error of log k"),
        "starts_agreeing": (
            search.at_lowest(searches).sum(axis=-1, dtype=float),
            "number of starts that found this minimum",
        ),
    }
    return {name: Labelled((), *each) for name, each in single.items()}


@np.errstate(all="ignore")
def fit(data: Data, settings: ProductionSettings, diagnostics: bool = False) -> Estimate:
    """The model of Prager (1994), fitted to every replicate from each of several starts."""
    sources = list_sources(data, settings)
    model, problems = pose(data, settings, sources)
    points = search.starting_points(problems.yields, settings)
    searches = search.search_all(model, problems, points, settings)
    best = search.best_of(searches)
    problems = problems._replace(x=best.x)
    _, report = search.run(model, problems, settings.tol, steps=0)
    limits = _limits_reached(problems, report)
    usable = np.isfinite(best.ssq) & (report.degrees_of_freedom > 0) & problems.yields.any(axis=0)
    status = status_of(best.outcome, np.any(list(limits.values()), axis=0), usable)
    biomass = exp(report.log_x + best.x[K])
    curve, details = _production(best.x, settings), {}
    statistics = index_statistics(data, sources, exp(report.log_q), report.ssq)
    if diagnostics:
        residuals = by_fleet(data, sources, report.residual[:, :-1, None])
        details = _details(searches, best, report, curve, biomass[-1])
        details["residuals"] = Labelled(("fleet", "year", "age"), residuals, "log index residual")
        if not np.isnan(report.residual[:, -1]).all():
            after = by_fleet(data, sources, report.residual[:, -1:])
            details["next_year_residuals"] = Labelled(
                ("fleet", "age"), after, "as residuals, for 1 January after the last year"
            )
        for name, side in limits.items():
            details[f"{name}_on_bound"] = Labelled((), side, "-1 on the lower bound, 1 the upper")
    own = (each.values for each in (statistics | details).values())
    blank(status == Status.FAILED, (biomass, *report, *own, *vars(curve).values()))
    estimate = replace(
        biomass_estimate(data.years, biomass, report.f, status, best.iterations),
        log_se={
            "ssb": report.biomass_se[:-1],
            "fbar": report.f_se,
            "survivors": report.biomass_se[-1:],
        },
        statistics=statistics,
    )
    return with_details(with_production(estimate, curve), details)


def observation_model(data: Data, settings: ProductionSettings, fit: Estimate) -> ObservationModel:
    seasons = seasons_of(data, settings)
    indices = from_log_residuals(data, fit).indices
    return ObservationModel({at: replace(own, timing=seasons[at]) for at, own in indices.items()})


def seconds(data: Data, settings: ProductionSettings) -> float:
    """Each start projects every year some dozens of times; other shapes need quadrature too."""
    per_year = 1e-5 if settings.fixed_exponent == 2 else 6e-5
    return per_year * len(data.years) * settings.starts


def memory(data: Data, settings: ProductionSettings) -> Memory:
    """Each start keeps its own path until the best is chosen."""
    years, fleets = len(data.years), len(data.indices)
    each = years * (20 + 6 * fleets) + 20 * settings.starts + 2 * count_cells(data)
    return Memory.of(packs=years * (40 + 8 * fleets), each=each)
