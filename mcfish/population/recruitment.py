"""Stock-recruit curves. S is SSB and R is recruits; arrays are (year, 1, replicate)."""

from collections.abc import Callable
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from mcfish.core.records import Array
from mcfish.core.schedules import ByYear, LognormalError, Scope
from mcfish.core.settings import AS_TABLE, parse_choice, parsed_by
from mcfish.numerics.arrays import exp, log, power, ratio


class Recruitment(LognormalError):
    model: str
    lag: int | None = Field(None, ge=0, le=1000)
    """Years from spawning to recruitment; by default the first age."""

    def parameters(self, scope: Scope) -> list[Array]:
        raise NotImplementedError

    def curve(self, ssb: Array, *parameters: Array) -> Array:
        raise NotImplementedError

    def equilibrium(self, ssb_per_recruit: Array, *parameters: Array) -> Array:
        """The R that replaces itself, which is not positive if the stock cannot persist."""
        raise NotImplementedError

    def by_year(self, scope: Scope) -> Callable[[int, Array], Array]:
        """Recruits, with their error, from a year's position and its parents' SSB."""
        parameters = self.parameters(scope)
        error = self.with_error(np.ones((len(scope.years), 1, 1)), scope, "year")
        return lambda y, ssb: self.curve(ssb, *(each[y] for each in parameters)) * error[y]


class Constant(Recruitment):
    """Recruitment that does not depend on the stock."""

    model: Literal["constant"] = "constant"
    recruits: ByYear

    def parameters(self, scope: Scope) -> list[Array]:
        return [self.recruits.on(scope)]

    def curve(self, ssb: Array, *parameters: Array) -> Array:
        return parameters[0]

    def equilibrium(self, ssb_per_recruit: Array, *parameters: Array) -> Array:
        return parameters[0]


class Curve(Recruitment):
    alpha: ByYear
    beta: ByYear

    def parameters(self, scope: Scope) -> list[Array]:
        return [self.alpha.on(scope), self.beta.on(scope)]


class BevertonHolt(Curve):
    """R = alpha S / (beta + S)"""

    model: Literal["beverton_holt"] = "beverton_holt"

    def curve(self, ssb: Array, *parameters: Array) -> Array:
        alpha, beta = parameters
        return ratio(alpha * ssb, beta + ssb, otherwise=0.0)

    def equilibrium(self, ssb_per_recruit: Array, *parameters: Array) -> Array:
        alpha, beta = parameters
        return alpha - beta / ssb_per_recruit


class Ricker(Curve):
    """R = alpha S exp(-beta S)"""

    model: Literal["ricker"] = "ricker"

    def curve(self, ssb: Array, *parameters: Array) -> Array:
        alpha, beta = parameters
        return alpha * ssb * exp(-beta * ssb)

    def equilibrium(self, ssb_per_recruit: Array, *parameters: Array) -> Array:
        alpha, beta = parameters
        return log(alpha * ssb_per_recruit) / (beta * ssb_per_recruit)


class Shepherd(Curve):
    """R = alpha S / (1 + (S/beta)^gamma)"""

    model: Literal["shepherd"] = "shepherd"
    gamma: float = Field(gt=0)

    def curve(self, ssb: Array, *parameters: Array) -> Array:
        alpha, beta = parameters
        return alpha * ssb / (1 + power(ratio(ssb, beta, otherwise=np.inf), self.gamma))

    def equilibrium(self, ssb_per_recruit: Array, *parameters: Array) -> Array:
        alpha, beta = parameters
        surplus = np.maximum(alpha * ssb_per_recruit - 1, 0)
        return beta * power(surplus, 1 / self.gamma) / ssb_per_recruit


class Segmented(Curve):
    """R = alpha min(S, beta)"""

    model: Literal["segmented"] = "segmented"

    def curve(self, ssb: Array, *parameters: Array) -> Array:
        alpha, beta = parameters
        return alpha * np.minimum(ssb, beta)

    def equilibrium(self, ssb_per_recruit: Array, *parameters: Array) -> Array:
        alpha, beta = parameters
        return np.where(alpha * ssb_per_recruit >= 1, alpha * beta, 0.0)


MODELS: dict[str, type[Recruitment]] = {
    model.model_fields["model"].default: model
    for model in (Constant, BevertonHolt, Ricker, Shepherd, Segmented)
}


def _read(value: Any) -> Recruitment:
    is_schedule = isinstance(value, int | float | list) or (
        isinstance(value, dict) and "shape" in value
    )
    return parse_choice(MODELS, "model", {"recruits": value} if is_schedule else value, "constant")


AnyRecruitment = Annotated[Recruitment, parsed_by(_read), AS_TABLE]
