import json
import time

import pytest

from mcfish import InputError
from mcfish.store import claim as claims
from mcfish.store.claim import Claim, cancel, holds_claim
from mcfish.store.location import Location
from tests.studies import wait_for


@pytest.fixture
def location(tmp_path, monkeypatch):
    monkeypatch.setattr(claims, "BEAT_SECONDS", 0.02)
    return Location.of(tmp_path)


def abandon_on_another_machine(location, clock_error=0):
    dead = Claim(location)
    dead.hand_over()
    record = json.loads(location.read("run/claim.json"))
    elsewhere = {"host": "elsewhere", "updated": time.time() + clock_error}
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
