"""After each fault, the finished store equals an undisturbed run's bit for bit."""

import json
import signal

import pytest

from mcfish.engine import supervisor
from tests.engine.cluster import BLOCKS, STUDY
from tests.studies import assert_same_bits, marked_blocks


@pytest.fixture
def store(tmp_path):
    return tmp_path / "b.zarr"


def finish(run, status=0):
    _, err = run.communicate(timeout=240)
    assert run.returncode == status, err
    assert "Traceback" not in err
    return err


def test_a_worker_is_killed_and_another_added(start_cluster, calm, store):
    cluster = start_cluster()
    doomed = cluster.add_worker()
    run = cluster.start_held_run(store)
    doomed.kill()
    cluster.release()
    cluster.add_worker()
    finish(run)
    assert_same_bits(calm, store)


def test_a_frozen_worker_is_worked_around_and_harmless_when_it_wakes(
    start_cluster, calm, store, cli, monkeypatch
):
    monkeypatch.setattr(supervisor, "FROZEN_SECONDS", 3)
    cluster = start_cluster()
    frozen, _ = cluster.add_worker(), cluster.add_worker()
    cluster.switch("hold", on=True)
    survey = supervisor.Supervisor._survey

    def freeze_once_busy(self):
        if (cluster.folder / "hold").exists() and (cluster.folder / f"busy-{frozen.pid}").exists():
            frozen.send_signal(signal.SIGSTOP)
            cluster.release()
        survey(self)

    monkeypatch.setattr(supervisor.Supervisor, "_survey", freeze_once_busy)
    assert cli("run", *STUDY, "-o", store, "--scheduler", cluster.file)[0] == 0
    assert "Remove worker" not in (cluster.folder / "cluster.log").read_text()
    frozen.send_signal(signal.SIGCONT)
    cluster.add_worker()  # gives the woken one time to finish its old task
    assert_same_bits(calm, store)


def test_a_second_run_is_refused_until_the_first_client_is_killed(start_cluster, calm, store, cli):
    cluster = start_cluster()
    cluster.add_worker()
    first = cluster.start_held_run(store)
    status, _, err = cli("run", *STUDY, "-o", store)
    assert (status, f"another run is writing to it (process {first.pid}" in err) == (2, True)
    first.kill()
    cluster.release()
    assert cli("run", *STUDY, "-o", store, "--scheduler", cluster.address)[0] == 0
    assert_same_bits(calm, store)


def test_the_scheduler_is_killed(start_cluster, calm, store, cli):
    cluster = start_cluster()
    cluster.add_worker()
    run = cluster.start_held_run(store)
    cluster.scheduler.kill()
    assert "the connection to the scheduler was lost" in finish(run, status=1)
    cluster.release()
    assert cli("run", *STUDY, "-o", store)[0] == 0
    assert_same_bits(calm, store)


def test_the_disk_fills(start_cluster, calm, store, cli):
    cluster = start_cluster()
    cluster.add_worker()
    cluster.switch("full", on=True)
    assert "No space left on device" in finish(cluster.start_run(store), status=1)
    assert "free some space" in cli("status", store)[1]
    cluster.switch("full", on=False)
    assert cli("run", *STUDY, "-o", store, "--scheduler", cluster.address)[0] == 0
    assert_same_bits(calm, store)


def test_a_block_that_kills_its_worker_is_reported_and_the_rest_finish(
    start_cluster, calm, store, cli
):
    cluster = start_cluster(env={"DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES": "1"})
    cluster.add_worker(nanny=True)
    cluster.switch("crash", on=True)
    assert "scenario 2, replicates 20-39: it kills its worker" in finish(
        cluster.start_run(store), 1
    )
    assert len(marked_blocks(store)) == BLOCKS - 1
    (failure,) = json.loads(cli("status", store, "--format", "json")[1])["failures"]
    assert (failure["scenario"], failure["first_replicate"]) == (2, 20)
    assert cli("run", *STUDY, "-o", store)[0] == 0
    assert_same_bits(calm, store)
