"""Starting a cluster on this machine, or connecting to one that is running."""

import asyncio
import concurrent.futures
import json
import logging
import os
import signal
import socket
import sys
from collections.abc import Callable, Coroutine, Iterator
from contextlib import ExitStack, contextmanager, suppress
from multiprocessing import resource_tracker
from pathlib import Path
from typing import Any

from distributed import Client, LocalCluster, Security, Status

from mcfish.engine.interrupts import interrupts_held
from mcfish.engine.target import Target
from mcfish.engine.watchdog import KEEPERS, Keeper, Stall
from mcfish.errors import InputError, RunError
from mcfish.formats.text import is_file, read_text

LOOPBACK = "127.0.0.1"
_DASHBOARD_PORT = 8787
_CONNECT_SECONDS = 10
_START_SECONDS = 300
_HELD_SECONDS = 20.0
_GONE = (Status.closed, Status.failed)


def dashboard_address() -> str:
    """Dask's usual port if it is free. Left to itself, Dask would listen on every interface."""
    with socket.socket() as probe:
        # On Windows this option would let the probe bind a port that is in use.
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, sys.platform != "win32")
        try:
            probe.bind((LOOPBACK, _DASHBOARD_PORT))
        except OSError:
            return f"{LOOPBACK}:0"
    return f"{LOOPBACK}:{_DASHBOARD_PORT}"


@contextmanager
def local_cluster(workers: int) -> Iterator[Client]:
    """One process with one thread for each worker, and every listener on loopback."""
    with ExitStack() as stack:
        stack.enter_context(_environment_restored())
        stack.enter_context(_main_module_hidden())
        cluster, client = started(
            stack,
            lambda: LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                processes=True,
                host=LOOPBACK,
                dashboard_address=dashboard_address(),
                worker_dashboard_address=f"{LOOPBACK}:0",
                silence_logs=logging.CRITICAL,
                death_timeout=_START_SECONDS,
            ),
        )
        KEEPERS[client] = LocalKeeper(cluster)
        yield client


def started(stack: ExitStack, start: Callable[[], Any]) -> tuple[Any, Client]:
    """A new cluster and its client, which close with `stack`. Ctrl-C waits for either to end."""
    opened = ExitStack()

    @stack.callback
    def close() -> None:
        with interrupts_held(_HELD_SECONDS), suppress(OSError, AssertionError):
            opened.close()  # Dask asserts that no worker is still starting

    with interrupts_held(_HELD_SECONDS), _interrupts_blocked():
        try:
            cluster = opened.enter_context(start())
            return cluster, opened.enter_context(Client(cluster, set_as_default=False))
        except (RuntimeError, OSError) as error:
            raise RunError(f"the cluster did not start ({error.__cause__ or error})") from None


class LocalKeeper(Keeper):
    def __init__(self, cluster: Any) -> None:
        self._cluster = cluster
        self._changing: concurrent.futures.Future[None] | None = None

    def tend(self, say: Callable[[str], None]) -> None:
        """Dask restarts a dead worker, but gives up for good on one that is slow to come back."""
        nannies = list(self._cluster.workers.values())
        kept = sum(nanny.status not in _GONE for nanny in nannies)
        if kept < len(self._cluster.worker_spec) and not self._is_changing():
            self._change(self._replace_lost())

    def why_no_workers(self) -> Stall:
        remedy = "This machine may be short of memory."
        return Stall("none", "the workers died, and are being restarted", _START_SECONDS, remedy)

    def make_room(self, say: Callable[[str], None]) -> None:
        workers = len(self._cluster.worker_spec)
        if self._is_changing():
            return
        if workers == 1:
            raise RunError(
                "Dask has paused the only worker, which holds nearly all of this machine's "
                "memory. Use a smaller block size, or a larger machine"
            )
        say(f"Going on with {workers // 2} of {workers} workers, so that each has more memory.")
        self._change(self._share_among(workers // 2))

    def _is_changing(self) -> bool:
        return self._changing is not None and not self._changing.done()

    def _change(self, change: Coroutine[Any, Any, None]) -> None:
        """Without holding up the run."""
        self._changing = asyncio.run_coroutine_threadsafe(change, self._cluster.loop.asyncio_loop)

    async def _replace_lost(self) -> None:
        for name, nanny in list(self._cluster.workers.items()):
            if nanny.status in _GONE:
                del self._cluster.workers[name]
        await self._cluster

    async def _share_among(self, workers: int) -> None:
        cluster = self._cluster
        options = cluster.new_spec["options"]
        options["memory_limit"] = options["memory_limit"] * len(cluster.worker_spec) // workers
        await cluster.scale_down(list(cluster.worker_spec))
        cluster.scale(workers)
        await cluster


@contextmanager
def _environment_restored() -> Iterator[None]:
    """Dask sets its workers' variables in the process that starts them."""
    before = dict(os.environ)
    try:
        yield
    finally:
        for name in os.environ.keys() - before.keys():
            del os.environ[name]
        os.environ.update(before)


@contextmanager
def _main_module_hidden() -> Iterator[None]:
    """A new worker would run the user's script again, unless it had a `__main__` guard."""
    names = vars(sys.modules["__main__"])
    saved: dict[str, Any] = {
        name: names.pop(name) for name in ("__file__", "__spec__") if name in names
    }
    names["__spec__"] = None
    try:
        yield
    finally:
        names.update(saved)


@contextmanager
def _interrupts_blocked() -> Iterator[None]:
    """Workers and `sbatch` inherit the blocked signal, so Ctrl-C reaches the client alone."""
    if sys.platform == "win32":
        yield
        return
    resource_tracker.ensure_running()  # starting it later would unblock the signal
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


@contextmanager
def running_cluster(target: Target) -> Iterator[Client]:
    """Connect by address or scheduler file. TLS files may also come from Dask's configuration."""
    address = _address(str(target.scheduler))
    try:
        security = _security(target)
        if security.require_encryption and "://" not in address:
            address = f"tls://{address}"
        client = _connect(address, security)
    except InputError:
        raise
    except (OSError, RuntimeError, TypeError, ValueError) as error:
        hint = "check the address, and that the scheduler is running"
        if address.startswith("tls://"):
            hint += "; TLS needs a CA file, certificate and key that the cluster trusts"
        cause = str(error.__cause__ or error).partition("\n")[0][-160:]
        raise InputError(f"cannot connect to the scheduler {address} ({cause}); {hint}") from None
    try:
        yield client
    finally:
        with suppress(OSError):  # the scheduler may be gone
            client.close(timeout=2)


def _connect(address: str, security: Security) -> Client:
    """A client that fails to connect is closed at once.

    Left to the garbage collector, it would close in whatever thread was running, and can then
    block on a lock that Dask holds while it starts another client.
    """
    client = Client.__new__(Client)
    try:
        Client.__init__(
            client, address, security=security, timeout=_CONNECT_SECONDS, set_as_default=False
        )
    except BaseException:
        with suppress(Exception):
            client.close(timeout=2)
            client._loop_runner.stop()  # `close` skips it if the attempt already closed the client
        raise
    return client


def _address(scheduler: str) -> str:
    path = Path(scheduler)
    if "://" in scheduler or not (is_file(path) or path.suffix == ".json"):
        return scheduler
    text = read_text(path)
    try:
        return str(json.loads(text)["address"])
    except (ValueError, LookupError, TypeError):
        raise InputError(f"{path}: not a scheduler file, as dask scheduler writes") from None


def _security(target: Target) -> Security:
    files: dict[str, Any] = {
        "tls_ca_file": target.tls_ca_file,
        "tls_client_cert": target.tls_cert,
        "tls_client_key": target.tls_key,
    }
    given = {name: os.fspath(path) for name, path in files.items() if path is not None}
    for path in given.values():
        if not is_file(Path(path)):
            raise InputError(f"{path}: no such TLS file")
    return Security(require_encryption=True, **given) if given else Security()
