"""The production model with six starts on Namibian hake, against the ASPIC in `MCFISH_ASPIC`."""

import os
import re
import resource
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np

from mcfish import read_stock
from mcfish.assessment.production import ProductionSettings
from mcfish.core.records import Array
from tests.benchmarks.harness import ROUNDS, Comparison, Measures, Timing
from tests.benchmarks.shrimp_cases import case_folder, time_fits, without_peer

TARGET, RUNS = 20, 10


def run() -> Comparison | Measures:
    path = case_folder("sp_namibian_hake") / "aspic5.inp"
    if not path.is_file():
        return Measures("skipped: set MCFISH_REFERENCE to the folder of reference data", [])
    singly, together, fit = time_fits(read_stock(path).to_data(), ProductionSettings(starts=6))
    program = shutil.which(os.environ.get("MCFISH_ASPIC", "aspic"))
    if program is None:
        return without_peer("Namibian hake, without ASPIC (see MCFISH_ASPIC)", singly, together)
    peer, expected = _aspic(Path(program).resolve(), path)
    return Comparison(
        f"Namibian hake, 24 years, six starts; one fit alone takes {1e3 * singly.per_fit:.2f} ms",
        peer,
        together,
        difference=float(np.abs(np.append(fit.biomass, fit.survivors) / expected - 1).max()),
        tolerance=2e-3,
        target=TARGET,
    )


def _children_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def _aspic(program: Path, path: Path) -> tuple[Timing, Array]:
    """The time, which includes starting the program as every use of it must, and the biomass."""
    quiet, seconds = {"stdin": subprocess.DEVNULL, "stdout": subprocess.DEVNULL}, []
    with tempfile.TemporaryDirectory() as folder:
        shutil.copyfile(path, Path(folder) / "hake.inp")
        for _ in range(ROUNDS):
            start = _children_seconds()
            for _ in range(RUNS):
                subprocess.run([program, "hake.inp"], cwd=folder, check=True, **quiet)
            seconds.append(_children_seconds() - start)
        biomass = re.search(r",B=c\((.*?)\)", (Path(folder) / "hake.rdat").read_text(), re.DOTALL)
    return Timing("ASPIC", RUNS, seconds), np.array(biomass[1].split(","), float)
