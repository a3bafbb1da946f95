"""Whatever is done to a study file, it runs or is refused with an `InputError`."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mcfish import InputError, load_study
from mcfish.core.settings import plain
from mcfish.study.writing import to_toml
from tests.formats.test_mutations import edited_bytes, edited_text
from tests.studies import data_of, small, truth_of
from tests.study.mutations import SHAPES, STUDIES, holder, mutated, run_or_refuse, written_paths

TOML = ["[", "]", "[[", "{", "}", "=", ".", '"""', "true", "1979-05-27", "07:32:00", "0x7f", "1_0"]
OWN_NAMES = {"trawl", "spring", "north", "south", "both", "reporting", "full", "half"}


@pytest.mark.parametrize("name", STUDIES)
def test_a_study_with_any_value_at_any_key(name):
    assert run_or_refuse(STUDIES[name])

    @settings(max_examples=15)
    @given(mutated(name))
    def attempt(document):
        run_or_refuse(document)

    attempt()


def edited_study(name):
    text = to_toml(STUDIES[name])
    return edited_text(text, TOML).map(str.encode) | edited_bytes(text)


def test_a_study_whose_text_is_damaged(tmp_path):
    @settings(max_examples=80)
    @given(st.one_of(map(edited_study, ("advised", "areas", "stocks"))))
    def attempt(content):
        (tmp_path / "study.toml").write_bytes(content)
        run_or_refuse(tmp_path / "study.toml")

    attempt()


@pytest.mark.parametrize("name", STUDIES)
def test_a_misspelt_key_names_the_right_one_at_every_depth(name):
    for path in written_paths(STUDIES[name]):
        if isinstance(key := path[-1], int) or key in OWN_NAMES:
            continue
        document = plain(STUDIES[name])
        table = holder(document, path)
        table[key + key[-1]] = table.pop(key)
        with pytest.raises(InputError, match=f"did you mean '{key.split('.')[-1]}'"):
            load_study(document)


def test_recruitment_error_can_vary_by_year_but_not_by_age():
    recruits = truth_of({"population.recruitment.sigma": [0] * 6 + [0.5] * 6}, 3).n[:, 0]
    assert (recruits[:6] == 1000).all()
    assert (recruits[6:] != 1000).all()
    with pytest.raises(InputError, match=r"recruitment\.sigma: can vary by year but not by age"):
        small({"population.recruitment.sigma": {"shape": "logistic", "a50": 2, "a95": 4}})


def test_an_uncertain_shape_can_be_a_surveys_catchability():
    (uncertain,) = (each for each in SHAPES if each.get("shape") == "uncertain")
    (index,) = data_of({"surveys.spring.q": uncertain}, 2).indices
    assert (index.values[..., 0] != index.values[..., 1]).all()
