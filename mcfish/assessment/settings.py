"""The settings that all methods share."""

from typing import Annotated

from pydantic import Field, PlainSerializer

from mcfish.core.schedules import ByAge
from mcfish.core.settings import (
    SettingError,
    Settings,
    Span,
    parse,
    parsed_by,
    shown,
    under_key,
    within,
)


class FleetChoice(Settings):
    """The part of one index to use."""

    years: Span | None = None
    ages: Span | None = None


def _fleet_choices(value: object) -> tuple[tuple[str, FleetChoice], ...]:
    if isinstance(value, list) and all(type(name) in (str, int) for name in value):
        value = {str(name): {} for name in value}
    if not isinstance(value, dict) or not value:
        raise SettingError(
            (), f"should be a list of names or numbers, or a table, not {shown(value)}"
        )
    choices = []
    for name, table in value.items():
        with under_key(str(name)):
            choices.append((str(name), parse(FleetChoice, table)))
    return tuple(choices)


def _plus_group(value: object) -> bool | int:
    if not isinstance(value, int):
        raise SettingError((), f"should be an age, true or false, not {shown(value)}")
    return value


FleetChoices = Annotated[
    tuple[tuple[str, FleetChoice], ...],
    parsed_by(_fleet_choices, list[str | int] | dict[str, FleetChoice]),
    PlainSerializer(lambda choices: {name: choice.dump() for name, choice in choices}),
]


class AssessmentSettings(Settings):
    """The settings that all methods share. They choose the data and are applied before the fit."""

    method: str
    years: Span | None = None
    first_year: int | None = None
    last_year: int | None = None
    """With `first_year`, another way to give `years`, in which either end may be left open."""
    index_lead: int | None = Field(None, ge=0, le=1000)
    """How many of the years that those leave out at the end the indices keep."""
    ages: Span | None = None
    plus_group: Annotated[bool | int, parsed_by(_plus_group)] | None = None
    """The age at which to pool older fish, or whether the last age is a plus group."""
    fleets: FleetChoices | None = None
    """The indices to use, by name or by position from 1."""
    fbar_ages: Span | None = None
    m: ByAge | None = None
    """The natural mortality to assume, in place of the data's."""

    def chosen_years(self, years: range) -> range:
        span = within(self.years, years, "years", "the years of the catch")
        first = span[0] if self.first_year is None else self.first_year
        last = span[-1] if self.last_year is None else self.last_year
        for key, year, usual in (("first_year", first, span[0]), ("last_year", last, span[-1])):
            if year != usual:
                self.at_most_one("years", key)
                within(range(year, year + 1), years, key, "the years of the catch")
        if last < first:
            raise SettingError("last_year", f"{last} is before first_year, {first}")
        return range(first, last + 1)

    def mean_f_ages(self, ages: range, plus_group: bool) -> range:
        """By default, the true ages without the youngest and the oldest."""
        true_ages = ages[:-1] if plus_group else ages
        if self.fbar_ages is None:
            return true_ages[1:-1] or true_ages
        return within(self.fbar_ages, ages, "fbar_ages", "the assessed ages")
