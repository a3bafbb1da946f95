"""Warnings of settings that can be run but are probably not meant.

None is an error, since a grid may pass through such a case on purpose.
"""

import itertools
from collections.abc import Iterator, Mapping
from typing import Any

from mcfish.advice.point_settings import THRESHOLDS, Multiple, PointSettings
from mcfish.core.by_area import AreaSchedules
from mcfish.core.schedules import Schedule, Scope
from mcfish.core.schedules.shapes import Drift, Listed, Ramp, Shape, Step, TopHat
from mcfish.core.settings import Key, Settings, describe, dotted, overlap
from mcfish.errors import warn

# From the lowest to the highest.
_ORDERS = (("b_extreme", "b_lim", "b_pa"), ("f_pa", "f_lim", "f_extreme"))


def warn_of_doubts(name: str, section: Any, stock: Scope) -> None:
    """`section` is as read and checked, and `stock` has the population's years and ages."""
    scope = stock.at(name)
    for key, shape in _shapes(section, scope.key):
        _shape_outside(shape, scope.of(key))
    if name in ("surveys", "mixed_surveys"):
        for each, survey in section.items():
            if not survey.q.compact(own := survey.own_scope(scope.at(each))).any():
                warn(f"{dotted(own.key)}.q: is 0 throughout, so the survey gives no data")
    if isinstance(section, PointSettings):
        _thresholds_out_of_order(section, scope.key)


def _shapes(value: Any, key: Key) -> Iterator[tuple[Key, Shape]]:
    if isinstance(value, Schedule):
        yield key, value.shape
        yield from _shapes(value.shape, key)
    elif isinstance(value, AreaSchedules):
        yield from _shapes({each.name: each for each in value.schedules}, key)
    elif isinstance(value, Settings | Mapping):
        for name, each in (value if isinstance(value, Mapping) else vars(value)).items():
            yield from _shapes(each, (*key, name))


def _shape_outside(shape: Shape, scope: Scope) -> None:
    if not isinstance(shape, Step | Ramp | TopHat | Drift | Listed):
        return
    for axis in ("year", "age"):
        one, whole = getattr(shape, axis, None), scope.span(axis)
        span = getattr(shape, f"{axis}s", None) if one is None else range(one, one + 1)
        # A drift that began earlier still acts.
        if (
            span
            and not overlap(span, whole)
            and not (isinstance(shape, Drift) and span[0] < whole[0])
        ):
            warn(
                f"{dotted(scope.key)}: the {shape.shape} at {describe(span)} is outside the "
                f"population's {axis}s, {describe(whole)}, so it does not vary with them"
            )


def _thresholds_out_of_order(points: PointSettings, key: Key) -> None:
    for order in _ORDERS:
        for lower, higher in itertools.pairwise(order):
            (base, low), (other, high) = _resolved(points, lower), _resolved(points, higher)
            if base == other and low > high:
                unit = f" x {base}" if base else ""
                warn(
                    f"{dotted((*key, higher))}: {high:g}{unit} is below {lower}, {low:g}{unit}, "
                    "so the status classes do not mean what their names say"
                )


def _resolved(points: PointSettings, name: str) -> tuple[str | None, float]:
    """A threshold as a multiple of a computed point, or with None as a number."""
    point = getattr(points, name)
    if not isinstance(point, Multiple):
        return None, float(point)
    base, times = _resolved(points, point.base) if point.base in THRESHOLDS else (point.base, 1.0)
    return base, times * point.times
