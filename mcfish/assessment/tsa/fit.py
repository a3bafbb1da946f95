"""From `Data` to the filter, a replicate at a time, and from its results to an `Estimate`."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from mcfish.assessment.estimator import count_cells, estimate_from
from mcfish.assessment.observation_model import IndexModel, ObservationModel, completed, extent_of
from mcfish.assessment.observations import CATCH_FLEET
from mcfish.assessment.tsa.data import (
    Design,
    TsaSource,
    extended,
    list_sources,
    make_inputs,
    replicate_of,
)
from mcfish.assessment.tsa.filtering import Filter, Smoothed
from mcfish.assessment.tsa.model import RANDOM_WALK, SURVEY
from mcfish.assessment.tsa.search import Maximum, maximise
from mcfish.assessment.tsa.settings import TsaSettings
from mcfish.assessment.tsa.uncertainty import summarise
from mcfish.core.equations import spawning_weight
from mcfish.core.records import Array, Data, Estimate, Labelled, Status
from mcfish.core.replicates import count_replicates
from mcfish.core.settings import positions
from mcfish.numerics.lanes import WIDTH
from mcfish.numerics.memory import Memory

# The diagnostics of one replicate's fit. Their arrays have no replicate axis yet.


Details = dict[str, Labelled]

_OF_A_FLEET = ("sigma", "omega", "beta", "trend_catchability")
_MEANINGS = {
    "sd_f": "sd of transitory changes in log F at age",
    "sd_u": "sd of persistent changes in selection",
    "sd_v": "sd of transitory changes in the level of log F",
    "sd_y": "sd of persistent changes in the level of log F",
    "sd_random_walk": "sd of persistent changes in log recruitment",
    "cv_recruitment": "sd of log recruitment about its expected value",
    "cv_catch": "sd of errors in log catch",
    "cv_landings": "sd of errors in log landings",
    "cv_discards": "sd of errors in log discards",
    "sd_p": "sd of the logit discarded about the discard curve",
    "sd_a1": "sd of transitory changes in the discard curve's intercept",
    "sd_v1": "sd of persistent changes in the discard curve's intercept",
    "sd_a2": "sd of transitory changes in the discard curve's slope",
    "sd_v2": "sd of persistent changes in the discard curve's slope",
    "sigma": "sd of errors in the log index",
    "omega": "sd of transitory changes in log catchability",
    "beta": "sd of persistent changes in log catchability",
    "trend_f": "yearly change in log F",
    "trend_catchability": "yearly change in log catchability",
    "trend_discard_intercept": "yearly change in the discard curve's intercept",
    "trend_discard_slope": "yearly change in the discard curve's slope",
    "recruitment_a": "recruits per unit of SSB at the origin",
    "recruitment_b": "density dependence of recruitment, per unit of SSB",
}


def parameters(
    data: Data, design: Design, maximum: Maximum, smoothed: Smoothed, ssb_unit: float
) -> Details:
    """Standard deviations, trends and the stock-recruit curve, each with its standard error."""
    x, sd, found = smoothed.x[-1], np.sqrt(np.diag(smoothed.p[-1])), []
    for each, variance, se in zip(design.parameters, maximum.variances, maximum.sd_se, strict=True):
        if each.name[0] == "density":
            b, b_se = variance / ssb_unit, 2 * np.sqrt(variance) * se / ssb_unit
            found.append(("recruitment_b", 0, b, b_se))
        else:
            found.append((*each.name, np.sqrt(variance), se))
    for (name, which), i in design.states.items():
        if name.startswith("trend:"):
            found.append((name.replace(":", "_"), which, x[i], sd[i]))
        elif name == "level" and design.layout.curve != RANDOM_WALK:
            a = np.exp(x[i]) / ssb_unit
            found.append(("recruitment_a", 0, a, a * sd[i]))
    details = {"log_likelihood": Labelled((), np.array(maximum.log_likelihood), "log likelihood")}
    for name, which, value, se in found:
        dims, shape = (("fleet",), (len(data.indices),)) if name in _OF_A_FLEET else ((), ())
        for key, number, words in (name, value, ""), (f"{name}_se", se, "standard error of the "):
            blank = Labelled(dims, np.full(shape, np.nan), words + _MEANINGS[name])
            details.setdefault(key, blank).values.flat[which] = number
    return details


def observations(data: Data, design: Design, smoothed: Smoothed, observed: Array) -> Details:
    """Prediction errors, catchability and the share discarded."""
    fleets, years, ages = len(data.indices), len(data.years), len(data.ages)
    details: Details = {}

    def table(name: str, dims: tuple[str, ...], long_name: str) -> Array:
        shape = [{"fleet": fleets, "year": years, "age": ages}[dim] for dim in dims]
        return details.setdefault(name, Labelled(dims, np.full(shape, np.nan), long_name)).values

    x, errors, series = smoothed.x[:years], smoothed.errors[:years], design.series
    for s, source in enumerate(design.sources):
        a, long_name = series.age[s], f"standardised {source.name} prediction error"
        if source.kind == SURVEY:
            fleet = source.fleet
            table("residuals", ("fleet", "year", "age"), long_name)[fleet, :, a] = errors[:, s]
            log_q = x[-1, series.column[s]] if np.isfinite(observed[:, s]).any() else np.nan
            table("log_q", ("fleet", "age"), "log catchability")[fleet, a] = log_q
            change = table("log_q_change", ("fleet", "year"), "departure from log_q")
            change[fleet] = x[:, series.omega[s]]
            if ("beta", fleet) in design.states:
                drift = table("log_q_drift", ("fleet", "year"), "lasting part of log_q_change")
                drift[fleet] = x[:, design.states["beta", fleet]]
        else:
            table(f"{source.name}_residuals", ("year", "age"), long_name)[:, a] = errors[:, s]
            if ("p", source.age) in design.states:
                share = table("discarded", ("year", "age"), "share of the catch discarded")
                share[:, a] = 1 / (1 + np.exp(-x[:, series.column[s]]))
    return details


def predictions(quantities: dict[str, tuple[Array, Array]], years: range, first: int) -> Details:
    """The `years` after the catch, which begin at row `first`."""
    details = {"predicted_year": Labelled(("ahead",), np.array(years, float), "year predicted")}
    for name in ("n", "f", "ssb", "fbar", "recruits"):
        value, log_se = (each[first : first + len(years)] for each in quantities[name])
        dims = ("ahead", "age")[: value.ndim]
        details[f"predicted_{name}"] = Labelled(dims, value, f"predicted {name}")
        details[f"predicted_{name}_log_se"] = Labelled(
            dims, log_se, f"standard error of log predicted {name}"
        )
    return details


# The errors that TSA estimates. Its residuals are standardised, and say nothing of their size.


def _scales(data: Data, sources: list[TsaSource]) -> Array:
    """(year, age): the user's multipliers on the standard deviation."""
    scales = np.ones((len(data.years), len(data.ages)))
    for source in sources:
        scales[:, source.age - data.ages.start] = source.scale[: len(data.years)]
    return scales


def observation_model(data: Data, settings: TsaSettings, fit: Estimate) -> ObservationModel:
    own = {name: table.values[..., 0] for name, table in fit.details.items()}
    sources, indices = list_sources(data, settings), {}
    for fleet, index in enumerate(data.indices):
        if not (used := np.isfinite(own["residuals"][fleet])).any():
            continue
        years, ages = extent_of(used, index, fit)
        cells = positions(years, fit.years), positions(ages, fit.ages)
        drift = np.nan_to_num(own["log_q_drift"][fleet, :, None]) if "log_q_drift" in own else 0
        q = np.where(used, np.exp(own["log_q"][fleet] + drift), 0.0)
        sigma = own["sigma"][fleet] * _scales(data, [s for s in sources if s.fleet == fleet])
        power, omega = np.ones(len(ages)), float(own["omega"][fleet])
        indices[fleet] = IndexModel(years, ages, q[cells], power, sigma[cells], omega)
    # With discards apart, that of the landings serves for the whole catch, as it does in the fit.
    sd = own["cv_catch" if settings.discard_ages is None else "cv_landings"]
    of_catch = [s for s in sources if s.fleet == CATCH_FLEET and s.name != "discards"]
    used_by_fit = ObservationModel(indices, sd * _scales(data, of_catch))
    return completed(used_by_fit, data, fit, next_year=True)


@dataclass(frozen=True)
class TsaEstimate(Estimate):
    variances: dict[tuple[str, int], Array] = field(default_factory=dict)
    """By parameter, (replicate,): where next year's search starts."""


class _Fitted(NamedTuple):
    maximum: Maximum
    quantities: dict[str, tuple[Array, Array]]
    details: Details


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
        found = observations(data, design, smoothed, inputs.observed)
        found |= parameters(data, design, maximum, smoothed, ssb_unit)
        found["relinearised"] = Labelled(
            (), np.array(inputs.path.size > 0), "1 if linearised about the smoothed states"
        )
        found |= predictions(quantities, ahead, len(data.years))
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
        residual_kind="standardised",
    )
    names = (parameter.name for parameter in design.parameters)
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
