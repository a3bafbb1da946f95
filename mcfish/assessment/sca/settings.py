"""The settings of the statistical catch-at-age model."""

from typing import Annotated, Literal

from pydantic import Field

from mcfish.assessment.per_index import (
    AS_WRITTEN,
    PerIndex,
    for_each_index,
    number_in,
    per_index,
)
from mcfish.assessment.settings import AssessmentSettings
from mcfish.core.records import Data
from mcfish.core.settings import parsed_by, written

# Further apart than this, the lighter data would drown in the rounding errors of the heavier.
_weight = number_in(1e-3, 1e4)


class ScaSettings(AssessmentSettings):
    method: Literal["sca"] = "sca"
    selectivity: Literal["double_gaussian", "logistic", "free"] = "double_gaussian"
    flat_age: int | None = Field(None, ge=0, le=1_000_000)
    """With free selectivity, older ages take this age's. By default it is the last but one."""
    qage: int | None = Field(None, ge=0, le=1_000_000)
    """Older ages take this age's catchability. By default every age has its own."""
    catch_weight: Annotated[float, parsed_by(_weight)] = 1.0
    index_weight: Annotated[PerIndex[float], per_index(_weight), AS_WRITTEN] = written(1.0)
    """One for all indices, a list in their order, or a table by name in which the others have 1."""
    index_plus_group: bool = False
    """Whether an index's ages from the plus group's on are summed and fitted to it."""
    tol: float = Field(1e-9, ge=0)
    """Limit on the share by which one more step would lower the sum of squares."""
    maxit: int = Field(200, ge=1, le=1_000_000)

    def index_weights(self, data: Data) -> list[float]:
        return for_each_index(self.index_weight, "index_weight", data, 1.0)
