"""The diagnostics of one replicate's fit. Their arrays have no replicate axis yet."""

import numpy as np

from mcfish.assessment.tsa.design import Design
from mcfish.assessment.tsa.model import Smoothed
from mcfish.assessment.tsa.search import Maximum
from mcfish.assessment.tsa.state import RANDOM_WALK, SURVEY
from mcfish.core.records import Array, Data, Labelled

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
