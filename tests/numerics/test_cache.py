"""The cache of compiled code, with a copy of the package that the tests can alter."""

import os
import shutil
import subprocess
import sys
from collections import namedtuple
from pathlib import Path

import numba
import pytest
from numba.core.dispatcher import Dispatcher

import mcfish
from mcfish.numerics import arrays
from mcfish.numerics.kernel_cache import fingerprint
from tests.studies import mcfish_process

PROGRAM = """
from mcfish.numerics import arrays, compiling
with compiling.on_first_compile(lambda: print("compiled", end=" ")):
    print(f"{arrays.exp(1.0):.3f}")
"""


@pytest.fixture
def start(tmp_path):
    shutil.copytree(Path(mcfish.__file__).parent, tmp_path / "mcfish")

    def start(cache="cache"):
        env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / cache)}
        words = [sys.executable, "-c", PROGRAM]
        return subprocess.Popen(words, cwd=tmp_path, env=env, stdout=subprocess.PIPE, text=True)

    return start


def printed(process):
    return process.communicate()[0].strip()


def test_racing_processes_then_damage_then_an_upgrade(start, tmp_path):
    assert all(printed(each).endswith("2.718") for each in [start() for _ in range(3)])
    assert printed(start()) == "2.718"
    assert not list((tmp_path / "mcfish").rglob("*.nb?"))  # so a read-only install will do

    for path in (tmp_path / "cache").rglob("*.nb?"):
        path.write_bytes(path.read_bytes()[:20])
    assert printed(start()) == "compiled 2.718"

    # A change in a file that the kernel only calls into, which numba alone would miss.
    callee = tmp_path / "mcfish/numerics/lane_math.py"
    callee.write_text(callee.read_text().replace("-746.0), 710.0)", "-746.0), 0.0)"))
    assert printed(start()) == "compiled 1.000"


def test_with_nowhere_to_write_it_still_runs(start, tmp_path):
    (tmp_path / "file").touch()
    assert printed(start("file/cache")) == "compiled 2.718"


def test_a_command_says_once_that_it_compiles_unless_quiet(tmp_path):
    """Loading a study needs only small kernels. The run then stops: its folder is not empty."""

    def told(cache, *words):
        env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / cache)}
        return mcfish_process(*words, env=env).stderr.count("Compiling")

    assert [told("a", "check", "quickstart") for _ in range(2)] == [1, 0]
    assert told("b", "run", "quickstart", "-o", tmp_path, "--quiet") == 0
    assert list((tmp_path / "b").rglob("*.nbc"))


def test_each_kernel_has_one_signature_and_releases_the_gil(tmp_path):
    """A second signature would cost a second compilation."""
    for name in ("quickstart", "ageing-error", "spatial-tuning"):
        mcfish.run(name, tmp_path / name, replicates=2, progress=False)
    modules = [module for name, module in list(sys.modules.items()) if name.startswith("mcfish.")]
    found = {each for m in modules for each in vars(m).values() if isinstance(each, Dispatcher)}
    kernels = [each for each in found if not each.targetoptions.get("no_cpython_wrapper")]
    assert len(kernels) > 5
    assert [each for each in kernels if len(each.signatures) > 1] == []
    assert all(each.targetoptions["nogil"] for each in kernels)


FINGERPRINTS = """
from mcfish.assessment.ica import search as ica
from mcfish.assessment.xsa import search as xsa
from mcfish.numerics.kernel_cache import KernelCache, fingerprint
for module in (ica, xsa):
    kernels = [k for k in vars(module).values() if type(getattr(k, "_cache", 0)) is KernelCache]
    print("+".join(fingerprint(kernel, ()) for kernel in kernels))
"""


def test_a_change_recompiles_just_the_kernels_that_use_it(start, tmp_path):
    def fingerprints():
        words = [sys.executable, "-B", "-c", FINGERPRINTS]
        return subprocess.check_output(words, cwd=tmp_path, text=True).split()

    ica, xsa = fingerprints()
    # This file holds a constant that the kernel reads, and not the kernel.
    state = tmp_path / "mcfish/assessment/ica/model.py"
    state.write_text("# A comment changes nothing.\n" + state.read_text())
    assert fingerprints() == [ica, xsa]
    state.write_text(state.read_text() + "FIRST_F = 0.123\n")
    changed_ica, same_xsa = fingerprints()
    assert changed_ica != ica
    assert same_xsa == xsa


def test_the_order_of_a_records_fields_is_part_of_the_fingerprint():
    def of(fields):
        record = namedtuple("Record", fields, module="mcfish.made")
        return fingerprint(arrays._exp, (numba.typeof(record(1.0, 2.0)),))

    assert of("f m") == of("f m") != of("m f")
