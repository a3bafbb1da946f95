"""Preloaded into each host's worker, so that every fault strikes in the middle of a task.

MCFISH_FAULTS is the stem of the host's files: how many blocks it may write, and which it wrote.
"""

import os
import time
import uuid
from pathlib import Path

from mcfish.engine import task


def dask_setup(worker):
    stem, write_block = Path(os.environ["MCFISH_FAULTS"]), task.write_block

    def is_open():
        written = len(list(stem.parent.glob(f"{stem.name}.wrote.*")))
        return written < int(stem.with_suffix(".allowed").read_text())

    def gated(*arguments):
        if not is_open():
            stem.with_suffix(".held").write_text(str(os.getpid()))
            while not is_open():
                time.sleep(0.1)
            stem.with_suffix(".held").unlink(missing_ok=True)
        write_block(*arguments)
        stem.with_suffix(f".wrote.{uuid.uuid4().hex}").touch()

    task.write_block = gated
