"""The `[diagnostics]` table of a study."""

from pydantic import Field, model_validator

from mcfish.core.records import Data
from mcfish.core.settings import SettingError, Settings
from mcfish.diagnosis.bootstrap import ERRORS, FEWEST_SAMPLES
from mcfish.diagnosis.cases import QUANTITIES, Method
from mcfish.diagnosis.observations import require_log_residuals
from mcfish.diagnosis.profile import case_weights
from mcfish.diagnosis.retrospective import check_peels

MOST_SAMPLES = 100_000

BOOTSTRAP_INTERVALS = {
    f"{errors}_{way}": (errors, way == "bias_corrected")
    for errors in ERRORS
    for way in ("percentile", "bias_corrected")
}
"""By name: the kind of errors, and whether bias is corrected."""
INTERVALS = (*BOOTSTRAP_INTERVALS, "profile")


def level_name(quantity: str, interval: str) -> str:
    """The variable with the lowest level at which this interval holds the truth."""
    return f"{quantity}_{interval}_level"


class DiagnosticSettings(Settings):
    peels: int = Field(0, ge=0, le=1000)
    bootstrap: int = Field(0, ge=0, le=MOST_SAMPLES)
    """The samples of each kind of bootstrap."""
    profile: bool = False

    @model_validator(mode="after")
    def _enough_samples(self) -> "DiagnosticSettings":
        if 0 < self.bootstrap < FEWEST_SAMPLES:
            problem = f"should be 0 or at least {FEWEST_SAMPLES}, not {self.bootstrap}"
            raise SettingError("bootstrap", problem)
        return self

    @property
    def intervals(self) -> list[str]:
        return [*(BOOTSTRAP_INTERVALS if self.bootstrap else ()), *["profile"] * self.profile]

    @property
    def outputs(self) -> list[str]:
        rhos = [f"rho_{name}" for name in QUANTITIES if self.peels]
        return rhos + [level_name(name, each) for name in QUANTITIES for each in self.intervals]

    def check(self, method: Method, data: Data) -> None:
        check_peels(method, data, self.peels)
        if self.bootstrap:
            require_log_residuals(method, "bootstrap")
        if self.profile:
            case_weights(method, data, "profile")

    def refits(self, data: Data) -> int:
        """Roughly, for each replicate."""
        observations = data.catch_n.size + sum(index.values.size for index in data.indices)
        return self.peels + len(ERRORS) * self.bootstrap + 2 * observations * self.profile
