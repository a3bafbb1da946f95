"""The `loop` table: when assessments are made, and how their advice becomes catch."""

from typing import Literal

from pydantic import Field

from mcfish.core.schedules import ByYear
from mcfish.core.settings import Settings


class LoopSettings(Settings):
    first_year: int = Field(ge=0, le=1_000_000)
    """The first year that is fished under a TAC."""
    lag: int = Field(2, ge=1, le=100)
    """Years from the last data to the TAC. Two leaves one intermediate year."""
    interval: int = Field(1, ge=1, le=100)
    """Years between assessments. The TAC stands until the next."""
    intermediate: Literal["tac", "current_f"] = "tac"
    """What the forecast takes to be caught between the data and the TAC."""
    implementation: ByYear = 1
    """The catch that is aimed at, over the TAC."""

    def data_years(self, last_year: int) -> range:
        """The last data year of each assessment."""
        return range(self.first_year - 1, last_year + 1, self.interval)

    def tac_years(self, data_year: int) -> range:
        """The years whose TAC an assessment sets anew. The first sets those up to its own too."""
        first = self.first_year if data_year == self.first_year - 1 else data_year + self.lag
        return range(first, data_year + self.lag + 1)
