"""The settings of TSA."""

from collections.abc import Callable
from typing import Annotated, Any, Literal, get_args

from pydantic import Field, PlainSerializer

from mcfish.assessment.settings import AssessmentSettings
from mcfish.core.settings import SettingError, Settings, Span, parse, parsed_by, shown

LEAST_ERROR, GREATEST_SD = 0.01, 5.0
Trend = Literal["f", "catchability", "discard_intercept", "discard_slope"]
TRENDS: tuple[Trend, ...] = get_args(Trend)


class Multiplier(Settings):
    """A factor on the standard deviation of some cells. Years outside the data are ignored."""

    times: float = Field(ge=0, le=1000)
    years: Span | None = None
    ages: Span | None = None


class SurveyMultiplier(Multiplier):
    fleet: str | None = None


def _list_of(what: str, valid: Callable[[Any], bool]) -> Callable[[Any], tuple[Any, ...]]:
    def read(value: Any) -> tuple[Any, ...]:
        if not isinstance(value, list | tuple) or not all(map(valid, value)):
            raise SettingError((), f"should be a list of {what}, not {shown(value)}")
        return tuple(value)

    return read


def _tables(model: type[Settings]) -> Callable[[Any], tuple[Any, ...]]:
    read = _list_of("tables such as {ages = [1, 1], times = 2}", lambda x: isinstance(x, dict))
    return lambda value: tuple(parse(model, table) for table in read(value))


def _drift(value: Any) -> bool | tuple[str, ...]:
    read = _list_of("index names, or true or false", lambda x: isinstance(x, str))
    return value if isinstance(value, bool) else read(value)


_AS_LIST = PlainSerializer(lambda value: list(value) if isinstance(value, tuple) else value)
_AS_TABLES = PlainSerializer(lambda tables: [table.dump() for table in tables])

Multipliers = Annotated[tuple[Multiplier, ...], parsed_by(_tables(Multiplier)), _AS_TABLES]
SurveyMultipliers = Annotated[
    tuple[SurveyMultiplier, ...], parsed_by(_tables(SurveyMultiplier)), _AS_TABLES
]
Years = Annotated[tuple[int, ...], parsed_by(_list_of("years", lambda x: type(x) is int)), _AS_LIST]
Trends = Annotated[
    tuple[Trend, ...],
    parsed_by(_list_of(f"any of {', '.join(TRENDS)}", TRENDS.__contains__)),
    _AS_LIST,
]
ProcessSd = Annotated[float, Field(ge=0, le=GREATEST_SD)]
ErrorSd = Annotated[float, Field(ge=LEAST_ERROR, le=GREATEST_SD)]


class TsaSettings(AssessmentSettings):
    method: Literal["tsa"] = "tsa"
    flat_age: int | None = Field(None, ge=0, le=1_000_000)
    """Fryer's a_m: older ages share its U. By default it is the last but one."""
    qage: int | None = Field(None, ge=0, le=1_000_000)
    """Older ages take this age's catchability. By default every age has its own."""
    index_plus_group: bool = False
    """Whether an index's ages from the plus group's on are summed and fitted to it."""
    recruitment: Literal["random_walk", "ricker", "beverton_holt"] = "random_walk"
    large_year_classes: Years = ()
    """Years of birth."""
    large_multiplier: float = Field(5.0, ge=1, le=1000)
    discard_ages: Span | None = None
    """The ages that are partly discarded. Without it, the catch is one observation."""
    drift: Annotated[bool | tuple[str, ...], parsed_by(_drift), _AS_LIST] = False
    """Whether catchability changes persistently, or the indices in which it does."""
    trends: Trends = ()
    h: Multipliers = ()
    catch_cv_multiplier: Multipliers = ()
    landings_cv_multiplier: Multipliers = ()
    discards_cv_multiplier: Multipliers = ()
    survey_cv_multiplier: SurveyMultipliers = ()
    linearise: Literal["auto", "filter", "smoother"] = "auto"
    """About the filter's own states, as Fryer does, or about the smoothed ones, repeatedly.
    "auto" takes the second way only where the first loses the stock."""
    predict_years: int = Field(2, ge=1, le=100)
    tol: float = Field(1e-4, ge=0)
    """Limit on the rise in log likelihood that one more step promises."""
    maxit: int = Field(200, ge=1, le=1_000_000)

    # Each standard deviation is estimated unless it is given.
    sd_f: ProcessSd | None = None
    sd_u: ProcessSd | None = None
    sd_v: ProcessSd | None = None
    sd_y: ProcessSd | None = None
    sd_random_walk: ProcessSd | None = None
    cv_recruitment: ProcessSd | None = None
    cv_catch: ErrorSd | None = None
    cv_landings: ErrorSd | None = None
    cv_discards: ErrorSd | None = None
    sd_p: ProcessSd | None = None
    sd_a1: ProcessSd | None = None
    sd_v1: ProcessSd | None = None
    sd_a2: ProcessSd | None = None
    sd_v2: ProcessSd | None = None
    sigma: ErrorSd | None = None
    omega: ProcessSd | None = None
    beta: ProcessSd | None = None

    def drifts(self, index: str) -> bool:
        return self.drift if isinstance(self.drift, bool) else index in self.drift
