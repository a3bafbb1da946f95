"""What a study asks of an assessor, and what an assessor may ask of the study."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar, Generic, Protocol, TypeVar

from mcfish.advice.points.reference_points import ReferencePoints
from mcfish.advice.points.settings import PointSettings
from mcfish.assessment.settings import AssessmentSettings
from mcfish.core.records import Array, Biology, Data, Estimate, Structure
from mcfish.core.replicates import estimate_until
from mcfish.core.schedules import Scope
from mcfish.diagnostics.studies import DiagnosticSettings
from mcfish.numerics.memory import Memory

OwnSettings = TypeVar("OwnSettings", bound=AssessmentSettings)


class Evidence(Protocol):
    """One stock at the time of one assessment. Each part is worked out only if it is asked for."""

    point_settings: PointSettings

    @property
    def data(self) -> Data: ...

    @property
    def true(self) -> Estimate:
        """The truth on the assessed ages, up to the last year of the data."""

    @property
    def next_n(self) -> Array | None:
        """The true numbers on 1 January after that year, for an assessor with a `lead`.

        None if the advice cannot wait for them.
        """

    @property
    def told_biology(self) -> Biology:
        """What the study lets an assessment know of the biology in `true`."""

    @property
    def true_points(self) -> ReferencePoints: ...

    @property
    def scope(self) -> Scope:
        """The stock's key, years and ages, with the draws of its replicates."""

    @property
    def spawning_lag(self) -> int:
        """From spawning to the first assessed age."""


@dataclass(frozen=True)
class Cost:
    """Of one replicate, roughly."""

    seconds: float = 0.0
    in_lanes: bool = False
    """Whether an empty lane of a pack of replicates takes that time too."""
    memory: Memory = Memory()  # noqa: RUF009
    refit_share: float = 1.0
    """The part of that time which each later assessment of a loop takes."""


@dataclass(frozen=True)
class Assessor(Generic[OwnSettings]):
    """A subclass names its `settings_model` and writes `assess`. The defaults suit one that
    starts from the truth, and fits nothing.
    """

    settings: OwnSettings

    settings_model: ClassVar[type[AssessmentSettings]]
    fits_data: ClassVar[bool] = False
    """Whether `mcfish.assess` would give its estimate from the data alone."""

    def assess(self, now: Evidence, previous: Estimate | None, diagnostics: bool) -> Estimate:
        """`previous` is its last estimate in a loop. A failure is a status, not an exception."""
        raise NotImplementedError

    def reference_fit(self, now: Evidence, estimate: Estimate) -> Estimate:
        """The estimate that its reference points come from, which leaves out the last years."""
        return estimate_until(estimate, estimate.years[-1] - now.point_settings.leave_out_years)

    def points(self, now: Evidence, reference_fit: Estimate) -> ReferencePoints:
        return ReferencePoints(reference_fit, now.point_settings, now.spawning_lag)

    def diagnose(
        self, now: Evidence, estimate: Estimate, wanted: DiagnosticSettings, true: Estimate
    ) -> Mapping[str, Array]:
        """By their names in the store. Those that it leaves out are missing there."""
        return {}

    def structure(self, population: Structure) -> Structure:
        """That of its estimates."""
        return population

    def recruit_age(self, now: Evidence) -> int | None:
        """The age that it takes as the first of two stages, if it works in those."""
        return None

    @property
    def lead(self) -> int:
        """The years after the last catch of which it sees something, whatever the indices."""
        return 0

    @property
    def outputs(self) -> list[str]:
        """The names in the store of its results, beyond those of every estimate."""
        return []

    def check(self, data: Data) -> None:
        """Raise `InputError` if it cannot work on this form of data, whatever the values."""

    def cost(self, data: Data) -> Cost:
        return Cost()

    def check_diagnostics(self, data: Data, wanted: DiagnosticSettings) -> Cost:
        """As `check`, and gives the further cost."""
        return Cost()
