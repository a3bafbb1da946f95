"""Which columns of a CSV file are indices, in a stock's own file and in a tuning file."""

import warnings
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mcfish import InputError, InputWarning, assess, read_stock
from mcfish.formats import write_lowestoft
from tests.assessment.stocks import random_data
from tests.formats.samples import save

YEARS = np.arange(2001, 2017)
CATCH = np.array([4, 7, 10, 13, 15, 14, 12, 10, 8, 7, 6, 6, 6, 7, 7, 7]) * 100
TREND = 43 * np.exp(-0.9 * np.sin(np.linspace(0, 2.4, 16)))
RANDOM = np.random.default_rng(1)
INDEX, SECOND = (np.round(q * TREND * RANDOM.lognormal(0, 0.2, 16), 2) for q in (1, 3))
CV = np.round(RANDOM.uniform(0.15, 0.3, 16), 2)


def write(path, columns):
    rows = zip(YEARS, *(np.broadcast_to(each, 16) for _, each in columns), strict=True)
    lines = [["year", *(f'"{name}"' for name, _ in columns)], *rows]
    path.write_text("".join(",".join(map(str, line)) + "\n" for line in lines), "utf-8")
    return path


def read(folder, kind, *columns):
    """The indices and the warnings of a stock's file, or of a tuning file, with these columns."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        if kind == "stock":
            stock = read_stock(write(folder / "a.csv", [("catch", CATCH), *columns]))
        else:
            stock = read_stock(save(folder), write(folder / "trawl.csv", columns))
    return stock.indices, "\n".join(str(each.message) for each in caught)


@pytest.fixture(params=["stock", "tuning"])
def reader(request, tmp_path):
    return lambda *columns: read(tmp_path, request.param, *columns)


NOT_INDICES = """index_time | year.index1 | survey month | survey_timing | SurveyDate | Survey Year
    | Biomass (CV) | cpue [se] | cpue_sigma | cpue_stdev | cpue_std | CPUE_stderr | cpueCV | CPUEse
    | cpue_lci | cpue_lwr | index_low | index_high | index_weight | cpue_n | survey hauls | cvindex
    | Predicted index | Index (s.e.) | C.V. of survey | index 2.5% | index_q975 | Biomass L95
    | Low_Biomass | index (log) | lnCPUE | Survey: CV | survey effort | N stations survey | index ±
    | No. of tows (survey) | index_fit | IndexHat | Biomass (fitted) | survey day | survey depth
    | index.min | INDEX-UPR | survey sample size | Biomass est | survey vessel | cpue variance"""


def test_a_heading_that_says_otherwise_is_never_an_index(reader):
    for heading in map(str.strip, NOT_INDICES.split("|")):
        for order in (1, -1):
            indices, told = reader(*[("Biomass (t)", INDEX), (heading, SECOND)][::order])
            assert list(indices) == ["Biomass (t)"], heading
            assert f"'{heading}' is left out" in told


@given(
    st.sampled_from(["index", "cpue", "survey biomass"]),
    st.sampled_from(["cv", "std error", "low", "upper", "n", "weight", "month", "predicted"]),
    st.sampled_from(["{} {}", "{}_{}", "{}.{}", "{} ({})", "{} [{}]", "{1}-{0}", "{} (t) {}"]),
    st.sampled_from([str.lower, str.upper, str.title, lambda s: s.title().replace(" ", "")]),
)
def test_however_it_is_spelt(tmp_path_factory, name, word, form, case):
    columns = (case(name), INDEX), (case(form.format(name, word)), SECOND)
    assert list(read(tmp_path_factory.getbasetemp(), "stock", *columns)[0]) == [case(name)]


INDICES = """index2 | trawl cpue | IBTS Q1 index | CPUE (kg/day) | cpue (n/haul) | LPUE kg per hour
    | High seas CPUE | N Sea survey | Survey (mean weight per tow) | Abundance (N) | cpue_kg_tow
    | Biomass estimate | swept area biomass | Vessel CPUE | mid-year biomass | Standardised CPUE
    | Survey quarter 4 | catch per unit effort | Catch/effort | Model-based index | survey numbers
    | CPUE (kg/1000 hooks) | Biomass 3+ | Survey biomass (ages 2-5) | trawlCPUE
    | Sea survey ('000 t)"""


def test_a_second_index_is_read_without_a_word(reader):
    for heading in map(str.strip, INDICES.split("|")):
        indices, told = reader(("autumn index", INDEX), (heading, SECOND))
        assert (list(indices), told) == (["autumn index", heading], "")
        np.testing.assert_array_equal(indices[heading][:, 0], SECOND)


@pytest.mark.parametrize(
    "values",
    [
        [YEARS], [YEARS + 1], [YEARS - 3], [YEARS + CV], [YEARS * 10_000 + 615], [YEARS - 2000],
        [np.round((YEARS - 1899.5) * 365.25)], [[f"{year}-06-15" for year in YEARS]],
        [6], [0.5], [6 + YEARS % 2], [0.5 + CV / 5], [160 + YEARS * 7 % 11],
        [CV], [np.round(300 * CV)], [np.round(0.2 * INDEX, 2)], [CV * INDEX],
        [np.round(CATCH / INDEX, 1)],
        [np.round(TREND * np.exp(np.log(INDEX / TREND).mean()), 2)], [np.log(INDEX / TREND)],
        [INDEX * (1 - 2 * CV), INDEX * (1 + 2 * CV)], [INDEX * np.exp(CV), INDEX / np.exp(CV)],
    ],
)  # fmt: skip
def test_values_that_say_otherwise_are_never_an_index(tmp_path, values):
    others = list(zip(["index abc", "index xyz"], values, strict=False))
    indices, told = read(tmp_path, "stock", ("index", INDEX), *others)
    assert list(indices) == ["index"]
    assert all(f"'{name}' is left out" in told for name, _ in others)


def test_in_a_tuning_file_an_unknown_heading_is_judged_by_its_values(tmp_path):
    columns = {"MLAI": INDEX, "EE": CV, "Jahr": YEARS, "a": INDEX * 0.7, "b": INDEX * 1.4}
    columns |= {"MLAIse": SECOND / 9, "Landings": CATCH, "recruits": SECOND[::-1], "SCAI": SECOND}
    assert list(read(tmp_path, "tuning", *columns.items())[0]) == ["MLAI", "SCAI"]


@given(st.integers(0, 10**6), st.floats(0.15, 0.5))
def test_surveys_with_errors_of_their_own_are_all_read(tmp_path_factory, seed, sigma):
    random = np.random.default_rng(seed)
    scales = 10 ** random.uniform(-3, 3, 4)
    columns = [
        (f"index{k}", q * TREND * random.lognormal(0, sigma, 16)) for k, q in enumerate(scales)
    ]
    assert len(read(tmp_path_factory.getbasetemp(), "stock", *columns)[0]) == 4


def test_a_survey_with_a_lower_catchability_is_not_taken_for_an_error(reader):
    indices, told = reader(("cpue", INDEX), ("cpue north", SECOND / 15))
    assert (len(indices), told) == (2, "")


@pytest.mark.parametrize("recruits", [3 + YEARS % 3, 3])
def test_the_only_index_of_recruits_need_not_vary_much(tmp_path, recruits):
    indices, told = read(tmp_path, "stock", ("recruits", recruits), ("postrecruits", INDEX))
    assert (indices["survey"].shape, told) == ((16, 2), "")


def test_the_user_has_the_last_word_on_a_heading(reader):
    indices, told = reader(("index: low tide", INDEX), ("Index: SE", CV), ("index: flat", 3))
    assert (list(indices), told) == (["low tide", "SE", "flat"], "")


def test_a_doubtful_heading_serves_only_where_there_is_no_other(reader):
    indices, told = reader(("cpue_std", INDEX))
    assert list(indices) == ["cpue_std"] and "is read as an index, though" in told
    with pytest.raises(InputError, match=r"there is no (abundance )?index"):
        reader(("cpue (CV)", CV))


@pytest.mark.parametrize(
    ("dates", "timings"),
    [
        ({"year.index2": YEARS + 0.875, "year.index1": YEARS + 0.125}, [0.125, 0.875]),
        ({"index1_timing": 0.25}, [0.25, None]),
        ({"survey time": YEARS + 0.5}, [None, None]),
        ({"year.index1": YEARS, "index2 month": 6}, [None, None]),
        ({"year.index1": YEARS + 3 * CV, "year.index2": YEARS + 1.25}, [None, None]),
    ],
)
def test_dates_give_a_timing_only_where_that_is_clear(tmp_path, dates, timings):
    indices, told = read(tmp_path, "stock", *dates.items(), ("index1", INDEX), ("index2", SECOND))
    expected = [(0, 1) if time is None else (time, time) for time in timings]
    assert [index.attrs["timing"] for index in indices.values()] == expected
    assert all(f"'{name}'" in told for name in dates)


def test_series_side_by_side_in_other_years_are_refused(reader):
    with pytest.raises(InputError, match="line 2: 'Year' gives 2006 in the row of 2001"):
        reader(("Year", YEARS + 5), ("index", INDEX))


def test_all_else_that_a_stock_does_not_use_is_named(tmp_path):
    columns = {"Catch (CV)": CV, "weight": CV, "effort": SECOND, "survey age 1": SECOND}
    columns |= {"survey age 2": INDEX, "": CV}
    indices, told = read(tmp_path, "stock", *columns.items(), ("cpue", INDEX))
    assert list(indices) == ["cpue"] and told.count("is left out") == len(columns)


BY_AGE = [INDEX * 9, SECOND, INDEX]


@pytest.mark.parametrize(
    ("form", "plus", "name"),
    [
        *((form, "+", "trawl") for form in ("{}", "age{}", "Age {} (millions)", "a{}", "N_{}")),
        ("X{}", ".", "trawl"),
        ("age_{}", "plus", "trawl"),
        ("IBTS age {}", "", "IBTS"),
        ("ibtsAge{}", "", "ibts"),
        ("IBTS_{}", "+", "IBTS"),
        ("{}-group", "", "trawl"),
        ("index: IBTS age {}", "", "IBTS"),
    ],
)
def test_a_survey_with_a_column_for_each_age_is_one_index(tmp_path, form, plus, name):
    columns = [(form.format(age), x) for age, x in zip((1, 2, f"3{plus}"), BY_AGE, strict=True)]
    spare = [("total", sum(BY_AGE)), ("effort", 1), ("CV age 1", CV), ("CV age 2", CV)]
    indices, told = read(tmp_path, "tuning", *columns[::-1], *spare)
    assert list(indices) == [name] and indices[name]["age"].values.tolist() == [1, 2, 3]
    np.testing.assert_array_equal(indices[name].T, BY_AGE)
    assert "has no timing" in told and told.count("is left out") == len(spare)


def test_a_tuning_table_as_a_working_group_heads_it(tmp_path):
    index = save(tmp_path, {"a.csv": "Year/Age;1,00;2,00\n2001;n/a;2,5\n", "b.csv": "t,x\n2001,2"})
    with pytest.warns(InputWarning, match="has no timing"):
        np.testing.assert_array_equal(read_stock(index, "a.csv").indices["a"], [[np.nan, 2.5]])
    with pytest.raises(InputError, match="no header with a column 'year'"):
        read_stock(index, "b.csv")


def test_a_plus_group_younger_than_the_catchs_is_left_out(tmp_path):
    indices, told = read(tmp_path, "tuning", ("1", INDEX), ("2+", SECOND))
    assert indices["trawl"]["age"].values.tolist() == [1] and "'2+' is left out" in told


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        (dict(zip(["IBTS1", "IBTS2", "IBTS3"], BY_AGE, strict=True)), "could be ages or separate"),
        ({"effort": CATCH, "1": INDEX, "2": SECOND}, "divided by 'effort' already"),
        ({"1": INDEX, "age 1": SECOND}, "both of age 1"),
    ],
)
def test_a_tuning_file_that_could_be_read_two_ways_is_refused(tmp_path, columns, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, "tuning", *columns.items())


def test_a_table_by_age_given_as_a_stock_is_named_for_what_it_is(tmp_path):
    with pytest.raises(InputError, match="this is a table by age"):
        read_stock(write(tmp_path / "a.csv", list(zip("123", BY_AGE, strict=True))))


@pytest.mark.parametrize("timed_by", ["heading", "columns"])
def test_a_survey_by_age_gives_the_fit_of_its_lowestoft_file(tmp_path, timed_by):
    data = random_data(1)
    write_lowestoft(data, tmp_path, "Invented")
    index = data.indices[0]
    start, end = index.timing
    table = read_stock(tmp_path).indices[index.name].to_pandas()
    if timed_by == "heading":
        table = table.rename(columns={index.ages[0]: f"{index.ages[0]} @ {start}-{end}"})
    else:
        table = table.assign(startf=start, endf=end)
    table.to_csv(tmp_path / "trawl.csv")
    with warnings.catch_warnings(action="ignore", category=InputWarning):
        fit = assess(read_stock(tmp_path, "trawl.csv"), maxit=200)
    np.testing.assert_array_equal(fit["ssb"], assess(tmp_path, fleets=[1], maxit=200)["ssb"])


DAB = Path(__file__).with_name("dab")
"""An invented stock with an MSY of 875, and another by age."""


@pytest.mark.parametrize("name", ["dated.csv", "with_cv.csv"])
def test_a_date_or_a_cv_beside_the_index_leaves_msy_right(name):
    with pytest.warns(InputWarning, match="the column"):
        assert assess(DAB / name, "production")["msy"] == pytest.approx(875, rel=0.005)


def test_a_folder_and_a_survey_by_age_give_the_fit_of_the_index_file():
    with pytest.warns(InputWarning, match="left out dabdiscn.dat"):
        assert round(assess(DAB, "sca")["ssb"][-1].item()) == 25_921
    with pytest.warns(InputWarning, match="has no timing"):
        fit = assess(read_stock(DAB / "dab.idx", "trawl.csv"), "ica")
    assert round(fit["ssb"][-1].item()) == 46_948
