"""The filter and the smoother for one replicate."""

from typing import NamedTuple

import numpy as np

from mcfish.assessment.tsa.design import Design
from mcfish.assessment.tsa.forward import run_forward
from mcfish.assessment.tsa.smoother import run_backward
from mcfish.assessment.tsa.state import NONE, Inputs, allocate, new_tape
from mcfish.core.records import Array
from mcfish.numerics.arrays import dense
from mcfish.numerics.lanes import WIDTH


class Smoothed(NamedTuple):
    x: Array
    """(year, state), given all the data."""
    p: Array
    """(year, state, state)"""
    errors: Array
    """(year, series): standardised one-year-ahead prediction errors, if the filter keeps them."""


class Filter:
    """Holds the memory that the replicates of a block use in turn."""

    def __init__(self, design: Design, errors: bool = True) -> None:
        self.design, states = design, len(design.states)
        equations = design.walks.target.size + len(design.ages) + 1
        self._work = allocate(states, len(design.parameters))
        self._tape = new_tape(len(design.years), states, len(design.sources), equations, errors)

    def innovations(self, inputs: Inputs, variances: Array, record: bool = False) -> Array:
        """(innovation or its variance, observation, lane), from `variances` (parameter, lane)."""
        design, out = (
            self.design,
            np.empty((2, np.count_nonzero(~np.isnan(inputs.observed)), WIDTH)),
        )
        self._tape.used[0] = 0 if record else NONE
        tables = design.layout, design.walks, design.series
        run_forward(*tables, inputs, dense(variances), self._work, self._tape, out)
        return out

    def _backward(self, inputs: Inputs, variances: Array, covariance: bool) -> tuple[Array, Array]:
        self.innovations(inputs, variances[:, None], record=True)
        years, states = self._tape.x.shape
        r, n = np.zeros((years + 1, states)), np.zeros(((years + 1) * covariance, states, states))
        run_backward(self._tape, r, n, np.zeros(states))
        return r, n

    def _means(self, r: Array) -> Array:
        means: Array = self._tape.x + (self._tape.p @ r[:-1, :, None])[..., 0]
        return means

    def path(self, inputs: Inputs, variances: Array) -> Array:
        """(year, state): the smoothed states alone."""
        return self._means(self._backward(inputs, variances, covariance=False)[0])

    def recentred(self, inputs: Inputs, variances: Array) -> Inputs:
        """The inputs, with their first state and any path moved to the smoothed ones."""
        r, _ = self._backward(inputs, variances, covariance=False)
        path = self._means(r) if inputs.path.size else inputs.path
        return inputs._replace(mean=inputs.mean + inputs.variance * r[-1], path=path)

    def smooth(self, inputs: Inputs, variances: Array) -> Smoothed:
        r, n = self._backward(inputs, variances, covariance=True)
        p = self._tape.p
        return Smoothed(self._means(r), p - p @ n[:-1] @ p, self._tape.errors.copy())
