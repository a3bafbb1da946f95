"""The `recruitment` table of a population. Parameters are (year, 1, replicate)."""

from collections.abc import Callable
from dataclasses import replace
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from mcfish.core.records import Array
from mcfish.core.schedules import ByYear, LognormalError, Schedule, Scope
from mcfish.core.schedules.noise import autocorrelate
from mcfish.core.schedules.schedule import SCHEDULE
from mcfish.core.schedules.shapes import Listed
from mcfish.core.settings import (
    AS_TABLE,
    Choice,
    SettingError,
    defined,
    dotted,
    overlap,
    parse_choice,
    parsed_by,
)
from mcfish.core.stock_recruit import CURVES, StockRecruit
from mcfish.numerics.arrays import exp, log

_LEAST_ERROR = 1e-6


class Recruitment(LognormalError):
    model: str
    lag: int | None = Field(None, ge=0, le=1000)
    """Years from spawning to recruitment; by default the first age."""
    known: ByYear | None = None
    """Recruits up to `known_until`, in place of the curve and its error."""
    known_until: int | None = Field(None, ge=0, le=1_000_000)
    last_error: ByYear | None = None
    """The recruits of `known_until` over the curve's, from which an `ar1` series goes on."""
    errors: ByYear | None = None
    """A list of recruits over the curve's. Each year takes one at random, in place of `sigma`."""
    smoothing: ByYear | None = None
    """The standard deviation of normal noise that is added to the logarithm of the one taken."""

    @model_validator(mode="after")
    def _one_kind_of_error(self) -> Self:
        if self.errors is None:
            if self.smoothing is not None:
                raise SettingError("smoothing", "goes with errors")
            return self
        if not isinstance(shape := self.errors.shape, Listed) or shape.years:
            raise SettingError("errors", "should be a list of numbers")
        for key in ("cv", "sigma", "clip", "bias_correction"):
            if getattr(self, key) not in (None, False):
                raise SettingError(key, "cannot go with errors, which are resampled")
        return self

    def known_recruits(self, scope: Scope) -> Array:
        if (self.known is None) != (self.known_until is None):
            raise scope.fail("needs both known and known_until, or neither")
        years = overlap(scope.years, range((self.known_until or 0) + 1))
        return (
            self.known.on(replace(scope, years=years))
            if self.known and years
            else np.empty((0, 1, 1))
        )

    def parameters(self, scope: Scope) -> list[Array]:
        raise NotImplementedError

    def in_year(self, scope: Scope, y: int) -> StockRecruit:
        """The curve of one year, without error."""
        return StockRecruit(self.model, tuple(each[y, 0] for each in self.parameters(scope)))

    def _resampled(self, errors: Schedule, scope: Scope) -> Array:
        count = len(errors.shape.values)
        pool = log(np.maximum(errors.on(replace(scope, years=range(count))), _LEAST_ERROR))
        width = 0.0 if self.smoothing is None else self.smoothing.compact(scope)
        if scope.draws is None:
            return np.ones((len(scope.years), 1, 1))
        chances = scope.draws.uniform(dotted((*scope.key, "errors")), scope.years, range(1))
        taken = np.take_along_axis(pool, (chances * count).astype(np.int64), axis=0)
        return exp(autocorrelate(taken + width * scope.normal("year"), self.ar1))

    def multipliers(self, scope: Scope) -> Array:
        """(year, 1, replicate): the error. Recruits have one age, so it cannot vary by age."""
        error = self.with_error(
            np.ones((len(scope.years), 1, 1)), replace(scope, ages=None), "year"
        )
        if self.errors is not None:
            error = self._resampled(self.errors, scope)
        if self.last_error is None:
            return error
        if self.known_until is None:
            raise scope.at("last_error").fail("goes with known_until")
        if self.known_until not in scope.years:
            return error
        last = scope.years.index(self.known_until)
        memory = np.cumprod(np.full(len(scope.years) - last - 1, self.ar1))[:, None, None]
        gap = log(np.maximum(self.last_error.on(scope)[last], _LEAST_ERROR) / error[last])
        return error * exp(np.pad(memory, ((last + 1, 0), (0, 0), (0, 0))) * gap)

    def by_year(self, scope: Scope) -> Callable[[int, Array], Array]:
        """Recruits, with their error, from a year's position and its parents' SSB."""
        parameters = self.parameters(scope)
        error = self.multipliers(scope)
        curve = CURVES[self.model].recruits
        return lambda y, ssb: curve(ssb, *(parameter[y] for parameter in parameters)) * error[y]


class ConstantRecruitment(Recruitment):
    """Recruitment that does not depend on the stock."""

    model: Literal["constant"] = "constant"
    recruits: ByYear

    def parameters(self, scope: Scope) -> list[Array]:
        return [self.recruits.on(scope)]


class CurveRecruitment(Recruitment):
    alpha: ByYear
    beta: ByYear

    def parameters(self, scope: Scope) -> list[Array]:
        return [self.alpha.on(scope), self.beta.on(scope)]


class BevertonHolt(CurveRecruitment):
    model: Literal["beverton_holt"] = "beverton_holt"


class Ricker(CurveRecruitment):
    model: Literal["ricker"] = "ricker"


class Shepherd(CurveRecruitment):
    model: Literal["shepherd"] = "shepherd"
    gamma: float = Field(gt=0)

    def parameters(self, scope: Scope) -> list[Array]:
        return [*super().parameters(scope), np.full((len(scope.years), 1, 1), self.gamma)]


class Segmented(CurveRecruitment):
    model: Literal["segmented"] = "segmented"


MODELS: dict[str, type[Recruitment]] = {
    model.model_fields["model"].default: model
    for model in (ConstantRecruitment, BevertonHolt, Ricker, Shepherd, Segmented)
}


def _read(value: object) -> Recruitment:
    is_schedule = isinstance(value, int | float | list) or (
        isinstance(value, dict) and bool(value.keys() & {"shape", "by_year"})
    )
    return parse_choice(MODELS, "model", {"recruits": value} if is_schedule else value, "constant")


_FORM = defined("any_recruitment", SCHEDULE, defined("recruitment", Choice("model", MODELS)))
AnyRecruitment = Annotated[Recruitment, parsed_by(_read, _FORM), AS_TABLE]
