"""Runs from a cluster file, on stand-ins for the commands of SLURM and PBS."""

import json
import os
import shlex
import signal
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
from dask_jobqueue.slurm import SLURMJob

from mcfish.engine import jobs, watchdog
from mcfish.engine.queues import JobState, end_of_log, read_queue
from mcfish.engine.tracker import Tracker
from mcfish.study.writing import to_toml
from tests.engine.cluster import STUDY
from tests.studies import assert_same_bits, command, mcfish_process, wait_for

HERE = Path(__file__).parent
FILE = {"system": "slurm", "interface": "lo", "cores": 2, "memory": "4GB", "max_jobs": 1}


@pytest.fixture
def install(tmp_path, monkeypatch):
    (tmp_path / "bin").mkdir()
    monkeypatch.setenv("PATH", f"{tmp_path / 'bin'}{os.pathsep}{os.environ['PATH']}")

    def write(name, script):
        (tmp_path / "bin" / name).write_text(f"#!/bin/sh\n{script}\n")
        (tmp_path / "bin" / name).chmod(0o755)

    return write


@pytest.fixture
def slurm(tmp_path, monkeypatch, install):
    """Its folder. No job may outlive the run."""
    (folder := tmp_path / "slurm").mkdir()
    for name in ("sbatch", "squeue", "scancel"):
        words = shlex.join([sys.executable, str(HERE / "batch_system.py"), name])
        install(name, f'exec {words} "$@"')
    monkeypatch.setenv("MCFISH_FAULTS", str(folder))
    for name in ("_STEP_SECONDS", "_QUEUE_SECONDS", "_FIRST_PAUSE_SECONDS"):
        monkeypatch.setattr(jobs, name, 0.3)
    yield folder
    left = [path for path in folder.glob("*.sh") if not path.with_suffix(".cancel").exists()]
    for path in left:
        path.with_suffix(".cancel").touch()
    wait_for(lambda: not {"PENDING", "RUNNING"} & set(states(folder)))
    assert not left


def states(folder):
    return [path.read_text().partition("|")[0] for path in sorted(folder.glob("*.state"))]


def run(cli, **changes):
    Path("c.toml").write_text(to_toml(FILE | changes))
    return cli("run", *STUDY, "-o", "b", "--cluster", "c.toml")


def test_a_job_of_two_cores_is_replaced_at_its_wall_time(slurm, calm, cli):
    (slurm / "hold").touch()
    preload = f"export DASK_DISTRIBUTED__WORKER__PRELOAD=\"['{HERE / 'faults.py'}']\""
    status, _, err = run(cli, prologue=[preload])
    assert status == 0, err
    assert (states(slurm)[0], len(states(slurm))) == ("TIMEOUT", 2)
    assert_same_bits(calm, Path("b").resolve())


def test_a_queue_is_waited_for_and_a_job_that_cannot_start_ends_the_run_with_its_log(
    slurm, cli, monkeypatch
):
    monkeypatch.setattr(watchdog, "_QUIET_SECONDS", 0.5)
    monkeypatch.setattr(jobs, "no_workers_limit", lambda: 30)
    monkeypatch.setattr(watchdog, "no_workers_limit", lambda: 0.001)
    (slurm / "queue-full").touch()
    reasons, waiting = [], Tracker.waiting

    def leave_the_queue_once_seen(self, reason):
        waiting(self, reason)
        reasons.append(reason)
        if sum("wait in the queue" in text for text in reasons) == 2 and "queue" in reason:
            shown = mcfish_process("status", "b").stdout
            assert "1 job(s) wait in the queue (Resources)" in shown
            (slurm / "queue-full").unlink()

    monkeypatch.setattr(Tracker, "waiting", leave_the_queue_once_seen)
    status, _, err = run(cli, cores=16, memory="32GB", prologue=["echo 'no module x' >&2; exit 1"])
    assert (status, "Traceback" in err, states(slurm)) == (1, False, ["FAILED"] * 3)
    last = err[err.index("error:") :]
    assert "3 jobs in a row started no worker. Job 103 ended (FAILED)" in last
    assert "mcfish-103.err:\n  no module x" in last
    assert "no module x" in json.loads(cli("status", "b", "--format", "json")[1])["message"]


def test_ctrl_c_in_the_queue_fails_the_command_and_withdraws_the_jobs(slurm, cli):
    (slurm / "queue-full").touch()
    Path("c.toml").write_text(to_toml(FILE | {"min_jobs": 2, "max_jobs": 2}))
    with subprocess.Popen(
        command("run", *STUDY, "-o", "b", "--cluster", "c.toml"),
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            wait_for(lambda: len(states(slurm)) == 2)
        finally:
            os.killpg(process.pid, signal.SIGINT)
        err = process.stderr.read()
    assert (process.returncode, "error: interrupted" in err, "Traceback" in err) == (1, True, False)
    assert "interrupted:" in cli("status", "b")[1]


def test_the_jobs_of_a_users_own_cluster_are_explained(install, tmp_path):
    job = SLURMJob("tcp://127.0.0.1:1", cores=1, memory="1GB", log_directory=str(tmp_path))
    job.job_id, cluster = "7", SimpleNamespace(workers={"a": job})
    install("squeue", "echo '7|PENDING|Priority'")
    stall = jobs.QueueWatcher(cluster).why_no_workers()
    assert (stall.reason, stall.limit) == ("1 job(s) wait in the queue (Priority)", float("inf"))
    install("squeue", "echo '7|FAILED|NonZeroExitCode'")
    (tmp_path / "dask-worker-7.err").write_text("No module named mcfish")
    stall = jobs.QueueWatcher(cluster).why_no_workers()
    assert (stall.reason.endswith("No module named mcfish"), stall.limit) == (True, 1800)


def test_slurm_is_understood(install):
    install("squeue", r"printf 'CLUSTER: b\n1|PENDING|Priority\n2|RUNNING|None\n3|TIMEOUT|x\n'")
    assert list(read_queue("slurm", "1234").values()) == [
        JobState("queued", "Priority"),
        JobState("running"),
        JobState("ended", "TIMEOUT"),
        JobState("unlisted"),
    ]
    install("squeue", "echo 'slurm_load_jobs error: Invalid job id specified' >&2; exit 1")
    assert read_queue("slurm", "1") == {"1": JobState("unlisted")}
    install("squeue", 'echo "Unable to contact slurm controller $*" >&2; exit 1')
    with pytest.raises(OSError, match=r"Unable to contact.*--clusters=far"):
        read_queue("slurm", "1", ["--qos=long", "-M far"])


def test_pbs_is_understood(install):
    table = (
        "Job id            Name             User              Time Use S Queue\n"
        "----------------  ---------------- ----------------  -------- - -----\n"
        "1.head            mcfish           ann               00:00:07 R workq\n"
        "2.head            mcfish           ann                      0 Q workq\n"
    )
    install("qstat", f"echo '{table}'; echo 'qstat: 3.head Job has finished' >&2; exit 35")
    phases = [state.phase for state in read_queue("pbs", "123").values()]
    assert phases == ["running", "queued", "unlisted"]


@pytest.mark.parametrize("name", ["mcfish-12.err", "mcfish.e12", "12.head.ER"])
def test_a_log_is_found_and_cut_to_its_plain_end(tmp_path, name):
    assert "no log" in end_of_log(tmp_path, "12")
    (tmp_path / "mcfish-112.err").write_text("another job")
    (tmp_path / name).write_bytes(b"early\n" + b"line\n" * 5000 + b"\x1b[2Jlast \xff")
    text = end_of_log(tmp_path, "12")
    assert (text.endswith("[2Jlast \ufffd"), len(text.splitlines())) == (True, 13)
    assert not any(part in text for part in ("\x1b", "early", "another job"))
