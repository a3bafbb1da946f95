"""Hosts in network namespaces, joined by a bridge that has no route to anywhere else."""

import os
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

from tests.studies import wait_for

ADDRESSES = {"store": "10.77.0.1", "a": "10.77.0.2", "b": "10.77.0.3", "c": "10.77.0.4"}
S3_PORT = 9000
_SKEW = ("faketime", "-m", "-f", "-14m")
"""For host c. A real S3 refuses a clock that is more than 15 minutes out."""
# libfaketime 0.9.10 breaks the system call that Python sleeps with.
_SLEEP = "import select, time\ntime.sleep = lambda seconds: select.select([], [], [], seconds)\n"


def _ip(*words):
    return subprocess.run(["ip", *words], check=True, capture_output=True, text=True).stdout


class Network:
    def __init__(self, folder):
        self.folder, self._made, self._processes = folder, [], []
        self._names = {host: f"mcfish-{os.getpid()}-{host}" for host in ADDRESSES}

    def build(self):
        (self.folder / "skewed").mkdir()
        (self.folder / "skewed" / "sitecustomize.py").write_text(_SLEEP)
        hub = self._names["store"]
        for host, name in self._names.items():
            _ip("netns", "add", name)
            self._made.append(host)
            if name == hub:
                _ip("-n", hub, "link", "add", "eth0", "type", "bridge")
            else:
                peer = ("peer", "name", "eth0", "netns", name)
                _ip("-n", hub, "link", "add", f"to-{host}", "type", "veth", *peer)
                _ip("-n", hub, "link", "set", f"to-{host}", "master", "eth0", "up")
            _ip("-n", name, "address", "add", f"{ADDRESSES[host]}/24", "dev", "eth0")
            for device in ("lo", "eth0"):
                _ip("-n", name, "link", "set", device, "up")

    def link(self, host, state):
        """At the bridge's end, as when a cable is pulled."""
        _ip("-n", self._names["store"], "link", "set", f"to-{host}", state)

    def pids(self, host):
        return [int(pid) for pid in _ip("netns", "pids", self._names[host]).split()]

    def _launch(self, host, words):
        kept = ("HOME", "LANG", "NUMBA_CACHE_DIR", "PYTHONPYCACHEPREFIX")
        paths = [Path(__file__).parents[2], *[self.folder / "skewed"] * (host == "c")]
        environment = {name: os.environ[name] for name in kept if name in os.environ} | {
            "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
            "PYTHONPATH": os.pathsep.join(map(str, paths)),
            "TMPDIR": str(self.folder),
            "OPENBLAS_NUM_THREADS": "1",
            "MCFISH_HOST": ADDRESSES[host],
            "MCFISH_FAULTS": str(self.folder / host),
            "DASK_DISTRIBUTED__WORKER__PRELOAD": repr([str(Path(__file__).with_name("gate.py"))]),
            "FAKETIME_DONT_FAKE_MONOTONIC": "1",
            "FAKETIME_FORCE_MONOTONIC_FIX": "0",  # or threads would spin while they wait
            "NO_FAKE_STAT": "1",  # or Python would take all its cached bytecode for stale
            "AWS_ENDPOINT_URL": f"http://{ADDRESSES['store']}:{S3_PORT}",
            "AWS_ACCESS_KEY_ID": "made-up-key",
            "AWS_SECRET_ACCESS_KEY": "made-up-secret",
            "AWS_DEFAULT_REGION": "us-east-1",
            "AWS_EC2_METADATA_DISABLED": "true",
            "AWS_CONFIG_FILE": os.devnull,
            "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
        }
        inside = ["ip", "netns", "exec", self._names[host], *_SKEW * (host == "c")]
        return {"args": [*inside, *map(str, words)], "env": environment, "cwd": self.folder}

    def run(self, host, *words, check=True):
        done = subprocess.run(
            **self._launch(host, words), capture_output=True, text=True, timeout=240
        )
        assert not (check and done.returncode), done.stderr
        return done

    def start(self, host, log, *words):
        with (self.folder / f"{log}.log").open("a") as file:
            process = subprocess.Popen(
                **self._launch(host, words), stdout=file, stderr=file, start_new_session=True
            )
        self._processes.append(process)
        return process

    def _emptied(self, host):
        for pid in (pids := self.pids(host)):
            with suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)
            for leftover in (f"faketime_shm_{pid}", f"sem.faketime_sem_{pid}"):
                Path("/dev/shm", leftover).unlink(missing_ok=True)
        return not pids

    def close(self):
        for host in reversed(self._made):
            wait_for(lambda host=host: self._emptied(host))
            _ip("netns", "delete", self._names[host])
        for process in self._processes:
            process.wait()
