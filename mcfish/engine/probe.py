"""Asking a cluster's processes, before any work, whether they can do it.

Functions travel by name and arguments as plain values. Bytecode would crash another Python.
"""

from contextlib import suppress
from typing import Any

from distributed import Client

from mcfish.engine.supervisor import survey_workers
from mcfish.engine.task import Job, why_unable
from mcfish.errors import InputError, RunError
from mcfish.plugins.shipping import python_needed, why_unloadable
from mcfish.store.location import Location

_PROBE_SECONDS = 45.0


def refuse_unable(client: Client, job: Job, *, scheduler_too: bool = False) -> None:
    """Workers that join later find out in their tasks. A scheduler only passes tasks on."""
    needs = python_needed(job.plugins)
    question = needs, job.location.url, job.location.name, job.run_id, job.code_version
    answers: dict[str, Any] = {}
    if scheduler_too:
        try:
            answers["the scheduler"] = client.run_on_scheduler(
                _answer, *question, callback_timeout=_PROBE_SECONDS
            )
        except TimeoutError:
            raise RunError(f"the scheduler has not answered for {_PROBE_SECONDS:.0f} s") from None
        except (ImportError, AttributeError, TypeError) as error:
            answers["the scheduler"] = error
    live, _, _ = survey_workers(client)
    with suppress(TimeoutError):  # a frozen worker
        replies = client.run(
            _answer, *question, workers=live, on_error="return", callback_timeout=_PROBE_SECONDS
        )
        answers |= {f"worker {address}": reply for address, reply in replies.items()}
    refusals = []
    for who, answer in answers.items():
        if isinstance(answer, ImportError | AttributeError | TypeError):
            refusals.append(f"{who} does not have mcfish {job.code_version} ({answer})")
        elif isinstance(answer, str):  # any other error is that of a worker that has just gone
            refusals.append(f"{who} {answer}")
    if refusals:
        others = f" ({len(refusals) - 1} more cannot work either)" if refusals[1:] else ""
        raise InputError(refusals[0] + others)


def _answer(needs: dict[str, str], url: str, name: str, run_id: str, version: str) -> str | None:
    return why_unable(Job(Location(url, name), run_id, version)) or why_unloadable(needs)
