"""Timing, calling R, and reporting, for every benchmark."""

import math
import os
import shutil
import statistics
import subprocess
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

ROUNDS = 5
_BESIDE = Path(__file__).resolve().parents[3] / "shared" / "reference"
REFERENCE = Path(os.environ.get("MCFISH_REFERENCE", _BESIDE))


@dataclass(frozen=True)
class Timing:
    """The CPU seconds that each of several rounds took for `fits` fits."""

    name: str
    fits: int
    seconds: list[float]

    @property
    def per_fit(self) -> float:
        return statistics.median(self.seconds) / self.fits

    def report(self) -> str:
        low, high = (1e3 * pick(self.seconds) / self.fits for pick in (min, max))
        return (
            f"{self.name:<20} {1e3 * self.per_fit:9.4f} ms of CPU per fit "
            f"({low:.4f} to {high:.4f} in {len(self.seconds)} rounds of {self.fits})"
        )


@dataclass(frozen=True)
class Comparison:
    title: str
    peer: Timing
    ours: Timing
    difference: float
    """The largest relative difference between the two programs' results."""
    tolerance: float
    target: float | None
    """The least speed-up that passes, if one is set for this peer."""

    @property
    def speed_up(self) -> float:
        return self.peer.per_fit / self.ours.per_fit

    @property
    def passed(self) -> bool:
        return self.difference <= self.tolerance and self.speed_up >= (self.target or 0)

    def report(self) -> str:
        target = f"target {self.target:g}" if self.target else "no target for this peer"
        lines = [
            self.title,
            self.peer.report(),
            self.ours.report(),
            f"{self.speed_up:.0f} times as fast per core ({target})",
            f"largest relative difference {self.difference:.1e} (limit {self.tolerance:g})",
            "passed" if self.passed else "FAILED",
        ]
        return "\n  ".join(lines)


@dataclass(frozen=True)
class Measure:
    name: str
    value: float
    at_most: float = math.inf
    at_least: float = -math.inf

    @property
    def passed(self) -> bool:
        return self.at_least <= self.value <= self.at_most

    def report(self) -> str:
        limits = {"at most": self.at_most, "at least": self.at_least}
        target = "".join(f" ({word} {x:g})" for word, x in limits.items() if math.isfinite(x))
        return f"{self.name}: {self.value:,.4g}{target}{'' if self.passed else ' FAILED'}"


@dataclass(frozen=True)
class Measures:
    title: str
    measures: list[Measure]

    @property
    def passed(self) -> bool:
        return all(each.passed for each in self.measures)

    def report(self) -> str:
        return "\n  ".join([self.title, *(each.report() for each in self.measures)])


def cpu_seconds(work: Callable[[], object]) -> list[float]:
    """Over all threads, so that using more cores would gain nothing."""
    seconds = []
    for _ in range(ROUNDS):
        start = time.process_time()
        work()
        seconds.append(time.process_time() - start)
    return seconds


def reference() -> Path:
    """The folder of real data, which may be absent."""
    default = Path(__file__).resolve().parents[3] / "shared" / "reference"
    return Path(os.environ.get("MCFISH_REFERENCE", default))


def r_has(package: str) -> bool:
    if shutil.which("Rscript") is None:
        return False
    test = f"quit(status = !requireNamespace('{package}', quietly = TRUE))"
    return subprocess.run(["Rscript", "-e", test], capture_output=True).returncode == 0


def run_r(script: Path, *arguments: object) -> str:
    """The standard output of a script. Idle BLAS threads would add to R's CPU time."""
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
    command = ["Rscript", str(script), *map(str, arguments)]
    return subprocess.run(
        command, env=environment, stdout=subprocess.PIPE, text=True, check=True
    ).stdout
