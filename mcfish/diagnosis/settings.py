"""The `[diagnostics]` table of a study."""

from typing import Literal

from pydantic import Field, model_validator

from mcfish.core.records import Data
from mcfish.core.settings import SettingError, Settings, Span, under_key
from mcfish.diagnosis.bootstrap import ERRORS, FEWEST_SAMPLES
from mcfish.diagnosis.bounding import TRIALS, check_period
from mcfish.diagnosis.cases import QUANTITIES, Method
from mcfish.diagnosis.influence import check_input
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


class InfluenceSettings(Settings):
    on: Literal["catch", "m", "index", "weight"] = "catch"
    of: Literal["ssb", "fbar", "recruits", "rho_ssb", "rho_fbar", "rho_recruits"] = "ssb"

    @property
    def of_rho(self) -> bool:
        return self.of not in QUANTITIES


class BoundingSettings(Settings):
    on: Literal["catch", "m", "catchability"]
    period: Span
    of: Literal["ssb", "fbar", "recruits"] = "ssb"


class DiagnosticSettings(Settings):
    peels: int = Field(0, ge=0, le=1000)
    bootstrap: int = Field(0, ge=0, le=MOST_SAMPLES)
    """The samples of each kind of bootstrap."""
    profile: bool = False
    influence: InfluenceSettings | None = None
    bounding: BoundingSettings | None = None

    @model_validator(mode="after")
    def _enough_samples(self) -> "DiagnosticSettings":
        if 0 < self.bootstrap < FEWEST_SAMPLES:
            problem = f"should be 0 or at least {FEWEST_SAMPLES}, not {self.bootstrap}"
            raise SettingError("bootstrap", problem)
        return self

    @model_validator(mode="after")
    def _peels_for_rho(self) -> "DiagnosticSettings":
        if not self.peels and (self.bounding or (self.influence and self.influence.of_rho)):
            name = "bounding" if self.bounding else "influence"
            raise SettingError("peels", f"should be at least 1, since {name} uses rho")
        return self

    @property
    def intervals(self) -> list[str]:
        return [*(BOOTSTRAP_INTERVALS if self.bootstrap else ()), *["profile"] * self.profile]

    @property
    def outputs(self) -> list[str]:
        rhos = [f"rho_{name}" for name in QUANTITIES if self.peels]
        levels = [level_name(name, each) for name in QUANTITIES for each in self.intervals]
        others = {"greatest_slope": self.influence, "bounding_multiplier": self.bounding}
        return rhos + levels + [name for name, asked in others.items() if asked]

    def check(self, method: Method, data: Data) -> None:
        check_peels(method, data, self.peels)
        if self.bootstrap:
            require_log_residuals(method, "bootstrap")
        if self.profile:
            case_weights(method, data, "profile")
        if self.influence:
            with under_key("influence"):
                check_input(method, self.influence.on)
        if self.bounding:
            with under_key("bounding"):
                check_period(self.bounding.period, data)

    def refits(self, data: Data) -> int:
        """Roughly, for each replicate."""
        observations = data.catch_n.size + sum(index.values.size for index in data.indices)
        count = self.peels + len(ERRORS) * self.bootstrap + 2 * observations * self.profile
        if self.influence:
            count += 2 * observations * (1 + self.peels * self.influence.of_rho)
        return count + (TRIALS * (1 + self.peels) if self.bounding else 0)
