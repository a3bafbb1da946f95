"""Real runs on the cluster that mcfish starts itself."""

import os
import signal
import subprocess
import sys

import psutil
import pytest

import mcfish
from tests.studies import (
    assert_same_bits,
    command,
    marked_blocks,
    mcfish_process,
    wait_for,
)

STUDY = ("quickstart", "--replicates", 3000, "--block-size", 50)


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    store = tmp_path_factory.mktemp("undisturbed") / "a.zarr"
    mcfish.run("quickstart", store, replicates=3000, workers=1, progress=False)
    return store


def start(store, *options):
    process = subprocess.Popen(
        command("run", *STUDY, "-o", store, *options),
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    )
    wait_for(lambda: marked_blocks(store) or process.poll() is not None)
    return process


def test_kill_9_then_a_rerun_with_two_workers_changes_no_bit(undisturbed, tmp_path):
    store = tmp_path / "b.zarr"
    process = start(store, "--workers", 2)
    family = [psutil.Process(process.pid), *psutil.Process(process.pid).children(recursive=True)]
    listeners = [c.laddr.ip for p in family for c in p.net_connections() if c.status == "LISTEN"]
    process.kill()
    process.communicate()  # returns once the orphaned workers, which share its pipes, have gone
    assert len(listeners) >= 6
    assert set(listeners) == {"127.0.0.1"}
    assert len(marked_blocks(store)) < 360

    rerun = mcfish_process("run", *STUDY, "-o", store, "--workers", 2)
    assert rerun.returncode == 0, rerun.stderr
    assert "Dashboard: http://127.0.0.1:" in rerun.stderr
    assert "realisations already" in rerun.stderr
    assert_same_bits(undisturbed, store)


def test_ctrl_c_stops_quietly_and_keeps_the_work(tmp_path, cli):
    process = start(tmp_path / "b.zarr", "--workers", 1)
    os.killpg(process.pid, signal.SIGINT)
    _, err = process.communicate(timeout=60)
    assert process.returncode == 1
    assert "the same command resumes" in err
    assert "Traceback" not in err
    assert "interrupted:" in cli("status", "b.zarr")[1]
    assert "not run" in cli("summary", "b.zarr")[1]


def test_a_script_needs_no_main_guard_and_keeps_its_environment(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "import os, mcfish\n"
        "print('started')\n"
        "before = dict(os.environ)\n"
        "ds = mcfish.run('quickstart', replicates=10, workers=1)\n"
        "print(int(ds['ssb_est'].count()), before == dict(os.environ), __file__[-9:])\n"
    )
    done = subprocess.run([sys.executable, script], cwd=tmp_path, capture_output=True, text=True)
    assert done.stdout == "started\n1800 True script.py\n", done.stderr
