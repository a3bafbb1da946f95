"""The search for a rule for North Sea cod, against all 451 cells of the published grid."""

import os
import tempfile
import warnings
from pathlib import Path

import numpy as np

import mcfish
from tests.benchmarks.harness import Measure, Measures, reference
from tests.reference.cod_evaluation import B_LIM, PERIODS, cod_study

GRID = {
    "f": {"set": "advice.f", "values": [n / 100 for n in range(10, 51)]},
    "trigger": {"set": "advice.trigger", "values": [*range(110_000, 210_001, 10_000)]},
}


def run() -> Measures:
    folder = reference() / "mse" / "cod_wknsmse"
    if not folder.is_dir():
        return Measures("A search (no stock; set MCFISH_REFERENCE)", [])
    changes = {"grid": GRID, "assessment.method": "shortcut", "output.by_age": False}
    search = {"search": {"across": "trigger", "period": list(PERIODS["long"])}}
    with tempfile.TemporaryDirectory() as scratch, warnings.catch_warnings(action="ignore"):
        study, start = cod_study(folder), sum(os.times()[:4])
        whole = mcfish.run(study, Path(scratch) / "a", changes=changes, progress=False)
        seconds = sum(os.times()[:4]) - start
        late = whole[["ssb_true", "realised_catch"]].sel(year=slice(*PERIODS["long"])).load()
        searched = mcfish.run(study, Path(scratch) / "b", changes=changes | search, progress=False)
        table = mcfish.stats.rule_table(searched)
    risk = (late["ssb_true"] < B_LIM).mean("replicate").max("year").values
    catch = late["realised_catch"].median(["replicate", "year"]).values
    (at,) = np.flatnonzero(table["best"])
    measures = [
        Measure("CPU seconds for the whole grid", seconds, at_most=180),
        Measure("cost of the search, in full cells", table["n"].sum().item() / 1000, at_most=25),
        Measure("its catch over the best", catch[at] / catch[risk <= 0.05].max(), at_least=0.99),
        Measure("its risk 3, %", 100 * risk[at], at_most=5),
    ]
    return Measures("Rule A with the shortcut, and 1,000 replicates", measures)
