"""Real scheduler and worker processes, on loopback."""

import json
import os
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import psutil

from tests.studies import command, marked_blocks, wait_for

LOOPBACK = ("--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0")
STUDY = ("quickstart", "--replicates", 200, "--block-size", 20)
BLOCKS = 60


class Cluster:
    def __init__(self, folder, *tls, env=None):
        self.folder, self.tls, self.processes = folder, tls, []
        self.file = folder / "scheduler.json"
        self.env = os.environ | {"MCFISH_FAULTS": str(folder)} | (env or {})
        self.scheduler = self._dask(
            "scheduler", "--port", 0, *(["--protocol", "tls"] if tls else [])
        )
        wait_for(lambda: self.file.exists() and self.file.read_text().rstrip().endswith("}"))
        self.address = json.loads(self.file.read_text())["address"]

    def _start(self, words, **options):
        self.processes.append(subprocess.Popen([*map(str, words)], text=True, **options))
        return self.processes[-1]

    def _dask(self, role, *options, env=None):
        words = [sys.executable, "-m", f"distributed.cli.dask_{role}", *LOOPBACK, *self.tls]
        with (self.folder / "cluster.log").open("a") as log:
            return self._start(
                [*words, "--scheduler-file", self.file, *options],
                env=self.env | (env or {}),
                cwd=self.folder,
                stderr=log,
            )

    def add_worker(self, nanny=False, env=None):
        """Returns once the scheduler knows of it."""
        log = self.folder / "cluster.log"
        before = log.read_text().count("Registered to")
        options = ("--nthreads", 1, "--preload", Path(__file__).with_name("faults.py"))
        worker = self._dask("worker", *options, "--nanny" if nanny else "--no-nanny", env=env)
        wait_for(lambda: log.read_text().count("Registered to") > before)
        return worker

    def start_run(self, store, *options):
        words = command("run", *STUDY, "-o", store, "--scheduler", self.address, *options)
        return self._start(words, stdout=subprocess.PIPE, stderr=subprocess.PIPE, env=self.env)

    def start_held_run(self, store, *options):
        """A run that stays in the middle of a task until `release`."""
        self.switch("hold", on=True)
        run = self.start_run(store, *options)
        wait_for(lambda: marked_blocks(store))
        return run

    def release(self):
        self.switch("hold", on=False)

    def switch(self, fault, on):
        (self.folder / fault).touch() if on else (self.folder / fault).unlink(missing_ok=True)

    def wait_until_busy(self, worker):
        wait_for((self.folder / f"busy-{worker.pid}").exists)

    def close(self):
        for process in self.processes:
            if process.poll() is None:
                with suppress(psutil.NoSuchProcess):
                    family = psutil.Process(process.pid).children(recursive=True)
                    for each in (process, *family):
                        each.kill()
            process.communicate()
