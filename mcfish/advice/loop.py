"""The `loop` table: when assessments are made, and how their advice becomes catch."""

from typing import Annotated, Any, Literal

from pydantic import Field

from mcfish.core.schedules import ByYear
from mcfish.core.settings import SettingError, Settings, parsed_by, shown, written


def _last_tac(value: Any) -> float | str:
    if value in ("catch", "none"):
        return str(value)
    if type(value) not in (int, float) or not 0 <= value < 1e300:
        raise SettingError((), f'should be a number from 0, "catch" or "none", not {shown(value)}')
    return float(value)


class LoopSettings(Settings):
    first_year: int = Field(ge=0, le=1_000_000)
    """The first year whose TAC the rule sets."""
    last_tac: Annotated[float | Literal["catch", "none"], parsed_by(_last_tac)] | None = None
    """The TAC in force in the year before that. "catch" takes that year's recorded catch."""
    lag: int = Field(2, ge=1, le=100)
    """Years from the last data to the TAC. Two leaves one intermediate year."""
    interval: int = Field(1, ge=1, le=100)
    """Years between assessments. The TAC stands until the next."""
    intermediate: Literal["tac", "current_f"] = "tac"
    """What the forecast takes to be caught between the data and the TAC."""
    implementation: ByYear = written(1)
    """The catch that is aimed at, over the TAC."""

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
