"""The settings of catch-survey analysis."""

from typing import Literal

from pydantic import Field

from mcfish.assessment.per_index import IndexWeights
from mcfish.assessment.settings import AssessmentSettings
from mcfish.core.settings import written


class CsaSettings(AssessmentSettings):
    method: Literal["csa"] = "csa"
    error_model: Literal["observation_and_process", "observation_only"] = "observation_and_process"
    s_r: float = Field(1.0, ge=1e-3, le=1e3)
    """The catchability of recruits as a share of that of the fully recruited."""
    catch_timing: float = Field(0.5, ge=0, le=1)
    """When in the year the catch is taken."""
    recruit_weight: float = Field(1.0, ge=1e-3, le=1e4)
    process_weight: float = Field(1.0, ge=1e-3, le=1e4)
    """These two are relative to the weight of an index of the fully recruited."""
    index_weight: IndexWeights = written(1.0)
    recruit_age: int | None = Field(None, ge=0, le=1_000_000)
    """With data by age, the age of the recruits. By default the youngest that an index has."""
    tol: float = Field(1e-12, ge=0)
    """Limit on the share by which one more step would lower the sum of squares."""
    maxit: int = Field(300, ge=1, le=1_000_000)

    @property
    def process_error(self) -> bool:
        return self.error_model == "observation_and_process"
