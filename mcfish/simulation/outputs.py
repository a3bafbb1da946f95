"""Everything that a store might keep of some realisations, under the names that it has there."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mcfish.advice.advise import Advice
from mcfish.core.records import Array, Estimate, Output, Status
from mcfish.core.variables import CATALOGUE, OF_THE_STOCK, VARIABLES
from mcfish.simulation.assessing import Conclusions, Realisations

Outputs = dict[str, Output]

_BY_AGE = tuple(variable.name for variable in OF_THE_STOCK if "age" in variable.dims)


def outputs(result: Realisations, control: Advice | None = None) -> Outputs:
    fit, own = result.estimate, result.from_estimate.advice
    estimated = _named(result.from_estimate, "_est")
    if own is not None and result.from_truth.advice is not None:
        estimated["advised_effort"] = own.effort
        with np.errstate(all="ignore"):
            for suffix, basis in (("", result.from_truth.advice), ("_control", control)):
                judged = basis.judge(own.tac) if basis else {}
                estimated |= {name + suffix: values for name, values in judged.items()}
    estimated |= result.diagnosed
    failed = fit.status == Status.FAILED
    arrays: dict[str, NDArray[Any]] = {
        "iterations": fit.iterations,
        "status": fit.status,
        "reference_status": result.reference_fit.status,
        **{f"{name}_log_se": values for name, values in fit.log_se.items()},
        **{CATALOGUE[name].estimated_name: own.values for name, own in fit.statistics.items()},
        **_named(result.from_truth, "_true"),
        **{name: np.where(failed, np.nan, values) for name, values in estimated.items()},
    }
    if fit.messages is not None:
        arrays["message"] = fit.messages
    fleets = tuple(index.name for index in result.data.indices)
    others = {name: Output(values, fit.years, fit.ages, fleets) for name, values in arrays.items()}
    years = result.true.years
    of_loop = {
        name: Output(values, years, fit.ages, fleets) for name, values in result.by_year.items()
    }
    true = {
        f"{name}_true": Output(each.values, years, fit.ages, fleets)
        for name, each in result.true.statistics.items()
    }
    true["forecast_ssb_true"] = Output(result.true.ssb, years, fit.ages)
    found = _of_view(result.true, "_true") | true | _of_view(fit, "_est") | others | of_loop
    if undeclared := found.keys() - VARIABLES.keys():
        raise LookupError(f"these results are not declared: {', '.join(sorted(undeclared))}")
    meaningless = _meaningless(result)
    return {name: output for name, output in found.items() if name not in meaningless}


def _meaningless(result: Realisations) -> set[str]:
    """Classes are not ages, and what a coarser model calls SSB is not the population's."""
    true, fitted = result.true.structure, result.estimate.structure
    estimated = [
        *(_BY_AGE if fitted != "age" else ()),
        *(["ssb", "forecast_ssb"] if fitted != true else []),
    ]
    names = {name + suffix for name in estimated for suffix in ("_est", "_log_se")}
    return names | {f"{name}_true" for name in _BY_AGE if true != "age"}


def _of_view(view: Estimate, suffix: str) -> Outputs:
    names = (variable.name for variable in OF_THE_STOCK)
    return {name + suffix: Output(getattr(view, name), view.years, view.ages) for name in names}


def _named(conclusions: Conclusions, suffix: str) -> dict[str, Array]:
    return {name + suffix: values for name, values in conclusions.status.items()}
