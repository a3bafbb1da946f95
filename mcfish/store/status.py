"""The state of a store and of its run, as plain values."""

from dataclasses import asdict
from typing import Any

import numpy as np

from mcfish.core.records import Status
from mcfish.store.claim import RunRecord, read_record, seems_alive, stopped_or_running
from mcfish.store.contents import read_contents
from mcfish.store.header import read_header
from mcfish.store.location import Location
from mcfish.store.progress import read_progress


def store_status(location: Location, *, verify: bool = False) -> dict[str, Any]:
    """Counts come from the store itself, and the rate and failures from its run's claim."""
    # Read first: a run that ends in between is then seen as running, and never as stopped short.
    record = read_record(location, expected=stopped_or_running(location))
    running = record is not None and seems_alive(location, record)
    if record is not None and not running:  # it may have ended while it was watched
        record = read_record(location)
    header = read_header(location)
    layout, grid = header.layout, header.study(location).grid
    progress = read_progress(location, layout, verify=verify)
    # A run that is watched is asked often, and itself checks what was stored before it.
    if not header.preparing and (verify or not running):
        contents = read_contents(location, header, every_block=True)
        found = contents.damage + contents.lost_marks + progress.damage
        progress.damage = list({each.split()[0]: each for each in found}.values())
    left = layout.realisations - progress.done
    complete = left == 0 and not header.preparing
    state = "running" if running else _state(record, complete, damaged=bool(progress.damage))
    live = record if state == "running" else None
    return {
        "title": header.attrs["title"],
        "state": state,
        "message": record.message if record and state in ("running", "failed", "cancelled") else "",
        "done": progress.done,
        "total": layout.realisations,
        "counts": _named(progress.counts.sum(axis=0)),
        "rate": live and live.rate,
        "seconds_left": left / live.rate if live and live.rate else None,
        "workers": live and live.workers,
        "dashboard": live and live.dashboard,
        "page": live and live.page,
        "host": live and live.host,
        "failures": [asdict(failure) for failure in record.failures] if record else [],
        "damage": progress.damage,
        "scenarios": [
            {"scenario": index, "levels": grid.labels(index), "counts": _named(counts)}
            for index, counts in enumerate(progress.counts)
        ],
    }


def _named(counts: np.ndarray) -> dict[str, int]:
    return {each.name.lower(): int(counts[each]) for each in Status}


def _state(record: RunRecord | None, complete: bool, damaged: bool) -> str:
    if damaged:
        return "damaged"
    if complete:
        return "complete"
    return "stopped" if record is None or record.state == "running" else record.state
