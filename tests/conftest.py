import os
import warnings
from pathlib import Path

import pytest
from hypothesis import settings

from mcfish.cli.console import exit_status

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def reference():
    """The folder of real data and peers' results, which belong to others and are not shipped."""
    default = Path(__file__).resolve().parents[2] / "shared" / "reference"
    folder = Path(os.environ.get("MCFISH_REFERENCE", default))
    if not folder.is_dir():
        reason = f"no reference data in {folder}; set MCFISH_REFERENCE to their folder"
        (pytest.fail if os.environ.get("MCFISH_REQUIRE_REFERENCE") else pytest.skip)(reason)
    return folder


@pytest.fixture
def cli(monkeypatch, capsys, tmp_path):
    """Run the command line in this process and in an empty folder: (status, stdout, stderr)."""
    monkeypatch.chdir(tmp_path)

    def run(*words):
        with warnings.catch_warnings():
            warnings.simplefilter("default")
            status = exit_status([str(word) for word in words])
        return status, *capsys.readouterr()

    return run
