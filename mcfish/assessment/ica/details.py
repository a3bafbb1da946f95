"""ICA's measures of fit and its diagnostics, by fleet, year and age."""

import numpy as np

from mcfish.assessment.ica.design import Design
from mcfish.assessment.ica.state import AT_AGE, CATCH, NONE, RECRUITS, SSB, Results
from mcfish.core.records import Data, Labelled
from mcfish.numerics.arrays import exp, ratio

_DETAILS = {
    "residuals": (("fleet", "year", "age"), "log index residual, divided by the power"),
    "catch_residuals": (("year", "age"), "log catch residual"),
    "log_q": (("fleet", "age"), "log catchability"),
    "q_power": (("fleet", "age"), "slope of log index on log N"),
    "index_weights": (("fleet", "age"), "weight of each index residual"),
    "next_year_residuals": (("fleet", "age"), "as residuals, for the year after the last"),
    "ssb_residuals": (("fleet", "year"), "log SSB index residual, divided by the power"),
    "ssb_log_q": (("fleet",), "log catchability of an SSB index"),
    "ssb_q_power": (("fleet",), "slope of log index on log SSB"),
    "stock_recruit_residuals": (("year",), "log recruitment residual, by year of spawning"),
}


def statistics(data: Data, design: Design, results: Results) -> dict[str, Labelled]:
    catch = np.zeros(results.status.size)
    index = np.zeros((len(data.indices), results.status.size))
    for source, part in zip(design.sources, results.ssq, strict=True):
        if source.kind == CATCH:
            catch += part
        elif source.kind != RECRUITS:
            index[source.fleet] += part
    return {
        "catch_ssq": Labelled((), catch, "weighted sum of squared log catch residuals"),
        "index_ssq": Labelled(("fleet",), index, "weighted sum of squared log index residuals"),
    }


def _by_series(data: Data, design: Design, results: Results) -> dict[str, Labelled]:
    """Beyond the first five, a table is given only if some series fills it."""
    sizes = {"fleet": len(data.indices), "year": len(data.years), "age": len(data.ages)}
    tables = {
        name: np.full([*(sizes[dim] for dim in dims), results.status.size], np.nan)
        for name, (dims, _) in _DETAILS.items()
    }
    for s, source in enumerate(design.sources):
        fleet, a, residuals = source.fleet, source.ages[0] - data.ages[0], results.residuals[:, s]
        first, second = design.series.first_column[s], design.series.second_column[s]
        seen = np.where(np.isnan(residuals).all(axis=0), np.nan, 1.0)
        power = seen * (1.0 if first == NONE else results.x[first])
        log_q = seen * (0.0 if second == NONE else results.x[second])
        if source.kind == CATCH:
            tables["catch_residuals"][:, a] = residuals[:-1]
        elif source.kind == AT_AGE:
            tables["residuals"][fleet, :, a] = ratio(residuals[:-1], power)
            tables["next_year_residuals"][fleet, a] = ratio(residuals[-1], power)
            tables["log_q"][fleet, a], tables["q_power"][fleet, a] = log_q, power
            tables["index_weights"][fleet, a] = source.weight
        elif source.kind == SSB:
            tables["ssb_residuals"][fleet] = ratio(residuals[:-1], power)
            tables["ssb_log_q"][fleet], tables["ssb_q_power"][fleet] = log_q, power
        else:
            tables["stock_recruit_residuals"][:] = residuals[:-1]
    return {
        name: Labelled(dims, tables[name], long_name)
        for position, (name, (dims, long_name)) in enumerate(_DETAILS.items())
        if position < 5 or not np.isnan(tables[name]).all()
    }


def _parameters(design: Design, results: Results) -> dict[str, Labelled]:
    """An entry that has the name of its own dimension labels that dimension."""
    names = np.array(design.names, object)[:, None].repeat(results.status.size, axis=1)
    known = np.isfinite(results.x_se)
    covariance = np.where(known & known[:, None], results.covariance, np.nan)
    pair = ("parameter", "other_parameter")
    return {
        **{dim: Labelled((dim,), names, "name of the parameter") for dim in pair},
        "parameters": Labelled(pair[:1], results.x, "estimate"),
        "parameters_se": Labelled(pair[:1], results.x_se, "standard error"),
        "covariance": Labelled(pair, covariance, "covariance of the parameters"),
    }


def details(data: Data, design: Design, results: Results) -> dict[str, Labelled]:
    layout = design.layout
    selection = np.where((layout.s_column == NONE)[:, None], 1.0, exp(results.x[layout.s_column]))
    selection[layout.last_age :] = layout.last_selection
    return {
        **_by_series(data, design, results),
        "selectivity": Labelled(("age",), selection, "F over F at the reference age"),
        **_parameters(design, results),
    }
