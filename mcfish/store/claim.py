"""The claim that lets one run at a time write to a store, and tells others how that run is doing.

It is a small file that the run rewrites every few seconds. Tasks check it before they write, so
a run that has lost its claim stops. Since results are the same whoever computes them, a mistake
about who is alive wastes work but cannot corrupt a store.
"""

import json
import os
import socket
import sys
import threading
import time
import uuid
from contextlib import suppress
from dataclasses import asdict, dataclass, field, fields, replace
from pathlib import Path
from typing import Literal

import psutil

from mcfish.errors import InputError
from mcfish.shell import command_line
from mcfish.store.header import group_file
from mcfish.store.location import PAUSES, RUN_FOLDER, Location

_CLAIM, _CANCEL, _GROUP = (f"{RUN_FOLDER}/{name}" for name in ("claim.json", "cancel", "zarr.json"))

BEAT_SECONDS = 1.0
SILENT_SECONDS = 15.0
"""A run whose claim is watched for this long without a change is dead."""

State = Literal["searched", "running", "cancelled", "interrupted", "failed"]


@dataclass(frozen=True)
class Failure:
    """A block that could not be computed, as opposed to a fit that failed."""

    scenario: int
    first_replicate: int
    last_replicate: int
    cause: str

    def __str__(self) -> str:
        replicates = f"{self.first_replicate}-{self.last_replicate}"
        return f"scenario {self.scenario}, replicates {replicates}: {self.cause}"


@dataclass(frozen=True)
class RunRecord:
    id: str
    host: str
    pid: int
    updated: float
    pid_space: str = ""
    """Where `pid` has its meaning. Two machines, or containers, can have one host name."""
    state: State = "running"
    rate: float | None = None
    """Realisations a second."""
    workers: int | None = None
    dashboard: str | None = None
    page: str | None = None
    """The address of the study's own page, which is on the loopback of `host`."""
    message: str = ""
    failures: list[Failure] = field(default_factory=list)

    @property
    def surely_over(self) -> bool:
        """Without waiting: it has said so, or its process would be visible here and is gone."""
        if self.state != "running":
            return True
        if not self.pid_space or self.pid_space != _pid_space():
            return False
        try:
            return bool(psutil.Process(self.pid).status() == psutil.STATUS_ZOMBIE)
        except psutil.Error as error:
            return isinstance(error, psutil.NoSuchProcess)


def _pid_space() -> str:
    """The same for processes that can see each other, and otherwise different or empty."""
    if sys.platform != "linux":
        return f"{socket.gethostname()} {psutil.boot_time():.0f}"
    try:
        boot = Path("/proc/sys/kernel/random/boot_id").read_text(encoding="ascii").strip()
        # A cluster may hide each user's processes from the others.
        return f"{boot} {Path('/proc/self/ns/pid').readlink()} {os.getuid()}"
    except OSError:
        return ""


def read_record(location: Location, *, expected: bool = False) -> RunRecord | None:
    """A shared file system can miss a file as it is replaced, so one `expected` is waited for."""
    for pause in (0, *PAUSES) if expected else (0,):
        time.sleep(pause)
        with suppress(ValueError, LookupError, TypeError):
            found = json.loads(location.read(_CLAIM) or b"")
            found["failures"] = [Failure(**failure) for failure in found["failures"]]
            known = found.keys() & {part.name for part in fields(RunRecord)}
            return RunRecord(**{name: found[name] for name in known})
    return None


def stopped_or_running(location: Location) -> bool:
    """False for a store that its last run finished."""
    return any(location.read(key) is not None for key in (_CLAIM, _GROUP))


def holds_claim(location: Location, run_id: str) -> bool:
    record = read_record(location, expected=True)
    return record is not None and record.id == run_id and record.state == "running"


def _is_beating(location: Location, first: RunRecord) -> bool:
    """Watching for the next beat needs no agreement of clocks."""
    record: RunRecord | None = first
    deadline = time.monotonic() + SILENT_SECONDS
    while record is not None and not record.surely_over:
        if record != first:
            return True
        if time.monotonic() > deadline:
            break
        time.sleep(BEAT_SECONDS / 10)
        record = read_record(location, expected=True)
    return False


def seems_alive(location: Location, record: RunRecord) -> bool:
    """A recent time on the claim saves the wait for a beat. An old one may be a slow clock's."""
    recent = abs(time.time() - record.updated) < SILENT_SECONDS
    return not record.surely_over and (recent or _is_beating(location, record))


def cancel(location: Location) -> bool:
    """Ask the run to stop, and wait until it has. False if there is no run."""
    record = read_record(location, expected=stopped_or_running(location))
    if record is None or record.surely_over:
        return False
    location.write(_CANCEL, record.id.encode())
    deadline = time.monotonic() + SILENT_SECONDS
    while holds_claim(location, record.id):
        if time.monotonic() > deadline:
            # Its supervisor is busy, frozen or gone, and its tasks stop when they read this.
            _write_record(location, replace(record, state="cancelled"))
        time.sleep(BEAT_SECONDS / 10)
    if not stopped_or_running(location):  # it finished meanwhile
        location.remove_run_folder()
    return True


def _write_record(location: Location, record: RunRecord, only_if_new: bool = False) -> None:
    content = json.dumps(asdict(replace(record, updated=time.time()))).encode()
    location.write(_CLAIM, content, only_if_new=only_if_new)


class Claim:
    """Held from its making until `release`, `finish` or `hand_over`."""

    def __init__(self, location: Location, run_id: str | None = None) -> None:
        """With `run_id`, carry on a claim that another process has handed over."""
        self.location = location
        self.id = run_id or uuid.uuid4().hex
        self.stop_reason: Literal["cancelled", "lost"] | None = None
        self._record = RunRecord(
            self.id, socket.gethostname(), os.getpid(), time.time(), _pid_space()
        )
        self.found_finished = not stopped_or_running(location)
        """Whether the last run, if there was one, ended well."""
        self._acquire(handed_over=run_id is not None)
        self._ended = threading.Event()
        self._beating = threading.Thread(target=self._beat, name="mcfish claim", daemon=True)
        self._beating.start()

    def _acquire(self, handed_over: bool) -> None:
        if handed_over and holds_claim(self.location, self.id):
            self._write()
            return
        try:
            self._write(only_if_new=True)
        except FileExistsError:
            other = read_record(self.location, expected=True)
            # It can be this run's own, if a write that succeeded was tried again.
            if other and other.id != self.id and _is_beating(self.location, other):
                raise InputError(
                    f"{self.location}: another run is writing to it (process {other.pid} on "
                    f"{other.host}); wait for that, or stop it with: "
                    + command_line("cancel", self.location)
                ) from None
            self._write()
        self.location.write(_GROUP, group_file({}))

    def _write(self, only_if_new: bool = False) -> None:
        _write_record(self.location, self._record, only_if_new)

    def _beat(self) -> None:
        while not self._ended.wait(BEAT_SECONDS):
            # A store that cannot be reached now may be back for the next beat.
            with suppress(Exception):
                if not self.is_held():
                    return
                if self.location.read(_CANCEL) == self.id.encode():
                    self.stop_reason = "cancelled"
                self._write()

    def is_held(self) -> bool:
        if self.stop_reason != "lost" and not holds_claim(self.location, self.id):
            self.stop_reason = "lost"
        return self.stop_reason != "lost"

    def note(self, **fields: object) -> None:
        """Change fields of the record, which the next beat writes."""
        self._record = replace(self._record, **fields)  # type: ignore[arg-type]

    def hand_over(self) -> None:
        """Stop renewing the claim, and leave it for another process to carry on."""
        self._ended.set()
        self._beating.join()

    def release(self, state: State, message: str = "") -> None:
        """Leave the reason for stopping where `status` finds it."""
        self.hand_over()
        self.note(state=state, message=message)
        with suppress(Exception):
            if self.is_held():
                try:
                    self._write()
                except OSError:  # a full disk
                    self.location.remove(_CLAIM)

    def finish(self) -> None:
        """A complete store keeps no trace of the runs that made it."""
        with suppress(OSError):  # they do no harm
            if self.is_held():
                self.location.remove_partial_files()
        self.hand_over()
        if self.is_held():
            self.location.remove_run_folder()
