"""The search for the parameters that minimise a `Likelihood`, and the checks on where it ends.

Each replicate has its own BFGS search. In each round those still searching are evaluated together.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mcfish.numerics.jit import kernel, step
from mcfish.numerics.laplace import Array, Integers, Likelihood

_PENALTY = 2.0
"""Times the square of the distance beyond a soft bound. That is gentle enough for a search to
settle on. A fourth power is added for data without error, whose likelihood has no maximum."""
_UNBOUNDED = 0.25
"""A parameter that the likelihood pulls this far beyond its bound would only run to the next."""
_LONGEST_STEP, _SHORTEST_STEP = 1.0, 1e-8
_FINEST_TOLERANCE = 1e-14
_ROUNDING = 1e-6
"""A change in nll that is smaller may be rounding error, and is judged by the gradients."""
_WIDE_TOLERANCE = 1e-7
"""Near a variance of zero or a correlation of one, the gradient has lost many of its digits."""
_LEAST_CURVATURE = 1e-5
"""About the error of a differenced Hessian."""
_FLAT_VARIANCE = 100.0
"""Parameters are logarithms or the like, so one with this variance lies on a plateau."""
_NEAR_BOUND, _FLAT_TOLERANCE = 1.0, 1e-8
_RESTARTS = 4
EXAMINED = 4
"""The replicates whose Hessians are taken together. Each holds states for all its differences."""


class Ending(IntEnum):
    SEARCHING = 0
    CONVERGED = 1
    STALLED = 2
    FAILED = 3


class Position(NamedTuple):
    """Where a search starts or has ended. Arrays have a row for each replicate."""

    parameters: Array
    states: Array
    inverse_hessian: Array
    """Its rows and columns of zeros hold those parameters fixed."""

    def take(self, other: "Position", rows: Integers | int) -> None:
        for own, new in zip(self, other, strict=True):
            own[rows] = new[rows]

    def copy(self) -> "Position":
        return Position(*(np.array(part, float, order="C") for part in self))


class _Search(NamedTuple):
    """Arrays have a row for each replicate."""

    at: Position
    lower: Array
    upper: Array
    stiffness: Array
    """The factor on that fourth power: the first guess at each parameter's curvature."""
    nll: Array
    """With the penalty, as is `gradient`."""
    gradient: Array
    trial: Array
    tolerance: Array
    """For the states at the trial."""
    length: Array
    """The trial's share of the quasi-Newton step."""
    reach: Array
    """The longest step allowed."""
    enough: Array
    """The search ends when it expects nll to fall by less."""
    ending: Integers
    evaluations: Integers


@step
def _penalise(search: _Search, r: int, parameters: Array, gradient: Array) -> float:
    total = 0.0
    for i in range(parameters.size):
        beyond = parameters[i] - min(max(parameters[i], search.lower[r, i]), search.upper[r, i])
        steep = search.stiffness[r, i] * beyond**2
        total += (_PENALTY + steep) * beyond**2
        gradient[i] += (2 * _PENALTY + 4 * steep) * beyond
    return total


@step
def _multiply(matrix: Array, vector: Array, out: Array) -> float:
    """For a symmetric matrix. Gives vector' matrix vector."""
    out[:] = 0.0
    for i in range(vector.size):
        for j in range(vector.size):
            out[j] += matrix[i, j] * vector[i]
    total = 0.0
    for i in range(vector.size):
        total += vector[i] * out[i]
    return total


@step
def _update(search: _Search, r: int, gradient: Array, spare: Array) -> None:
    """BFGS, with Powell's damping where the step found too little curvature."""
    s, y, hy, inverse = spare[0], spare[1], spare[2], search.at.inverse_hessian[r]
    found = expected = 0.0
    for i in range(s.size):
        s[i] = search.trial[r, i] - search.at.parameters[r, i]
        y[i] = gradient[i] - search.gradient[r, i]
        found += s[i] * y[i]
        expected -= s[i] * search.length[r] * search.gradient[r, i]
    if not (expected > 0 and abs(found) < math.inf):
        return
    if found < 0.2 * expected:
        share = 0.8 * expected / (expected - found)
        for i in range(s.size):
            y[i] = share * y[i] - (1 - share) * search.length[r] * search.gradient[r, i]
        found = 0.2 * expected
    along = 0.5 * (1 + _multiply(inverse, y, hy) / found)
    for i in range(s.size):
        hy[i] = (along * s[i] - hy[i]) / found
    for i in range(s.size):
        for j in range(s.size):
            inverse[i, j] += s[i] * hy[j] + hy[i] * s[j]


@kernel
def _advance(
    search: _Search,
    replicates: Integers,
    nll: Array,
    gradients: Array,
    states: Array,
    spare: Array,
) -> None:
    """Learn from each replicate's trial, move there if it is better, and choose the next."""
    for job, r in enumerate(replicates):
        here, trial, gradient = search.at.parameters[r], search.trial[r], gradients[job]
        value = nll[job] + _penalise(search, r, trial, gradient)
        search.evaluations[r] += 1
        slope = new_slope = longest = 0.0
        for i in range(here.size):
            slope += search.gradient[r, i] * (trial[i] - here[i])
            longest = max(longest, abs(trial[i] - here[i]))
            new_slope += gradient[i] * (trial[i] - here[i])
        change, noise = value - search.nll[r] + 0.0 * new_slope, search.tolerance[r] + _ROUNDING
        if abs(change) < noise:
            change = 0.5 * (slope + new_slope)
        # A step that went far wrong says little about the curvature here.
        if change < -4 * slope:
            _update(search, r, gradient, spare)
        if change < 1e-4 * slope:
            search.nll[r], search.reach[r] = value, min(3 * search.reach[r], _LONGEST_STEP)
            for i in range(here.size):
                here[i], search.gradient[r, i] = trial[i], gradient[i]
            for i in range(states.shape[1]):
                search.at.states[r, i] = states[job, i]
        else:
            search.reach[r] = 0.3 * longest
        direction, longest = spare[0], 0.0
        fall = 0.5 * _multiply(search.at.inverse_hessian[r], search.gradient[r], direction)
        for i in range(here.size):
            longest = max(longest, abs(direction[i]))
        search.length[r] = min(1.0, search.reach[r] / longest)
        for i in range(here.size):
            trial[i] = here[i] - search.length[r] * direction[i]
        search.tolerance[r] = min(0.02 * fall * search.length[r], 1e-3) + 1e-17
        if not search.nll[r] < math.inf:
            search.ending[r] = Ending.FAILED
        elif fall < search.enough[r]:
            search.ending[r] = Ending.CONVERGED
        elif search.reach[r] < _SHORTEST_STEP:
            search.ending[r] = Ending.STALLED


class Local(NamedTuple):
    """One replicate's likelihood around the end of its search."""

    nll: float
    """Without the penalty."""
    parameters: Array
    states: Array
    covariance: Array
    """Of the parameters. It is huge along a ridge, and zero for those that are fixed."""
    slopes: Array
    """(parameter, state): of the states' mode."""
    factor: Array
    """Of H, and with `inverse` laid out by the likelihood's envelope."""
    inverse: Array
    bounded: NDArray[np.bool_]
    """The parameters that lie beyond a soft bound."""


@dataclass(frozen=True)
class Bounds:
    """Soft bounds, where a penalty begins. They keep a search from running after a variance that
    collapses before the other parameters have settled. Then the wider pair takes their place."""

    lower: Array
    upper: Array
    wide_lower: Array
    wide_upper: Array


class Minimiser:
    """Searches for a block of replicates. The best result of each so far is in the attributes."""

    def __init__(
        self, likelihood: Likelihood, start: Position, bounds: Bounds, maxit: int, difference: float
    ) -> None:
        """`difference` is the step of the central differences that give a Hessian."""
        count, self._difference = len(start.parameters), difference
        self._likelihood, self._bounds, self._maxit = likelihood, bounds, maxit
        variances = np.diagonal(start.inverse_hessian, axis1=1, axis2=2)
        self._free = variances > 0
        self._search = _Search(
            start.copy(),
            np.where(self._free, bounds.lower, -np.inf).copy(),
            np.where(self._free, bounds.upper, np.inf).copy(),
            1 / np.where(self._free, variances, np.inf).copy(),
            np.empty(count),
            *np.zeros((2, *start.parameters.shape)),
            *np.zeros((4, count)),
            *np.zeros((2, count), np.int64),
        )
        self.best, self.carried = start.copy(), start.copy()
        """`carried` is where to start on data that differ a little: inside the narrow bounds."""
        self.nll, self.ending = np.full(count, np.inf), np.full(count, Ending.FAILED)
        self.bounded = np.zeros(start.parameters.shape, bool)
        self.evaluations = self._search.evaluations

    def refine(self, rows: Integers, start: Position, tolerance: float, maxit: int) -> Integers:
        """A short search from near the minimum, with no checks. Gives those that did not end."""
        search = self._search
        search.at.take(start, rows)
        # Near a bound the likelihood is so flat that a loose search would never leave it again.
        here = start.parameters[rows]
        flat = np.minimum(here - search.lower[rows], search.upper[rows] - here) < _NEAR_BOUND
        enough = np.where(flat.any(axis=1), min(tolerance, _FLAT_TOLERANCE), tolerance)
        search.enough[rows] = np.maximum(enough, _FINEST_TOLERANCE)
        self._run(rows, maxit)
        done = rows[search.ending[rows] == Ending.CONVERGED]
        self.best.take(search.at, done)
        self.carried.take(search.at, done)
        beyond = self._beyond(done)
        penalty = (_PENALTY + search.stiffness[done] * beyond**2) * beyond**2
        self.nll[done] = search.nll[done] - penalty.sum(axis=1)
        self.ending[done], self.bounded[done] = Ending.CONVERGED, beyond != 0
        return np.setdiff1d(rows, done)

    def minimise(
        self,
        rows: Integers,
        starts: tuple[Position, Position],
        tolerance: float,
        report: Callable[[int, Local], None],
    ) -> None:
        """Search from the first start, check the Hessian, and restart where that finds fault.

        `report` is called whenever a replicate has a better result than before.
        """
        search = self._search
        search.at.take(starts[0], rows)
        search.enough[rows] = max(tolerance, _FINEST_TOLERANCE)
        tried: dict[int, list[str]] = {r: [] for r in rows.tolist()}
        while rows.size:
            before = search.nll[rows]
            self._run(rows, self._maxit)
            # Most searches from a plateau's edge only come back, and need no second check.
            back = np.array([tried[r][-1:] == ["plateau"] for r in rows.tolist()])
            back &= abs(search.nll[rows] - before) < 10 * _ROUNDING
            ways_down: dict[int, Array | None] = {}
            for r, local, downhill in self._examine(rows[~back]):
                ways_down[r] = downhill
                if local is not None and self._keep(r, local, downhill, "widened" in tried[r]):
                    report(r, local)
            again = []
            for r in rows.tolist():
                if remedy := self._restart(r, ways_down.get(r), starts, tried[r]):
                    tried[r].append(remedy)
                    again.append(r)
            rows = np.array(again, np.int64)

    def around_best(self, rows: Integers) -> Iterator[tuple[int, Local | None]]:
        """For results of `refine`, which are left as they are."""
        self._search.at.take(self.best, rows)
        return ((r, local) for r, local, _ in self._examine(rows))

    def _run(self, rows: Integers, maxit: int) -> None:
        search, spare = self._search, np.empty((3, self._free.shape[1]))
        rows = np.ascontiguousarray(rows, np.int64)
        search.trial[rows], search.gradient[rows] = search.at.parameters[rows], 0.0
        search.nll[rows], search.ending[rows] = np.inf, Ending.SEARCHING
        search.tolerance[rows], search.reach[rows] = 1e-3, _LONGEST_STEP
        for _ in range(maxit):
            states = search.at.states[rows]
            jobs = self._likelihood(rows, search.trial[rows], states, search.tolerance[rows])
            _advance(search, rows, jobs.nll, jobs.gradient, jobs.states, spare)
            if not (rows := rows[search.ending[rows] == Ending.SEARCHING]).size:
                return
        search.ending[rows] = Ending.STALLED

    def _beyond(self, rows: Integers | int) -> Array:
        search = self._search
        here = search.at.parameters[rows]
        return here - np.clip(here, search.lower[rows], search.upper[rows])

    def _examine(self, rows: Integers) -> Iterator[tuple[int, Local | None, Array | None]]:
        """With each, a step that leads further down, or None at a minimum."""
        at = self._search.at
        for some in (rows[at : at + EXAMINED] for at in range(0, rows.size, EXAMINED)):
            # Each has a job where it stands, then one above and one below for each parameter.
            counts = 2 * self._free[some].sum(axis=1) + 1
            firsts, replicate = np.cumsum(counts) - counts, np.repeat(some, counts)
            parameters, which = at.parameters[replicate], np.nonzero(self._free[some])[1]
            moved = np.delete(np.arange(replicate.size), firsts)
            parameters[moved[::2], which] += self._difference
            parameters[moved[1::2], which] -= self._difference
            # What one Newton step leaves is the same on both sides, and cancels.
            tolerances = np.full(replicate.size, self._difference**2)
            tolerances[firsts] = 1e-16
            jobs = self._likelihood(replicate, parameters, at.states[replicate], tolerances, firsts)
            for k, (r, first) in enumerate(zip(some.tolist(), firsts, strict=True)):
                own = slice(first, first + counts[k])
                if np.isfinite(jobs.nll[own]).all() and np.isfinite(jobs.gradient[own]).all():
                    found = jobs.nll[first], jobs.gradient[own], jobs.states[own]
                    yield r, *self._judge(r, *found, jobs.factor[k], jobs.inverse[k])
                else:
                    yield r, None, None

    def _judge(
        self,
        r: int,
        nll: float,
        gradients: Array,
        states: Array,
        factor: Array,
        inverse: Array,
    ) -> tuple[Local, Array | None]:
        """From the gradient and states at the end of a search, and a step to either side."""
        at, free, beyond = self._search.at, self._free[r], self._beyond(r)
        differences = (gradients[1::2, free] - gradients[2::2, free]) / (2 * self._difference)
        steep = self._search.stiffness[r] * beyond**2
        of_penalty = np.diag(((2 * _PENALTY + 12 * steep) * (beyond != 0))[free])
        hessian = (differences + differences.T) / 2 + of_penalty
        curvatures, own_axes = np.linalg.eigh(hessian)
        axes, slopes = (
            np.zeros((free.size, curvatures.size)),
            np.zeros((free.size, states.shape[1])),
        )
        axes[free], slopes[free] = own_axes, (states[1::2] - states[2::2]) / (2 * self._difference)
        along = axes.T @ (gradients[0] + (2 * _PENALTY + 4 * steep) * beyond)
        covariance = axes / np.maximum(abs(curvatures), _LEAST_CURVATURE) @ axes.T
        at.inverse_hessian[r] = axes / np.maximum(abs(curvatures), 1 / _FLAT_VARIANCE) @ axes.T
        at.inverse_hessian[r] = (at.inverse_hessian[r] + at.inverse_hessian[r].T) / 2
        fall = 0.5 * np.sum(along**2 / np.maximum(abs(curvatures), 1e-3))
        downhill, polish = None, np.zeros(free.size)
        if curvatures.size and curvatures[0] < -1 / _FLAT_VARIANCE:
            downhill = -0.3 * np.copysign(1.0, along[0]) * axes[:, 0]
        elif fall > max(100 * self._search.enough[r], 1e-7):
            downhill = polish
        else:
            polish = -axes @ (along / np.where(curvatures > 1 / _FLAT_VARIANCE, curvatures, np.inf))
        nll += 0.5 * float(polish @ gradients[0])
        best = at.parameters[r] + polish, states[0] + polish @ slopes
        bounded = free & ((best[0] < self._bounds.lower) | (best[0] > self._bounds.upper))
        return Local(nll, *best, covariance, slopes, factor, inverse, bounded), downhill

    def _keep(self, r: int, local: Local, downhill: Array | None, widened: bool) -> bool:
        """Of two results that are as good, one that has converged, or else the first."""
        ending = Ending.CONVERGED if downhill is None else Ending.STALLED
        margin = 1e-3 * (int(self.ending[r]) - ending) or -1e-9
        # Near a variance of zero the sums lose precision, and the earlier result must then do.
        if local.nll > self.nll[r] + margin or (widened and ending > self.ending[r]):
            return False
        self.nll[r], self.ending[r], self.bounded[r] = local.nll, ending, local.bounded
        self.best.parameters[r], self.best.states[r] = local.parameters, local.states
        self.best.inverse_hessian[r] = self._search.at.inverse_hessian[r]
        if not widened:
            self.carried.take(self.best, r)
        return True

    def _restart(
        self,
        r: int,
        downhill: Array | None,
        starts: tuple[Position, Position],
        tried: list[str],
    ) -> str | None:
        """Set up the next search of this replicate, if any is worth making, and name it."""
        search, at = self._search, self._search.at
        stuck = tried[-2:] == ["onward", "onward"] or tried.count("onward") >= _RESTARTS
        if downhill is not None and not stuck:
            at.parameters[r] += downhill
            return "onward"
        if self.ending[r] != Ending.CONVERGED:
            at.take(starts[1], r)
            return None if "second start" in tried else "second start"
        at.take(self.best, r)
        if (abs(self._beyond(r)) > _UNBOUNDED).any():
            return None
        flat = self.bounded[r] | (np.diag(at.inverse_hessian[r]) > 0.5 * _FLAT_VARIANCE)
        if flat.any() and "plateau" not in tried:
            at.parameters[r, flat] = starts[1].parameters[r, flat]
            either = flat[:, None] | flat
            at.inverse_hessian[r, either] = starts[1].inverse_hessian[r, either]
            return "plateau"
        if self.bounded[r].any() and "widened" not in tried:
            search.lower[r, self._free[r]] = self._bounds.wide_lower[self._free[r]]
            search.upper[r, self._free[r]] = self._bounds.wide_upper[self._free[r]]
            search.enough[r] = max(search.enough[r], _WIDE_TOLERANCE)
            return "widened"
        return None
