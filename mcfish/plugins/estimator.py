"""An `Estimator` made from a function of one realisation's `Stock`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from mcfish.assessment.estimator import (
    Estimator,
    biomass_estimate,
    estimate_from,
    production_of,
    with_details,
    with_production,
)
from mcfish.assessment.residuals import index_residuals
from mcfish.assessment.settings import AssessmentSettings
from mcfish.core.records import Array, Data, Estimate, Status
from mcfish.core.replicates import count_replicates
from mcfish.formats.stock import Stock
from mcfish.plugins.plugin import FAULTS, Plugin, PluginSettings
from mcfish.plugins.results import WrongResult, as_mapping, on_axes

_OF_BIOMASS = ("msy", "fmsy", "bmsy", "k", "exponent", "b_bmsy", "f_fmsy")


class OwnAssessment(PluginSettings, AssessmentSettings, extra="allow"):
    own_estimator: ClassVar[Estimator]


def settings_model(plugin: Plugin) -> type[OwnAssessment]:
    model: Any = type(plugin.name, (OwnAssessment,), {"__module__": __name__})
    by_age = plugin.structure == "age"
    model.plugin = plugin
    model.own_estimator = Estimator(
        model,
        fit,
        check_form=lambda data, settings: None,
        review=lambda data, settings, estimate: None,
        seconds=lambda data, settings: plugin.seconds,
        statistics=() if by_age else _OF_BIOMASS,
        structure=plugin.structure,
        screen=None if by_age else lambda data, settings: None,
        needs_complete_catch=False,
        needs_index=False,
        in_lanes=False,
        log_residuals=by_age,
    )
    return model


def fit(data: Data, settings: OwnAssessment, diagnostics: bool = False) -> Estimate:
    """Call the function for each replicate in turn."""
    by_age, count = settings.plugin.structure == "age", count_replicates(data)
    years, ages = len(data.years), len(data.ages)
    shapes: dict[str, tuple[int, ...]] = (
        {"n": (years, ages), "f": (years, ages), "survivors": (ages,)}
        if by_age
        else {
            "biomass": (years,),
            "f": (years,),
            "survivors": (),
            "msy": (),
            "k": (),
            "exponent": (),
        }
    )
    found = {name: np.full((*shape, count), np.nan) for name, shape in shapes.items()}
    found |= {"status": np.full(count, float(Status.FAILED)), "iterations": np.zeros(count)}
    messages = np.full(count, "", object)
    for at in range(count):
        try:
            result = as_mapping(settings.call(Stock.of(data, at)), *list(shapes)[:2])
            own = _by_age(result, data, at) if by_age else _in_biomass(result, data)
            for name, values in (own | _ending(result)).items():
                found[name][..., at] = values
        except WrongResult as error:
            messages[at] = f"{settings.plugin.name} {error}"
        except FAULTS as error:
            messages[at] = settings.plugin.explain(error)
    if not by_age:
        return replace(_biomass_estimate(data, found), messages=messages)
    estimate = estimate_from(
        data, settings, **found, log_se={}, details={}, statistics={}, residual_kind="log"
    )
    details = {"residuals": index_residuals(data, estimate)} if diagnostics else {}
    return replace(with_details(estimate, details), messages=messages)


def _by_age(result: Mapping[str, object], data: Data, at: int) -> dict[str, Array]:
    n, f = (on_axes(result, name, year=data.years, age=data.ages) for name in ("n", "f"))
    if "survivors" in result:
        return {"n": n, "f": f, "survivors": on_axes(result, "survivors", age=data.ages)}
    m = data.biology.m[-1, :, at if data.biology.m.shape[-1] > 1 else 0]
    return {"n": n, "f": f, "survivors": n[-1] * np.exp(-f[-1] - m)}


def _in_biomass(result: Mapping[str, object], data: Data) -> dict[str, Any]:
    series = {name: on_axes(result, name, year=data.years) for name in ("biomass", "f")}
    single = ("survivors", "msy", "k", "exponent")
    given = {name: on_axes(result, name) for name in single if name in result}
    return series | {"survivors": series["biomass"][-1], "exponent": 2.0} | given


def _ending(result: Mapping[str, object]) -> dict[str, Any]:
    """`status` is read too, so that a function can return what `mcfish.assess` does."""
    status = Status.CONVERGED if result.get("converged", True) else Status.ITERATION_LIMIT
    if "status" in result:
        status = int(on_axes(result, "status"))  # type: ignore[assignment]
        if status not in (Status.CONVERGED, Status.ITERATION_LIMIT, Status.ON_BOUND):
            raise WrongResult(f"returned the status {status}")
    iterations = on_axes(result, "iterations") if "iterations" in result else 0
    return {"status": status, "iterations": iterations}


def _biomass_estimate(data: Data, found: dict[str, Array]) -> Estimate:
    biomass, f = found["biomass"], found["f"]
    whole = np.vstack([biomass, found["survivors"]])
    estimate = biomass_estimate(data.years, whole, f, found["status"], found["iterations"])
    return with_production(estimate, production_of(found["msy"], found["k"], found["exponent"]))
