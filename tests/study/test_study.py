import copy
import tomllib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mcfish import InputError
from mcfish.simulation import block, run_block
from mcfish.store.layout import layout_of
from mcfish.study.document import parse_assignment
from mcfish.study.load import bundled_studies, load_experiment
from mcfish.study.writing import edited, to_toml
from tests.studies import GRID, NOISY, SMALL, small

LEVELS = {"grid.catch": {"full": {}, "hidden": {"fleets.trawl.reported": 0.5}}}


def test_factors_are_crossed_with_the_last_fastest():
    study = small(GRID | LEVELS)
    assert [tuple(study.grid.labels(i).values()) for i in range(len(study))] == [
        (0.1, "full"),
        (0.1, "hidden"),
        (0.4, "full"),
        (0.4, "hidden"),
    ]
    last = study.scenario(3).dump()
    assert (last["surveys"]["spring"]["cv"], last["fleets"]["trawl"]["reported"]) == (0.4, 0.5)


def test_combinations_can_be_excluded():
    study = small(GRID | LEVELS | {"grid.exclude": [{"cv": 0.1, "catch": "hidden"}]})
    assert [study.grid.describe(i) for i in range(2)] == [
        "cv=0.1, catch=full",
        "cv=0.4, catch=full",
    ]
    assert len(study) == 3


def test_scenarios_that_differ_only_in_observation_share_a_history():
    study = small(LEVELS | {"grid.m": {"set": "population.m", "values": [0.1, 0.2]}})
    keys = [each.history_key for each in study.scenarios]
    assert keys[0] == keys[2] != keys[1] == keys[3]


def test_a_star_sets_every_survey():
    surveys = small({"surveys.autumn": {}, "surveys.*.cv": 0.2}).scenario(0).dump()["surveys"]
    assert [each["cv"] for each in surveys.values()] == [0.2, 0.2]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"replicats": 3}, "replicats: unknown key; did you mean 'replicates'"),
        ({"population.matrity": 1}, "population.matrity: unknown key; did you mean 'maturity'"),
        ({"surveys.sprng.cv": 1}, "surveys.sprng: is not in the study; did you mean 'spring'"),
        ({"surveys.spring.cv": -1}, "surveys.spring.cv: should be at least 0, not -1"),
        ({"surveys.spring.ages": [1, 9]}, "surveys.spring.ages: 1-9 is outside"),
        ({"population.maturity": 2}, "population.maturity: should be between 0 and 1"),
        ({"assessment.method": "xas"}, "did you mean 'xsa'"),
        ({"assessment.fbar_ages": [2, 9]}, "assessment.fbar_ages: 2-9 is outside"),
        ({"replicates": 0}, "replicates: should be greater"),
        ({"replicates": 10**8}, "replicates: should be less"),
        ({"population.years": [1, 5000]}, "population.years: should span 2 to 1000"),
        ({"population.ages": [1, 900]}, "population.ages: should span 2 to 200"),
        ({"grid.m": {"set": "population.m", "values": [0.1, -1]}}, r"in scenario 1: m=-1"),
        ({"grid.m": {"set": "population.m", "values": [1, 1]}}, "holds 1 twice"),
        (GRID | {"surveys.spring.cv": 0.2}, "has no effect, as the factor 'cv'"),
        (
            {f"grid.{key}": {"set": f"assessment.{key}", "values": [*range(100)]} for key in "abc"},
            "has 1,000,000 scenarios, over the limit",
        ),
    ],
)
def test_a_mistake_names_its_key(changes, message):
    with pytest.raises(InputError, match=message):
        small(changes)


def test_a_factor_cannot_take_a_name_of_the_results():
    with pytest.raises(InputError, match=r"grid\.year: the results use this name"):
        layout_of(small({"grid.year": GRID["grid.cv"]}))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a.b=0.3", ("a.b", 0.3)),
        ("a = [1, 2]", ("a", [1, 2])),
        ("assessment.method=xsa", ("assessment.method", "xsa")),
        ('surveys."a=b".cv={x=true}', ('surveys."a=b".cv', {"x": True})),
    ],
)
def test_assignments(text, expected):
    assert parse_assignment(text) == expected


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "latin-1"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_a_file_loads_the_same_however_it_was_saved(tmp_path, encoding, newline):
    document = SMALL | {"title": "Torsk på Færøyene"}
    (tmp_path / "a.toml").write_text(to_toml(document), encoding, newline=newline)
    assert load_experiment(tmp_path / "a.toml").document == document


def test_a_stray_windows_letter_spoils_no_other(tmp_path):
    raw = to_toml(SMALL | {"title": "Torsk på Færøyene"}).encode()
    (tmp_path / "a.toml").write_bytes(raw.replace("å".encode(), "å".encode("cp1252")))
    assert load_experiment(tmp_path / "a.toml").title == "Torsk på Færøyene"


@pytest.mark.parametrize("name", bundled_studies())
def test_editing_a_bundled_study_keeps_its_comments(name):
    text = bundled_studies()[name].read_text()
    document = load_experiment(name, {"seed": 9, "output.by_age": False}).document
    changed = edited(text, document)
    assert tomllib.loads(changed) == document
    assert changed.count("#") == text.count("#") > 0


def paths_in(table, above=()):
    for key, value in table.items():
        yield (*above, key)
        if isinstance(value, dict):
            yield from paths_in(value, (*above, key))


ODD = st.recursive(
    st.sampled_from(
        [0, 1, -1, 0.5, 3, 1e300, 10**30, True, False, "", "x", "ramp", "population.m"]
    ),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(st.sampled_from(["shape", "set", "values", "x", "noise"]), inner)
    ),
    max_leaves=4,
)


@pytest.mark.filterwarnings("ignore::mcfish.InputWarning")
@pytest.mark.parametrize("name", bundled_studies())
@settings(max_examples=120)
@given(data=st.data())
def test_a_mutated_study_runs_or_is_refused(name, data):
    document = copy.deepcopy(tomllib.loads(bundled_studies()[name].read_text()))
    *above, key = data.draw(st.sampled_from(list(paths_in(document))))
    table = document
    for each in above:
        table = table[each]
    if data.draw(st.integers(0, 4)):
        table[key] = data.draw(ODD)
    else:
        del table[key]
    try:
        study = load_experiment(document)
    except InputError as error:
        assert str(error).startswith("study: ")
        return
    (batch,) = run_block(study.scenarios[-1:], study.seed, range(2))
    assert all(each["status"].values.all() for each in batch.outputs.values())


def test_another_method_leaves_the_written_method_its_own_keys():
    factor = {"grid.method": {"set": "assessment.method", "values": ["xsa", "sca"]}}
    xsa, sca = (
        each.stock.assessment for each in load_experiment("quickstart", factor).scenarios[:2]
    )
    assert (xsa.qage, xsa.maxit, sca.qage, sca.fbar_ages) == (6, 300, None, xsa.fbar_ages)
    changed = load_experiment("quickstart", {"assessment.maxit": 9, "assessment.method": "sca"})
    assert changed.scenario(0).stock.assessment == sca.model_copy(update={"maxit": 9})


def test_a_control_that_is_kept_between_calls_gives_the_same_results(monkeypatch):
    grid = {"grid.m": {"set": "assessment.m", "values": [0.2, 0.3, 0.4]}, "control.m": 0.2}
    scenarios, known = small(NOISY | grid | {"advice.f": 0.3}).scenarios, {}
    (alone,) = run_block(scenarios[2:], 1, range(3))
    list(run_block(scenarios[1:2], 1, range(3), known))
    calls, realise = [], block.realise
    monkeypatch.setattr(block, "realise", lambda *own: calls.append(own[0].index) or realise(*own))
    (after,) = run_block(scenarios[2:], 1, range(3), known)
    assert calls == [2]
    for name, own in alone.outputs[""].items():
        np.testing.assert_array_equal(after.outputs[""][name].values, own.values)
