"""What a user waits for: the help, and `quickstart` with and without compiled code on disk."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from tests.benchmarks.harness import ROUNDS, Measure, Measures
from tests.studies import command


def _timed(words, **options):
    """Wall seconds, and what the command told the user."""
    start = time.monotonic()
    done = subprocess.run(words, check=True, capture_output=True, text=True, **options)
    return time.monotonic() - start, done.stderr


def _median(words):
    return statistics.median(_timed(words)[0] for _ in range(ROUNDS))


def run() -> Measures:
    helping, xarray = _median(command("--help")), _median([sys.executable, "-c", "import xarray"])
    with tempfile.TemporaryDirectory() as folder:
        cache = Path(folder, "cache")
        environment, runs, code = os.environ | {"NUMBA_CACHE_DIR": str(cache)}, [], []
        for store in ("first", "second"):
            words = command("run", "quickstart", "-o", Path(folder, store))
            runs.append(_timed(words, env=environment))
            code.append({path: path.stat().st_mtime_ns for path in cache.rglob("*.nbc")})
    (cold, told_first), (warm, told_again) = runs
    return Measures(
        "wall time of whole commands",
        [
            Measure("mcfish --help, seconds", helping),
            Measure("  over `import xarray`", helping / xarray, at_most=0.5),
            Measure("quickstart with nothing compiled, seconds", cold, at_most=60),
            Measure("  kernels compiled", len(code[0])),
            Measure("  notices of compiling", told_first.count("Compiling"), 1, 1),
            Measure("quickstart again, seconds", warm, at_most=10),
            Measure("  kernels compiled", len(code[1].items() - code[0].items()), at_most=0),
            Measure("  notices of compiling", told_again.count("Compiling"), at_most=0),
        ],
    )
