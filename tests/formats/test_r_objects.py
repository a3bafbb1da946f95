"""Files that R saved, with FLCore 2.6.30, from the invented dab.

dab.RData has `stock` from readFLStock, with mean F at ages 3-5, and `indices` from readFLIndices.
kinds.rds is a list. In `drawn`, of three iterations, stock.n counts up from 1 in R's order and
harvest is a thousandth of that; `rate` is the same in units of "hr"; `sexes` has two units; `frame`
and `surveys` are from as.data.frame; `catage` is a matrix; and `inp` is input for SPiCT.
fit.rds is a list of class "sam".
"""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import mcfish
from mcfish.errors import InputError, InputWarning
from mcfish.formats import read_stock
from tests.formats.layouts import DAB, NAMES, STOCK, SURVEY

SAVED = Path(__file__).parent / "saved"
KINDS = SAVED / "kinds.rds"


@pytest.mark.filterwarnings("error::mcfish.errors.InputWarning")
def test_flrs_objects_give_the_fit_of_the_lowestoft_files_with_their_own_mean_f():
    fit = mcfish.assess(SAVED / "dab.RData", "xsa", maxit=200)
    expected = mcfish.assess(STOCK, "xsa", maxit=200, fbar_ages=(3, 5))
    xr.testing.assert_equal(fit[["ssb", "fbar"]], expected[["ssb", "fbar"]])
    other = mcfish.assess(SAVED / "dab.RData", "xsa", maxit=200, fbar_ages=(2, 4))
    assert other.attrs["fbar_ages"] == [2, 4]


def test_iterations_and_the_units_of_harvest():
    stock = read_stock(f"{KINDS}:drawn", tuning="dab.RData")
    counted = np.arange(1, 253).reshape(3, 14, 6).transpose(1, 2, 0)
    assert stock.tables["n"].dims == ("year", "age", "iteration")
    np.testing.assert_array_equal([stock.tables["n"], stock.tables["f"]], [counted, counted / 1000])
    assert stock.tables["catch_n"].equals(STOCK.tables["catch_n"]) and len(stock.indices) == 1
    with pytest.warns(InputWarning, match="harvest.*units are not known to be 'f'"):
        assert "f" not in read_stock(f"{KINDS}:rate").tables


def test_data_frames_and_matrices_are_read_as_csv_is():
    tables = read_stock(f"{KINDS}:frame").tables
    assert all(tables[role].equals(STOCK.tables[role]) for role in NAMES)
    assert read_stock(f"{KINDS}:catage").tables["catch_n"].equals(STOCK.tables["catch_n"])
    with pytest.warns(InputWarning, match="has no timing"):
        (survey,) = read_stock(DAB / "dab.idx", f"{KINDS}:surveys").indices.values()
    np.testing.assert_allclose(survey, SURVEY)


def test_spicts_list_keeps_each_series_with_its_times():
    series = read_stock(f"{KINDS}:inp").observations
    assert series["catch"]["stdevfac"].values.tolist() == [2, 1, 1]
    assert series["index1"].to_series().to_dict() == {2002.5: 9, 2003.5: 8}
    assert series["index2"].values.tolist() == [3, 2, 1]


@pytest.mark.filterwarnings("ignore::mcfish.errors.InputWarning")
@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("kinds.rds", "each of .*kinds.rds:drawn, .*kinds.rds:rate holds catch_n; give one"),
        ("kinds.rds:sexes", r"2 units \('F, M'\).*simplify"),
        ("kinds.rds:cod", "nothing called 'cod'"),
        ("dab.RData:indices", "none is named as the catch"),
        ("fit.rds", r"(?s)a fit of SAM.*write.data.files\(fit\$data\)"),
    ],
)
def test_what_cannot_be_read_is_named(name, message):
    with pytest.raises(InputError, match=message):
        read_stock(SAVED / name)


@pytest.mark.parametrize("name", ["cut.RData", "cut.xlsx"])
def test_a_damaged_file_is_an_input_error(tmp_path, name):
    (tmp_path / name).write_bytes((SAVED / "dab.RData").read_bytes()[:900])
    with pytest.raises(InputError, match=f"{name}: (is damaged|cannot be read)"):
        read_stock(tmp_path / name)
