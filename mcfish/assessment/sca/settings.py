"""The settings of the statistical catch-at-age model."""

from typing import Annotated, Any, Literal

from pydantic import Field, PlainSerializer

from mcfish.assessment.estimator import AssessmentSettings
from mcfish.core.settings import SettingError, parsed_by, shown

# Further apart than this, the lighter data would drown in the rounding errors of the heavier.
_LIGHTEST, _HEAVIEST = 1e-3, 1e4


def _weight(value: Any, key: tuple[str, ...] = ()) -> float:
    if type(value) not in (int, float) or not _LIGHTEST <= value <= _HEAVIEST:
        problem = f"should be a number from {_LIGHTEST:g} to {_HEAVIEST:g}, not {shown(value)}"
        raise SettingError(key, problem)
    return float(value)


def _index_weights(value: Any) -> float | tuple[tuple[str, float], ...]:
    if isinstance(value, dict):
        return tuple((str(name), _weight(each, (str(name),))) for name, each in value.items())
    return _weight(value)


IndexWeights = Annotated[
    Any,
    parsed_by(_index_weights),
    PlainSerializer(lambda value: dict(value) if isinstance(value, tuple) else value),
]


class ScaSettings(AssessmentSettings):
    method: Literal["sca"] = "sca"
    selectivity: Literal["double_gaussian", "logistic", "free"] = "double_gaussian"
    flat_age: int | None = Field(None, ge=0, le=1_000_000)
    """With free selectivity, older ages take this age's. By default it is the last but one."""
    qage: int | None = Field(None, ge=0, le=1_000_000)
    """Older ages take this age's catchability. By default every age has its own."""
    catch_weight: Annotated[float, parsed_by(_weight)] = 1.0
    index_weight: IndexWeights = 1.0
    """One for all indices, or a table by name in which the others have 1."""
    index_plus_group: bool = False
    """Whether an index's ages from the plus group's on are summed and fitted to it."""
    tol: float = Field(1e-9, ge=0)
    """Limit on the share by which one more step would lower the sum of squares."""
    maxit: int = Field(200, ge=1, le=1_000_000)

    def weight_of(self, index: str) -> float:
        weights = self.index_weight
        return float(dict(weights).get(index, 1) if isinstance(weights, tuple) else weights)
