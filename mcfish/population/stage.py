"""A population of two stages: recruits, and the fully recruited (Collie and Sissenwine 1983)."""

from typing import ClassVar, Literal

from pydantic import Field

from mcfish.core.records import Structure
from mcfish.core.schedules import ByAge, ShareByAge
from mcfish.core.settings import Span
from mcfish.population.age import AgeSettings


class StageSettings(AgeSettings):
    """A list of two values is for recruits and the fully recruited. Biomass is in numbers unless
    `weight` is given."""

    structure: ClassVar[Structure] = "stage"
    fixed_keys: ClassVar[tuple[str, ...]] = ("ages", "plus_group", "recruited")

    model: Literal["stage"] = "stage"  # type: ignore[assignment]
    ages: Span = Field([0, 1], exclude=True)  # type: ignore[assignment]
    weight: ByAge = 1
    maturity: ShareByAge = Field([0, 1])

    @property
    def lag(self) -> int:
        return 1 if self.recruitment.lag is None else self.recruitment.lag
