"""Eleven working groups' file sets, against what three other readers agreed they hold."""

import json
import shutil

import numpy as np
import pytest

from mcfish.errors import InputError, InputWarning
from mcfish.fits import assess
from mcfish.formats import read_stock

pytestmark = [
    pytest.mark.filterwarnings("ignore::mcfish.errors.InputWarning"),
    pytest.mark.filterwarnings("ignore::mcfish.errors.FitWarning"),
]

# With the settings that XSA needs to get round each set's gaps.
SETS = {
    "cod_faroe": {},
    "cod_north_sea": {},
    "haddock_northeast_arctic": {},
    "haddock_rockall": {},
    "hake_southern": {},
    "herring_north_sea": {"m": 0.3, "ages": (0, 8), "plus_group": False, "years": (1980, 2020)},
    "herring_west_of_scotland": {},
    "herring_western_baltic": {},
    "mackerel_northeast_atlantic": {},
    "plaice_western_channel": {},
    "turbot_north_sea": {"years": (2000, 2017)},
}


@pytest.fixture(scope="module")
def sets(reference):
    return reference / "files" / "lowestoft"


@pytest.fixture(scope="module", params=SETS)
def case(request, sets, tmp_path_factory):
    folder = sets / request.param
    expected = json.loads((folder / "expected.json").read_text())
    if refused := expected.get("must_refuse"):
        # Supply the missing row in a copy, so that the set's other files are checked too.
        copy = tmp_path_factory.mktemp("sets") / request.param
        copy.mkdir()
        for path in folder.iterdir():
            shutil.copyfile(path, copy / path.name)
        for name in refused:
            lines = (copy / name).read_text().strip().splitlines()
            (copy / name).write_text("\n".join([*lines, lines[-1]]))
        folder = copy
    path = folder / (expected["index_file"] or "")
    return request.param, read_stock(path, expected["tuning_file"], all_fleets=True), expected


def ends(labels):
    return [int(labels[0]), int(labels[-1])]


def check_values(table, expected, total):
    assert ends(table.year) == expected["years"]
    assert float(table.sum()) == pytest.approx(total, rel=1e-9)
    assert int(table.isnull().sum()) == expected["n_missing"]
    assert int((table == 0).sum()) == expected["n_zero"]
    for cell in expected["cells"]:
        place = {dim: cell[dim] for dim in ("year", "age") if cell[dim] is not None}
        value = np.nan if cell["value"] is None else cell["value"]
        assert table.sel(place).item() == pytest.approx(value, rel=1e-9, nan_ok=True)


def test_tables(case, sets):
    name, main, expected = case
    catch = main.tables["catch_n"]
    assert (ends(catch.year), ends(catch.age)) == (expected["years"], expected["ages"])
    has_total = any(each["role"] == "total_catch_n" for each in expected["tables"].values())
    landings = {"catch_n": "landings_n", "catch_wt": "landings_wt"} if has_total else {}
    # One set has a second index file, for the landings alone, with its own stock weights.
    others = {"PLE7ESW_L.DAT": "PLE7EIND_L.DAT"}
    for file, described in expected["tables"].items():
        stock = read_stock(sets / name / others[file]) if file in others else main
        table = stock.tables[landings.get(described["role"], described["role"])]
        assert table.attrs["file"] == file
        assert stock.checksums[file] == expected["sha256"][file]
        assert [table.sizes["year"], table.sizes.get("age", 1)] == described["shape"]
        assert "age" not in table.dims or ends(table.age) == described["ages"]
        check_values(table, described, described["sum"])


def test_indices(case):
    _, stock, expected = case
    assert list(stock.indices) == [each["name"] for each in expected["indices"]]
    for index, described in zip(stock.indices.values(), expected["indices"], strict=True):
        assert ends(index.age) == described["ages"]
        assert index.attrs["biomass"] == described["biomass_index"]
        assert list(index.attrs["timing"]) == described["timing"]
        assert float(index.effort.sum()) == pytest.approx(described["effort_sum"], rel=1e-9)
        assert int(index.effort.isnull().sum()) == described["years_without_effort"]
        check_values(index, described, described["sum_index_over_effort"])


def test_xsa_accounts_for_the_catch(case):
    name, stock, _ = case
    fit = assess(stock, vpa=True, **SETS[name]).isel(age=slice(-1))
    m = SETS[name].get("m") or stock.tables["natural_mortality"]
    z = fit["f"] + m
    predicted = (fit["n"] * fit["f"] / z * -np.expm1(-z)).where(fit["f"] > 0)
    assert predicted.count() > 0.8 * fit["f"].size
    assert float(abs(predicted / stock.tables["catch_n"] - 1).max()) < 1e-9


def test_a_short_table_is_refused_with_its_file_and_row_counts(sets):
    with pytest.raises(InputError, match=r"natmor\.txt, line \d+: expected 54 rows .* found 53"):
        read_stock(sets / "herring_west_of_scotland" / "index.txt")


def test_an_undeclared_fleet_is_left_out_and_named(sets):
    path, tuning = sets / "cod_north_sea" / "Cod347_ext.idx", "Cod347_2012_ext.tun"
    first, second = read_stock(path, tuning, all_fleets=True).indices
    with pytest.warns(InputWarning, match="change 101 to 102") as caught:
        assert list(read_stock(path, tuning).indices) == [first]
    assert any(repr(second) in str(each.message) for each in caught)


def test_missing_years_of_catch_are_refused_by_name(sets):
    with pytest.raises(InputError, match=r"canum\.txt: .* 1979-1980 .* 1991-1997 .* 1999"):
        assess(sets / "turbot_north_sea")
