"""Keeping freed arrays for reuse, where the C library would return them to the system."""

import ctypes
import functools
import platform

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
