import numpy as np
import pytest

from mcfish.errors import InputError, InputWarning
from mcfish.formats import read_stock
from tests.formats.samples import CATCH, save, table

pytestmark = pytest.mark.filterwarnings("error")
FIRST, LAST = "110 120 130", "310 320 330"


def catch_from(folder, *rows, **header):
    return read_stock(save(folder, {"canum.txt": table(2, *rows, **header)})).tables["catch_n"]


def test_each_format_code_expands_to_years_and_ages(tmp_path):
    tables = read_stock(save(tmp_path)).tables
    assert tables["catch_n"].sel(year=2002, age=3) == 230
    assert tables["maturity"].values.tolist() == [[0, 0.5, 1]] * 3
    assert tables["natural_mortality"].values.tolist() == [[0.2] * 3] * 3
    assert tables["f_before_spawning"].values.tolist() == [[0.1] * 3, [0.2] * 3, [0.3] * 3]
    assert tables["landings_total"].values.tolist() == [400, 700, 900]


@pytest.mark.parametrize("missing", ["-1", "-99", "-230.5", "NA"])
def test_a_zero_catch_is_not_a_missing_one(tmp_path, missing):
    catch = catch_from(tmp_path, FIRST, f"5 0 {missing}", LAST)
    np.testing.assert_array_equal(catch.sel(year=2002), [5, 0, np.nan])


def test_zero_weights_stay_zero(tmp_path):
    stock = read_stock(save(tmp_path, {"weca.txt": table(3, "2 0 4", layout=2)}))
    assert stock.to_data().biology.catch_wt[0, :, 0].tolist() == [2, 0, 4]


@pytest.mark.parametrize(
    "rows",
    [
        [FIRST, "210,220, 230,,,", LAST],
        [FIRST, "210;220;230", LAST],
        [FIRST, "\t210\t220\t230\t\t", LAST],
        [FIRST, "\t 210\t\t220\t \t230", LAST],
        ["110\t\t120\t130", "210\t\t220\t230", "310\t\t320\t330"],
        [f"{FIRST} 2001", "210\t\t220\t230\t2002", f"{LAST} 2003"],
        [FIRST, ".21e3 2.2D2 +230.", LAST],
        [FIRST, "210 220 230 # revised, 2004", LAST],
        [FIRST, "210 220 230 240 250", LAST],
        [FIRST, "", "#' stop()", "210 220 230", LAST],
        [FIRST, "210 220 230", LAST, "2003 is provisional"],
        ["110 120", "130", "210 220", "230", "310 320", "330"],
    ],
)
def test_ways_of_writing_the_same_rows(tmp_path, rows):
    assert catch_from(tmp_path, *rows).values.tolist() == CATCH


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([FIRST, LAST], "line 7: expected 3 rows for the years 2001-2003, found 2"),
        ([FIRST, LAST, "2003 to follow"], "line 8: expected 3 rows .* found 2"),
        ([FIRST, "210 220", LAST], r"line 7: expected 3 values \(ages 1-3\), found 2"),
        ([FIRST, "210,,230,240", LAST], "line 7: in column 2, the field is empty"),
        ([FIRST, "210\t\t230", LAST], "line 7: in column 2, the field is empty"),
        ([FIRST, "\t220\t230", LAST], "line 7: in column 1, the field is empty"),
        ([f"{FIRST} 2001", "210\t\t230\t2002", f"{LAST} 2003"], "line 7: in column 2"),
        (["1\t\t3\t4\t5"] * 3, "line 6: in column 2, the field is empty"),
        ([FIRST, "210 22O 230", LAST], "line 7: in column 2, '22O' is not a number"),
        ([FIRST, "210 1e999 230", LAST], "line 7: in column 2, '1e999' is not a number"),
        ([FIRST, "210,5 220,5 230,5", LAST], "line 7: '210,5' could be one number or several"),
        ([FIRST, "1,210\t220\t230", LAST], "line 7: '1,210' could be one number or several"),
        ([f"{year} {FIRST}" for year in (2001, 2002, 2003)], "line 6: each row begins with"),
    ],
)
def test_faulty_rows_are_refused_by_line(tmp_path, rows, message):
    with pytest.raises(InputError, match=f"canum.txt, {message}"):
        catch_from(tmp_path, *rows)


@pytest.mark.parametrize(
    ("header", "message"),
    [
        ({"years": "2003 2001"}, "line 3: the last year, 2001, is before the first"),
        ({"ages": "1 1e9"}, "line 4: age 1000000000 is outside"),
        ({"layout": 4}, "line 5: expected a format code"),
    ],
)
def test_faulty_headers_are_refused_by_line(tmp_path, header, message):
    with pytest.raises(InputError, match=f"canum.txt, {message}"):
        catch_from(tmp_path, FIRST, FIRST, LAST, **header)


def test_a_spare_row_is_reported(tmp_path):
    with pytest.warns(InputWarning, match="canum.txt, line 9: left out 1 row"):
        assert catch_from(tmp_path, FIRST, "210 220 230", LAST, FIRST).values.tolist() == CATCH


@pytest.mark.parametrize("rows", [["400", "700", "900"], ["400 700", "900"], ["400 700 900"] * 3])
def test_yearly_totals_under_the_format_code_of_a_table(tmp_path, rows):
    stock = read_stock(save(tmp_path, {"caton.txt": table(1, *rows)}))
    assert stock.tables["landings_total"].values.tolist() == [400, 700, 900]


def test_a_table_by_age_is_not_taken_for_yearly_totals(tmp_path):
    with pytest.warns(InputWarning, match="9 values for 3 years.*left out"):
        stock = read_stock(save(tmp_path, {"caton.txt": table(1, FIRST, FIRST, LAST)}))
    assert "landings_total" not in stock.tables


def test_tables_are_aligned_by_year(tmp_path):
    weights = table(4, "1", "2", "3", layout=5, years="2002 2004")
    biology = read_stock(save(tmp_path, {"west.txt": weights})).to_data().biology
    np.testing.assert_array_equal(biology.stock_wt[:, 0, 0], [np.nan, 1, 2])
