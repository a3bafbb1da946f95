"""The `loop` table: when assessments are made, and how their advice becomes catch."""

from typing import Annotated, Any, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from mcfish.advice.advise import Advice
from mcfish.advice.points.reference_points import ReferencePoints
from mcfish.advice.points.settings import BPoint, FPoint
from mcfish.core.records import Array
from mcfish.core.schedules import ByYear
from mcfish.core.settings import SettingError, Settings, parsed_by, shown, written


def _last_tac(value: Any) -> float | str:
    if value in ("catch", "none"):
        return str(value)
    if type(value) not in (int, float) or not 0 <= value < 1e300:
        raise SettingError((), f'should be a number from 0, "catch" or "none", not {shown(value)}')
    return float(value)


class Transfers(Settings):
    """Banking and borrowing. What one year takes beyond its TAC, or leaves, the next settles."""

    shares: list[Annotated[float, Field(ge=-1, le=1)]] = Field(
        [-0.1, 0.1], min_length=1, max_length=1000
    )
    """Of the TAC, in turn from the loop's first year. Below zero is banked, above is borrowed."""
    above: BPoint = 0
    """There is no transfer where the forecast SSB is below this."""
    safe_ssb: BPoint = 0
    """Nor where it is below this, and stays so a year later or meets an F above `safe_f`."""
    safe_f: FPoint | None = None

    def allowed(self, advice: Advice, tac: Array, points: ReferencePoints) -> NDArray[np.bool_]:
        """By the forecast of taking `tac`. Without one, nothing is transferred."""
        year, safe = advice.forecast, points.value(self.safe_ssb)
        f = year.f_to_catch(tac, advice.max_f)
        ssb, recovers = year.ssb(f), year.next_year(f).ssb(f) >= safe
        if self.safe_f is not None:
            recovers = recovers & (f <= points.value(self.safe_f))
        return (ssb >= points.value(self.above)) & ((ssb >= safe) | recovers)


class LoopSettings(Settings):
    first_year: int = Field(ge=0, le=1_000_000)
    """The first year whose TAC the rule sets."""
    last_tac: Annotated[float | Literal["catch", "none"], parsed_by(_last_tac)] | None = None
    """The TAC in force in the year before that. "catch" takes that year's recorded catch."""
    last_catch: float | None = Field(None, ge=0)
    """The recorded catch that is taken in that year, in place of the fleets' scheduled F."""
    lag: int = Field(2, ge=1, le=100)
    """Years from the last catch data to the TAC. Two leaves one intermediate year."""
    interval: int = Field(1, ge=1, le=100)
    """Years between assessments. The TAC stands until the next."""
    intermediate: Literal["tac", "current_f", "last_f"] = "tac"
    """What the forecast takes to be caught between the data and the TAC."""
    implementation: ByYear = written(1)
    """The catch that is aimed at, over the TAC."""
    transfers: Transfers | None = None

    @property
    def has_tac_in_force(self) -> bool:
        return self.last_tac not in (None, "none")

    def data_years(self, last_year: int) -> range:
        """The last data year of each assessment.

        Where management is under way, the first TAC is set as every later one is. Otherwise it
        starts from all the data that there are.
        """
        first = self.first_year - (self.lag if self.has_tac_in_force else 1)
        return range(first, last_year + 1, self.interval)

    def latest_known(self, data_year: int) -> int:
        """The last year that can have begun before that assessment's first TAC is set."""
        is_first = not self.has_tac_in_force and data_year < self.first_year
        return data_year if is_first else data_year + self.lag - 1
