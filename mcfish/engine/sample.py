"""Recomputing a few seconds' worth of a study, to learn whether it gives the same numbers."""

import random
from collections.abc import Collection, Hashable, Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from mcfish.core.records import Status
from mcfish.numerics.lanes import WIDTH
from mcfish.simulation import run_block
from mcfish.store.chunks import DamagedChunk, read_chunk
from mcfish.store.comparing import as_stored, difference_from_stored, greatest_gap
from mcfish.store.layout import Layout
from mcfish.store.location import Location
from mcfish.store.progress import marked_blocks
from mcfish.study.experiment import Experiment
from mcfish.study.scenario import Scenario

SAMPLE_SECONDS = 10.0
_MOST_REPLICATES = 256
# Reading a block and taking it through the stages, a few times over.
_SECONDS_PER_SCENARIO = 0.05


@dataclass(frozen=True)
class Verdict:
    realisations: int
    difference: str | None = None


def recompute_sample(study: Experiment, location: Location, layout: Layout) -> Verdict:
    """Compare a sample of what is stored with what this process computes."""
    blocks: dict[int, list[int]] = {}
    for index, block in marked_blocks(location, layout):
        blocks.setdefault(index, []).append(block)
    chosen, compared = choose_scenarios(study, blocks), 0
    for scenario in (study.scenarios[index] for index in chosen):
        count = _affordable(scenario, SAMPLE_SECONDS / len(chosen))
        for replicates in _stretches(
            location, layout, scenario.index, blocks[scenario.index], count
        ):
            for index, batch, outputs in run_block([scenario], study.seed, replicates):
                compared += len(batch)
                if found := difference_from_stored(location, layout, index, batch, outputs):
                    return Verdict(compared, found)
    return Verdict(compared)


def choose_scenarios(study: Experiment, among: Collection[int]) -> list[int]:
    """Every kind of scenario, whatever it costs; then every level and others, as time allows."""
    order = sorted(among)
    # In the grid's own order each scenario would bring only one new level.
    random.Random(0).shuffle(order)
    chosen: dict[int, float] = {}
    for stage in ("kinds", "levels", "others"):
        covered = {each for index in chosen for each in _features(study, index, stage)}
        for index in order:
            cost = _least_seconds(study.scenarios[index])
            if stage != "kinds" and sum(chosen.values()) + cost > SAMPLE_SECONDS:
                continue
            if not (features := _features(study, index, stage)) <= covered:
                covered |= features
                chosen[index] = cost
    return sorted(chosen)


def _features(study: Experiment, index: int, stage: str) -> set[Hashable]:
    if stage != "kinds":
        return set(enumerate(study.grid.scenarios[index])) if stage == "levels" else {index}
    return {
        (name, *kind)
        for name, stock in study.scenarios[index].stocks.items()
        for kind in (
            ("population", stock.population.model),
            ("method", stock.assessment.method, stock.loop is None),
            ("rule", stock.advice and stock.advice.rule),
            *(("output", each) for each in stock.extra_outputs(has_control=False)),
        )
    }


def _least_seconds(scenario: Scenario) -> float:
    return _SECONDS_PER_SCENARIO + scenario.block_seconds(1)


def _affordable(scenario: Scenario, seconds: float) -> int:
    seconds = max(seconds, _least_seconds(scenario)) - _SECONDS_PER_SCENARIO
    return min(max(round(seconds / scenario.seconds), 1), _MOST_REPLICATES)


def _stretches(
    location: Location, layout: Layout, scenario: int, blocks: list[int], count: int
) -> Iterator[range]:
    """About `count` replicates: the first and the last stored, which may have had other writers,
    and one for each way in which fits near them ended, since a change may touch only the rare.
    """
    first, last = (_statuses(location, layout, scenario, each) for each in (blocks, blocks[::-1]))
    if not first:
        return
    roomy = count >= 2 * WIDTH
    start = list(first)[: count // 2 if roomy else count]
    end = [each for each in list(last)[-count // 2 :] if roomy and each > start[-1]]
    yield from (range(each[0], each[-1] + 1) for each in (start, end) if each)
    statuses = first | last
    seen = {statuses[each] for each in start + end}
    for replicate, status in statuses.items():
        if status not in seen and roomy:
            seen.add(status)
            yield range(replicate, replicate + 1)


def _statuses(
    location: Location, layout: Layout, scenario: int, blocks: list[int]
) -> dict[int, int]:
    """By replicate, for the first of these blocks that can be read."""
    for block in blocks:
        with suppress(DamagedChunk):
            status = read_chunk(location, layout, "status", scenario, block)
            worst = np.reshape(status, (len(status), -1)).max(axis=1).tolist()
            pairs = zip(layout.replicates_of(block), worst, strict=False)
            if found := {replicate: code for replicate, code in pairs if code != Status.NOT_RUN}:
                return found
    return {}


def order_that_matters(study: Experiment, stored: Experiment, layout: Layout) -> str | None:
    """Of two studies with the same settings, a change in the order of tables that changes results.

    Some settings pick by position, so every scenario that has another order is computed both
    ways. Where that would take long, any change of order counts.
    """
    reordered = study.reordered_from(stored)
    seconds = sum(2 * _least_seconds(study.scenarios[index]) for index in reordered)
    for index, change in reordered.items():
        pair = study.scenarios[index], stored.scenarios[index]
        here, there = ({name: set(s.indices) for name, s in each.stocks.items()} for each in pair)
        if here != there:
            return f"{change}, so other indices are assessed"
        if seconds > 3 * SAMPLE_SECONDS:
            return change
        count = min(_affordable(pair[0], SAMPLE_SECONDS / len(reordered) / 2), WIDTH)
        ours, theirs = (
            as_stored(layout, count, next(run_block([each], study.seed, range(count))).outputs)
            for each in pair
        )
        if not ours or not theirs or any(greatest_gap(n, ours[n], theirs[n]) for n in ours):
            return f"{change}, which changes the results"
    return None
