"""Handing a run over, so that it goes on after the client has gone.

On a running cluster a thread of the scheduler supervises the run, since workers come and go.
Otherwise a background process on this machine does, and keeps its own cluster.
"""

import json
import logging
import os
import subprocess
import sys
import threading
import time
from contextlib import suppress
from dataclasses import asdict
from typing import Any

from distributed import Client, Security

from mcfish.engine.identity import code_version
from mcfish.engine.interrupts import interruptible, interrupts_held
from mcfish.engine.probe import refuse_unable
from mcfish.engine.run import connection, fill_store, holding, start_run
from mcfish.engine.target import Target
from mcfish.engine.task import Job
from mcfish.engine.tracker import Display
from mcfish.errors import InputError, RunError
from mcfish.plugins.registry import using
from mcfish.plugins.shipping import pack, unpack
from mcfish.shell import command_line
from mcfish.store.claim import Claim, RunRecord, read_record
from mcfish.store.header import read_header
from mcfish.store.location import Location
from mcfish.study.experiment import Experiment

logger = logging.getLogger(__name__)

# Windows ends the processes of a console that closes, so the run gets a hidden one of its own.
if sys.platform == "win32":
    _OWN_CONSOLE = subprocess.CREATE_NO_WINDOW | subprocess.CREATE_NEW_PROCESS_GROUP
else:
    _OWN_CONSOLE = 0

_ADDRESS_SECONDS = 5.0


def detach_study(
    study: Experiment,
    location: Location,
    target: Target,
    display: Display,
    block_size: int | None = None,
) -> None:
    with connection(target) as client:
        claim = start_run(study, location, target, client, display, block_size)
        if claim is None:
            return
        with holding(claim, finishing=False):
            plugins = pack(study.plugins)
            if client is None:
                dashboard = _hand_to_background(claim, target, plugins)
            else:
                job = Job(location, claim.id, code_version(), plugins)
                refuse_unable(client, job, scheduler_too=True)
                # Withdrawn before the scheduler had it, the claim would be taken for a dead run's.
                with interrupts_held(20.0):
                    claim.hand_over()
                    client.run_on_scheduler(_start_on_scheduler, location, claim.id, plugins)
                dashboard = client.dashboard_link
    display.say(f"{study.name} is running into {location}")
    if (record := _once_serving(location)) and record.page:
        display.say(f"Results so far: {record.page} on {record.host}")
    if dashboard:
        display.say(f"Dashboard: {dashboard}")
    display.say(f"Follow it with: {command_line('status', location, '--watch')}")


def _once_serving(location: Location) -> RunRecord | None:
    """The run's record when it has its addresses. A slow start leaves them to `status`."""
    deadline = time.monotonic() + _ADDRESS_SECONDS
    while (record := read_record(location)) and record.state == "running":
        if record.dashboard or record.rate or time.monotonic() > deadline:
            return record
        time.sleep(0.1)
    return None


def _start_on_scheduler(
    location: Location, run_id: str, plugins: bytes, dask_scheduler: Any = None
) -> None:
    claim, own = Claim(location, run_id), dask_scheduler.security
    # The thread connects like any client, and shows the scheduler's own certificate.
    security = Security(
        require_encryption=own.require_encryption,
        tls_ca_file=own.tls_ca_file,
        tls_client_cert=own.tls_scheduler_cert,
        tls_client_key=own.tls_scheduler_key,
    )

    def supervise() -> None:
        try:
            with (
                holding(claim),
                Client(dask_scheduler.address, security=security, set_as_default=False) as client,
            ):
                _fill(claim, Target(), client, plugins)
        except (RunError, InputError) as error:
            logger.warning("%s", error)

    threading.Thread(target=supervise, name="mcfish run", daemon=True).start()


def _fill(claim: Claim, target: Target, client: Client | None, plugins: bytes) -> None:
    with using(unpack(plugins)):
        study = read_header(claim.location).study(claim.location)
        fill_store(study, claim, target, client, Display(quiet=True))


def _hand_to_background(claim: Claim, target: Target, plugins: bytes) -> str | None:
    """Wait until the new process has its cluster, and give that cluster's dashboard."""
    location = claim.location
    orders = {"location": asdict(location), "run_id": claim.id, "target": asdict(target)}
    claim.hand_over()
    process = subprocess.Popen(
        [sys.executable, "-m", __name__, json.dumps(orders, default=os.fspath)],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
        creationflags=_OWN_CONSOLE,
    )
    try:
        return _wait_until_started(process, location, plugins)
    except KeyboardInterrupt:
        process.terminate()
        process.wait()
        raise


def _wait_until_started(
    process: subprocess.Popen[bytes], location: Location, plugins: bytes
) -> str | None:
    assert process.stdin is not None
    with suppress(BrokenPipeError), process.stdin:
        process.stdin.write(plugins)
    while process.poll() is None:
        record = read_record(location)
        if record is not None and (record.dashboard or record.rate):
            return record.dashboard
        time.sleep(0.1)
    if process.returncode:
        record = read_record(location)
        raise RunError(record.message if record and record.message else "the run did not start")
    return None


def _background_main(orders: dict[str, Any]) -> None:
    claim = Claim(Location(**orders["location"]), orders["run_id"])
    with holding(claim):
        _fill(claim, Target(**orders["target"]), None, sys.stdin.buffer.read())


if __name__ == "__main__":
    with interruptible(last_words="interrupted"):
        _background_main(json.loads(sys.argv[1]))
