"""Asking SLURM or PBS what has become of jobs, and reading their logs."""

import re
import subprocess
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

SUBMIT_COMMANDS = {"slurm": "sbatch", "pbs": "qsub"}

_ANSWER_SECONDS = 30
_LOG_LINES, _LOG_BYTES = 12, 2000
_SLURM_ENDED = (
    *("BOOT_FAIL", "CANCELLED", "COMPLETED", "COMPLETING", "DEADLINE", "FAILED", "NODE_FAIL"),
    *("OUT_OF_MEMORY", "PREEMPTED", "REVOKED", "TIMEOUT"),
)


@dataclass(frozen=True)
class JobState:
    phase: Literal["queued", "running", "ended", "unlisted"]
    detail: str = ""
    """In the batch system's words, such as "Priority" or "TIMEOUT"."""


def read_queue(
    system: str, ids: Collection[str], directives: Sequence[str] = ()
) -> dict[str, JobState]:
    """The state of each job. Raises `OSError` if the batch system does not say."""
    if not ids:
        return {}
    listed = _ask_slurm(ids, directives) if system == "slurm" else _ask_pbs(ids)
    return {job: listed.get(job, JobState("unlisted")) for job in ids}


def _ask_slurm(ids: Collection[str], directives: Sequence[str]) -> dict[str, JobState]:
    words = ["squeue", "--noheader", "--states=all", "--format=%i|%T|%r", f"--jobs={','.join(ids)}"]
    if other := re.search(r"(?:^|\s)(?:-M\s*|--clusters?[=\s]+)(\S+)", " ".join(directives)):
        words.append(f"--clusters={other[1]}")
    states = {}
    for job, state, reason in re.findall(
        r"(?m)^\s*(\d+)\|(\w+)\|(.*)", _ask(words, "Invalid job id")
    ):
        if state in _SLURM_ENDED:
            states[job] = JobState("ended", state * (state != "COMPLETING"))
        elif state == "RUNNING":
            states[job] = JobState("running")
        else:
            waiting = state == "PENDING" and reason.strip() != "None"
            states[job] = JobState("queued", reason.strip() if waiting else state)
    return states


def _ask_pbs(ids: Collection[str]) -> dict[str, JobState]:
    table = _ask(["qstat", *ids], "Unknown Job Id|Job has finished")
    states = {}
    for job, state in re.findall(r"(?m)^(\d+)\S*\s.*\s([A-Z])\s+\S+\s*$", table):
        if state in "CFX":
            states[job] = JobState("ended")
        elif state in "RBE":
            states[job] = JobState("running")
        else:
            states[job] = JobState("queued", "held" * (state == "H"))
    return states


def _ask(words: list[str], forgotten: str) -> str:
    """Both systems report an error for a job that they have `forgotten`."""
    try:
        done = subprocess.run(
            words,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=_ANSWER_SECONDS,
        )
    except subprocess.TimeoutExpired:
        raise OSError(f"{words[0]} does not answer") from None
    except OSError as error:
        raise OSError(f"{words[0]} cannot be run: {error.strerror}") from None
    if done.returncode and not re.search(forgotten, done.stderr, re.IGNORECASE):
        raise OSError(f"{words[0]} failed: {_plain(' '.join(done.stderr.split()))[-200:]}")
    return done.stdout


def describe_queued(states: Iterable[JobState]) -> str:
    """Empty if none is waiting."""
    details = Counter(state.detail for state in states if state.phase == "queued")
    why = ", ".join(detail for detail, _ in details.most_common(3) if detail)
    return f"{details.total():,} job(s) wait in the queue{f' ({why})' * bool(why)}" * bool(details)


def end_of_log(folder: Path, job: str) -> str:
    """Its output and then its errors, under any of the names that the two systems give them."""
    name = re.compile(rf"(^|\D){re.escape(job)}(\..*)?$")
    parts = []
    with suppress(OSError):
        logs = [path for path in folder.glob(f"*{job}*") if name.search(path.name)]
        for path in sorted(logs, reverse=True):
            with path.open("rb") as file:
                file.seek(max(path.stat().st_size - _LOG_BYTES, 0))
                lines = file.read(_LOG_BYTES).decode(errors="replace").strip().splitlines()
            if lines:
                parts += [f"The end of {path}:", *(f"  {_plain(x)}" for x in lines[-_LOG_LINES:])]
        if logs:
            return "\n".join(parts) or f"Its log in {folder} is empty."
    return f"It has no log in {folder}; the compute nodes must be able to write there."


def _plain(text: str) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in text)
