"""The ICES sequence for North Sea saithe on 101 values of F, against the R package msy.

The package takes minutes for a run, so its main run stands for all three.
"""

import tempfile
import warnings
from pathlib import Path

import numpy as np

import mcfish
from mcfish.fits import Fit
from mcfish.reporting.fit_files import flr_frame
from tests.benchmarks.harness import (
    REFERENCE,
    Comparison,
    Measure,
    Measures,
    Timing,
    cpu_seconds,
    r_has,
    run_r,
)

TARGET, MOST_SECONDS = 50, 10
AGES = [3, 6]
OPTIONS = {"b_lim": 106_000, "b_pa": 200_000, "highest_f": 1, "f_count": 101, "replicates": 1000}
COMPARED = ("fp05_no_trigger", "fmsy_lower_unconstrained", "fmsy_upper_unconstrained")


def run() -> Comparison | Measures:
    path = REFERENCE / "mse/eqsim/saithe/stock.csv"
    if not path.is_file():
        return Measures("skipped: set MCFISH_REFERENCE to the folder of reference data", [])
    stock, options = mcfish.read_stock(path), OPTIONS | {"stock_recruit": ["ricker", "segmented"]}

    def sequence():
        with warnings.catch_warnings(action="ignore"):
            return mcfish.reference_points(stock, "given", options, fbar_ages=AGES)

    points = sequence()
    ours = Timing("mcfish", 1, cpu_seconds(sequence))
    if not r_has("msy"):
        seconds = Measure("CPU seconds", ours.per_fit, at_most=MOST_SECONDS)
        return Measures("North Sea saithe, without msy", [seconds])
    with tempfile.TemporaryDirectory() as folder:
        frame = Path(folder, "stock.csv")
        flr_frame(Fit.read(stock, "given", {"fbar_ages": AGES})).to_csv(frame, index=False)
        output = run_r(
            Path(__file__).with_name("eqsim.R"), frame, *AGES, *OPTIONS.values(), "no_trigger"
        )
    fitting, projecting, fp05, _, _, *ends = np.array(output.split()[-7:], float)
    return Comparison(
        "North Sea saithe, 1,000 replicates of 200 years; a fit here is the whole sequence",
        Timing("msy", 1, [fitting + 3 * projecting]),
        ours,
        difference=float(np.abs(points[list(COMPARED)].to_array() / [fp05, *ends] - 1).max()),
        tolerance=0.08,  # the two draw different random numbers
        target=TARGET,
    )
