"""With numba switched off, kernels run as Python and give what the compiled ones give."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np

from tests.studies import NOISY, realised

CASES = [NOISY | {"assessment": {"method": method}} for method in ("xsa", "sca", "csa")]
SCRIPT = """
import json, sys
from mcfish.numerics.lane_math import exp
from mcfish.numerics.lanes import full
from tests.studies import realised

assert abs(exp(full(1.0)).values[0] - 2.718281828459045) < 1e-15
cases = json.loads(sys.argv[1])
print(json.dumps([realised(case, 2).estimate.recruits.tolist() for case in cases]))
"""


def test_a_study_runs_interpreted():
    printed = subprocess.run(
        [sys.executable, "-W", "error::RuntimeWarning", "-c", SCRIPT, json.dumps(CASES)],
        env=os.environ | {"NUMBA_DISABLE_JIT": "1"},
        cwd=Path(__file__).parents[2],
        stdout=subprocess.PIPE,
        check=True,
    ).stdout
    for case, interpreted in zip(CASES, json.loads(printed), strict=True):
        compiled = realised(case, 2).estimate.recruits
        assert np.isfinite(compiled).all()
        np.testing.assert_allclose(interpreted, compiled, rtol=1e-6)
