"""Ctrl-C is never lost, and never cuts tidying short."""

import gc
import signal
import subprocess
import sys
import threading

import pytest

from mcfish.engine.interrupts import interruptible, interrupts_held


@pytest.fixture(autouse=True)
def usual_handler():
    """A test run in the background starts with Ctrl-C ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    assert signal.signal(signal.SIGINT, before) is signal.default_int_handler


def press(*_):
    signal.raise_signal(signal.SIGINT)


@pytest.mark.filterwarnings("error")
def test_one_that_lands_in_the_garbage_collector_still_ends_a_wait():
    reached = []
    with pytest.raises(KeyboardInterrupt), interruptible():
        gc.callbacks.append(press)
        gc.collect()
        gc.callbacks.remove(press)
        threading.Event().wait(30)
        reached.append("the end")
    assert not reached


def test_it_waits_for_a_start_and_then_for_tidying_up():
    steps = []
    with pytest.raises(KeyboardInterrupt), interruptible():
        try:
            with interrupts_held(60):
                press()
                steps.append("started")
            steps.append("worked")
        finally:
            press()
            steps.append("tidied")
            raise ConnectionError
    assert steps == ["started", "tidied"]


def test_a_command_whose_tidying_hangs_still_ends():
    script = (
        "import signal, threading\n"
        "from mcfish.cli import console\n"
        "from mcfish.engine import interrupts\n"
        "interrupts._TIDYING_SECONDS = 0.2\n"
        "def command(_):\n"
        "    try: signal.raise_signal(signal.SIGTERM)\n"
        "    finally: threading.Event().wait()\n"
        "console.exit_status = command\n"
        "console.main()\n"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, timeout=60)
    assert (done.returncode, done.stderr) == (1, b"error: interrupted\n")
