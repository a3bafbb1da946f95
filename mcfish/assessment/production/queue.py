"""Handing searches to lanes one at a time, so that no lane waits for a slower neighbour."""

import math

from mcfish.assessment.production.state import (
    LEAST_MSY,
    MOST_MSY,
    MSY,
    PARAMETERS,
    Anchor,
    Ending,
    Misfit,
    Path,
    Problems,
    Queue,
)
from mcfish.numerics.jit import inline, step
from mcfish.numerics.lanes import WIDTH, Lanes, Mask, any_lane, in_lane, load, where
from mcfish.numerics.least_squares import Search, iterations, outcome, restart


@inline
def _store_ending(search: Search, ssq: Lanes, k: int, queue: Queue, ending: Ending) -> None:
    s = queue.held[k]
    for j in range(PARAMETERS):
        ending.x[j, s] = in_lane(search.x[j], k)
    ending.ssq[s] = in_lane(ssq, k)
    ending.outcome[s] = in_lane(outcome(search), k)
    ending.iterations[s] = in_lane(iterations(search), k)


@inline
def _load(
    problems: Problems, s: int, lane: Mask, state: tuple[Path, Misfit, Anchor], search: Search
) -> None:
    path, misfit, anchor = state
    r = s // (problems.x.shape[1] // problems.yields.shape[1])
    for y in range(path.yields.size):
        path.yields[y] = where(lane, problems.yields[y, r], path.yields[y])
    for i in range(misfit.ssq.size):
        for y in range(path.log_x.size):
            seen = problems.log_index[i, y, r]
            misfit.log_index[i, y] = where(lane, seen, misfit.log_index[i, y])
    for j in range(PARAMETERS):
        search.x[j] = where(lane, problems.x[j, s], search.x[j])
        search.lower[j] = where(lane, problems.lower[j, r], search.lower[j])
        search.upper[j] = where(lane, problems.upper[j, r], search.upper[j])
    anchor.marks[LEAST_MSY] = where(lane, problems.lower[MSY, r], anchor.marks[LEAST_MSY])
    anchor.marks[MOST_MSY] = where(lane, problems.upper[MSY, r], anchor.marks[MOST_MSY])


@step
def hand_over(
    ended: Mask,
    ssq: Lanes,
    taken: int,
    queue: Queue,
    problems: Problems,
    state: tuple[Path, Misfit, Anchor],
    search: Search,
    ending: Ending,
) -> tuple[Mask, int]:
    """Store the searches that have ended, and start the next ones in their lanes.

    Gives the lanes that got one, and the new count of searches `taken`.
    """
    fresh, searches = ended, ending.ssq.size
    for k in range(WIDTH):
        lane = load(queue.lanes, 0) == k
        if any_lane(ended & lane):
            if queue.held[k] < searches:
                _store_ending(search, ssq, k, queue, ending)
            queue.held[k] = taken
            if taken < searches:
                _load(problems, taken, lane, state, search)
                taken += 1
            else:
                # An unknown stock is the quickest to project.
                fresh &= ~lane
                for j in range(PARAMETERS):
                    search.x[j] = where(lane, math.nan, search.x[j])
    restart(search, fresh)
    return fresh, taken
