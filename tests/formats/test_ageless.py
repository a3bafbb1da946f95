"""ASPIC and CSV files: what is read, what is refused, and what `assess` makes of them."""

import tomllib
import warnings
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings

from mcfish import InputError, assess, read_stock
from mcfish.core.records import Index
from mcfish.core.replicates import data_of_one
from mcfish.errors import FitWarning, InputWarning
from mcfish.formats import write_data
from tests.assessment.ageless import noisy_logistic, noisy_stages
from tests.assessment.stocks import fit, random_data
from tests.formats.test_mutations import edited_bytes, edited_text

pytestmark = pytest.mark.filterwarnings("error")
YIELD = [1200.5, 2100, 2900, 3100, 2400, 1500, 900, 800]
CPUE = [9.1, 8.2, np.nan, 5.1, 4.2, 4.0, 4.6, 5.3]
ROWS = [(2001 + y, YIELD[y], "" if y == 2 else CPUE[y]) for y in range(8)]
BIOMASS = "year,yield,cpue\n" + "".join(f"{y},{c},{i}\n" for y, c, i in ROWS)
STAGES = """year,recruit_index,postrecruit_index,catch,m
2001,410,500,300,0.2
2002,650,640,420,0.2
2003,380,800,510,0.2
2004,300,690,480,0.2
2005,520,540,260,0.2
2006,470,760,330,0.2
"""
ASPIC = (
    'FIT  ## run type\n"Invented, # 1"\nFOX YLD SSE\n2\n0 50\n0 20000\n1d-8\n3d-8 8\n1d-4 24\n6d0\n'
    "1.0  ## penalty, usually 0 or 1\n2\n1 3\n0.9\n2d3\n2d4\n1d-3 1\n0 1 1 1 0\n1d2 1d5\n1d3 1d6\n"
    '123\n8\n"Trawl"\nCE\n'
    + "".join(f"{y} {c / i if i else -1} {c}\n" for y, c, i in ROWS)
    + '"Acoustic"  ## tonnes\nB2\n'
    + "".join(f"{y} {2000 * i if i else -99}\n" for y, _, i in ROWS)
    + "\nNotes may follow.\n"
)
FILES = {"a.csv": (BIOMASS, "production"), "b.csv": (STAGES, "csa"), "c.inp": (ASPIC, "production")}
SEMICOLONS = BIOMASS.replace(",", ";").replace(".", ",")


@pytest.fixture
def saved(tmp_path):
    def save(content, name="data.csv"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return save


@pytest.mark.parametrize(
    "content",
    [
        BIOMASS,
        SEMICOLONS.replace("1200,5", "1.200,5").encode("utf-8-sig"),
        BIOMASS.replace("1200.5", '"1,200.5"').replace("\n", ",,\r\n,,,,\r\n"),
        BIOMASS.replace(",", "\t").upper().encode("utf-16"),
        f"sep=;\nCatch by year;;\n\n{SEMICOLONS}Source: logbooks;;\n",
        BIOMASS.replace(",\n", ",NA\n").replace(",", "   "),
        "CPUE (kg/h),Landings (t),Year\n" + "".join(f"{i},{c},{y}\n" for y, c, i in ROWS[::-1]),
    ],
)
def test_a_table_reads_the_same_however_it_was_saved(saved, content):
    data = read_stock(saved(content)).to_data()
    assert (data.structure, data.years) == ("biomass", range(2001, 2009))
    np.testing.assert_array_equal(data.catch_n.ravel(), YIELD)
    np.testing.assert_array_equal(data.indices[0].values.ravel(), CPUE)


def test_columns_that_are_not_indices_are_not_fitted(saved):
    text = BIOMASS.replace("cpue", "cpue @ start,cpue_cv,vessels")
    with pytest.warns(InputWarning, match="is left out") as caught:
        (index,) = read_stock(saved(text)).to_data().indices
    assert (len(caught), index.name, index.timing) == (2, "cpue", (0, 0))
    from_effort = read_stock(saved(BIOMASS.replace("cpue", "effort"))).indices["cpue"]
    np.testing.assert_allclose(from_effort[:, 0], np.divide(YIELD, CPUE))


@pytest.mark.parametrize(
    ("text", "method", "last"),
    [
        (BIOMASS.replace("cpue", "cpue @ 0") + "2009,,", "production", 2008),
        (STAGES + "2007,400,", "csa", 2007),
    ],
)
def test_a_survey_on_1_january_after_the_last_catch_is_fitted(saved, text, method, last):
    ends = ("5", "7") if method == "production" else ("700,,0.2", "900,,0.2")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*no catch")
        low, high = (assess(saved(text + end), method) for end in ends)
    assert low["year"][-1] == last
    assert abs(high["biomass"][-1] / low["biomass"][-1] - 1) > 0.01


def test_an_aspic_file_gives_the_defaults_of_its_fit(saved):
    stock = read_stock(saved(ASPIC, "stock.txt"))
    assert stock.name == "Invented, # 1"
    np.testing.assert_allclose(stock.indices["Trawl"][:, 0], CPUE)
    assert [each.attrs["timing"] for each in stock.indices.values()] == [(0, 1), (1, 1)]
    assert stock.settings["production"] == {
        "shape": "fox",
        "max_f": 6,
        "b1_penalty_weight": 1,
        "b1_over_k_fixed": 0.9,
        "msy_guess": 2e3,
        "msy_bounds": [1e2, 1e5],
        "k_guess": 2e4,
        "k_bounds": [1e3, 1e6],
        "index_weight": {"Trawl": 0.5, "Acoustic": 1.5},
        "q_fixed": {"Acoustic": 1},
    }
    own = assess(stock, "production")
    assert [own["exponent"], own["b1_over_k"], own["q"][1]] == pytest.approx([1, 0.9, 1])
    other = assess(stock, "production", shape="logistic", b1_over_k_fixed=False, fleets=[1])
    assert other["exponent"] == 2 and abs(other["b1_over_k"] - 0.9) > 1e-3

    shaped = read_stock(saved(ASPIC.replace("FOX YLD SSE", "GENFIT YLD SSE 25 50 40 8")))
    assert shaped.settings["production"]["exponent_bounds"] == pytest.approx([0.5, 2])
    with pytest.warns(InputWarning, match="line 3: the file asks for YLD LAV"):
        read_stock(saved(ASPIC.replace("SSE", "LAV")))


def zeroed(text, column):
    rows = [line.split(",") for line in text.splitlines()]
    for row in rows[1:]:
        row[column] = "0"
    return "\n".join(map(",".join, rows))


@pytest.mark.parametrize(
    ("text", "method", "message"),
    [
        (zeroed(BIOMASS, 2), "production", "the index 'cpue' is zero in all of 2001-2008"),
        (zeroed(STAGES, 1), "csa", "the recruit index of 'survey' is zero in all"),
        (BIOMASS.partition("2004")[0], "production", "at least 5 years .* only 3"),
        (STAGES.partition("2004")[0], "csa", "at least 5 years .* only 3"),
        (BIOMASS.replace("2900", "-2900"), "production", "line 4: the catch of 2003 is negative"),
        (STAGES.replace("510", "-1"), "csa", "line 4: the catch of 2003 is negative"),
        (ASPIC.replace(" 2900", " -2900"), "production", "line 27: the catch of 2003 is negative"),
        (BIOMASS.replace("2005", "2004"), "production", "line 6: the year 2004 is repeated"),
        (STAGES.replace("2005", "2002"), "csa", "line 6: the year 2002 is repeated from line 3"),
        (ASPIC.replace("2005 ", "2004 "), "production", "line 29: the year 2004 is repeated"),
        (BIOMASS.replace("2008", "2010"), "production", "catch is missing in 2008-2009"),
        (zeroed(BIOMASS, 1), "production", "catch is zero in every year"),
        (BIOMASS.replace("8.2", "8,2"), "production", "line 3: more values than the 3 headings"),
        (BIOMASS.replace("2004", "20O4"), "production", "line 5: expected a year"),
        (SEMICOLONS.replace("8,2", "8.2"), "production", "line 3: '8.2' under 'cpue' is not a"),
        ("year;catch;index\n2001;1.234;5\n", "production", "line 2: '1.234' could have"),
        (BIOMASS.replace("year", "when"), "production", "no header with a column 'year'"),
        (STAGES.replace(",m", "").replace(",0.2", ""), "csa", "natural mortality is missing"),
        (STAGES, "production", "needs data in weight"),
        (STAGES, "sca", "sca needs data by age, .*use csa"),
        (BIOMASS, "xsa", "xsa needs data by age, .*use production"),
        ("ASPIC-V7\n1\n", "production", "only ASPIC 5"),
    ],
    ids=lambda value: value[:25],
)
def test_errors_name_their_cause(saved, text, method, message):
    with pytest.raises(InputError, match=message):
        assess(saved(text), method)


@pytest.mark.parametrize("name", FILES)
def test_a_damaged_file_gives_a_fit_or_an_input_error(saved, name):
    text, method = FILES[name]

    # Spaces after the commas let the edits reach single cells.
    @settings(max_examples=150)
    @given(edited_text(text.replace(",", " , ")) | edited_bytes(text))
    def attempt(content):
        with warnings.catch_warnings(), suppress(InputError):
            warnings.simplefilter("ignore", InputWarning)
            warnings.simplefilter("ignore", FitWarning)
            assert (assess(saved(content, name), method)["biomass"] >= 0).all()

    attempt()


@pytest.mark.parametrize(
    ("data", "method"), [(noisy_logistic(3)[0], "production"), (noisy_stages(3)[0], "csa")]
)
def test_written_data_give_the_same_fit(tmp_path, data, method):
    (index,) = data.indices
    years = range(index.years.start - 2, index.years.stop - 2)
    other = replace(index, name='Autumn, "deep": 2', years=years, timing=(0.1, 0.3))
    data = replace(data, indices=(index, other))
    with pytest.warns(InputWarning, match="no catch, so the assessment covers 2001-"):
        stock = read_stock(write_data(data_of_one(data, 2), tmp_path, "Year, catch"))
    assert list(stock.indices) == [index.name, other.name]
    expected = fit(data, method=method)
    np.testing.assert_array_equal(assess(stock, method)["ssb"], expected.ssb[:, 2])


def test_an_index_by_stage_survives_among_data_by_age(tmp_path):
    data = random_data(1)
    staged = Index("stages", data.years, None, (0.0, 0.0), data.indices[0].values[:, :2])
    path = write_data(replace(data, indices=(staged,)), tmp_path, "Invented")
    (index,) = read_stock(path).to_data().indices
    assert index.structure == "stage"
    np.testing.assert_array_equal(index.values, staged.values)


@pytest.mark.parametrize(
    ("name", "headings", "columns"),
    [
        ("c.inp", "Biomass F B/BMSY F/FMSY", ["biomass", "f", "b_bmsy", "f_fmsy"]),
        ("b.csv", "Recruits Abundance F", ["recruits", "abundance", "f"]),
    ],
)
def test_the_command_prints_and_writes_plain_results(cli, saved, tmp_path, name, headings, columns):
    text, method = FILES[name]
    status, out, err = cli("assess", saved(text, name), "--method", method, "-o", "out")
    assert (status, err) == (0, "")
    record = tomllib.loads((tmp_path / "out" / "settings.toml").read_text())
    fit = assess(tmp_path / name, **record["assessment"])
    table = out.split("\n\n")[1].splitlines()
    assert table[0].split() == ["Year", *headings.split()]
    printed = [float(cell.replace(",", "")) for cell in table[-1].split()[1:]]
    assert printed == pytest.approx([fit[each][-1].item() for each in columns], rel=0.01)
    tables = {path.stem: pd.read_csv(path) for path in (tmp_path / "out").glob("*.csv")}
    assert not any("age" in each or each.isna().all().any() for each in tables.values())
    np.testing.assert_allclose(
        tables["summary"][columns].T, fit[columns].to_dataarray(), rtol=1e-12
    )
    np.testing.assert_allclose(tables["indices"]["q"], fit["q"], rtol=1e-12)
