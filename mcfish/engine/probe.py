"""Asking a cluster's processes, before any work, whether they can do it."""

from contextlib import suppress
from typing import Any

from distributed import Client

from mcfish.engine.task import Job
from mcfish.errors import InputError

_PROBE_SECONDS = 60.0


def refuse_unable(client: Client, job: Job, *, scheduler_too: bool = False) -> None:
    """Ask each worker whether it can do the job. Those that join later find out in their tasks."""

    # Nested, so that it travels as code and runs where mcfish is absent or different.
    def probe(url: str, name: str, run_id: str, version: str) -> str | None:
        try:
            from mcfish.engine.task import Job, why_unable
            from mcfish.store.location import Location

            return why_unable(Job(Location(url, name), run_id, version))
        except (ImportError, TypeError) as error:
            return f"does not have mcfish {version} ({error})"

    question = job.location.url, job.location.name, job.run_id, job.code_version
    answers: dict[str, Any] = {}
    if scheduler_too:
        answers["the scheduler"] = client.run_on_scheduler(probe, *question)
    with suppress(TimeoutError):  # a frozen worker
        replies = client.run(
            probe,
            *question,
            on_error="ignore",
            callback_timeout=_PROBE_SECONDS,
        )
        answers |= {f"worker {address}": reply for address, reply in replies.items()}
    refusals = [f"{who} {problem}" for who, problem in answers.items() if problem]
    if refusals:
        others = f" ({len(refusals) - 1} more cannot work either)" if refusals[1:] else ""
        raise InputError(refusals[0] + others)
