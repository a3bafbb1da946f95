"""The files in deploy/, and cluster files."""

import logging
import os
import shlex
import socket
import subprocess
import sys
import tomllib
from pathlib import Path

import psutil
import pytest
import yaml
from dask.utils import parse_bytes
from dask_jobqueue.pbs import PBSJob
from dask_jobqueue.slurm import SLURMJob
from distributed.cli.dask_worker import main as worker_command
from distributed.worker_memory import parse_memory_limit

from mcfish import InputError
from mcfish.core.settings import parse
from mcfish.engine.batch import ClusterFile, read_cluster_file
from mcfish.numerics.memory import PROCESS_BYTES
from mcfish.study.writing import to_toml
from tests.engine.cluster import STUDY
from tests.studies import assert_same_bits

DEPLOY = Path(__file__).parents[2] / "deploy"
SLURM = tomllib.loads((DEPLOY / "slurm.toml").read_text()) | {"interface": "lo"}


def test_the_script_starts_a_tls_cluster_on_loopback_and_takes_it_down(calm, tmp_path, cli):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = str(probe.getsockname()[1])
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    env = os.environ | {"PATH": path, "MCFISH_PORT": port, "MCFISH_DASHBOARD_PORT": "0"}
    words = [DEPLOY / "cluster.sh", "start", tmp_path / "my keys", "1"]
    with subprocess.Popen(words, env=env, stdout=subprocess.PIPE, text=True) as script:
        try:
            options = shlex.split(script.stdout.readline())[3:]
            assert cli("run", *STUDY, "-o", "b", *options)[0] == 0
            family = psutil.Process(script.pid).children(recursive=True)
            sockets = [each for process in family for each in process.net_connections()]
        finally:
            script.terminate()
    assert {each.laddr.ip for each in sockets if each.status == "LISTEN"} == {"127.0.0.1"}
    assert options[1].startswith("tls://")
    assert_same_bits(calm, tmp_path / "b")
    _, alive = psutil.wait_procs(family, timeout=10)
    assert [each for each in alive if each.status() != psutil.STATUS_ZOMBIE] == []


def test_containers_publish_nothing_beyond_the_host_or_cluster():
    services = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"]
    assert [port for each in services.values() for port in each.get("ports", [])] == [
        "127.0.0.1:8787:8787"
    ]
    kinds = {
        each["kind"]: each for each in yaml.safe_load_all((DEPLOY / "kubernetes.yaml").read_text())
    }
    assert set(kinds) == {"PersistentVolumeClaim", "NetworkPolicy", "DaskCluster"}
    assert kinds["DaskCluster"]["spec"]["scheduler"]["service"]["type"] == "ClusterIP"


def test_a_containers_worker_is_told_the_containers_memory():
    *_, cluster = yaml.safe_load_all((DEPLOY / "kubernetes.yaml").read_text())
    (pod,) = cluster["spec"]["worker"]["spec"]["containers"]
    service = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"]["worker"]
    for words, limit in (
        (pod["args"], pod["resources"]["limits"]["memory"] + "B"),
        (service["command"].split(), service["mem_limit"] + "iB"),
    ):
        given = worker_command.make_context("worker", words[2:]).params["memory_limit"]
        on_a_large_node = parse_memory_limit(given, 1, 64, logger=logging.getLogger())
        assert on_a_large_node == parse_bytes(limit) > 2 * PROCESS_BYTES


@pytest.mark.parametrize(
    ("job", "walltime"), [(SLURMJob, "#SBATCH -t 01:00:00"), (PBSJob, "#PBS -l walltime=01:00:00")]
)
def test_workers_retire_before_the_wall_time_with_one_thread_each(job, walltime, tmp_path):
    settings = parse(ClusterFile, SLURM | {"folder": str(tmp_path), "prologue": ["module load x"]})
    script = job("tls://127.0.0.1:1", **settings.job_options()).job_script()
    assert {walltime, "module load x"} <= set(script.splitlines())
    for part in (
        "--nthreads 1",
        "--nworkers 16",
        "--interface lo",
        "--dashboard-address 127.0.0.1:0",
    ):
        assert part in script
    assert "--lifetime 3240s --lifetime-stagger 180s" in script


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"walltime": "1h"}, 'walltime: should be "HH:MM:SS"'),
        ({"memory": "lots"}, 'memory: should be like "16GB"'),
        ({"min_jobs": 11}, "min_jobs: should not be above max_jobs"),
        ({"queu": "x"}, "queu: unknown key; did you mean 'queue'"),
        ({"interface": "none0"}, 'interface: this machine has no "none0"'),
    ],
)
def test_mistakes_in_a_cluster_file_name_their_key(tmp_path, change, message):
    (tmp_path / "c.toml").write_text(to_toml(SLURM | change))
    with pytest.raises(InputError, match=f"c.toml: {message}"):
        read_cluster_file(tmp_path / "c.toml")


def test_a_job_that_the_batch_system_refuses_stops_the_run(tmp_path, cli, monkeypatch):
    sbatch = tmp_path / "sbatch"
    sbatch.write_text("#!/bin/sh\necho 'error: invalid partition' >&2\nexit 1\n")
    sbatch.chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    (tmp_path / "c.toml").write_text(to_toml(SLURM | {"cores": 1}))
    status, _, err = cli("run", "quickstart", "--cluster", "c.toml")
    assert (status, "error: invalid partition" in err, "Traceback" in err) == (2, True, False)
