"""Detached runs, shared clusters, refusals and TLS."""

import json
import subprocess
import threading
from pathlib import Path

import pytest
from distributed import Client

import mcfish
from mcfish.engine import clusters
from tests.engine.cluster import BLOCKS, STUDY
from tests.studies import assert_same_bits, marked_blocks, mcfish_process, small, wait_for

DEPLOY = Path(__file__).parents[2] / "deploy"


def state_of(cli, store):
    return json.loads(cli("status", store, "--format", "json")[1])


def test_detached_runs_share_a_cluster_and_one_is_cancelled(start_cluster, calm, tmp_path, cli):
    cluster = start_cluster()
    cluster.add_worker()
    cluster.switch("hold", on=True)
    for name in ("kept", "stopped"):
        assert cluster.start_run(tmp_path / name, "--detach").wait(timeout=120) == 0
    running = wait_for(lambda: (found := state_of(cli, "kept"))["rate"] and found)
    assert running["state"] == "running"
    assert 0 < running["done"] < running["total"]
    assert (running["workers"], running["seconds_left"] > 0) == (1, True)

    assert cli("cancel", "stopped")[0] == 0
    cluster.release()
    status, out, _ = cli("status", "kept", "--watch", "--format", "json")
    assert (status, json.loads(out.splitlines()[-1])["state"]) == (0, "complete")
    assert_same_bits(calm, tmp_path / "kept")
    assert state_of(cli, "stopped")["state"] == "cancelled"
    assert len(marked_blocks(tmp_path / "stopped")) < BLOCKS
    assert cli("run", *STUDY, "-o", "stopped", "--scheduler", cluster.address)[0] == 0
    assert_same_bits(calm, tmp_path / "stopped")


def test_a_run_detaches_without_a_scheduler(calm, tmp_path, cli):
    started = mcfish_process("run", *STUDY, "-o", tmp_path / "b", "--detach", "--workers", 1)
    assert (started.returncode, "Dashboard: http://127.0.0.1" in started.stderr) == (0, True)
    assert "Results so far: http://127.0.0.1" in started.stderr
    assert cli("status", "b", "--watch")[0] == 0
    assert_same_bits(calm, tmp_path / "b")


def test_a_client_sees_named_tasks_and_failed_fits(start_cluster, tmp_path):
    cluster = start_cluster()
    cluster.add_worker()
    blind = {"grid.q": {"set": "surveys.spring.q", "values": [0, 1]}, "assessment.shk_f": False}
    with Client(cluster.address, set_as_default=False) as client:
        mcfish.run(small(blind), tmp_path / "a", client=client, progress=False)
        ((_, event),) = wait_for(lambda: client.get_events("mcfish"))
        names = client.run_on_scheduler(lambda dask_scheduler: list(dask_scheduler.task_prefixes))
    assert (event["action"], event["levels"], event["count"]) == ("failed fits", "q=0", 40)
    assert names == ["study"]


def test_a_worker_with_another_version_or_no_view_of_the_store_is_refused(
    start_cluster, tmp_path, cli
):
    cluster = start_cluster()
    cluster.add_worker()
    # Each process has its own working directory there, as machines have their own disks.
    status, _, err = cli("run", *STUDY, "-o", "/proc/self/cwd/a", "--scheduler", cluster.address)
    assert (status, "cannot see the store" in err) == (2, True)
    cluster.add_worker(env={"MCFISH_PRETEND_VERSION": "0.0.1"})
    status, _, err = cli("run", *STUDY, "-o", "b", "--scheduler", cluster.address)
    assert (status, "has mcfish 0.0.1, but the client has" in err) == (2, True)
    assert not marked_blocks(tmp_path / "a") + marked_blocks(tmp_path / "b")


def certificates(folder):
    subprocess.run([DEPLOY / "cluster.sh", "certificates", folder], check=True, capture_output=True)

    def flags(role):
        files = {"ca-file": "ca.pem", "cert": f"{role}.pem", "key": f"{role}.key"}
        return [word for flag, name in files.items() for word in (f"--tls-{flag}", folder / name)]

    return flags


@pytest.mark.filterwarnings("ignore::ResourceWarning")
def test_tls_admits_only_a_client_with_the_certificate(
    start_cluster, calm, tmp_path, cli, monkeypatch
):
    ours, foreign = certificates(tmp_path / "ours"), certificates(tmp_path / "foreign")
    cluster = start_cluster(*ours("cluster"))
    cluster.add_worker()
    run = ("run", *STUDY, "-o", "b", "--scheduler")
    before = set(threading.enumerate())
    with monkeypatch.context() as patch:
        patch.setattr(clusters, "_CONNECT_SECONDS", 1)
        for refused in (
            [cluster.address],
            [cluster.address.replace("tls:", "tcp:")],
            [cluster.address, *ours("client")[:2]],
            [cluster.address, *ours("client")[:2], *foreign("client")[2:]],
        ):
            status, _, err = cli(*run, *refused)
            assert (status, "cannot connect to the scheduler" in err) == (2, True)
            assert "IO loop" not in {each.name for each in set(threading.enumerate()) - before}
    assert not (tmp_path / "b").exists()
    assert cli(*run, cluster.address, *ours("client"), "--detach")[0] == 0
    assert cli("status", "b", "--watch")[0] == 0
    assert_same_bits(calm, tmp_path / "b")
