"""Clusters on SLURM and PBS, through dask-jobqueue, from a small TOML file."""

import asyncio
import itertools
import logging
import re
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, Literal, Self

import psutil
from dask.utils import parse_bytes
from distributed import Client, Status
from pydantic import Field, field_validator, model_validator

from mcfish.core.settings import SettingError, Settings, from_origin, parse, shown
from mcfish.engine.clusters import LOOPBACK, dashboard_address, started
from mcfish.engine.interrupts import handler_kept
from mcfish.engine.jobs import JobKeeper
from mcfish.engine.queues import SUBMIT_COMMANDS
from mcfish.engine.target import PathLike
from mcfish.engine.watchdog import KEEPERS
from mcfish.errors import InputError, RunError, suggest
from mcfish.formats.text import read_text
from mcfish.study.document import parse_toml

_SUBMIT_SECONDS = 55


class ClusterFile(Settings):
    system: Literal["slurm", "pbs"]
    interface: str
    """The network that joins this machine to the compute nodes. Nothing listens on any other."""
    cores: int = Field(ge=1, le=4096)
    """Of one job, which runs a worker on each."""
    memory: str
    """Of one job, such as "16GB"."""
    walltime: str = "01:00:00"
    min_jobs: int = Field(0, ge=0)
    max_jobs: int = Field(ge=1)
    queue: str | None = None
    account: str | None = None
    directives: list[str] = Field(default_factory=list)
    """Further lines for the batch system, such as "--qos=long"."""
    prologue: list[str] = Field(default_factory=list)
    """Shell lines that each job runs first, such as "module load python"."""
    folder: str = "mcfish-jobs"
    """For the jobs' logs and, while the run lasts, its TLS keys. Compute nodes must see it."""
    tls: bool = True

    @field_validator("memory")
    @classmethod
    def _bytes(cls, memory: str) -> str:
        try:
            enough = parse_bytes(memory) >= 10**8
        except ValueError:
            enough = False
        if not enough:
            raise SettingError((), f'should be like "16GB", not {shown(memory)}')
        return memory

    @model_validator(mode="after")
    def _usable(self) -> Self:
        if self.min_jobs > self.max_jobs:
            raise SettingError("min_jobs", f"should not be above max_jobs, {self.max_jobs}")
        if self.wall_seconds < 60:
            raise SettingError("walltime", "should be at least a minute")
        return self

    @property
    def wall_seconds(self) -> int:
        found = re.fullmatch(r"(?:(\d+)-)?(\d+):([0-5]\d):([0-5]\d)", self.walltime)
        if not found:
            raise SettingError("walltime", f'should be "HH:MM:SS", not {shown(self.walltime)}')
        days, hours, minutes, seconds = (int(part or 0) for part in found.groups())
        return ((days * 24 + hours) * 60 + minutes) * 60 + seconds

    def job_options(self) -> dict[str, Any]:
        """The arguments of a dask-jobqueue cluster that shape its job script."""
        # Workers retire at random within two staggers, ending a stagger before the wall time.
        stagger = min(max(self.wall_seconds // 20, 10), 240)
        lifetime = self.wall_seconds - 2 * stagger
        return {
            "job_name": "mcfish",
            "cores": self.cores,
            "processes": self.cores,
            "memory": self.memory,
            "walltime": self.walltime,
            "queue": self.queue,
            "account": self.account,
            "interface": self.interface,
            "log_directory": str(Path(self.folder).resolve()),
            "job_extra_directives": self.directives,
            "job_script_prologue": self.prologue,
            "worker_extra_args": [
                *("--lifetime", f"{lifetime}s", "--lifetime-stagger", f"{stagger}s"),
                *("--dashboard-address", f"{LOOPBACK}:0", "--no-dashboard"),
            ],
        }


def read_cluster_file(path: PathLike) -> ClusterFile:
    with from_origin(str(path)):
        settings = parse(ClusterFile, parse_toml(read_text(Path(path)), str(path)))
        if settings.interface not in (interfaces := psutil.net_if_addrs()):
            problem = f"this machine has no {shown(settings.interface)}"
            raise SettingError("interface", f"{problem}; {suggest(settings.interface, interfaces)}")
        if not shutil.which(command := SUBMIT_COMMANDS[settings.system]):
            raise SettingError("system", f"{command} is not found; run this on a login node")
    return settings


@contextmanager
def batch_cluster(settings: ClusterFile) -> Iterator[Client]:
    """The scheduler runs here. Jobs are submitted and withdrawn as the work ahead changes."""
    try:
        import cryptography  # noqa: F401 - Dask makes the temporary certificates with it

        with handler_kept():
            from dask_jobqueue import PBSCluster, SLURMCluster
    except ImportError:
        raise InputError("a cluster file needs: pip install 'mcfish[jobqueue]'") from None
    kind = {"slurm": SLURMCluster, "pbs": PBSCluster}[settings.system]
    folder = Path(settings.folder).resolve()
    folder.mkdir(parents=True, exist_ok=True)
    numbers = itertools.count()

    class Cluster(kind):  # type: ignore[valid-type,misc]
        def _new_worker_name(self, worker_number: int) -> str:
            """Dask would reuse a name that the workers of a lost node still hold."""
            return f"job-{next(numbers)}"

    with ExitStack() as stack:
        cluster, client = started(
            stack,
            lambda: Cluster(
                **settings.job_options(),
                job_cls=_reporting(kind.job_cls),
                security=settings.tls or None,
                shared_temp_directory=str(folder),
                scheduler_options={"dashboard_address": dashboard_address()},
                silence_logs=logging.CRITICAL,
            ),
        )
        # Later refusals may pass, but that of the first job is a mistake in the file.
        cluster.scale(jobs=1)
        try:
            cluster.sync(cluster._correct_state, callback_timeout=_SUBMIT_SECONDS + 5)
        except TimeoutError:
            raise RunError(f"{SUBMIT_COMMANDS[settings.system]} does not answer") from None
        for job in cluster.workers.values():
            if job.refusal:
                raise InputError(
                    f"{settings.system} refused the job that the cluster file asks for: "
                    + job.refusal
                )
        KEEPERS[client] = keeper = JobKeeper(cluster, settings)
        cluster.loop.add_callback(keeper.keep)
        yield client


def _reporting(job: Any) -> Any:
    """A class of job that says why it was refused, which dask-jobqueue only logs."""

    class Reporting(job):
        refusal = ""

        async def start(self) -> None:
            try:
                await asyncio.wait_for(super().start(), _SUBMIT_SECONDS)
            except (RuntimeError, ValueError, OSError) as error:
                said = " ".join(str(error).rpartition("stderr:")[2].split())
                late = isinstance(error, TimeoutError)
                self.refusal = said or (
                    f"no answer from {self.submit_command}" if late else "no reason given"
                )
                self.status = Status.running  # or Dask would fail an assertion

        async def close(self) -> None:
            with suppress(OSError):  # a job that is left ends when it finds no scheduler
                await asyncio.wait_for(super().close(), _SUBMIT_SECONDS)
            self.status = Status.closed

    return Reporting
