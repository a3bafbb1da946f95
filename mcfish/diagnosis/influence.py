"""Generalised local influence (ICES WGMG 2001, section 5.3.2), by central differences."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from mcfish.assessment.peel import peel
from mcfish.core.records import Array, Data, Estimate
from mcfish.core.settings import SettingError
from mcfish.diagnosis.cases import Method, batches, scaled
from mcfish.diagnosis.observations import CATCH, require_log_residuals, residual_grid, shifted
from mcfish.diagnosis.retrospective import fit_peels
from mcfish.numerics.arrays import exp

INPUTS = ("catch", "m", "index", "weight")
_STEP = 0.002

Measure = Callable[[Sequence[Estimate]], Array]
"""From the full fit and its peels to (case,)."""
Perturbation = tuple[NDArray[np.bool_], Callable[[Array], list[Estimate]]]
"""The cells that have values, and the fit and its peels after steps in their logarithms."""


def differences(data: Data, cells: NDArray[np.bool_], respond: Callable[[Array], Array]) -> Array:
    """(..., marked cell): the slope of `respond`, which takes steps as (*cells.shape, case)."""
    places, slopes = np.flatnonzero(cells), []
    for batch in batches(data, 2 * places.size):
        cases = np.array(batch)
        steps = np.zeros((cells.size, cases.size))
        steps[places[cases // 2], cases - batch.start] = np.where(cases % 2, -_STEP, _STEP)
        slopes.append(respond(steps.reshape(*cells.shape, -1)))
    both = np.concatenate(slopes, axis=-1)
    return (both[..., 0::2] - both[..., 1::2]) / (2 * _STEP)


def check_input(method: Method, on: str) -> None:
    if on in ("index", "weight"):
        require_log_residuals(method, "on")
    if on == "weight" and method.estimator.weights is None:
        raise SettingError("on", f'{method.name} has no fixed case weights; try "index"')


def slopes(
    method: Method, data: Data, on: str, measure: Measure, peels: int
) -> tuple[Array, NDArray[np.bool_]]:
    """The measure's change for a unit of relative change in each cell, and the cells in use.

    For "catch" and "m" the cells are (year, age); for the others, the grid of `observations`.
    """
    check_input(method, on)
    method = method.finely()
    perturb = _of_table if on in ("catch", "m") else _of_observations
    cells, refit = perturb(method, data, on, peels)
    found = np.full(cells.shape, np.nan)
    if not cells.any():
        raise SettingError("on", f"the data have no values of {on} to perturb")
    found[cells] = differences(data, cells, lambda steps: measure(refit(steps)))
    return found, cells


def _of_table(method: Method, data: Data, on: str, peels: int) -> Perturbation:
    known = (data.catch_n if on == "catch" else data.biology.m)[..., 0] >= 0
    cells = np.broadcast_to(known, data.catch_n.shape[:2])
    return cells, lambda steps: fit_peels(method, scaled(data, on, exp(steps)), peels)


def _of_observations(method: Method, data: Data, on: str, peels: int) -> Perturbation:
    """In least squares an observation pulls on the fit by weight times residual.

    So to first order, adding a share to its weight is the same as adding that share to its
    residual, and no method needs a weight for each observation among its settings.
    """
    tables = [peel(data, years) for years in range(peels + 1)]
    fits = [method.fit(each, True) for each in tables]
    residuals = [residual_grid(each, fit) for each, fit in zip(tables, fits, strict=True)]
    cells = np.zeros(residuals[0].shape[:-1], bool)
    for each in residuals:
        cells[:, : each.shape[1]] |= ~np.isnan(each[..., 0])
    cells[CATCH] &= on == "weight"

    def refit(steps: Array) -> list[Estimate]:
        moves = (steps[:, : r.shape[1]] * (r if on == "weight" else 1) for r in residuals)
        return [method.fit(shifted(method, *each)) for each in zip(tables, moves, strict=True)]

    return cells, refit
