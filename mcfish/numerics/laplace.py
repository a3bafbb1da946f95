"""The Laplace approximation to a likelihood with random effects, and its exact gradient.

With g the joint negative log density, x its minimiser over the states and H its Hessian there,

    nll = g + (1/2) ln det H - (states / 2) ln(2 pi)

A model gives `laplace_kernel` four steps. Each *job* is one replicate's data with one set of
parameters, and jobs are put into packs afresh at each call. So replicates that have finished take
no lanes, and the differences for one replicate's Hessian fill lanes of their own.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mcfish.numerics.envelope import (
    Envelope,
    count_entries,
    factorise,
    fill,
    half_log_determinant,
    invert,
    solve,
)
from mcfish.numerics.jit import for_arguments, kernel, runtime_int, step
from mcfish.numerics.lane_math import finite, maximum, minimum
from mcfish.numerics.lanes import (
    NARROW,
    WIDTH,
    Lanes,
    Packs,
    any_lane,
    by_lane,
    fma,
    full_like,
    in_lane,
    where,
    workspace,
)

Array = NDArray[np.float64]
Integers = NDArray[np.int64]

_MOST_NEWTON_STEPS = 120
_LONGEST_STEP = 3.0
"""For any one state. States are logarithms, so a longer step can overflow."""
_SHORTEST_STEP = 1e-4
"""As a share of Newton's. If none longer lowers g, the states sit on a corner of it."""


class Space(NamedTuple):
    """The workspace of one pack. A model reads `parameters` and `inputs` through its own views."""

    parameters: Packs
    """One more than there are, so that a model can point at a last one that is always zero."""
    inputs: Packs
    tolerance: Packs
    x: Packs
    gradient: Packs
    newton: Packs
    last_x: Packs
    last_newton: Packs
    factor: Packs
    inverse: Packs
    spare: Packs
    score: Packs


class _Lanewise(NamedTuple):
    """The memory of some of those, as (entry, lane)."""

    parameters: Array
    inputs: Array
    tolerance: Array
    x: Array
    factor: Array
    inverse: Array
    score: Array
    replicate: Integers
    """Whose inputs each lane holds."""


class Jobs(NamedTuple):
    """Arrays have a row for each job."""

    replicate: Integers
    parameters: Array
    tolerance: Array
    """Of the search for the states: the Newton decrement at which it may stop."""
    states: Array
    """Where that search starts, and afterwards where it ended."""
    nll: Array
    """NaN where no minimum was found."""
    gradient: Array
    kept: Integers
    """The job's row in `factor` and `inverse`, or -1 if those are not wanted."""
    factor: Array
    inverse: Array


@step
def _load(inputs: Array, jobs: Jobs, start: int, lanes: _Lanewise) -> None:
    for lane in range(lanes.replicate.size):
        job = min(start + lane, jobs.replicate.size - 1)
        if lanes.replicate[lane] != jobs.replicate[job]:
            lanes.replicate[lane] = replicate = jobs.replicate[job]
            for i in range(inputs.shape[1]):
                lanes.inputs[i, lane] = inputs[replicate, i]
        lanes.tolerance[0, lane] = jobs.tolerance[job]
        for i in range(jobs.parameters.shape[1]):
            lanes.parameters[i, lane] = jobs.parameters[job, i]
        for i in range(jobs.states.shape[1]):
            lanes.x[i, lane] = jobs.states[job, i]


@step
def _store(jobs: Jobs, start: int, lanes: _Lanewise, nll: Lanes) -> None:
    for lane in range(min(lanes.replicate.size, jobs.replicate.size - start)):
        job = start + lane
        jobs.nll[job] = in_lane(nll, lane)
        for i in range(jobs.parameters.shape[1]):
            jobs.gradient[job, i] = lanes.score[i, lane]
        for i in range(jobs.states.shape[1]):
            jobs.states[job, i] = lanes.x[i, lane]
        if jobs.kept[job] >= 0:
            for i in range(jobs.factor.shape[1]):
                jobs.factor[jobs.kept[job], i] = lanes.factor[i, lane]
                jobs.inverse[jobs.kept[job], i] = lanes.inverse[i, lane]


def laplace_kernel(
    prepare: Callable[[Any], Lanes],
    assemble: Callable[[Any, Packs, Lanes, Packs, Packs], Lanes],
    curvature: Callable[[Any, Packs, Packs], Lanes],
    score: Callable[[Any, Packs, Packs], None],
) -> Callable[..., None]:
    """The kernel for `Likelihood`, from a model's steps. The first argument of each is its record.

    `prepare(model)` works out whatever the states do not affect, and gives that part of g.

    `assemble(model, x, exact, gradient, hessian)` adds g's derivatives to those, and gives the rest
    of g. In lanes where `exact` is 0 and not 1, the Hessian must be Gauss and Newton's.

    `curvature(model, inverse, t)` adds to t the gradient in the states of (1/2) ln det H, at the
    states last assembled. It gives any further term of nll, whose gradient it adds too.

    `score(model, v, out)` adds to `out` the gradient in the parameters, at fixed states, of
    g + (1/2) ln det H - v' (gradient of g), and of that further term.
    """

    @step
    def find_states(model: Any, envelope: Envelope, space: Space) -> Lanes:
        """Newton's method. Gives g, with the factor of H and the step that it did not take."""
        x, newton, last_x, last_newton = space.x, space.newton, space.last_x, space.last_newton
        exact, length, last_g = full_like(x, 1.0), full_like(x, 0.0), full_like(x, math.inf)
        g, found, lost, on_corner = last_g, exact < 0.0, exact < 0.0, exact < 0.0
        for _ in range(_MOST_NEWTON_STEPS):
            fill(space.gradient, 0.0)
            fill(space.factor, 0.0)
            g = assemble(model, x, exact, space.gradient, space.factor)
            factorise(envelope, space.factor)
            decrement = solve(envelope, space.factor, space.gradient, newton)
            lower, definite = g < last_g + 1e-11 * (1.0 + abs(g)), finite(decrement)
            # One step is always taken, so that differences see the states move.
            near = (length > 0.0) & (decrement < space.tolerance[0]) | on_corner
            found |= ~lost & lower & definite & near & (exact > 0.0)
            hopeless = where(lower, exact, length) == 0.0
            lost |= ~found & (on_corner | (hopeless & ~(lower & definite)))
            going = ~(found | lost)
            if not any_lane(going):
                break
            forward, back = going & lower & definite, going & ~lower
            longest = full_like(x, 0.0)
            for i in range(x.size):
                longest = maximum(longest, abs(newton[i]))
            on_corner |= back & (length < _SHORTEST_STEP)
            length = where(forward, minimum(_LONGEST_STEP / longest, 1.0), length)
            length = where(back, where(on_corner, 0.0, 0.25 * length), length)
            last_g = where(forward, g, last_g)
            exact = where(forward & (decrement < 5.0) | on_corner, 1.0, exact)
            exact = where(going & lower & ~definite, 0.0, exact)
            for i in range(x.size):
                last_x[i] = where(forward, x[i], last_x[i])
                last_newton[i] = where(forward, newton[i], last_newton[i])
                x[i] = where(forward | back, fma(-length, last_newton[i], last_x[i]), x[i])
        for i in range(x.size):
            newton[i] = where(on_corner, 0.0, newton[i])
        return where(found, g, math.nan)

    @kernel
    def evaluate(
        model: Any, envelope: Envelope, space: Space, lanes: _Lanewise, inputs: Array, jobs: Jobs
    ) -> None:
        x, newton, t, v = space.x, space.newton, space.last_x, space.last_newton
        for start in range(0, jobs.replicate.size, lanes.replicate.size):
            _load(inputs, jobs, start, lanes)
            nll = prepare(model) + find_states(model, envelope, space)
            nll += half_log_determinant(envelope, space.factor, runtime_int(0), x.size)
            invert(envelope, space.factor, space.inverse, space.spare)
            fill(t, 0.0)
            nll += curvature(model, space.inverse, t)
            solve(envelope, space.factor, t, v)
            # Allowing for the step not taken lets the search for the states stop early.
            allowance = full_like(x, 0.0)
            for i in range(x.size):
                allowance = fma(newton[i], fma(0.5, space.gradient[i], t[i]), allowance)
                v[i] += newton[i]
                x[i] -= newton[i]
            fill(space.score, 0.0)
            score(model, v, space.score)
            _store(jobs, start, lanes, nll - allowance - 0.5 * x.size * math.log(2 * math.pi))

    return evaluate


_COMPILED: dict[tuple[Callable[..., None], int], Callable[..., None]] = {}
"""By kernel and width. A model's record must therefore always have the same types."""


class Likelihood:
    """That of a block of replicates. `inputs` is (replicate, number): all that differs between
    them. `make_model(space)` gives the record that the kernel's steps take."""

    def __init__(
        self,
        evaluate: Callable[..., None],
        make_model: Callable[[Space], Any],
        envelope: Envelope,
        parameters: int,
        inputs: Array,
    ) -> None:
        self.envelope, self._inputs = envelope, inputs
        self._kernel, self._make_model, self._parameters = evaluate, make_model, parameters
        self._by_width: dict[int, tuple[Any, ...]] = {}

    def __call__(
        self,
        replicate: Integers,
        parameters: Array,
        states: Array,
        tolerance: Array,
        keep: Integers | None = None,
    ) -> Jobs:
        """`states` may be overwritten. `keep` names the jobs whose matrices are wanted."""
        count, kept = replicate.size, np.full(replicate.size, -1)
        if keep is not None:
            kept[keep] = np.arange(keep.size)
        matrices = np.empty((2, 0 if keep is None else keep.size, count_entries(self.envelope)))
        results = np.empty(count), np.empty((count, self._parameters)), kept, *matrices
        given = (np.ascontiguousarray(part, float) for part in (parameters, tolerance, states))
        jobs = Jobs(np.ascontiguousarray(replicate, np.int64), *given, *results)
        # A lone fit keeps to narrow packs, so that its user waits for one kernel to compile.
        width = NARROW if min(count, len(self._inputs)) <= 2 * NARROW else WIDTH
        if width not in self._by_width:
            self._by_width[width] = self._arguments(width)
        self._latest = self._by_width[width]
        if (key := (self._kernel, width)) not in _COMPILED:
            _COMPILED[key] = for_arguments(self._kernel, *self._latest, jobs)
        _COMPILED[key](*self._latest, jobs)
        return jobs

    @property
    def model(self) -> Any:
        """The model's record, as the last pack of jobs left it."""
        return self._latest[0]

    def _arguments(self, width: int) -> tuple[Any, ...]:
        states, entries = self.envelope.first.size, count_entries(self.envelope)
        shapes = dict.fromkeys(Space._fields, (states,)) | {
            "parameters": (self._parameters + 1,),
            "score": (self._parameters + 1,),
            "inputs": self._inputs.shape[1:],
            "tolerance": (1,),
            "factor": (entries,),
            "inverse": (entries,),
            "spare": (2, states),
        }
        space = Space(**{name: workspace(*shape, width=width) for name, shape in shapes.items()})
        views = {name: by_lane(getattr(space, name)) for name in _Lanewise._fields[:-1]}
        lanes = _Lanewise(**views, replicate=np.full(width, -1))
        return self._make_model(space), self.envelope, space, lanes, self._inputs
