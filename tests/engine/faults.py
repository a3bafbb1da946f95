"""Preloaded into test workers: files in the folder that MCFISH_FAULTS names switch faults on."""

import errno
import os
import time
from pathlib import Path

from mcfish.engine import task


def dask_setup(worker):
    folder, write_block = Path(os.environ["MCFISH_FAULTS"]), task.write_block

    def faulty(location, layout, scenario, block, chunks):
        (folder / f"busy-{os.getpid()}").touch()
        while (folder / "hold").exists() and block >= 2:
            time.sleep(0.02)
        if (scenario, block) == (2, 1) and (folder / "crash").exists():
            os._exit(1)
        if (folder / "full").exists() and block >= 2:
            write_block(location, layout, scenario, block, dict(list(chunks.items())[:3]))
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        write_block(location, layout, scenario, block, chunks)

    task.write_block = faulty
    if version := os.environ.get("MCFISH_PRETEND_VERSION"):
        task.code_version = lambda: version
