"""A program written against a release keeps working."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import mcfish
from mcfish.study.schema import study_schema

HERE = Path(__file__).parent
RELEASED = json.loads((HERE / "0.1.json").read_text())


@pytest.fixture(scope="module")
def today(tmp_path_factory):
    words, folder = [sys.executable, HERE / "script.py"], tmp_path_factory.mktemp("script")
    return json.loads(subprocess.check_output(words, cwd=folder))


def test_its_script_gives_the_same_numbers(today):
    for name, values in RELEASED["numbers"].items():
        # The last digits differ between kinds of processor.
        np.testing.assert_allclose(today["numbers"][name], values, rtol=1e-6, err_msg=name)


def test_its_functions_take_the_same_arguments(today):
    for name, released in RELEASED["functions"].items():
        own = today["functions"][name]
        by_position = [each for each in released if each[0] != "*" and each != "settings"]
        assert own[: len(by_position)] == by_position, name
        assert {each.lstrip("*") for each in released} <= {each.lstrip("*") for each in own}, name


def test_its_commands_take_the_same_flags(today):
    for name, released in RELEASED["flags"].items():
        assert set(released) <= set(today["flags"][name]), name


def key_sets(schema):
    """The keys of each table that a schema describes."""
    if isinstance(schema, dict) and isinstance(schema.get("properties"), dict):
        yield frozenset(schema["properties"])
    parts = schema.values() if isinstance(schema, dict) else schema
    for part in parts if isinstance(schema, dict | list) else ():
        yield from key_sets(part)


def test_its_study_files_have_no_key_that_is_gone():
    tables = set(key_sets(study_schema()))
    for keys in RELEASED["tables"]:
        assert any(set(keys.split()) <= table for table in tables), keys


@pytest.mark.parametrize("name", ["self-test", "history"])
def test_a_study_that_it_conditioned_gives_its_numbers(name, tmp_path):
    """The files and their results are those of 0.1, for a simulated stock."""
    folder = HERE / "conditioned"
    ds = mcfish.run(folder / f"{name}.toml", tmp_path / "s", replicates=3, progress=False)
    for variable, values in json.loads((folder / "results.json").read_text())[name].items():
        found = ds[variable].isel(scenario=0, year=[-4, -1]).values
        np.testing.assert_allclose(found, values, rtol=1e-6)
