"""`mcfish status` and `mcfish cancel`"""

import json
import time
from typing import Any

import mcfish
from mcfish.cli.console import tell
from mcfish.errors import InputError, suggest
from mcfish.reporting.text import duration, table
from mcfish.shell import printable
from mcfish.store.claim import Failure
from mcfish.store.location import Location
from mcfish.store.status import store_status

_FORMATS = ("table", "json")
_WATCH_SECONDS = 2.0
_MOST_LISTED = 10


def print_status(store: str, format: str, *, watch: bool, verify: bool) -> bool:
    """False if damage was found, or if a watched run ended short of its goal."""
    if format not in _FORMATS:
        raise InputError(f"unknown format '{format}'; {suggest(format, _FORMATS)}")
    location = Location.of(store)
    while watch:
        started = time.monotonic()
        status = store_status(location)
        if status["state"] != "running":
            break
        line = (
            f"{_headline(status)}. {status['message']}" if status["message"] else _headline(status)
        )
        print(json.dumps(status) if format == "json" else printable(line), flush=True)
        # Watching a large store should not keep its file system busy.
        time.sleep(max(_WATCH_SECONDS, 4 * (time.monotonic() - started)))
    status = store_status(location, verify=verify)
    if format == "json":
        print(json.dumps(status, indent=None if watch else 2))
    else:
        print(printable(_report(status, verify)))
    return not status["damage"] and (not watch or status["state"] in ("complete", "searched"))


def _headline(status: dict[str, Any]) -> str:
    done, total = status["done"], status["total"]
    line = f"{status['state']}: {done:,} of {total:,} realisations ({100 * done // total}%)"
    if status["rate"] and not status["message"]:  # a run that is held up has no time left to give
        line += f", {status['rate']:,.0f} a second, about {duration(status['seconds_left'])} left"
    if status["workers"] is not None:
        line += f", {status['workers']} worker(s)"
    return line


def _listed(heading: str, items: list[str]) -> list[str]:
    more = [f"and {len(items) - _MOST_LISTED:,} more"] if len(items) > _MOST_LISTED else []
    return ["", heading, *(f"  {each}" for each in items[:_MOST_LISTED] + more)] if items else []


def _report(status: dict[str, Any], verified: bool) -> str:
    lines = [status["title"], _headline(status)]
    if status["page"]:
        lines.append(f"Results so far: {status['page']} on {status['host']}")
    if status["dashboard"]:
        lines.append(f"Dashboard: {status['dashboard']}")
    if status["message"] and "could not be computed" not in status["message"]:
        lines.append(status["message"])
    scenarios = status["scenarios"]
    headings = [
        "scenario",
        *scenarios[0]["levels"],
        *(k.replace("_", " ") for k in status["counts"]),
    ]
    rows = [(s["scenario"], *s["levels"].values(), *s["counts"].values()) for s in scenarios]
    lines += ["", table(headings, rows)]
    failures = [str(Failure(**each)) for each in status["failures"]]
    lines += _listed("Blocks that could not be computed:", failures)
    lines += _listed("Damaged chunks:", status["damage"])
    if verified and not status["damage"]:
        lines += ["", "Every chunk of the finished blocks is intact."]
    if status["state"] not in ("running", "complete", "searched"):
        need = "repair" if status["damage"] else "finish"
        lines += ["", f"Run the study into this store again to {need} it."]
    return "\n".join(lines)


def cancel_run(store: str) -> None:
    location = Location.of(store)
    if mcfish.cancel(store):
        tell(f"{location}: cancelled. Run the study into it again to resume.")
    else:
        tell(f"{location}: no run is writing to it.")
