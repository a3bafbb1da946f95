"""The user's choice of where a study runs."""

import os
from dataclasses import dataclass
from typing import Any

from mcfish.errors import InputError

PathLike = str | os.PathLike[str]

_MOST_WORKERS = 1024


@dataclass(frozen=True)
class Target:
    """With nothing given, a small study runs in this process and any other on a local cluster."""

    client: Any = None
    scheduler: PathLike | None = None
    """The address of a running scheduler, or its scheduler file."""
    cluster: PathLike | None = None
    """A cluster file for a batch system."""
    workers: int | None = None
    """The size of a local cluster."""
    tls_ca_file: PathLike | None = None
    tls_cert: PathLike | None = None
    tls_key: PathLike | None = None

    @property
    def is_this_machine(self) -> bool:
        return self.client is None and self.scheduler is None and self.cluster is None

    def __post_init__(self) -> None:
        choices = ("client", "scheduler", "cluster", "workers")
        given = [name for name in choices if getattr(self, name) is not None]
        if given[1:]:
            raise InputError(f"give {given[0]} or {given[1]}, not both")
        if self.workers is not None and self.workers not in range(1, _MOST_WORKERS + 1):
            raise InputError(f"workers should be from 1 to {_MOST_WORKERS}, not {self.workers!r}")
        if self.workers is not None:
            object.__setattr__(self, "workers", int(self.workers))
        if self.client is not None and not hasattr(self.client, "scheduler_info"):
            raise InputError(f"client should be a distributed.Client, not {self.client!r}")
        if self.scheduler is None and (self.tls_ca_file or self.tls_cert or self.tls_key):
            raise InputError("TLS files are for connecting to a scheduler, and none is given")
