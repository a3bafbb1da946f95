import json
import subprocess
import sys
import threading
import time
from types import SimpleNamespace

import pytest

from mcfish import InputError
from mcfish.store import claim as claims
from mcfish.store.claim import Claim, cancel, holds_claim, read_record, seems_alive
from mcfish.store.location import Location
from tests.studies import wait_for


@pytest.fixture
def location(tmp_path, monkeypatch):
    monkeypatch.setattr(claims, "BEAT_SECONDS", 0.02)
    monkeypatch.setattr(claims, "PAUSES", (0.01,) * 3)
    return Location.of(tmp_path)


def abandon_on_another_machine(location, clock_error=0):
    dead = Claim(location)
    dead.hand_over()
    record = json.loads(location.read("run/claim.json"))
    elsewhere = {"pid_space": "elsewhere", "updated": time.time() + clock_error}
    location.write("run/claim.json", json.dumps(record | elsewhere).encode())
    return dead


def test_a_live_claim_refuses_another(location):
    first = Claim(location)
    with pytest.raises(InputError, match="another run is writing"):
        Claim(location)
    assert holds_claim(location, first.id)
    first.finish()
    assert location.entries() == []


@pytest.mark.parametrize("clock_error", [0, 3600, -3600])
def test_a_silent_claim_from_another_machine_is_taken_over(location, monkeypatch, clock_error):
    monkeypatch.setattr(claims, "SILENT_SECONDS", 0.2)
    dead, successor = abandon_on_another_machine(location, clock_error), Claim(location)
    dead.release("failed")  # it wakes, and must leave its successor alone
    assert holds_claim(location, successor.id)
    successor.finish()


def test_cancelling_a_run_that_does_not_answer_stops_its_tasks(location, monkeypatch):
    monkeypatch.setattr(claims, "SILENT_SECONDS", 0.2)
    frozen = abandon_on_another_machine(location)
    assert cancel(location)
    assert not holds_claim(location, frozen.id)
    assert not cancel(location)


def test_a_run_notices_that_its_store_was_removed(location):
    claim = Claim(location)

    def removed_and_noticed():
        location.remove("run/claim.json")
        return claim.stop_reason

    assert wait_for(removed_and_noticed) == "lost"


@pytest.fixture(scope="module")
def pid_of_no_process():
    with subprocess.Popen([sys.executable, "-c", ""]) as process:
        return process.pid


@pytest.mark.parametrize("pid_space", ["another container", ""])
@pytest.mark.parametrize("clock_error", [0, 601, -601, -86400])
def test_a_beating_run_is_alive_whatever_its_clock_and_pid(
    location, monkeypatch, pid_of_no_process, pid_space, clock_error
):
    write = Location.write

    def write_by_another_clock(location, key, content, **options):
        if key.endswith("claim.json"):
            theirs = {"updated": time.time() + clock_error, "pid_space": pid_space}
            content = json.dumps(json.loads(content) | theirs | {"pid": pid_of_no_process}).encode()
        write(location, key, content, **options)

    monkeypatch.setattr(Location, "write", write_by_another_clock)
    first = Claim(location)
    assert seems_alive(location, read_record(location))
    with pytest.raises(InputError, match="another run is writing"):
        Claim(location)
    assert first.is_held()
    first.finish()


def test_a_run_whose_process_is_gone_from_here_needs_no_wait(
    location, monkeypatch, pid_of_no_process
):
    dead = Claim(location)
    dead.hand_over()
    record = json.loads(location.read("run/claim.json")) | {"pid": pid_of_no_process, "later": 1}
    location.write("run/claim.json", json.dumps(record).encode())
    no_waiting = SimpleNamespace(**vars(time) | {"sleep": lambda pause: pause and pytest.fail()})
    monkeypatch.setattr(claims, "time", no_waiting)
    Claim(location).finish()
    assert location.entries() == []


def test_reads_that_miss_the_claim_neither_end_a_run_nor_let_in_another(location, monkeypatch):
    first, read, seen = Claim(location), Location.read, {}

    def miss_two_in_three(location, key):
        thread = threading.get_ident()
        seen[thread] = seen.get(thread, 0) + key.endswith("claim.json")
        return None if key.endswith("claim.json") and seen[thread] % 3 else read(location, key)

    monkeypatch.setattr(Location, "read", miss_two_in_three)
    with pytest.raises(InputError, match="another run is writing"):
        Claim(location)
    assert holds_claim(location, first.id)
    wait_for(lambda: len(seen) == 2 and min(seen.values()) > 3)
    assert first.stop_reason is None
    first.finish()
