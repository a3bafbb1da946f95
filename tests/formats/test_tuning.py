import numpy as np
import pytest

from mcfish.errors import InputError, InputWarning
from mcfish.formats import read_stock
from tests.formats.samples import SURVEY, fleet, save, tuning

pytestmark = pytest.mark.filterwarnings("error")
ROWS = ["1 1 2", "1 3 4", "1 5 6"]


def indices_from(folder, text, **options):
    return read_stock(save(folder, {"fleet.txt": text}), **options).indices


def test_the_index_is_catch_over_effort(tmp_path):
    index = indices_from(tmp_path, tuning(SURVEY))["Été"]
    assert index.values.tolist() == [[5, 10], [2.5, 5], [2, 4]]
    assert index.attrs["timing"] == (0.25, 0.5)


@pytest.mark.parametrize("row", ["-1 -1 -1", "0 3 4", "NA 3 4", "1 -3 NA"])
def test_a_year_without_effort_or_values_is_missing(tmp_path, row):
    index = indices_from(tmp_path, tuning(fleet("A", "1 0 2", row, "1 5 6 7 8")))["A"]
    np.testing.assert_array_equal(index, [[0, 2], [np.nan, np.nan], [5, 6]])


@pytest.mark.parametrize("name", ['"Q1', "4th quarter", "1999", "A\tB: C", "#2", "NA"])
def test_fleets_are_found_by_counting_rows(tmp_path, name):
    indices = indices_from(tmp_path, tuning(SURVEY, "\n" + fleet(name, *ROWS)))
    assert list(indices) == ["Été", name]
    assert indices[name].sum() == 21


def test_a_timing_line_of_two_numbers_is_the_season(tmp_path):
    index = indices_from(tmp_path, tuning(fleet("A", *ROWS, timing="0.5 0.75")))["A"]
    assert index.attrs["timing"] == (0.5, 0.75)


def test_ages_of_minus_one_mark_a_biomass_index(tmp_path):
    path = save(tmp_path, {"fleet.txt": tuning(fleet("SSB", *ROWS, ages="-1 -1"))})
    (index,) = read_stock(path).to_data().indices
    assert index.ages is None
    assert index.values.ravel().tolist() == [1, 3, 5]


def test_undeclared_fleets_are_read_only_on_request(tmp_path):
    text = tuning(SURVEY, fleet("Extra", *ROWS), declared=1)
    with pytest.warns(InputWarning, match=r"left out: 'Extra'.*--all-fleets"):
        assert list(indices_from(tmp_path, text)) == ["Été"]
    assert list(indices_from(tmp_path, text, all_fleets=True)) == ["Été", "Extra"]


def test_a_repeated_name_loses_no_fleet(tmp_path):
    with pytest.warns(InputWarning, match="repeated"):
        assert list(indices_from(tmp_path, tuning(SURVEY, SURVEY))) == ["Été", "Été (2)"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (tuning(SURVEY, declared=2), r"line 2: declares 2 fleet\(s\), but 1 follow"),
        (tuning(fleet("A", *ROWS[:2]), SURVEY), r"line 9: expected 3 rows .* \(fleet 'A'\)"),
        (tuning(fleet("A", *ROWS, timing="1 1 6 9")), "line 5: the season runs from 6 to 9"),
        (tuning(fleet("A", *ROWS, ages="1 3")), "line 7: expected 4 values"),
    ],
)
def test_faults_are_refused_by_line(tmp_path, text, message):
    with pytest.raises(InputError, match=f"fleet.txt, {message}"):
        indices_from(tmp_path, text)


def test_ica_spawning_biomass_file(tmp_path):
    text = "Larvae\n1 3 2\n'YEAR' 'VPA' 'MLAI'\n2000 -1 7.5\n2001 -1 -1\n2003 -1 9\n"
    indices = read_stock(save(tmp_path, {"ssb.txt": text}), ["fleet.txt", "ssb.txt"]).indices
    assert list(indices) == ["Été", "MLAI"]
    np.testing.assert_array_equal(indices["MLAI"].values.ravel(), [7.5, np.nan, np.nan, 9])
