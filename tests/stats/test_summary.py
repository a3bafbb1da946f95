import io
import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from rich.cells import cell_len

from mcfish.cli.summary import print_summary
from mcfish.errors import InputError
from mcfish.stats.summaries import summarise
from tests.stats.made import noise, results, with_advice, with_values

pytestmark = pytest.mark.filterwarnings("error")

HEADLINE = ("ssb", "fbar", "recruits")


@pytest.fixture
def printed(capsys):
    def output(*args, **options):
        print_summary(*args, **options)
        return capsys.readouterr().out

    return output


@pytest.fixture
def ds():
    """In 2019, the last year, the errors are 0.1 and 0.3, then none, then -0.5 throughout."""
    last = np.array([[0.1, np.nan, 0.3], [7, 7, 7], [-0.5, -0.5, -0.5]])
    status = [[1, 4, 2], [0, 0, 0], [1, 1, 1]]
    factors = {"reporting": ["full", "part", "hidden"], "cv": [0.1, 0.2, 0.3]}
    made = results(np.stack([last + 1, last], axis=-1), status, factors, (*HEADLINE, "biomass"))
    return made.chunk(scenario=1)


def test_the_table_gives_levels_counts_and_errors(printed, ds):
    assert printed(ds, quantities=["ssb"]).splitlines()[:9] == [
        "A study",
        "",
        "                                                            SSB 2019",
        "#  reporting   cv  used  unconv  failed  not run    bias   (se)   sd",
        "------------------------------------------------   -----------------",
        "0  full       0.1     2       1       1        0   +20.0 (10.0) 14.1",
        "1  part       0.2     0       0       0        3       -           -",
        "2  hidden     0.3     3       0       0        0   -50.0  (0.0)  0.0",
        "",
    ]


def test_columns_of_trouble_appear_only_when_there_is_some(printed, ds):
    text = printed(ds.isel(scenario=2))
    assert text.splitlines()[2].split() == ["SSB", "2019", "Mean", "F", "2019", "Recruits", "2019"]
    assert text.splitlines()[5].split() == [
        "2",
        "hidden",
        "0.3",
        "3",
        *["-50.0", "(0.0)", "0.0"] * 3,
    ]
    assert not any(word in text for word in ("unconv", "failed", "not run"))


def test_a_wide_table_is_split_and_never_cut(printed, ds):
    label = "a level with a long name, 鱈"
    ds = ds.assign_coords(reporting=("scenario", [label, "b", "c"]))
    ds = ds.assign(tac_true=ds["ssb_true"][..., 1].drop_vars("year"))
    text = printed(ds.assign(tac_est=ds["tac_true"] * 124.456))
    lines = text.splitlines()
    assert max(map(cell_len, lines)) <= 100
    assert text.count("+20.0 (10.0) 14.1") == 3 and text.count("+12345.6") == 2
    at = next(at for at, line in enumerate(lines) if label in line)
    assert cell_len(lines[at]) == cell_len(lines[at - 1])


def test_users_text_stays_text(printed):
    factors = {"method": ["[red]a\x1b[2J\n", "=1+1"], "plus": [True, False]}
    ds = results(noise(2, 4, 1), factors=factors, title="[bold]T\x1b]0;x\x07")
    text = printed(ds)
    assert text.startswith("[bold]T ]0;x") and "[red]a [2J" in text and "true" in text
    assert all(line.isprintable() for line in text.split("\n"))
    assert pd.read_csv(io.StringIO(printed(ds, "csv")))["method"][1] == "'=1+1"


def test_csv_and_json_hold_the_same_numbers(printed, ds):
    def refuse(constant):
        raise AssertionError(constant)

    table = pd.read_csv(io.StringIO(printed(ds, "csv")))
    document = json.loads(printed(ds, "json"), parse_constant=refuse)
    pd.testing.assert_frame_equal(pd.DataFrame(document["rows"]), table.replace(-np.inf, np.nan))
    assert (document["title"], document["factors"]) == ("A study", ["reporting", "cv"])
    assert list(table.columns[:5]) == ["scenario", "reporting", "cv", "quantity", "year"]
    assert list(table["quantity"]) == list(np.repeat(HEADLINE, 3))
    expected = {"mean_bias": 0.2, "median_bias": 0.2, "rmse": 0.05**0.5, "median_abs_error": 0.2}
    expected |= {"error_q05": 0.11, "error_q95": 0.29, "n": 2, "n_failed": 1, "year": 2019}
    assert {name: table[name][0] for name in expected} == pytest.approx(expected)
    assert (document["rows"][1]["n"], document["rows"][1]["mean_bias"]) == (0, None)


def test_each_scenario_is_shown_in_its_own_last_year(printed, ds):
    ds = ds.assign_coords(last_year=("scenario", [2018, 2019, 2019]))
    table = summarise(ds, ["ssb"]).table
    assert list(table["year"]) == [2018, 2019, 2019]
    assert_allclose(table["mean_bias"], [1.2, np.nan, -0.5])
    assert printed(ds).splitlines()[5].split()[:4] == ["0", "full", "0.1", "2018"]


@pytest.mark.parametrize(
    "choose",
    [
        lambda ds: summarise(ds, ["ssb"], 2018),
        lambda ds: summarise(ds.sel(year=2018), ["ssb"]),
        lambda ds: summarise(ds.sel(year=[2018]), ["ssb"]),
    ],
)
def test_another_year_can_be_chosen(ds, choose):
    table = choose(ds).table
    assert list(table["year"]) == [2018] * 3
    assert_allclose(table["mean_bias"], [1.2, np.nan, 0.5])


def test_a_quantity_by_age_has_a_row_for_each_age(printed):
    errors = noise(1, 5, 2, 3)
    ds = results(errors, quantities=["n"]).assign(results(errors[..., 0]))
    table = summarise(ds, ["ssb", "n"]).table
    assert table["age"].tolist() == [pd.NA, 1, 2, 3]
    assert_allclose(table["mean_bias"][1:], errors[0, :, 1].mean(axis=0))
    assert "#  age  used" in printed(ds, quantities=["ssb", "n"])


def test_a_quantity_with_fewer_values_shows_its_own_count(printed):
    ds = results(noise(1, 5, 1), quantities=["ssb", "fbar"])
    ds["fbar_est"][0, :2] = np.nan
    row = printed(ds).splitlines()[5].split()
    assert (row[1], row[5]) == ("5", "3")


def test_a_factor_named_like_a_column_keeps_its_levels(printed):
    ds = results(noise(2, 4, 1), factors={"quantity": ["few", "many"], "mean": [1, 2]})
    table = summarise(ds).table
    assert table[["factor_quantity", "mean", "quantity"]].iloc[1].tolist() == ["many", 2, "ssb"]
    assert printed(ds).splitlines()[3].split()[:3] == ["#", "quantity", "mean"]


@pytest.fixture
def advised():
    """The noisy scenario shares the control's F classes, and half of its SSB classes."""
    made = results(noise(2, 4, 1), factors={"ageing": ["exact", "noisy"]}, quantities=["ssb"])
    zeros = np.zeros((2, 4))
    return with_values(
        with_advice(made, {"ageing": "exact"}),
        ssb_class_true=zeros,
        ssb_class_est=[[0, 0, 0, 1], [0, 1, 1, 1]],
        f_class_true=zeros + 1,
        f_class_est=zeros,
        f_pa_true=zeros + 1,
        f_pa_est=zeros + 2,
        required_effort_control=zeros + 0.5,
        effective_effort_control=[[0.5] * 4, [0.5, 0.5, 0.5, 0.9]],
    ).chunk(scenario=1)


def test_classes_and_effort_are_shown_against_the_studys_control(printed, advised):
    text = printed(advised)
    row = [line for line in text.splitlines() if "noisy" in line][-1]
    expected = "1 noisy 4 50.0 (25.0) 0.0 (0.0) 0.0 (0.0) 50.0 (25.0) +0.100 (0.100) 0.200"
    assert row.split() == expected.split()
    assert "Against the control's assessment (ageing = exact)." in text
    assert "f_pa" not in text and "ssb_class" not in text


def test_without_a_control_they_are_against_the_truth(printed, advised):
    text = printed(advised.assign_attrs(control="{}"), quantities=["misclassification"])
    assert text.splitlines()[6].split()[3::2] == ["0.0", "25.0", "75.0", "100.0"]
    assert "Against the truth." in text and "Effort" not in text and "bias" not in text


def test_reference_points_are_shown_on_request_and_classes_have_no_bias(printed, advised):
    text = printed(advised, quantities=["f_pa"])
    assert "+100.0" in text and "Wrong class" not in text
    with pytest.raises(InputError, match="ask for misclassification"):
        printed(advised, quantities=["ssb_class"])


def test_csv_and_json_add_effort_by_class_and_say_against_what(printed, advised):
    document = json.loads(printed(advised, "json"))
    assert document["control"] == {"ageing": "exact"}
    for table in pd.read_csv(io.StringIO(printed(advised, "csv"))), pd.DataFrame(document["rows"]):
        rows = table[table["ageing"] == "noisy"]
        assert list(rows["against"]) == ["truth", *["control"] * 10]
        assert rows["wrong_any"].dropna().tolist() == [0.5]
        assert_allclose(rows["mean_deviation"][2:7], [0.1, 0, 0.4, np.nan, np.nan])
        assert_allclose(rows["ssb_class"][2:7], [np.nan, 0, 1, 2, 3])


def test_one_replicate_shows_its_errors_alone(printed, ds, advised):
    lines = printed(ds.isel(scenario=[0, 2], replicate=[0])).splitlines()
    assert lines[3].split() == ["#", "reporting", "cv", "error", "error", "error"]
    assert lines[5].split() == ["0", "full", "0.1", "+10.0", "+10.0", "+10.0"]
    assert "(se)" not in printed(advised.isel(replicate=[3]))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"format": "jsn"}, "did you mean 'json'"),
        ({"quantities": ["recruit"]}, "did you mean 'recruits'"),
        ({"year": 1900}, "no year 1900; choose from 2018 to 2019"),
    ],
)
def test_bad_options_are_named(ds, options, message):
    with pytest.raises(InputError, match=message):
        print_summary(ds, **options)
