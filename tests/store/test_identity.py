"""A store never mixes the numbers of two studies, sources or processors."""

import importlib
import json
import shutil
import sys
import time
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr
from distributed import Client

import mcfish
from mcfish import InputError, InputWarning
from mcfish.engine import identity, sample
from mcfish.engine.plan import Task
from mcfish.engine.run import claim_store, holding
from mcfish.engine.task import Job, run_task
from mcfish.plugins.plugin import SourceFile
from mcfish.plugins.registry import plugins_in, using
from mcfish.simulation import block
from mcfish.store.claim import Claim
from mcfish.store.location import Location
from mcfish.study.load import load_experiment
from tests.studies import GRID, NOISY, SMALL, assert_same_bits, files_of, small

pytestmark = pytest.mark.filterwarnings("error::mcfish.InputWarning")

CHANGES = {"population.recruitment.sigma": 0.5} | GRID
OTHERS = {"source": "0.2.0 (source 00000000)", "processor": "z80-0", "packages": "numpy 1"}


def run(store, **options):
    return mcfish.run(small(CHANGES), store, progress=False, **options)


def writers(store):
    return json.loads(mcfish.open_results(store).attrs["writers"])


@pytest.fixture(scope="module")
def longer(tmp_path_factory):
    store = tmp_path_factory.mktemp("longer") / "a.zarr"
    run(store, replicates=60)
    return store


def become(patch, field, *, error=0.0, only=lambda result: True):
    """Pass for another writer, whose estimates of SSB are out by `error` where `only` holds."""
    this_writer, outputs = identity.this_writer, block.outputs

    def other_writer(study):
        return replace(this_writer(study), **{field: OTHERS[field]})

    def other_outputs(result, control):
        found = outputs(result, control)
        factor = np.where(only(result), 1 + error, 1)
        return found | {
            "ssb_est": replace(found["ssb_est"], values=found["ssb_est"].values * factor)
        }

    patch.setattr(identity, "this_writer", other_writer)
    patch.setattr("mcfish.engine.run.this_writer", other_writer)
    patch.setattr(block, "outputs", other_outputs)


@pytest.fixture
def written(tmp_path, monkeypatch):
    def write(field="source", **difference):
        with monkeypatch.context() as patch:
            become(patch, field, **difference)
            run(tmp_path / "a.zarr", block_size=10)
        return tmp_path / "a.zarr"

    return write


def test_a_store_names_its_writer_and_the_same_one_recomputes_nothing(tmp_path, monkeypatch):
    run(tmp_path)
    monkeypatch.delattr(identity, "recompute_sample")
    run(tmp_path, replicates=60)
    (writer,) = writers(tmp_path)
    assert writer["source"].startswith("0.2.0 (source ")
    assert writer["processor"] == identity.processor()


@pytest.mark.parametrize("field", OTHERS)
def test_another_writer_with_the_same_numbers_goes_on_and_is_recorded(written, longer, field):
    run(store := written(field), replicates=60)
    assert_same_bits(store, longer)
    first, second = writers(store)
    assert (first[field], first["realisations_agreed"]) == (OTHERS[field], 0)
    assert second[field] != OTHERS[field]
    assert second["realisations_agreed"] == 40


@pytest.mark.parametrize("field", OTHERS)
@pytest.mark.parametrize("need", ["extending", "resuming", "repairing"])
def test_other_numbers_are_refused_and_nothing_is_lost(written, field, need):
    store = written(field, error=3e-16)
    if need == "resuming":
        (store / "status/c.1.3").unlink()
        Claim(Location.of(store)).release("interrupted")
    if need == "repairing":
        (store / "n_est/c.1.2.0.0").unlink()
    before = files_of(store)
    with pytest.raises(InputError, match=r"ssb_est of scenario 0, .* another store") as refusal:
        run(store, replicates=60 if need == "extending" else 40)
    assert OTHERS[field] in str(refusal.value)
    assert files_of(store) == before


@pytest.mark.parametrize(("error", "finding"), [(0, "is the same"), (0.02, "the numbers differ")])
def test_a_finished_store_of_other_source_is_returned_with_a_notice(written, error, finding):
    store = written(error=error)
    before, times = files_of(store), store.stat().st_mtime_ns
    with pytest.warns(InputWarning, match=f"source 00000000.* returned as it is; .*{finding}"):
        assert run(store)["ssb_est"].notnull().all()
    assert (files_of(store), store.stat().st_mtime_ns) == (before, times)


def test_labels_are_repaired_whatever_the_numbers(written):
    store = written(error=0.02)
    before = files_of(store)
    (store / "year/c.0").unlink()
    with pytest.warns(InputWarning, match="the numbers differ"):
        run(store)
    assert files_of(store) == before


def test_a_change_to_one_method_of_a_large_grid_is_found(tmp_path, monkeypatch):
    grid = {
        "grid.method": {"set": "assessment.method", "values": ["perfect", "xsa"]},
        "grid.f": {"set": "fleets.trawl.f", "values": [0.1, 0.2, 0.3, 0.4, 0.5, 0.6]},
        "grid.exclude": {"method": "xsa", "f": [0.1, 0.2, 0.3, 0.5, 0.6]},
    }
    study = small(NOISY | grid)
    monkeypatch.setattr(sample, "SAMPLE_SECONDS", 0)
    assert len(sample.choose_scenarios(study, range(len(study)))) == 2
    with monkeypatch.context() as patch:
        become(patch, "source", error=0.02, only=lambda result: result.estimate.iterations > 0)
        mcfish.run(study, tmp_path, replicates=2, progress=False)
    with pytest.raises(InputError, match="ssb_est of scenario 6"):
        mcfish.run(study, tmp_path, progress=False)


def test_a_sample_has_every_level_and_is_bounded():
    values = [round(0.1 + 0.01 * step, 2) for step in range(12)]
    keys = {"f": "fleets.trawl.f", "cv": "surveys.spring.cv", "m": "assessment.m"}
    study = small({f"grid.{name}": {"set": key, "values": values} for name, key in keys.items()})
    chosen = sample.choose_scenarios(study, range(len(study)))
    assert len(chosen) <= 200
    for name in keys:
        assert {study.grid.labels(each)[name] for each in chosen} == set(values)


def test_workers_that_differ_are_refused_and_the_store_is_finished_again(written, longer, tmp_path):
    store = written("processor", error=1e-9)
    before = files_of(store)
    closed = {
        "protocol": "tcp://",
        "host": "127.0.0.1",
        "worker_dashboard_address": "127.0.0.1:0",
        "dashboard_address": "127.0.0.1:0",
        "set_as_default": False,
    }
    with Client(processes=False, n_workers=1, threads_per_worker=1, **closed) as client:
        with pytest.raises(InputError, match=r"on a worker, .* on the processor z80"):
            run(store, replicates=60, client=client)
        assert files_of(store) == before
        shutil.rmtree(store)
        run(written("processor"), replicates=60, client=client)
    assert_same_bits(store, longer)
    assert [each["realisations_agreed"] for each in writers(store)] == [0, 40]


def test_a_second_kind_of_worker_on_an_empty_store_waits_for_a_block(tmp_path, monkeypatch):
    study, location = small(CHANGES), Location.of(tmp_path)

    def first_kind_writes(_):
        with monkeypatch.context() as patch:
            become(patch, "processor", error=0.02)
            run_task(Job(location, claim.id, identity.code_version()), Task("", ((0, 0),)))

    with holding(claim := claim_store(study, location, None)):
        with monkeypatch.context() as patch:
            become(patch, "processor")
            identity.admit(study, location, claim.id)
        clock = SimpleNamespace(monotonic=time.monotonic, sleep=first_kind_writes)
        monkeypatch.setattr(identity, "time", clock)
        with pytest.raises(InputError, match="on the processor z80"):
            identity.admit(study, location, claim.id)


TWO = {"spring": {"timing": 0.25, "cv": 0.05}, "autumn": {"timing": 0.75, "cv": 0.6}}


def in_both_orders(assessment):
    study = SMALL | {"assessment": assessment}
    return (study | {"surveys": dict(each)} for each in (TWO.items(), reversed(TWO.items())))


@pytest.mark.parametrize(
    "assessment", [{"method": "xsa", "fleets": [1]}, {"method": "sca", "index_weight": [1, 0.01]}]
)
def test_an_order_of_tables_that_changes_results_is_another_study(tmp_path, assessment):
    first, swapped = in_both_orders(assessment)
    mcfish.run(first, tmp_path, progress=False)
    before = files_of(tmp_path)
    with pytest.raises(InputError, match=r"another study \(the order of surveys is spring, autumn"):
        mcfish.run(swapped, tmp_path, progress=False)
    assert files_of(tmp_path) == before
    assert load_experiment(swapped).difference_from(load_experiment(first))


def test_an_order_that_changes_nothing_is_the_same_study(tmp_path):
    first, swapped = in_both_orders({"method": "xsa", "fleets": ["autumn"]})
    swapped["population"] = dict(reversed(swapped["population"].items()))
    mcfish.run(first, tmp_path / "a", progress=False)
    for store in "ab":
        mcfish.run(swapped, tmp_path / store, replicates=60, progress=False)
    assert_same_bits(tmp_path / "a", tmp_path / "b")


PLUGIN = """
import mcfish, numpy as np
{outside}

@mcfish.estimator(name="by_helper")
def fit(data):
    {inside}
    n = np.full((12, 6), 100.0 * {call})
    return {{"n": n, "f": n / 1000}}
"""


@pytest.mark.parametrize(
    "way",
    [
        {"outside": "import near", "inside": "", "call": "near.scale()"},
        {"outside": "from near import scale", "inside": "", "call": "scale()"},
        {"outside": "", "inside": "import near", "call": "near.scale()"},
    ],
)
def test_a_change_in_a_module_that_a_plug_in_imports_is_found(tmp_path, monkeypatch, way):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    (tmp_path / "near.py").write_text("import far\ndef scale(): return far.SCALE")

    def run_with(far, replicates):
        (tmp_path / "far.py").write_text(far)
        importlib.invalidate_caches()
        plugins_in.cache_clear()
        try:
            with using(plugins_in(SourceFile("own.py", PLUGIN.format(**way)))):
                study = small({"assessment.method": "by_helper", "replicates": replicates})
                return mcfish.run(study, tmp_path / "a.zarr", progress=False)
        finally:
            for name in ("near", "far"):
                sys.modules.pop(name, None)

    assert run_with("SCALE = 2", 2)["ssb_est"].notnull().all()
    run_with("SCALE = 2  # the same", 3)
    with pytest.raises(InputError, match="a module that its plug-in imports changed"):
        run_with("SCALE = 3", 4)
    with pytest.warns(InputWarning, match="the numbers differ"):
        run_with("SCALE = 3", 3)


def test_a_store_without_a_later_variable_is_extended_without_it(tmp_path, longer, cli):
    run(store := tmp_path / "a.zarr")
    group = json.loads((store / "zarr.json").read_text())
    group["attributes"]["variables"].remove("biomass_est")
    del group["attributes"]["writers"]
    (store / "zarr.json").write_text(json.dumps(group).replace("0.2.0", "0.1.0.dev0"))
    shutil.rmtree(store / "biomass_est")
    expected = mcfish.open_results(longer).drop_vars("biomass_est")
    xr.testing.assert_equal(run(store, replicates=60), expected)
    assert [each["source"].split()[0] for each in writers(store)] == ["0.1.0.dev0", "0.2.0"]
    assert cli("summary", store)[0] == 0


def test_replay_says_when_it_is_not_the_stored_realisation(written, longer, cli):
    words = ("--scenario", 1, "--replicate", 33)
    assert cli("replay", longer, *words, "-o", "same")[::2] == (0, "")
    status, _, err = cli("replay", written(error=0.02), *words, "-o", "other")
    assert status == 0
    assert "ssb_est of scenario 1, replicate 33 is" in err
    assert Path("other/index.txt").exists()
