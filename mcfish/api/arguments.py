"""Checks of the diagnostics' own arguments."""

from collections.abc import Collection
from typing import Any

from mcfish.core.settings import SettingError, plain, shown
from mcfish.errors import suggest


def one_of(key: str, value: Any, valid: Collection[str]) -> Any:
    if not isinstance(value, str) or value not in valid:
        raise SettingError(key, f"cannot be {shown(value)}; {suggest(str(value), valid)}")
    return value


def whole(key: str, value: object, least: int, most: int) -> int:
    number = plain(value)
    if type(number) is not int or not least <= number <= most:
        problem = f"should be a whole number from {least} to {most:,}, not {shown(number)}"
        raise SettingError(key, problem)
    return number


def confidence(level: object) -> float:
    number = plain(level)
    if type(number) is not float or not 0 < number < 1:
        problem = f"should be above 0 and below 1, such as 0.9, not {shown(number)}"
        raise SettingError("level", problem)
    return number
