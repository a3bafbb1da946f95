"""How users' functions are found, and how they reach workers that have none of their files."""

import importlib
import json
import threading

import pytest
from distributed import Client

import mcfish
from mcfish import InputError
from mcfish.plugins import registry
from tests.engine.cluster import Cluster
from tests.studies import NOISY, SMALL, assert_same_bits, small, wait_for

SOURCE = """\
import mcfish

TIMES = 3

def scaled(values):
    return values * TIMES

@mcfish.estimator
def tripled(stock):
    return {"n": scaled(stock.tables["catch_n"]), "f": stock.tables["natural_mortality"]}
"""
RUN = ("quickstart", "--replicates", 2, "--set", "assessment.method=tripled", "-q")


def test_a_store_goes_on_only_with_the_same_function(cli, tmp_path):
    def run(source, *more):
        (tmp_path / "mine.py").write_text(source, "utf-8-sig")
        return cli("run", *RUN, "--plugin", "mine.py", *more)

    assert run(SOURCE)[0] == 0
    assert run(f"# A comment.\nUNUSED = 1\n{SOURCE}", "--replicates", 3)[0] == 0
    for old, new in [("= 3", "= 4"), ("* TIMES", "+ TIMES"), ('"catch_n"', '"catch_wt"')]:
        status, _, error = run(SOURCE.replace(old, new))
        assert (status, "the estimator tripled has changed" in error) == (2, True)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("x = 1\n1 / 0", "mine.py: ZeroDivisionError: division by zero (mine.py, line 2)"),
        ("def f(:", "mine.py: SyntaxError"),
        ("def f(stock): pass", "mine.py: has no function marked"),
        (None, "mine.py"),
    ],
)
def test_a_bad_file_is_explained(cli, tmp_path, source, message):
    if source:
        (tmp_path / "mine.py").write_text(source)
    status, _, error = cli("check", "quickstart", "--plugin", "mine.py")
    assert (status, error.startswith(f"error: {message}")) == (2, True)


def test_an_entry_point_is_imported_only_when_it_is_named(tmp_path, monkeypatch, request):
    (tmp_path / "kit-1.dist-info").mkdir()
    (tmp_path / "kit-1.dist-info" / "METADATA").write_text("Name: kit\nVersion: 1\n")
    (tmp_path / "kit-1.dist-info" / "entry_points.txt").write_text(
        "[mcfish.harvest_rules]\nfixed = fish_kit:rule\nbroken = no_such_kit:rule\n"
    )
    (tmp_path / "fish_kit.py").write_text("def rule(situation):\n    return {'catch': 12}")
    monkeypatch.syspath_prepend(tmp_path)
    registry._entry_points.cache_clear()
    request.addfinalizer(registry._entry_points.cache_clear)
    ds = mcfish.run(small({"advice.rule": "fixed"}), tmp_path / "a", progress=False)
    assert (ds["tac_est"] == 12).all()
    with pytest.raises(InputError, match="no_such_kit:rule cannot be loaded"):
        small({"advice.rule": "broken"})


def test_a_function_that_cannot_travel_is_refused_before_a_store_is_made(tmp_path):
    lock = threading.Lock()
    mcfish.estimator(lambda stock: lock, name="locked")
    with pytest.raises(InputError, match="locked cannot be sent to workers"):
        mcfish.run(small({"assessment.method": "locked"}), tmp_path / "a", progress=False)
    assert not (tmp_path / "a").exists()


def test_functions_reach_a_worker_that_has_none_of_their_files(
    cli, tmp_path, tmp_path_factory, monkeypatch, request
):
    cluster = Cluster(tmp_path_factory.mktemp("cluster"))
    request.addfinalizer(cluster.close)
    (tmp_path / "fish_methods.py").write_text(SOURCE)
    own = (*RUN, "--plugin", "fish_methods.py")
    assert cli("run", *own, "-o", "here")[0] == 0
    cluster.add_worker()
    assert cli("run", *own, "-o", "there", "--scheduler", cluster.address, "--detach")[0] == 0
    wait_for(
        lambda: json.loads(cli("status", "there", "--format", "json")[1])["state"] != "running"
    )
    assert_same_bits("here", "there")

    # Another function of the same name, from a module that only this process can import.
    (tmp_path / "fish_methods.py").write_text(SOURCE.replace("= 3", "= 5"))
    monkeypatch.syspath_prepend(tmp_path)
    importlib.import_module("fish_methods")
    changes = NOISY | {"assessment.method": "tripled", "replicates": 3}
    mcfish.run(SMALL, "a", changes=changes, progress=False)
    with Client(cluster.address, set_as_default=False) as client:
        mcfish.run(SMALL, "b", changes=changes, client=client, progress=False)
    assert_same_bits("a", "b")
