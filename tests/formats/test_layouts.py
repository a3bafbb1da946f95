"""Tables by age as CSV, in workbooks and as ASAP's input read as the same Lowestoft files do."""

import re
import shutil
import warnings
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import mcfish
from mcfish.errors import InputError, InputWarning
from mcfish.fits import Fit
from mcfish.formats import read_stock
from mcfish.formats.saving import csv_files
from mcfish.reporting.fit_files import fit_files, flr_frame, save_results
from tests.formats import layouts
from tests.formats.layouts import DAB, STOCK, SURVEY, across, down, long, save_csv, taf, text_of
from tests.formats.test_mutations import edited_text

pytestmark = pytest.mark.filterwarnings("error::mcfish.errors.InputWarning")

LAYOUTS = {
    "ages across": taf(),
    "ages down": taf(down),
    "named after the stock": {f"dab_{name}": rows for name, rows in taf().items()},
    "row names": taf(lambda table: across(table, "", "X{}")),
    "a long file each": taf(lambda table: [["year", "age", "value"], *long(table)]),
    "a row for each year and age": layouts.by_year_and_age(),
    "FLR's frames": layouts.flr_frames(),
    "one below another": layouts.stacked(),
}
FORMS = {
    "plain": {},
    "continental": {"separator": ";", "mark": ",", "title": True},
    "tabs": {"separator": "\t", "case": str.upper, "blank": True},
}
CATCH = STOCK.tables["catch_n"]


def assert_is_dab(stock, timing=SURVEY.attrs["timing"]):
    for role in layouts.NAMES:
        xr.testing.assert_allclose(stock.tables[role], STOCK.tables[role], rtol=1e-14)
    (survey,) = stock.indices.values()
    xr.testing.assert_allclose(survey.drop_vars("effort"), SURVEY.drop_vars("effort"), rtol=1e-14)
    assert survey.attrs["timing"] == timing and stock.plus_group


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_in_each_form_is_the_same_stock(tmp_path, layout, form):
    assert_is_dab(read_stock(save_csv(tmp_path, LAYOUTS[layout], **FORMS[form])))


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_workbook_is_read_as_its_sheets_would_be(tmp_path, layout):
    stock = read_stock(layouts.save_workbook(tmp_path / "dab.xlsx", LAYOUTS[layout]))
    assert_is_dab(stock)
    assert [*stock.checksums] == ["dab.xlsx"]


@pytest.mark.parametrize("layout", [name for name in LAYOUTS if name != "one below another"])
def test_a_survey_in_any_layout_is_a_tuning_file(tmp_path, layout):
    files = save_csv(tmp_path, LAYOUTS[layout]).iterdir()
    tuning = [path for path in files if re.search("survey|indices|timing", path.name)]
    assert_is_dab(read_stock(DAB / "dab.idx", tuning))


def test_the_catchs_file_stands_for_its_folder_and_gives_the_same_fit(tmp_path):
    save_csv(tmp_path, taf() | {"catage_revised": across(CATCH * 2), "catage_fit": across(CATCH)})
    fit = mcfish.assess(tmp_path / "catage.csv", "xsa", maxit=200)
    xr.testing.assert_equal(fit["ssb"], mcfish.assess(STOCK, "xsa", maxit=200)["ssb"])
    assert_is_dab(read_stock(tmp_path))
    assert read_stock(tmp_path / "catage_revised.csv").tables["catch_n"].equals(CATCH * 2)


def test_landings_and_discards_make_the_catch(tmp_path):
    sheets = {name: rows for name, rows in taf().items() if name not in ("catage", "wcatch")}
    weight = STOCK.tables["catch_wt"]
    parts = {"latage": CATCH * 0.75, "datage": CATCH * 0.25}
    parts |= {"wlandings": weight * 1.2, "wdiscards": weight * 0.4}
    assert_is_dab(read_stock(save_csv(tmp_path, sheets | {x: across(parts[x]) for x in parts})))


def test_a_table_without_years_holds_for_all(tmp_path):
    row = across(STOCK.tables["maturity"][:1])
    columns = [["age", "M"], *([age, 0.2] for age in range(1, 7))]
    save_csv(tmp_path, taf() | {"maturity": [x[1:] for x in row], "natmort": columns})
    biology, expected = read_stock(tmp_path).to_data().biology, STOCK.to_data().biology
    np.testing.assert_array_equal([biology.maturity, biology.m], [expected.maturity, expected.m])


def changed(rows, row, column, value):
    rows = [[*cells] for cells in rows]
    rows[row][column] = value
    return rows


@pytest.mark.parametrize(
    ("sheets", "message"),
    [
        ({"canum": across(CATCH)}, "canum.csv and .*catage.csv could each hold catch_n"),
        ({"catage": across(CATCH / CATCH.sum("age"))}, "these are proportions"),
        ({"catage": changed(across(CATCH), 3, 0, 2002)}, "line 4: age 1 of 2002 is repeated"),
        ({"catage": changed(across(CATCH), 3, 0, "20O3")}, "line 4: '20O3' is not a valid year"),
        ({"catage": changed(across(CATCH), 0, 3, "3+")}, "3\\+ is a plus group, but not the last"),
        ({"catage": changed(across(CATCH), 0, 1, "")}, "column 2 has values, but no heading"),
        ({"wstock": changed(across(CATCH), 2, 2, "0.4 kg")}, "line 3: '0.4 kg' under '2'"),
        ({"surveytime": [["survey", "start", "end"], ["trawl", 6, 7]]}, "from 0 to 1"),
        (
            {"catage": [["year", "age", "sex", "n"], [2001, 1, "F", 5], [2001, 1, "M", 6]]},
            "line 3: age 1 of 2001 is repeated from line 2, with another 'sex'",
        ),
    ],
)
def test_what_is_wrong_or_ambiguous_is_refused(tmp_path, sheets, message):
    with pytest.raises(InputError, match=message):
        read_stock(save_csv(tmp_path, taf() | sheets))


@pytest.mark.parametrize(
    ("sheets", "message"),
    [
        ({"smb": across(SURVEY)}, "smb.csv, as the name does not say what it holds"),
        ({"latage": across(CATCH + 50)}, "these landings exceed the catch"),
        ({"survey_ssb": [["year", "ssb"], [2001, 5]]}, "index of SSB with --tuning"),
    ],
)
def test_what_is_left_out_is_named(tmp_path, sheets, message):
    with pytest.warns(InputWarning, match=message):
        assert_is_dab(read_stock(save_csv(tmp_path, taf() | sheets)))


def test_a_surveys_errors_weights_and_residuals_are_not_surveys(tmp_path):
    others = dict.fromkeys(("survey_trawl_cv", "res_survey", "survey_weights"), across(SURVEY))
    assert_is_dab(read_stock(save_csv(tmp_path, taf() | others)))


def test_a_surveys_name_may_change_case_between_rows(tmp_path):
    sheets = layouts.by_year_and_age()
    sheets["surveys"] = changed(sheets["surveys"], 4, 0, "TRAWL")
    assert_is_dab(read_stock(save_csv(tmp_path, sheets)))


def test_a_survey_without_timing_says_so(tmp_path):
    sheets = {name: rows for name, rows in taf().items() if name != "surveytime"}
    with pytest.warns(InputWarning, match="'survey_trawl' has no timing"):
        assert_is_dab(read_stock(save_csv(tmp_path, sheets)), (0, 1))


def test_estimates_are_read_from_tafs_output_and_from_beside_lowestoft_files(tmp_path):
    estimates = {"n": CATCH * 5, "f": CATCH / 1e4}
    save_csv(tmp_path / "taf" / "data", taf())
    save_csv(tmp_path / "taf" / "output", {f"{x}atage": across(estimates[x]) for x in "nf"})
    shutil.copytree(DAB, tmp_path / "dab")
    save_csv(tmp_path / "dab", {name: across(table, "") for name, table in estimates.items()})
    for path in ("taf", "dab/dab.idx"):
        tables = read_stock(tmp_path / path).tables
        assert all(tables[name].equals(table) for name, table in estimates.items())


def test_estimates_of_older_ages_join_the_catchs_plus_group(tmp_path):
    ages = {"age": range(1, 8)}
    n, f = (
        (CATCH * 0 + 30).reindex(ages, fill_value=10),
        (CATCH * 0 + 0.2).reindex(ages, fill_value=0.6),
    )
    given = read_stock(save_csv(tmp_path, taf() | {"n": across(n), "f": across(f)})).to_data().given
    np.testing.assert_allclose([given.n[0, -2:, 0], given.f[0, -2:, 0]], [[30, 40], [0.2, 0.3]])


def test_iterations_are_kept_for_the_estimates_alone(tmp_path):
    rows = [[y, a, k, x + k, x * k, 0.1 * k] for k in (1, 2, 3) for y, a, x in long(CATCH)]
    save_csv(tmp_path, {"stock": [["year", "age", "iter", "catch_n", "n", "f"], *rows]})
    with pytest.warns(InputWarning, match="catch_n.*their median is used"):
        tables = read_stock(tmp_path / "stock.csv").tables
    assert tables["n"].dims == ("year", "age", "iteration")
    np.testing.assert_array_equal(tables["n"].sel(iteration=3), CATCH * 3)
    np.testing.assert_array_equal(tables["catch_n"], CATCH + 2)


def test_a_fit_goes_out_as_flrs_frame_and_is_not_taken_for_input(tmp_path):
    fit = Fit.read(save_csv(tmp_path, taf()), "xsa", {"maxit": 200, "plus_group": 5})
    result = fit.to_dataset()
    files = fit_files(result) | csv_files({"flr": flr_frame(fit)})
    save_results(tmp_path, files, "assess", fit.stock, {})
    assert "n" not in read_stock(tmp_path).tables
    frame = pd.read_csv(tmp_path / "flr.csv").set_index(["year", "age", "slot"])["data"].unstack()
    ssb = (frame["stock.n"] * frame["stock.wt"] * frame["mat"]).groupby("year").sum()
    np.testing.assert_allclose(ssb, result["ssb"])
    tonnes = (CATCH * STOCK.tables["catch_wt"]).sum("age")
    np.testing.assert_allclose(frame["catch"].dropna(), tonnes)
    back = read_stock(tmp_path / "flr.csv").tables
    np.testing.assert_allclose(back["f"], result["f"])


@pytest.mark.parametrize("units", ["f", "hr"])
def test_the_catch_shows_whether_a_harvest_without_units_is_f(tmp_path, units):
    taken = 0.3 / 0.5 * (1 - np.exp(-0.5)) if units == "f" else 0.3
    slots = {"catch.n": CATCH, "stock.n": CATCH / taken, "m": CATCH * 0 + 0.2}
    slots["harvest"] = CATCH * 0 + 0.3
    rows = [[slot, *row] for slot, table in slots.items() for row in long(table)]
    save_csv(tmp_path, {"stock": [["slot", "year", "age", "data"], *rows]})
    with warnings.catch_warnings(record=True) as told:
        warnings.simplefilter("always")
        assert ("f" in read_stock(tmp_path / "stock.csv").tables) == (units == "f") == (not told)


def test_real_stocks_with_a_row_for_each_year_and_age(reference):
    for path in reference.glob("mse/eqsim/*/stock.csv"):
        frame, tables = pd.read_csv(path), read_stock(path).tables
        for role, column in {"n": "n", "f": "f", "stock_wt": "stock_weight"}.items():
            expected = frame.pivot(index="year", columns="age", values=column)
            np.testing.assert_allclose(tables[role], expected, rtol=1e-14)


@pytest.mark.parametrize("form", [{"separator": " "}, *FORMS.values()])
def test_asap_input_is_the_same_stock(tmp_path, form):
    (tmp_path / "dab.dat").write_text(text_of(layouts.asap(), **form))
    stock = read_stock(tmp_path / "dab.dat")
    assert_is_dab(stock, (0.5, 0.5))
    assert stock.fbar_ages == (2, 4) and next(iter(stock.indices)).lower() == "trawl"


@pytest.mark.parametrize(("scale", "message"), [(0.01, "raised to"), (1000, "multiplied by 0.001")])
def test_asaps_fleets_are_summed_on_the_scale_of_their_totals(tmp_path, scale, message):
    (tmp_path / "dab.dat").write_text(text_of(layouts.asap((0.25, 0.75), scale), " "))
    with pytest.warns(InputWarning, match=message):
        assert_is_dab(read_stock(tmp_path / "dab.dat"), (0.5, 0.5))


def test_a_value_missing_from_asap_input_cannot_shift_the_others(tmp_path):
    rows = layouts.asap()
    for at in [at for at, row in enumerate(rows) if len(row) > 3][::9]:
        (tmp_path / "dab.dat").write_text(text_of([*rows[:at], rows[at][1:], *rows[at + 1 :]], " "))
        with pytest.raises(InputError, match=r"dab.dat, line \d+"):
            read_stock(tmp_path / "dab.dat")


SPICT = [["series", "time", "value"], *([x, 2001 + t, 5.0] for x in "CI" for t in range(4))]
SAMPLES = {
    "catage.csv": [across(CATCH[:3]), down(CATCH[:3]), LAYOUTS["FLR's frames"]["stock"][:13]],
    "survey.csv": [layouts.by_year_and_age()["surveys"][:11]],
    "timing.csv": [taf()["surveytime"], LAYOUTS["FLR's frames"]["timing"]],
    "spict.csv": [SPICT, [["obsC", "timeC", "obsI", "timeI"], [4, 2001, 3, 2001.5]]],
    "asap.dat": [layouts.asap()],
}


@pytest.mark.parametrize("name", SAMPLES)
def test_a_damaged_file_gives_a_stock_or_an_input_error(tmp_path, name):
    texts = [text_of(rows).replace(",", ", ") for rows in SAMPLES[name]]
    save_csv(tmp_path, {"catage": across(CATCH)})

    @settings(max_examples=25)
    @given(st.sampled_from(texts).flatmap(lambda text: edited_text(text, ["all,", "6+,", "@"])))
    def attempt(text):
        (tmp_path / name).write_text(text)
        with warnings.catch_warnings(), suppress(InputError):
            warnings.simplefilter("error", RuntimeWarning)
            warnings.simplefilter("ignore", InputWarning)
            read_stock(
                tmp_path if name in ("survey.csv", "timing.csv") else tmp_path / name
            ).to_data()

    attempt()
