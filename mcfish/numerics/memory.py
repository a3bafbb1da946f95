"""The memory that work needs, the memory that there is, and keeping freed arrays for reuse."""

import ctypes
import functools
import gc
import math
import platform
import sys
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

import psutil

from mcfish.numerics.lanes import WIDTH

# The memory that work on a batch of replicates needs, and the memory that there is.


PROCESS_BYTES = 400 * 2**20
"""What Python, the libraries and the compiled kernels take before any work."""


@dataclass(frozen=True)
class Memory:
    """Bytes at the peak of some work."""

    shared: float = 0.0
    """However many replicates are in the batch."""
    each: float = 0.0
    """For each replicate."""

    @classmethod
    def of(cls, *, packs: float = 0, shared: float = 0, each: float = 0) -> "Memory":
        """From counts of 8-byte values. `packs` are a kernel's workspace, a value to each lane."""
        return cls(8.0 * (WIDTH * packs + shared), 8.0 * each)

    def __add__(self, other: "Memory") -> "Memory":
        return Memory(self.shared + other.shared, self.each + other.each)

    def peak(self, replicates: int) -> float:
        return self.shared + replicates * self.each

    def most_replicates(self, room: float) -> int:
        """The largest batch that fits in `room` bytes, which may be none."""
        return int(max(0.0, min((room - self.shared) / max(self.each, 1.0), sys.maxsize)))


def machine_bytes() -> float:
    return min(psutil.virtual_memory().total, _cgroup_limit())


def room_for_work(processes: int = 1) -> float:
    """The bytes that each of so many processes like this one can use for arrays."""
    return max(0.0, min(machine_bytes() / processes - PROCESS_BYTES, _address_space_left()))


def _address_space_left() -> float:
    """Under `ulimit -v`, which holds for each process alone."""
    if sys.platform == "win32":
        return math.inf
    import resource

    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    if limit == resource.RLIM_INFINITY:
        return math.inf
    # Threads and kernels that are still to be loaded take address space too.
    return float(limit - psutil.Process().memory_info().vms - PROCESS_BYTES)


def _cgroup_limit(
    groups: Path = Path("/proc/self/cgroup"), root: Path = Path("/sys/fs/cgroup")
) -> float:
    """That of a container or a batch job, which may be set on any group above the process's own."""
    limits = [math.inf]
    for line in _text(groups).splitlines():
        _, controllers, name = line.split(":", 2)
        if controllers and "memory" not in controllers.split(","):
            continue
        folder, file = ("memory", "memory.limit_in_bytes") if controllers else ("", "memory.max")
        own = PurePosixPath(name.lstrip("/"))
        texts = (_text(root / folder / each / file) for each in (own, *own.parents))
        limits += [int(text) for text in texts if text.isdecimal()]
    return min(limits)


def _text(path: Path) -> str:
    try:
        return path.read_text(encoding="utf-8", errors="replace").strip()
    except OSError:
        return ""


def size(count: float) -> str:
    """Bytes, in words."""
    for unit, length in (("TB", 1e12), ("GB", 1e9)):
        if count >= length:
            return f"{count / length:,.1f} {unit}"
    return f"{max(count / 1e6, 1):.0f} MB"


# Keeping freed arrays for reuse, where the C library would return them to the system.


_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3


@functools.cache
def keep_freed_memory() -> None:
    """Let glibc hold up to 512 MB of freed memory in this process.

    Dask starts workers with a threshold of 64 kB, at which every array is faulted in afresh, and
    a worker then loses two fifths of its speed.
    """
    if platform.libc_ver()[0] == "glibc":
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_TRIM_THRESHOLD, 2**29)
        mallopt(_MMAP_THRESHOLD, 2**25)


def return_freed_memory() -> None:
    gc.collect()
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).malloc_trim(0)
