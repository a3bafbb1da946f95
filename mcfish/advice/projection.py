"""Projections of several years. The short term and the medium term are both this one loop."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mcfish.advice.forecast import AnyForecast, Forecast
from mcfish.core.records import Array
from mcfish.numerics.arrays import stack

Target = Callable[[AnyForecast], Array]
"""A year's mean F, from its forecast."""
Recruiting = Callable[[int, Sequence[Array]], Array]
"""Recruits, from a projected year's position and the SSB of the projected years before it."""


@dataclass(frozen=True)
class Projection:
    """Arrays are (year, replicate)."""

    fbar: Array
    catch: Array
    ssb: Array
    recruits: Array


def at_multiple(multiplier: float) -> Target:
    return lambda year: multiplier * year.current_f


def taking(catch: float, max_f: float) -> Target:
    return lambda year: year.f_to_catch(np.full(1, catch), max_f)


def project(
    year: AnyForecast, targets: Sequence[Target], recruiting: Recruiting | None = None
) -> Projection:
    """Without `recruiting`, every year has the forecast's own recruits."""
    fbar, catch, recruits = [], [], []
    ssb: list[Array] = []
    for position, target in enumerate(targets):
        if recruiting is not None and isinstance(year, Forecast):
            young = recruiting(position, ssb)
            year = replace(year, n=stack([young, *year.n[1:]]))
        fbar.append(target(year))
        catch.append(year.catch(fbar[-1]))
        ssb.append(year.ssb(fbar[-1]))
        recruits.append(year.n[0] if isinstance(year, Forecast) else np.full(1, np.nan))
        year = year.next_year(fbar[-1])
    return Projection(*map(stack, (fbar, catch, ssb, recruits)))
