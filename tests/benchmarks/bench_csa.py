"""Catch-survey analysis on northern shrimp, against fishmethods.

That is the installed R package, or its source in the folder `MCFISH_FISHMETHODS`.
"""

import os
import shutil
from pathlib import Path

import numpy as np

from mcfish import read_stock
from mcfish.assessment.csa import CsaSettings
from mcfish.assessment.selection import select
from tests.benchmarks.harness import ROUNDS, Comparison, Measures, Timing, r_has, run_r
from tests.benchmarks.shrimp_cases import case_folder, time_fits, without_peer

TARGET = 1000
# The shorter of the two reference periods, on which the peer is far faster.
SETTINGS = CsaSettings(error_model="observation_only", m=0.25, s_r=0.9, last_year=1999)


def run() -> Comparison | Measures:
    path = case_folder("csa_northern_shrimp") / "data.csv"
    if not path.is_file():
        return Measures("skipped: set MCFISH_REFERENCE to the folder of reference data", [])
    singly, together, fit = time_fits(select(read_stock(path).to_data(), SETTINGS), SETTINGS)
    source = os.environ.get("MCFISH_FISHMETHODS", "")
    if not (shutil.which("Rscript") and (source or r_has("fishmethods"))):
        return without_peer("Northern shrimp, without fishmethods", singly, together)
    output = run_r(Path(__file__).with_name("fishmethods.R"), path, fit.years[-1], ROUNDS, source)
    seconds, expected = (np.array(line.split(), float) for line in output.splitlines()[-2:])
    return Comparison(
        f"Northern shrimp, 15 years; one fit alone takes {1e3 * singly.per_fit:.2f} ms",
        Timing("fishmethods", 1, list(seconds)),
        together,
        difference=float(np.abs(fit.statistics["abundance"].values[:, 0] / expected - 1).max()),
        tolerance=1e-4,
        target=TARGET,
    )
