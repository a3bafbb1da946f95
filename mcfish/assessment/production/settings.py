"""The settings of the production model."""

from collections.abc import Callable
from typing import Annotated, Any, Literal, Self

from pydantic import Field, PlainValidator, model_validator

from mcfish.assessment.per_index import (
    AS_WRITTEN,
    IndexWeights,
    PerIndex,
    number_in,
    per_index,
)
from mcfish.assessment.settings import AssessmentSettings
from mcfish.core.settings import SettingError, one_of, parsed_by, shown, written

TIMINGS = {"start": (0.0, 0.0), "mean": (0.0, 1.0), "end": (1.0, 1.0)}
MOST_STARTS = 36
Bounds = tuple[float, float]

_positive, _share, _exponent = number_in(1e-100, 1e100), number_in(1e-3, 10), number_in(0.05, 20)


def _timing(value: Any) -> str | float:
    if isinstance(value, str) and value in TIMINGS:
        return value
    if type(value) not in (int, float) or not 0 <= value <= 1:
        problem = f'should be "start", "mean", "end" or a number from 0 to 1, not {shown(value)}'
        raise SettingError((), problem)
    return float(value)


def _bounds(read: Callable[[Any], float]) -> PlainValidator:
    def read_pair(value: Any) -> Bounds:
        if not (isinstance(value, list) and len(value) == 2 and read(value[0]) <= read(value[1])):
            raise SettingError((), f"should be [lowest, highest], not {shown(value)}")
        return float(value[0]), float(value[1])

    return parsed_by(read_pair)


def _share_or_false(value: object) -> float | Literal[False]:
    """TOML has no null, so `false` undoes what an input file sets."""
    return False if value is False else _share(value)


Timings = Annotated[PerIndex[str | float], per_index(_timing, float | one_of(*TIMINGS)), AS_WRITTEN]


class ProductionSettings(AssessmentSettings):
    method: Literal["production"] = "production"
    shape: Literal["logistic", "fox", "pella_tomlinson"] = "logistic"
    exponent: Annotated[float, parsed_by(_exponent)] | None = None
    """n of the Pella-Tomlinson shape. By default it is estimated."""
    index_timing: Timings | None = None
    """In place of each index's own season."""
    index_weight: IndexWeights = written(1.0)
    q_fixed: Annotated[PerIndex[float], per_index(_positive), AS_WRITTEN] | None = None
    """Catchabilities that are known, such as 1 for an estimate of biomass itself."""
    b1_over_k_fixed: Annotated[float | Literal[False], parsed_by(_share_or_false)] | None = None
    b1_penalty_weight: float = Field(0.0, ge=0, le=1e6)
    """On the square of ln(B1/K), where B1 is above K."""
    b1_over_k_bounds: Annotated[Bounds, _bounds(_share)] = written([0.01, 3])
    msy_bounds: Annotated[Bounds, _bounds(_positive)] | None = None
    """By default from a tenth of the mean yield to ten times the largest."""
    k_bounds: Annotated[Bounds, _bounds(_positive)] | None = None
    """By default from half of the largest yield to a hundred times it."""
    exponent_bounds: Annotated[Bounds, _bounds(_exponent)] = written([0.25, 8])
    max_f: float = Field(8.0, gt=0, le=20)
    starts: int = Field(6, ge=1, le=MOST_STARTS)
    b1_over_k_guess: Annotated[float, parsed_by(_share)] | None = None
    msy_guess: Annotated[float, parsed_by(_positive)] | None = None
    k_guess: Annotated[float, parsed_by(_positive)] | None = None
    """Any of the three guesses adds a start of its own."""
    tol: float = Field(1e-9, ge=0)
    """Limit on the share by which one more step would lower the sum of squares."""
    maxit: int = Field(500, ge=1, le=1_000_000)
    """For each start."""

    @model_validator(mode="after")
    def _exponent_needs_its_shape(self) -> Self:
        if self.exponent is not None and self.shape != "pella_tomlinson":
            raise SettingError("exponent", 'applies only with shape = "pella_tomlinson"')
        return self

    @property
    def fixed_exponent(self) -> float | None:
        return {"logistic": 2.0, "fox": 1.0}.get(self.shape, self.exponent)
