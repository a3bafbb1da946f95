"""What a study file may hold where a function reads the value, and its annotation does not say.

Each form is a Python type. A tuple is a list of that length.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, get_args

from pydantic import PlainValidator

from mcfish.advice.forecast.basis import ForecastBasis
from mcfish.advice.points.settings import COMPUTED, THRESHOLDS, BPoint, FPoint, Multiple
from mcfish.assessment import series
from mcfish.assessment.ica import settings as ica
from mcfish.assessment.ica.settings import ByLabel
from mcfish.assessment.production.settings import TIMINGS, ProductionSettings
from mcfish.assessment.sca.settings import ScaSettings
from mcfish.assessment.settings import AssessmentSettings, FleetChoice
from mcfish.assessment.tsa import settings as tsa
from mcfish.core.schedules.by_area import ByArea
from mcfish.core.schedules.schedule import SHAPES, schedule_of
from mcfish.core.settings import Settings, Span
from mcfish.observation.ageing import Ageing, AgeingChoice
from mcfish.observation.indices import Season
from mcfish.observation.mixed_survey import MixedSurvey
from mcfish.population import recruitment
from mcfish.population.length import DensityDependentGrowth, Growth, LengthSettings, Pair


@dataclass(frozen=True, eq=False)
class Choice:
    """A table whose key `tag` names its model."""

    name: str
    tag: str
    models: Mapping[str, type[Settings]]
    shared: type[Settings] | None = None
    """Where users can add their own: the model whose keys those have too."""


@dataclass(frozen=True)
class Named:
    """Any of these forms, written out once under this name."""

    name: str
    forms: tuple[Any, ...]


def _one_of(*names: str) -> Any:
    return Literal[names]


def _list(form: Any) -> Any:
    return list[form]


def _table(form: Any) -> Any:
    return dict[str, form]


def _by_index(form: Any) -> Any:
    return form | list[form] | dict[str, form]


def _point(initial: str) -> Named:
    names = (name for name in (*COMPUTED, *THRESHOLDS) if name.startswith(initial))
    return Named(f"{initial}_point", (float, _one_of(*names), Multiple))


_NUMBERS = list[float] | list[list[float]]
_PAIR = tuple[float, float]
_BY_LABEL = float | list[float] | dict[str, float]
_CATCHABILITY = _one_of("absolute", "linear", "power")
SCHEDULE = Named("schedule", (float, _NUMBERS, Choice("shape", "shape", SHAPES)))

_OF_ALIASES: list[tuple[Any, Any]] = [
    (Span, Named("span", (tuple[int, int],))),
    (Pair, _PAIR),
    (Season, float | _PAIR),
    (FPoint, _point("f")),
    (BPoint, _point("b")),
    (ByArea, Named("by_area", (str, list[str], _table(SCHEDULE)))),
    (AgeingChoice, str | Ageing),
    (ByLabel, _BY_LABEL),
    (series.IndexWeights, _by_index(float)),
    (tsa.Multipliers, list[tsa.Multiplier]),
    (tsa.SurveyMultipliers, list[tsa.SurveyMultiplier]),
    (tsa.Years, list[int]),
    (tsa.Trends, _list(_one_of(*tsa.TRENDS))),
    (
        recruitment.AnyRecruitment,
        Named("any_recruitment", (SCHEDULE, Choice("recruitment", "model", recruitment.MODELS))),
    ),
]

_OF_FIELDS: dict[type[Settings], dict[str, Any]] = {
    SHAPES["list"]: {"values": _NUMBERS},
    SHAPES["resample"]: {"values": _NUMBERS},
    LengthSettings: {
        "growth": Choice(
            "growth", "model", {"schnute": Growth, "von_bertalanffy": DensityDependentGrowth}
        )
    },
    Ageing: {"matrix": list[list[float]]},
    MixedSurvey: {"classification": float | dict[str, dict[str, float]]},
    ForecastBasis: {"recruits": float | Literal["geometric_mean"]},
    AssessmentSettings: {
        "plus_group": bool | int,
        "fleets": list[str | int] | dict[str, FleetChoice],
    },
    ScaSettings: {"index_weight": _by_index(float)},
    tsa.TsaSettings: {"drift": bool | list[str]},
    ica.IcaIndexSettings: {"catchability": _CATCHABILITY},
    ica.IcaSettings: {
        "catchability": _by_index(_CATCHABILITY),
        "last_age_is_plus_group": _by_index(bool),
        "indices": list[ica.IcaIndexSettings] | dict[str, ica.IcaIndexSettings],
        **dict.fromkeys(("index_weight", "age_correlation", "index_timing"), _by_index(float)),
        **dict.fromkeys(("weight_by_age", "effective_weight_by_age"), _by_index(_BY_LABEL)),
    },
    ProductionSettings: {
        "index_timing": _by_index(float | _one_of(*TIMINGS)),
        "q_fixed": _by_index(float),
        "b1_over_k_fixed": float | Literal[False],
        **dict.fromkeys(("exponent", "b1_over_k_guess", "msy_guess", "k_guess"), float),
        **{f"{name}_bounds": _PAIR for name in ("b1_over_k", "msy", "k", "exponent")},
    },
}


def form_of_field(model: type[Settings], name: str) -> Any:
    """None unless the field has a form of its own."""
    found = (_OF_FIELDS.get(each, {}).get(name) for each in model.__mro__)
    return next((form for form in found if form is not None), None)


def form_read_by(validator: PlainValidator) -> Any:
    """None unless many fields share the validator."""
    # Each schedule has a reader of its own, for its range, but all are the same code.
    if validator.func.__code__ is schedule_of("age").func.__code__:
        return SCHEDULE
    return next((form for alias, form in _OF_ALIASES if validator in get_args(alias)), None)
