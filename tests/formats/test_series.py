"""A stock of biomass from SPiCT's columns, or from a file of catches and a file of indices."""

import numpy as np
import pandas as pd
import pytest

import mcfish
from mcfish.errors import InputError, InputWarning
from mcfish.formats import read_stock
from tests.formats.layouts import DAB, save_csv, save_workbook

pytestmark = pytest.mark.filterwarnings("error::mcfish.errors.InputWarning")

ROWS = pd.read_csv(DAB / "dated.csv")[["year", "catch", "index"]].values.tolist()
APART = {
    "catch": [["Year", "Catch"], *(row[:2] for row in ROWS)],
    "cpue": [["Year", "Longline"], *(row[::2] for row in ROWS[::-1])],
}
WIDE = [["obsC", "timeC", "obsI", "timeI"], *([c, y, i, y + 0.5] for y, c, i in ROWS)]
LONG = [
    ["series", "time", "value", "stdevfac"],
    *(["catch", y, c, 1.0] for y, c, _ in ROWS),
    *(["index", y + 0.5, i, 2.0] for y, _, i in ROWS),
]


def test_catch_and_index_in_two_files_give_the_msy_of_one(tmp_path):
    save_csv(tmp_path / "two", APART)
    stocks = [read_stock(tmp_path / "two" / "catch.csv", "cpue.csv"), tmp_path / "two"]
    for stock in (*stocks, save_workbook(tmp_path / "two.xlsx", APART)):
        assert float(mcfish.assess(stock, "production")["msy"]) == pytest.approx(875.5, abs=0.05)


@pytest.mark.parametrize(
    "form", [{}, {"separator": ";", "mark": ",", "case": str.upper, "title": 1}]
)
@pytest.mark.parametrize("rows", [WIDE, LONG])
def test_spicts_columns_are_a_stock_of_biomass(tmp_path, rows, form):
    (path,) = save_csv(tmp_path, {"stock": rows}, **form).iterdir()
    stock = read_stock(path)
    ((name, index),) = stock.indices.items()
    assert stock.structure == "biomass" and stock.to_data().years == range(2001, 2017)
    assert stock.tables["catch_n"].sum() == 13900 and index.sum() == pytest.approx(423.43)
    assert index.attrs["timing"] == (0.5, 0.5) and stock.observations[name]["time"][0] == 2001.5
    assert (stock.observations[name]["stdevfac"] == (2 if rows is LONG else 1)).all()


def test_quarterly_catches_are_summed_over_whole_years(tmp_path):
    quarters = (["catch", 2001.5 + q / 4, 10.0 + q, 1] for q in range(11))
    save_csv(tmp_path, {"stock": [LONG[0], *quarters, LONG[-1]]})
    with pytest.warns(InputWarning, match="summed by year, and years that it covers only in part"):
        stock = read_stock(tmp_path / "stock.csv")
    assert stock.tables["catch_n"][:, 0].to_series().to_dict() == {2002: 54, 2003: 70}
    assert stock.observations["catch"].size == 11


def test_a_series_of_errors_is_no_index_and_a_repeated_time_is_refused(tmp_path):
    save_csv(tmp_path, {"cv": [*LONG, ["index_cv", 2001, 0.2, 1]], "twice": [*LONG, LONG[1]]})
    with pytest.warns(InputWarning, match="'index_cv' is left out"):
        assert [*read_stock(tmp_path / "cv.csv").indices] == ["index"]
    with pytest.raises(InputError, match="line 34: 'catch' has a second value for 2001"):
        read_stock(tmp_path / "twice.csv")


def test_real_inputs_of_spict_are_kept_whole(reference):
    for path in reference.glob("spict/cases/*/data.csv"):
        series = read_stock(path).observations
        for name, rows in pd.read_csv(path).groupby("series"):
            own = series[name]
            np.testing.assert_allclose(np.c_[own["time"], own, own["stdevfac"]], rows.iloc[:, 1:])
