"""Finding a stock's files, and the role of each."""

import shutil

import pytest

from mcfish.errors import InputError, InputWarning
from mcfish.fits import assess
from mcfish.formats import read_stock
from tests.formats.layouts import DAB
from tests.formats.samples import (
    CATCH,
    FILES,
    SURVEY,
    TABLES,
    assert_same_stock,
    fleet,
    listing,
    save,
    table,
    tuning,
)

pytestmark = pytest.mark.filterwarnings("error")
OTHER = fleet("Other", "1 1 2", "1 3 4", "1 5 6")
SAM_NAMES = {"cn": "canum", "cw": "weca", "sw": "west", "nm": "natmor", "mo": "matprop"}


@pytest.mark.parametrize(
    "spell", [str.upper, "./results/{}".format, "C:\\WG 2004\\{}".format, "  {}\t\t".format]
)
def test_names_written_on_another_computer(tmp_path, spell):
    expected = read_stock(save(tmp_path))
    names = [*map(spell, TABLES), "****", "****", spell("fleet.txt")]
    assert_same_stock(read_stock(save(tmp_path, {"index.txt": listing(*names)})), expected)


def test_roles_come_from_type_codes(tmp_path):
    stock = read_stock(save(tmp_path, {"index.txt": listing("fleet.txt", *reversed(TABLES))}))
    assert stock.tables["catch_n"].values.tolist() == CATCH
    assert list(stock.indices) == ["Été"]


def test_a_table_without_a_type_code_takes_its_role_from_its_place(tmp_path):
    stock = read_stock(save(tmp_path, {"natmor.txt": table("", "0.35", layout=3)}))
    assert (stock.tables["natural_mortality"] == 0.35).all()


def test_total_catch_is_assessed_in_place_of_landings(tmp_path):
    totals = {"n.txt": table(25, "999", layout=3), "wt.txt": table(26, "7", layout=3)}
    stock = read_stock(save(tmp_path, {**totals, "index.txt": listing(*TABLES, *totals)}))
    data = stock.to_data()
    assert (data.catch_n == 999).all() and (data.biology.catch_wt == 7).all()
    assert stock.tables["landings_n"].values.tolist() == CATCH


def test_a_given_tuning_file_replaces_the_listed_one(tmp_path):
    path = save(tmp_path, {"other.tun": tuning(OTHER)})
    assert list(read_stock(path, "OTHER.TUN").indices) == ["Other"]
    with pytest.raises(InputError, match=r"absent\.tun: no such tuning file"):
        read_stock(path, "absent.tun")


def test_a_folder_is_read_through_its_only_index_file(tmp_path):
    assert_same_stock(read_stock(save(tmp_path).parent), read_stock(tmp_path / "index.txt"))
    save(tmp_path, {"second.txt": FILES["index.txt"]})
    with pytest.raises(InputError, match=r"several index files; .* index\.txt, second\.txt"):
        read_stock(tmp_path)


@pytest.mark.parametrize(
    ("changes", "name", "message"),
    [
        ({"index.txt": listing(*TABLES, "gone.txt")}, "index.txt", "line 11: lists 'gone.txt'"),
        ({"index.txt": listing("weca.txt")}, "index.txt", "lists no table of catch numbers"),
        ({"canum.txt": FILES["canum.txt"].replace("1 2\n", "2 2\n")}, "index.txt", "sex code 2"),
        ({}, "canum.txt", "this is a data file"),
        ({}, "fleet.txt", "this is a tuning file"),
        ({"a.dat": "# ASAP VERSION 3.0\n# Dab\n# Years\n14\n"}, "a.dat", "ASAP input file ends"),
        ({}, "absent.txt", "no such file"),
    ],
)
def test_wrong_files_are_refused(tmp_path, changes, name, message):
    with pytest.raises(InputError, match=message):
        read_stock(save(tmp_path, changes).with_name(name))


def save_sam(folder, pattern):
    for key, name in SAM_NAMES.items():
        # Type codes in these folders are often wrong.
        title, _, rest = FILES[f"{name}.txt"].split("\n", 2)
        (folder / pattern.format(key)).write_text(f"{title}\n1 2\n{rest}", "utf-8")
    (folder / pattern.format("survey")).write_text(tuning(SURVEY, OTHER, declared=1), "utf-8")


@pytest.mark.parametrize("pattern", ["{}.dat", "{}2.dat", "GOMCOD_{}.DAT", "cod{}.dat"])
def test_a_sam_folder_is_read_by_name_with_all_its_fleets(tmp_path, pattern):
    save_sam(tmp_path, pattern)
    (tmp_path / pattern.format("lf")).write_text(table(2, "0.75", layout=3), "utf-8")
    stock = read_stock(tmp_path)
    assert list(stock.indices) == ["Été", "Other"]
    with pytest.warns(InputWarning, match="before_spawning, so it is taken to be 0"):
        data = stock.to_data()
    assert data.catch_n[..., 0].tolist() == CATCH
    assert (data.biology.m == 0.2).all()
    assert (data.discards_n == data.catch_n / 4).all()


def test_a_sam_folder_keeps_its_surveys_when_an_index_file_leaves_them_out(tmp_path):
    files = {"cod_cn.dat": FILES["canum.txt"], "cod_survey.dat": tuning(OTHER)}
    save(tmp_path, {**files, "index.txt": listing("cod_cn.dat")})
    stock = read_stock(tmp_path)
    assert list(stock.indices) == ["Other"]
    assert "cod_survey.dat" in stock.checksums


@pytest.mark.parametrize("spare", ["cn.dat", "dabdiscn.dat", "cn_old.dat", "survey.dat"])
def test_an_index_file_outranks_a_name_that_looks_like_sams(tmp_path, spare):
    index = save(tmp_path, {spare: table(2, "1", layout=3), "notes.md": "mine"})
    with pytest.warns(InputWarning, match=f"left out {spare}; the stock is that of canum.txt"):
        stock = read_stock(tmp_path)
    assert_same_stock(stock, read_stock(index))
    assert set(stock.spare_files) == {spare, "notes.md"}


def test_an_index_file_that_lists_sams_catch_still_chooses_the_other_files(tmp_path):
    save_sam(tmp_path, "{}.dat")
    save(tmp_path, {"index.txt": listing("cn.dat", "natmor.txt", "fleet.txt")})
    with pytest.warns(InputWarning, match="left out .*nm.dat"):
        assert read_stock(tmp_path).tables["natural_mortality"].attrs["file"] == "natmor.txt"


def test_an_index_file_that_only_repeats_sams_names_changes_nothing(tmp_path):
    save_sam(tmp_path, "{}.dat")
    expected = read_stock(tmp_path)
    (tmp_path / "index.txt").write_text(listing("cn.dat", "cw.dat", "survey.dat"), "utf-8")
    assert_same_stock(read_stock(tmp_path), expected)


def dab_with(folder, **texts):
    """A copy of the dab's own files, with some replaced, or removed by None."""
    shutil.copytree(
        DAB, folder, dirs_exist_ok=True, ignore=shutil.ignore_patterns("*.csv", "*disc*")
    )
    for name, text in texts.items():
        path = folder / name.replace("_", ".")
        path.unlink() if text is None else path.write_text(text)
    return folder


def last_ssb(stock, **settings):
    return float(assess(stock, "sca", **settings)["ssb"][-1])


def test_tables_without_an_index_file_are_known_by_their_type_codes(tmp_path):
    for at, path in enumerate(sorted(dab_with(tmp_path, dab_idx=None).iterdir())):
        path.rename(tmp_path / f"file{at}.txt")
    assert last_ssb(tmp_path) == pytest.approx(25_921, abs=0.5)
    shutil.copy(DAB / "dabsw.dat", tmp_path / "old.txt")
    with pytest.raises(InputError, match=r"old\.txt could hold stock_wt"):
        read_stock(tmp_path)


def test_a_stale_table_that_no_fit_needs_is_left_out(tmp_path):
    stale = table(9, *["0.3"] * 9, layout=5, years="2001 2014")
    dab_with(tmp_path, fold_txt=stale, dab_idx=(DAB / "dab.idx").read_text() + "fold.txt\n")
    with pytest.warns(InputWarning, match=r"fold\.txt.*found 9.*left out"):
        assert last_ssb(tmp_path / "dab.idx") == pytest.approx(25_921, abs=0.5)


@pytest.mark.parametrize("age", [4, 5])
def test_a_plus_group_that_changes_is_pooled_as_the_whole_table_is(tmp_path, age):
    whole = read_stock(DAB / "dab.idx")
    catch = whole.tables["catch_n"].values.copy()
    catch[:5, 4:] = [[row[4:].sum(), -1] for row in catch[:5]]
    rows = (" ".join(map(str, row)) for row in catch)
    dab_with(tmp_path, dabcn_dat=table(2, *rows, years="2001 2014", ages="1 6"))
    with pytest.warns(InputWarning, match=r"dabcn\.dat: the oldest .* 2001-2005.*plus_group=5"):
        ssb = last_ssb(tmp_path / "dab.idx", plus_group=age)
    assert ssb == pytest.approx(last_ssb(whole, plus_group=age), rel=1e-6)
