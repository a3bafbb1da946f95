"""Settings that vary by year and age: a number, a list or a shape, with optional noise."""

from mcfish.core.schedules import shapes
from mcfish.core.schedules.noise import LognormalError
from mcfish.core.schedules.schedule import (
    ByAge,
    ByYear,
    Schedule,
    Scope,
    ShareByAge,
    ShareByYear,
    check_schedules,
)

__all__ = [
    "ByAge",
    "ByYear",
    "LognormalError",
    "Schedule",
    "Scope",
    "ShareByAge",
    "ShareByYear",
    "check_schedules",
    "shapes",
]
