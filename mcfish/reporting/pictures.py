"""Figures for a study's report, and which scenarios they show when there is no room for all."""

from collections.abc import Callable, Iterator

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from mcfish.errors import DamagedStore, InputError
from mcfish.reporting.comparing import Measure
from mcfish.reporting.page import Picture

_MOST_PANELS = 6


def drawn(draw: Callable[[], Figure], caption: str, alt: str) -> Iterator[Picture]:
    """The figure, or nothing where the results have nothing for it to show."""
    try:
        figure = draw()
    except DamagedStore:
        raise
    except InputError:
        return
    yield Picture.of(figure, caption, alt)


def ends_of(measure: Measure) -> tuple[np.ndarray, str]:
    """Positions of the scenarios with results, or of the extremes; and words for a caption."""
    known = np.flatnonzero(measure.means.n)
    if len(known) <= _MOST_PANELS:
        return known, ""
    order = known[np.argsort(-np.abs(measure.means.mean[known]), kind="stable")]
    note = (
        f" Shown are the {_MOST_PANELS - 1} scenarios in which {measure.name} is largest, and "
        "last the one in which it is smallest."
    )
    return np.append(order[: _MOST_PANELS - 1], order[-1]), note


def at_ends(measure: Measure) -> tuple[xr.Dataset, str]:
    positions, note = ends_of(measure)
    return measure.ds.isel(scenario=positions), note
