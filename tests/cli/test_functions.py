"""Each Python function gives what its command gives."""

import io
import json
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mcfish
from mcfish import InputError
from tests.studies import SMALL

pytestmark = pytest.mark.filterwarnings("ignore::mcfish.FitWarning", "ignore::mcfish.InputWarning")


@pytest.fixture(autouse=True)
def no_figures(monkeypatch):
    for name in ("bias", "classes", "loop", "ranking"):
        monkeypatch.setattr(f"mcfish.reporting.{name}.drawn", lambda *_: ())


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    path = tmp_path_factory.mktemp("stores") / "cod.zarr"
    mcfish.run("quickstart", path, replicates=3, progress=False)
    return path


@pytest.fixture
def stock(cli):
    assert cli("init", "--lowestoft", "data")[0] == 0
    return "data/index.txt"


def files_in(folder):
    found = (path for path in Path(folder).rglob("*") if path.is_file())
    return {path.relative_to(folder): path.read_bytes() for path in found}


def test_check(cli):
    found = mcfish.check("quickstart", replicates=7, changes={"grid.cv.values": [0.2]})
    assert found["scenarios"] == [{"reporting": level, "cv": 0.2} for level in ("full", "hidden")]
    out = cli("check", "quickstart", "--replicates", 7, "--set", "grid.cv.values=[0.2]")[1]
    assert f"= {found['realisations']} realisations" in out
    assert f"in {found['files']:,} files" in out
    assert json.loads(json.dumps(found))["realisations"] == 14


def test_status(cli, store):
    assert mcfish.status(store) == json.loads(cli("status", store, "--format", "json")[1])


def test_summary(cli, store):
    out = cli("summary", store, "--format", "csv", "--quantity", "ssb", "--year", 2015)[1]
    table = mcfish.summary(store, quantities="ssb", year=2015)
    pd.testing.assert_frame_equal(table, pd.read_csv(io.StringIO(out)), check_dtype=False)
    ds = mcfish.open_results(store).sel(year=2015)
    errors = (ds["ssb_est"] / ds["ssb_true"] - 1).mean("replicate")
    np.testing.assert_allclose(table["mean_bias"], errors)


def test_a_summary_warns_where_the_command_cautions(store):
    ds = mcfish.open_results(store).compute()
    ds["status"][:] = ds["status"].attrs["flag_meanings"].split().index("iteration_limit")
    with pytest.warns(mcfish.FitWarning, match="All 18 fits stopped at the iteration limit"):
        mcfish.summary(ds, quantities="ssb")


def test_report(cli, store):
    assert cli("report", store, "-o", "command.html")[0] == 0
    path = mcfish.report(mcfish.open_results(store))
    assert (path, path.read_bytes()) == (Path("cod.html"), Path("command.html").read_bytes())


def test_export(cli, store):
    assert cli("export", store, "-o", "command")[0] == 0
    assert files_in(mcfish.export(mcfish.open_results(store), "own")) == files_in("command") != {}


def test_replay(cli, store):
    data, truth, fit = mcfish.replay(store, scenario=4, replicate=np.int64(2))
    assert not list(Path().iterdir())
    stored = mcfish.open_results(store).sel(scenario=4, replicate=2)
    np.testing.assert_array_equal(truth["ssb"], stored["ssb_true"])
    np.testing.assert_array_equal(fit["ssb"], stored["ssb_est"])
    assert cli("replay", store, "--scenario", 4, "--replicate", 2, "-o", "command")[0] == 0
    mcfish.replay(store, "own", scenario=4, replicate=2)
    assert files_in("own") == files_in("command")
    written = mcfish.read_stock("command/index.txt")
    np.testing.assert_allclose(data.tables["catch_n"], written.tables["catch_n"])


def test_a_replay_of_several_stocks_asks_which_to_return(cli):
    one = {name: SMALL[name] for name in ("population", "fleets", "surveys", "assessment")}
    other = one | {"population": one["population"] | {"m": 0.4}}
    ds = mcfish.run({"replicates": 1, "stocks": {"a": one, "b": other}}, "s", progress=False)
    with pytest.raises(InputError, match="give stock= one of a, b"):
        mcfish.replay("s")
    truth = mcfish.replay("s", stock="b").truth
    np.testing.assert_array_equal(truth["ssb"], ds["ssb_true"].sel(stock="b").squeeze())


@pytest.mark.parametrize("study", [None, "quickstart"])
def test_condition(cli, stock, study):
    words = [study] if study else []
    assert cli("init", *words, "--from", stock, "--set", "seed=7", "-o", "command.toml")[0] == 0
    made = mcfish.condition(stock, "own.toml", study=study, changes={"seed": 7})
    text = Path("command.toml").read_text()
    assert (Path("own.toml").read_text(), made.seed) == (text, 7)
    assert made.document == tomllib.loads(text)
    with pytest.raises(InputError, match="exists already"):
        mcfish.condition(stock, "own.toml", study=study)


def test_stress(cli, stock):
    assert (
        cli("stress", stock, "-o", "command", "--replicates", 2, "--seed", 3, "--usual-sizes")[0]
        == 0
    )
    results = mcfish.stress(stock, "own", usual_sizes=True, replicates=2, seed=3, progress=False)
    assert results.equals(mcfish.open_results("command/results.zarr"))
    for name in ("study.toml", "report.html"):
        assert Path("own", name).read_bytes() == Path("command", name).read_bytes()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda _: mcfish.check("quikstart"), "did you mean 'quickstart'"),
        (lambda _: mcfish.status("nothing.zarr"), "no store here"),
        (lambda _: mcfish.summary(3), "a store is a path or a URL"),
        (lambda store: mcfish.summary(store, quantities="sbb"), "did you mean 'ssb'"),
        (lambda store: mcfish.report(store, periods={"a": (2010, 2012)}), "for a closed loop"),
        (lambda store: mcfish.export(store, "out", format="xlsx"), "no format 'xlsx'"),
        (lambda store: mcfish.replay(store, "out", replicate=1.5), "has replicates 0 to 2"),
        (lambda store: mcfish.replay(store, "out", stock="cod"), "has one stock"),
        (lambda _: mcfish.condition({"a": "x"}), "give it as study="),
        (lambda _: mcfish.condition("x", study="herring-mixing"), "has named stocks"),
        (lambda _: mcfish.condition({"a": "x"}, study="quickstart"), "has one stock"),
        (lambda _: mcfish.stress("nothing.idx", "out"), "no such file"),
    ],
)
def test_bad_input_is_named_and_leaves_nothing(cli, store, call, message):
    with pytest.raises(InputError, match=message):
        call(store)
    assert not list(Path().iterdir())
