"""From `Data` to the filter, a replicate at a time, and from its results to an `Estimate`."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from mcfish.assessment.estimator import count_cells, estimate_from
from mcfish.assessment.tsa import details
from mcfish.assessment.tsa.design import Design
from mcfish.assessment.tsa.iteration import maximise
from mcfish.assessment.tsa.model import Filter
from mcfish.assessment.tsa.search import Maximum
from mcfish.assessment.tsa.settings import TsaSettings
from mcfish.assessment.tsa.start import extended, make_inputs, replicate_of
from mcfish.assessment.tsa.state import SURVEY
from mcfish.assessment.tsa.summaries import summarise
from mcfish.core.equations import spawning_weight
from mcfish.core.records import Array, Data, Estimate, Labelled, Status
from mcfish.core.replicates import count_replicates
from mcfish.core.settings import positions
from mcfish.numerics.lanes import WIDTH
from mcfish.numerics.memory import Memory


@dataclass(frozen=True)
class TsaEstimate(Estimate):
    variances: dict[tuple[str, int], Array] = field(default_factory=dict)
    """By parameter, (replicate,): where next year's search starts."""


class _Fitted(NamedTuple):
    maximum: Maximum
    quantities: dict[str, tuple[Array, Array]]
    details: details.Details


def _fit_one(
    data: Data,
    settings: TsaSettings,
    kalman: Filter,
    weight: Array,
    replicate: int,
    start: Array,
    diagnostics: bool,
) -> _Fitted:
    design = kalman.design
    inputs, ssb_unit = make_inputs(data, settings, design, weight, replicate)
    inputs, maximum = maximise(kalman, inputs, start, settings)
    smoothed = kalman.smooth(inputs, maximum.variances)
    fbar_ages = positions(settings.mean_f_ages(data.ages, data.plus_group), data.ages)
    weight = extended(replicate_of(weight, replicate), len(design.years))
    quantities = summarise(smoothed, inputs, weight, fbar_ages)
    surveyed = np.isfinite(inputs.observed[:, design.series.kind == SURVEY]).any()
    if not (surveyed and all(np.isfinite(quantities[name]).all() for name in ("n", "f"))):
        maximum = maximum._replace(status=Status.FAILED)
    found = {}
    if diagnostics:
        ahead = range(data.years.stop, data.years.stop + settings.predict_years)
        found = details.observations(data, design, smoothed, inputs.observed)
        found |= details.parameters(data, design, maximum, smoothed, ssb_unit)
        found["relinearised"] = Labelled(
            (), np.array(inputs.path.size > 0), "1 if linearised about the smoothed states"
        )
        found |= details.predictions(quantities, ahead, len(data.years))
    return _Fitted(maximum, quantities, found)


def _gather(data: Data, settings: TsaSettings, design: Design, fits: list[_Fitted]) -> Estimate:
    status = np.array([each.maximum.status for each in fits], float)

    def joined(layers: list[Array]) -> Array:
        return np.where(status == Status.FAILED, np.nan, np.stack(layers, axis=-1))

    values, log_se, years = {}, {}, len(data.years)
    for name in fits[0].quantities:
        rows = years - 1 if name == "survivors" else slice(years)
        values[name], log_se[name] = (
            joined([each.quantities[name][part][rows] for each in fits]) for part in (0, 1)
        )
    estimate = estimate_from(
        data,
        settings,
        n=values["n"],
        f=values["f"],
        survivors=values["survivors"],
        status=status,
        iterations=np.array([each.maximum.iterations for each in fits], float),
        log_se=log_se,
        details={
            name: Labelled(one.dims, joined([f.details[name].values for f in fits]), one.long_name)
            for name, one in fits[0].details.items()
        },
        statistics={},
    )
    names = (each.name for each in design.parameters)
    variances = dict(zip(names, joined([each.maximum.variances for each in fits]), strict=True))
    return TsaEstimate(**vars(estimate), variances=variances)


def _fit(
    data: Data, settings: TsaSettings, diagnostics: bool, previous: Estimate | None
) -> Estimate:
    design, replicates = Design(data, settings), count_replicates(data)
    starts = np.full((replicates, len(design.parameters)), np.nan)
    if isinstance(previous, TsaEstimate) and previous.status.size in (1, replicates):
        for k, each in enumerate(design.parameters):
            starts[:, k] = previous.variances.get(each.name, np.nan)
    kalman, weight = Filter(design, diagnostics), spawning_weight(np.zeros(1), data.biology)
    # A replicate that breaks down is found by its results, and gets a status.
    with np.errstate(all="ignore"):
        fits = [
            _fit_one(data, settings, kalman, weight, replicate, start, diagnostics)
            for replicate, start in enumerate(starts)
        ]
    return _gather(data, settings, design, fits)


def fit(data: Data, settings: TsaSettings, diagnostics: bool = False) -> Estimate:
    """The model of ICES WGMG 2001, Appendix D, fitted to every replicate."""
    return _fit(data, settings, diagnostics, None)


def refit(
    data: Data, settings: TsaSettings, previous: Estimate, diagnostics: bool = False
) -> Estimate:
    return _fit(data, settings, diagnostics, previous)


def seconds(data: Data, settings: TsaSettings) -> float:
    """In each pass of the filter, each observation works through the state's covariance."""
    design = Design(data, settings)
    each_pass = len(data.years) * len(design.sources) * len(design.states) ** 2 * 2e-9
    passes = 8 + (14 if settings.linearise == "smoother" else 7) * (
        2 + len(design.parameters) // WIDTH
    )
    return passes * (3e-4 + each_pass)


def memory(data: Data, settings: TsaSettings) -> Memory:
    """Most is the record of the filter's steps, and the smoother's covariances by year."""
    design = Design(data, settings)
    years, states, series = len(design.years), len(design.states), len(design.sources)
    steps = years * (series + design.walks.target.size + len(design.ages) + 1)
    return Memory.of(
        packs=states**2 + 8 * years * series,
        shared=2 * steps * states + 5 * years * states**2,
        each=14 * count_cells(data),
    )
