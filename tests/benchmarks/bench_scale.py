"""Time and peak memory of `mcfish run`, summary included, at ten times the replicates."""

import subprocess
import tempfile
import time
from contextlib import suppress

import psutil

from tests.benchmarks.harness import Measure, Measures
from tests.studies import command


def _watched(*words: object) -> dict[str, float]:
    """Seconds, and the peak resident MB of the command and of the largest of its workers."""
    started, peaks = time.monotonic(), {"client": 0.0, "worker": 0.0}
    with psutil.Popen(command(*words), stdout=subprocess.DEVNULL) as client:
        while client.poll() is None:
            with suppress(psutil.Error, OSError, StopIteration):
                for process in (client, *client.children()):
                    with open(f"/proc/{process.pid}/status") as status:  # noqa: PTH123
                        peak = next(line for line in status if line.startswith("VmHWM"))
                    role = "client" if process is client else "worker"
                    peaks[role] = max(peaks[role], int(peak.split()[1]) / 1024)
            time.sleep(0.1)
    assert client.returncode == 0
    return peaks | {"seconds": time.monotonic() - started}


def _study(replicates: int) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as folder:
        size = ("--replicates", replicates, "--workers", 2)
        whole = _watched("run", "benchmark", "-o", f"{folder}/a", "--quiet", *size)
        tidy = _watched("summary", f"{folder}/a", "--format", "csv")
    return {
        "seconds": whole["seconds"],
        "client MB": whole["client"],
        "worker MB": whole["worker"],
        "summary with quantiles, MB": tidy["client"],
    }


def run() -> Measures:
    _study(100)  # compiles
    small, large = _study(100_000), _study(1_000_000)
    measures = [
        Measure(
            f"{name}, {large[name]:.0f} over {small[name]:.0f}",
            large[name] / small[name],
            at_most=11 if name == "seconds" else 1.25,
        )
        for name in small
    ]
    return Measures("1,000,000 realisations of `benchmark` over 100,000, on two workers", measures)
