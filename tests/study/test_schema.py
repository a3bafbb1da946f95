import json
import tomllib
from pathlib import Path

import pytest
from jsonschema import Draft7Validator

from mcfish import InputError
from mcfish.study.document import assign, parse_key
from mcfish.study.load import bundled_studies, load_experiment
from mcfish.study.schema import schema_text, study_schema
from mcfish.study.writing import to_toml
from tests.studies import SMALL

PUBLISHED = Path(__file__).parents[2] / "docs" / "study.schema.json"
VALIDATOR = Draft7Validator(json.loads(schema_text()))


def changed(changes):
    document = SMALL
    for key, value in changes.items():
        document = assign(document, parse_key(key), value)
    return document


def test_the_published_schema_is_the_one_that_the_command_prints(cli):
    printed = json.loads(cli("schema")[1])
    Draft7Validator.check_schema(printed)
    remedy = "run: mcfish schema > docs/study.schema.json"
    assert json.loads(PUBLISHED.read_text()) == printed, remedy


def test_every_key_has_a_form():
    """A new field that a function reads needs a type, or a form in `parsed_by`."""
    formless = [
        (name, key)
        for name, table in study_schema()["definitions"].items()
        for key, schema in table.get("properties", {}).items()
        if not schema.keys() - {"description", "default"}
    ]
    assert formless == []


def test_keys_are_described_by_their_docstrings():
    power = study_schema()["definitions"]["observation.Survey"]["properties"]["power"]
    assert ("hyperstable" in power["description"], power["default"]) == (True, 1)


@pytest.mark.parametrize("name", bundled_studies())
def test_a_bundled_study_is_valid(name):
    VALIDATOR.validate(tomllib.loads(bundled_studies()[name].read_text()))


def test_a_self_test_of_real_files_is_valid(cli):
    Path("small.toml").write_text(to_toml(SMALL))
    cli("run", "small.toml", "--replicates", 1)
    cli("replay", "small.zarr", "-o", "files")
    assert cli("init", "--from", "files/index.txt", "-o", "self.toml")[0] == 0
    VALIDATOR.validate(tomllib.loads(Path("self.toml").read_text()))


@pytest.mark.parametrize("method", ["xsa", "sca", "ica", "tsa", "csa", "production", "perfect"])
def test_a_study_with_every_default_written_out_is_valid(method):
    sections = {"advice": {"rule": "hockey_stick"}, "reference_points": {}}
    changes = {"assessment.method": method} | (sections if method == "xsa" else {})
    VALIDATOR.validate(load_experiment(SMALL, changes).scenario(0).dump())


@pytest.mark.parametrize(
    "changes",
    [
        {"replicats": 5},
        {"replicates": 0},
        {"title": 5},
        {"population.matrity": 1},
        {"population.model": "ages"},
        {"population.r": 0.5, "population.model": "age"},
        {"population.years": [2001]},
        {"population.m": "0.2"},
        {"population.m": {"shape": "rump", "from": 1, "to": 2}},
        {"population.m": {"shape": "ramp", "form": 1, "to": 2}},
        {"population.m": {"shape": "ramp", "to": 2}},
        {"population.m": {"by_year": {"shape": "constant", "value": 1, "noise": {"sigm": 1}}}},
        {"population.recruitment": {"model": "ricker", "alpha": 1, "beta": 1, "gamma": 1}},
        {"fleets.trawl.cpue": {"pwer": 1}},
        {"surveys.spring.timing": "spring"},
        {"assessment.qaeg": 4},
        {"assessment": {"qaeg": 4}},
        {"assessment.qage": 4.5},
        {"assessment.separable_years": 4},
        {"assessment.xsa": {"qaeg": 4}},
        {"advice": {"rule": "steps", "steps": [{"f": "fmssy"}]}},
        {"advice": {"triger": 1}},
        {"stocks": {"north": {"fleets": {"trawl": {"ff": 1}}}}},
        {"grid.m": {"set": "population.m", "value": [1]}},
        {"grid.m": {"high": {"populaton.m": 1}}},
    ],
    ids=str,
)
def test_what_loading_refuses_for_its_keys_or_types_is_invalid(changes):
    with pytest.raises(InputError):
        load_experiment(changed(changes))
    assert not VALIDATOR.is_valid(changed(changes))


@pytest.mark.parametrize(
    "changes",
    [
        {"assessment": {"method": "mine", "qage": "any", "smoothing": 3, "years": [2001, 2010]}},
        {"assessment.mine": {"smoothing": 3}, "assessment.sca": {"flat_age": 4}},
        {"advice": {"rule": "mine", "slope": 2}},
        {"stocks": {"north": {}, "south": {"surveys": {"spring": False}, "unit": "north"}}},
    ],
    ids=str,
)
def test_plug_ins_and_partial_tables_are_valid(changes):
    VALIDATOR.validate(changed(changes))
