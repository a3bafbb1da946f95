"""A study across three hosts, with TLS and a store on S3, through one fault after another.

Run it with `make faults`, as root on Linux, with iproute2 and faketime installed.
"""

import json
import os
import shutil
import signal
import sys
import tempfile
import time
from contextlib import closing, suppress
from pathlib import Path

import psutil

from tests.hosts.network import ADDRESSES, S3_PORT, Network
from tests.studies import assert_same_bits, command, mcfish_process, wait_for

SCRIPT = Path(__file__).parents[2] / "deploy" / "cluster.sh"
STUDY = ("quickstart", "--replicates", 400, "--block-size", 20)
STORE, SCHEDULER = "s3://results/a.zarr", f"tls://{ADDRESSES['a']}:8786"
HOSTS = "abc"


class Trial:
    """Host a has the scheduler, each host has a worker, and the clock of c is behind."""

    def __init__(self, network, folder):
        self.network, self.folder, self.keys = network, folder, folder / "keys"
        self.started = time.monotonic()

    def step(self, text):
        print(f"{time.monotonic() - self.started:4.0f} s  {text}", flush=True)

    def start(self):
        self.step("Starting the S3 server, the scheduler and three workers")
        self.allow(0)
        server = ("-m", "moto.server", "-H", ADDRESSES["store"], "-p", S3_PORT)
        self.network.start("store", "s3", sys.executable, *server)
        # A host whose clock is behind would find a new certificate not yet valid.
        self.network.run("a", "faketime", "-f", "-1d", SCRIPT, "certificates", self.keys)
        self.first_host = self.network.start("a", "a", SCRIPT, "start", self.keys, 1)
        for host in "bc":
            self.network.start(host, host, SCRIPT, "join", self.keys, SCHEDULER, 1)
        wait_for(lambda: "Running on" in self.log("s3"))
        self.s3("mkdir('results')")
        wait_for(lambda: all("Registered to" in self.log(host) for host in HOSTS))
        clocks = [int(self.network.run(host, "date", "+%s").stdout) for host in "ac"]
        assert clocks[0] - clocks[1] > 600

    def s3(self, call):
        self.network.run("store", sys.executable, "-c", f"import s3fs; s3fs.S3FileSystem().{call}")

    def log(self, name):
        return (self.folder / f"{name}.log").read_text()

    def run_words(self):
        files = {"ca-file": "ca.pem", "cert": "client.pem", "key": "client.key"}
        tls = [f"--tls-{flag}={self.keys / name}" for flag, name in files.items()]
        return command("run", *STUDY, "-o", STORE, "--scheduler", SCHEDULER, *tls)

    def status(self, host):
        words = command("status", STORE, "--format", "json")
        return json.loads(self.network.run(host, *words).stdout)

    def allow(self, blocks, hosts=HOSTS):
        """Each host may write so many more blocks, and then stops in the middle of a task."""
        for host in hosts:
            (self.folder / f"{host}.new").write_text(str(self.written(host) + blocks))
            (self.folder / f"{host}.new").replace(self.folder / f"{host}.allowed")

    def written(self, host):
        return len(list(self.folder.glob(f"{host}.wrote.*")))

    def work(self, blocks, hosts=HOSTS):
        goals = {host: self.written(host) + blocks for host in hosts}
        self.allow(blocks, hosts)
        wait_for(lambda: all(self.written(host) >= goals[host] for host in hosts), 240)

    def kill_worker(self, host):
        mark = self.folder / f"{host}.held"
        wait_for(lambda: mark.exists() and mark.read_text())
        pid = int(mark.read_text())
        assert pid in self.network.pids(host)
        os.kill(pid, signal.SIGKILL)
        mark.unlink()

    def refuse_second_run(self, host):
        assert self.status(host)["state"] == "running"
        second = self.network.run(host, *self.run_words(), check=False)
        assert (second.returncode, "another run is writing" in second.stderr) == (2, True), second

    def suffer(self):
        run = self.network.start("a", "run", *self.run_words())
        self.work(3)

        self.step("Killing the workers of b and c in the middle of their tasks")
        for host in "bc":
            self.kill_worker(host)
        self.work(3)

        self.step("Cutting b off, until the scheduler has given it up")
        wait_for((self.folder / "b.held").exists)
        removal = f"Remove worker addr: tls://{ADDRESSES['b']}"
        before = self.log("a").count(removal)
        self.network.link("b", "down")
        self.allow(1, "b")
        self.work(3, "ac")
        self.step("A second run, from the host whose clock is behind, is refused")
        self.refuse_second_run("c")
        wait_for(lambda: self.log("a").count(removal) > before, 400)
        self.step(
            "The run says why it is held up: " + wait_for(lambda: self.status("a")["message"])
        )
        self.step("Letting b back")
        self.network.link("b", "up")
        self.work(4, "b")

        self.step("Killing the scheduler")
        assert run.poll() is None, self.log("run")
        for process in psutil.Process(self.first_host.pid).children():
            if "scheduler" in process.cmdline():
                process.kill()
        assert run.wait(120) == 1
        assert "the connection to the scheduler was lost" in self.log("run")
        self.first_host.wait(120)

        self.step("Restarting it, and resuming from the host whose clock is behind")
        joined = {host: self.log(host).count("Registered to") for host in HOSTS}
        self.network.start("a", "a", SCRIPT, "start", self.keys, 1)
        wait_for(lambda: all(self.log(h).count("Registered to") > joined[h] for h in HOSTS), 240)
        run = self.network.start("c", "resumed", *self.run_words())
        self.work(3)
        self.step("A second run, from a host whose clock is right, is refused")
        self.refuse_second_run("a")
        self.allow(10**6)
        assert run.wait(300) == 0
        assert "realisations already" in self.log("resumed")
        assert "Traceback" not in self.log("run") + self.log("resumed")

    def compare(self):
        self.step("Comparing the store with a run in one process")
        self.s3(f"get({STORE!r}, {str(self.folder / 'copy')!r}, recursive=True)")
        assert_same_bits(self.folder / "local", self.folder / "copy")
        shares = ", ".join(f"{host} wrote {self.written(host)}" for host in HOSTS)
        self.step(f"They are the same, bit for bit. Of the blocks, {shares}.")


def main():
    missing = [name for name in ("ip", "faketime", "openssl") if not shutil.which(name)]
    if missing or os.geteuid():
        sys.exit(
            f"This needs root, to make network namespaces, and {' and '.join(missing) or 'ip'}"
        )
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with tempfile.TemporaryDirectory() as name, closing(Network(Path(name))) as network:
        folder = Path(name)
        mcfish_process("run", *STUDY, "-o", folder / "local", check=True)
        trial = Trial(network, folder)
        try:
            network.build()
            trial.start()
            trial.suffer()
            trial.compare()
        except Exception:
            for log in sorted(folder.glob("*.log")):
                with suppress(OSError):
                    print(f"\n{log.name}:", *log.read_text().splitlines()[-25:], sep="\n  ")
            raise


if __name__ == "__main__":
    main()
