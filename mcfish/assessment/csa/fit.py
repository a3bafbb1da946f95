"""From `Data` to the catch-survey kernel, and from its results to an `Estimate`."""

import numpy as np
from numpy.typing import NDArray

from mcfish.assessment.csa.data import (
    list_sources,
    make_model,
    stage_biology,
    stage_index,
    start_and_bounds,
    total_catch,
)
from mcfish.assessment.csa.model import (
    MAX_LAST_F,
    RECRUITED,
    RECRUITS,
    Derivatives,
    Model,
    Problems,
    ResidualState,
    Results,
    StockState,
)
from mcfish.assessment.csa.search import fit_packs
from mcfish.assessment.csa.settings import CsaSettings
from mcfish.assessment.estimator import count_cells, with_details
from mcfish.assessment.observation_model import IndexModel, ObservationModel
from mcfish.assessment.observations import Source, by_fleet, index_statistics, log_observed
from mcfish.assessment.packs import allocate
from mcfish.assessment.series import blank
from mcfish.core.equations import spawning_weight, sum_of_products
from mcfish.core.records import STAGES, Array, Biology, Data, Estimate, Labelled, Status
from mcfish.numerics.arrays import dense, exp
from mcfish.numerics.least_squares import Limits, new_search
from mcfish.numerics.memory import Memory

_MAX_STEP = 2.0


def pose(
    data: Data, settings: CsaSettings, sources: list[Source], biology: Biology
) -> tuple[Model, Problems]:
    log_index = log_observed(data, [stage_index(data, settings, source) for source in sources])
    m, catch = dense(biology.m[:, 0]), total_catch(data)
    removed = dense(np.where(catch >= 0, catch, np.nan) * exp(settings.catch_timing * m))
    model = make_model(len(data.years), sources, settings)
    search = map(dense, start_and_bounds(model, log_index, removed, m))
    spawning = dense(spawning_weight(np.zeros(1), biology)), dense(biology.f_before_spawning)
    return model, Problems._make((removed, m, log_index, *search, *spawning))


def run(model: Model, problems: Problems, tol: float, steps: int) -> Results:
    (fleets, years, _, replicates), parameters = problems.log_index.shape, len(problems.x)
    sizes = {"year": years, "stage": len(STAGES), "fleet": fleets, "parameter": parameters}
    results = allocate(Results, replicate=replicates, **sizes)
    state = model, *(allocate(part, **sizes) for part in (StockState, ResidualState, Derivatives))
    limits = Limits(float(tol), steps, _MAX_STEP)
    fit_packs(limits, problems, state, True, new_search(parameters), results)
    return results


def last_f_is_capped(f: Array) -> NDArray[np.bool_]:
    return f[-1] >= MAX_LAST_F - 1e-9


def _details(
    data: Data, settings: CsaSettings, sources: list[Source], results: Results
) -> dict[str, Labelled]:
    residuals, minimum = by_fleet(data, sources, results.residual), results.minimum
    details = {
        "objective": Labelled((), minimum.ssq, "weighted sum of squares"),
        "residual_variance": Labelled(
            (),
            minimum.ssq / minimum.degrees_of_freedom,
            "variance of a residual whose weight is one",
        ),
        "residuals": Labelled(("fleet", "year", "age"), residuals, "log index residual"),
        "abundance_log_se": Labelled(
            ("year",), results.stage_se[:-1, RECRUITED], "standard error of log abundance"
        ),
    }
    if settings.process_error:
        errors = results.log_n[1:, RECRUITED] - results.log_left
        details |= {
            "process_error": Labelled(("year",), errors, "log of next abundance over survivors"),
            "catch_f": Labelled(("year",), results.catch_f, "F that the catch alone accounts for"),
        }
    return details


@np.errstate(all="ignore")
def fit(data: Data, settings: CsaSettings, diagnostics: bool = False) -> Estimate:
    """Catch-survey analysis as in Cadrin (2000), fitted to every replicate."""
    sources, biology = list_sources(data, settings), stage_biology(data, settings)
    model, problems = pose(data, settings, sources, biology)
    results = run(model, problems, settings.tol, settings.maxit)
    minimum, fished = results.minimum, (problems.removed[:-1] > 0).any(axis=0)
    on_bound = np.isfinite(minimum.first_on_bound) | last_f_is_capped(results.catch_f)
    status = minimum.status(on_bound, fished)
    blank(status == Status.FAILED, (minimum.x, minimum.ssq, *results[1:]))
    n = exp(results.log_n[:-1])
    fbar = results.catch_f + (results.log_left - results.log_n[1:, RECRUITED])
    f = np.stack([fbar, fbar], axis=1)
    seen = np.isfinite(problems.log_index).any(axis=(1, 2))
    q = np.where(seen, exp(minimum.x[model.first_q :]), np.nan)
    abundance = Labelled(("year",), n[:, RECRUITED], "fully recruited numbers on 1 January")
    ssb, biomass = (sum_of_products(n, w) for w in (spawning_weight(f, biology), biology.stock_wt))
    blank(status == Status.FAILED, (ssb, biomass))
    estimate = Estimate(
        years=data.years,
        ages=STAGES,
        plus_group=True,
        fbar_ages=STAGES[RECRUITED:],
        n=n,
        f=f,
        survivors=n[-1] * exp(-fbar[-1] - problems.m[-1]),
        ssb=ssb,
        biomass=biomass,
        fbar=fbar,
        recruits=n[:, RECRUITS],
        biology=biology,
        status=status,
        iterations=minimum.iterations,
        log_se={
            "ssb": results.ssb_se,
            "fbar": np.where(fbar > 0, results.f_se / fbar, np.nan),
            "recruits": results.stage_se[:-1, RECRUITS],
            "survivors": results.stage_se[-1],
        },
        statistics={"abundance": abundance} | index_statistics(data, sources, q, results.index_ssq),
        structure="stage",
    )
    return with_details(estimate, _details(data, settings, sources, results) if diagnostics else {})


def observation_model(data: Data, settings: CsaSettings, fit: Estimate) -> ObservationModel:
    """With up to two parameters a year, the residuals are far smaller than the errors."""
    indices, variance = {}, fit.details["residual_variance"].values[0]
    for source in list_sources(data, settings):
        seen = stage_index(data, settings, source)[..., 0] > 0
        if seen.any():
            q = np.where(seen, fit.statistics["q"].values[source.fleet, 0], 0.0)
            weights = np.full(seen.shape, source.weight) * [settings.recruit_weight, 1]
            sigma = np.sqrt(variance / weights)
            indices[source.fleet] = IndexModel(
                fit.years, STAGES, q, np.ones(len(STAGES)), sigma, recruit_q=settings.s_r
            )
    return ObservationModel(indices)


def seconds(data: Data, settings: CsaSettings) -> float:
    """A dozen factorisations of the normal equations, and the work on each year around them."""
    years = len(data.years)
    parameters = years * (2 if settings.process_error else 1)
    return 3e-10 * parameters**3 + 1e-6 * years * len(list_sources(data, settings))


def memory(data: Data, settings: CsaSettings) -> Memory:
    """Most is the normal equations and their factor."""
    years, fleets = len(data.years), len(list_sources(data, settings))
    parameters = years * (2 if settings.process_error else 1) + fleets + 1
    return Memory.of(
        packs=parameters * (2 * parameters + 20) + years * (8 + 4 * fleets),
        each=years * (30 + 8 * fleets) + 4 * parameters + 2 * count_cells(data),
    )
