"""Estimates of memory against measured peaks, and studies that cannot fit."""

import sys
import tracemalloc
from types import SimpleNamespace

import pytest

import mcfish
from mcfish.assessment.registry import ESTIMATORS
from mcfish.cli.console import exit_status
from mcfish.engine import memory
from mcfish.engine.plan import Plan
from mcfish.engine.target import Target
from mcfish.errors import InputError
from mcfish.numerics.memory import _cgroup_limit
from mcfish.numerics.random import Draws
from mcfish.simulation import block, observe, run_block
from mcfish.store.layout import layout_of
from mcfish.store.location import Location
from mcfish.study.document import parse_toml
from mcfish.study.load import load_experiment
from mcfish.study.writing import to_toml
from tests.studies import assert_same_bits, mcfish_process

GB = 10**9


def ring(count):
    return {f"a{at}": {"migration": {f"a{(at + 1) % count}": 0.1}} for at in range(count)}


def document(years, ages, method="perfect", **population):
    own = {"years": [1, years], "ages": [1, ages], "m": 0.2, "weight": 1}
    own |= {"maturity": {"shape": "logistic", "a50": 3, "a95": 5}}
    own |= {"recruitment": {"recruits": 1e5, "sigma": 0.3}}
    selectivity = {"shape": "logistic", "a50": 2, "a95": 4}
    return {
        "replicates": 2,
        "population": own | population,
        "fleets": {"trawl": {"f": 0.3, "cv": 0.1, "selectivity": selectivity}},
        "surveys": {"spring": {"cv": 0.2}},
        "assessment": {"method": method},
    }


def peak_of(work):
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("method", ESTIMATORS)
@pytest.mark.parametrize(("years", "ages", "replicates"), [(45, 12, 1), (24, 8, 48)])
def test_each_method_states_its_peak(method, years, ages, replicates):
    scenario = load_experiment(document(years, ages, method)).scenario(0)
    estimator, settings = ESTIMATORS[method], scenario.stock.assessment
    estimator.fit(observe(scenario, Draws(1, range(1))), settings.model_copy(), False)
    data = observe(scenario, Draws(1, range(replicates)))
    measured = peak_of(lambda: estimator.fit(data, settings, False))
    assert 0.8 < estimator.memory(data, settings).peak(replicates) / measured < 3


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"population.areas": ring(8)},
        {"population.seasons": 12},
        {"fleets": {f"f{at}": {"f": 0.02, "cv": 0.1} for at in range(8)}},
        {"surveys": {f"s{at}": {"cv": 0.1} for at in range(8)}},
        {"fleets.trawl.ageing": {"cv": 0.1}},
        {"loop.first_year": 75, "advice": {"rule": "hockey_stick", "f": 0.2, "trigger": 10}},
        {"assessment.method": "xsa", "diagnostics.peels": 5},
    ],
    ids=lambda changes: next(iter(changes), "plain"),
)
def test_a_scenario_states_its_peak(changes):
    scenario = load_experiment(document(80, 30), changes).scenario(0)
    list(run_block([scenario], 1, range(2)))
    measured = peak_of(lambda: list(run_block([scenario], 1, range(16))))
    assert 0.9 < scenario.memory.peak(16) / measured < 3


OVERSIZE = {method: document(1000, 200, method) for method in ("ica", "sca", "tsa")}
OVERSIZE["areas"] = document(1000, 200, areas=ring(100))
OVERSIZE["ageing"] = document(1000, 200) | {
    "surveys": {f"s{at}": {"ageing": {"cv": 0.1, "year": 500}} for at in range(20)}
}


@pytest.mark.parametrize("name", OVERSIZE)
def test_what_cannot_fit_is_refused_cheaply_and_leaves_no_store(name, tmp_path, monkeypatch):
    monkeypatch.setattr(memory, "room_for_work", lambda processes=1: 3 * GB)
    load_experiment(document(10, 5))

    def run():
        with pytest.raises(InputError, match=r"1,000 years x 200 ages.* GB of memory, and 3.0 GB"):
            mcfish.run(OVERSIZE[name], tmp_path / "a.zarr")

    assert peak_of(run) < 0.2 * GB
    assert not any(tmp_path.iterdir())
    study = load_experiment(OVERSIZE[name])
    # Filling that much memory once takes longer than this.
    assert Plan(study, layout_of(study)).seconds > 5


@pytest.mark.skipif(sys.platform != "linux", reason="needs RLIMIT_AS")
def test_check_honours_a_limit_on_address_space(tmp_path):
    import resource

    (path := tmp_path / "large.toml").write_text(to_toml(OVERSIZE["sca"]))
    limit = 3 * GB, 3 * GB
    done = mcfish_process(
        "check", path, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, limit)
    )
    assert done.returncode == 2
    assert done.stderr.startswith(f"error: {path}: is too large")


def test_the_least_limit_of_any_enclosing_cgroup_holds(tmp_path):
    files = {
        "v2": "0::/job/step",
        "job/memory.max": "2000",
        "job/step/memory.max": "max",
        "v1": "3:cpu:/other\n4:memory:/hidden/in/a/container",
        "memory/memory.limit_in_bytes": "700",
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    found = [_cgroup_limit(tmp_path / name, tmp_path) for name in ("v2", "v1", "none")]
    assert found == [2000, 700, float("inf")]


def test_a_cluster_is_judged_by_its_own_workers(tmp_path, monkeypatch):
    monkeypatch.setattr(memory, "room_for_work", lambda processes=1: 16 * GB / processes)

    def ask(*limits):
        workers = {at: {"memory_limit": each} for at, each in enumerate(limits)}
        client = SimpleNamespace(scheduler_info=lambda **_: {"workers": workers})
        study, location = load_experiment(OVERSIZE["ica"]), Location.of(tmp_path / "a.zarr")
        memory.refuse_if_too_large(study, location, Target(client=client), client, None)

    ask(4 * GB, 64 * GB)
    ask()
    with pytest.raises(InputError, match="available to a worker"):
        ask(4 * GB)
    study = load_experiment(document(600, 100, "ica"))
    assert 3.2 * GB < memory.least_bytes(study, layout_of(study)) < 4.2 * GB
    monkeypatch.setattr(memory, "machine_bytes", lambda: 18 * GB)
    assert memory.workers_that_fit(study, layout_of(study), 8) == 3


@pytest.mark.parametrize(("machine", "fewest", "most"), [(1, 1, 1), (7.4, 6, 12), (64, 16, 16)])
def test_a_laptops_workers_stay_under_the_threshold_for_pausing(monkeypatch, machine, fewest, most):
    monkeypatch.setattr(memory, "machine_bytes", lambda: machine * 2**30)
    study = load_experiment("herring-mixing")
    workers = memory.workers_that_fit(study, layout_of(study), 16)
    assert fewest <= workers <= most
    assert 0.8 * machine * 2**30 / workers > 437 * 2**20  # the most that one was seen to hold


def test_a_smaller_batch_gives_the_same_bits_and_a_finished_store_opens(tmp_path, monkeypatch):
    study = load_experiment(document(20, 6, "xsa"), {"replicates": 8})
    mcfish.run(study, tmp_path / "whole.zarr", progress=False)
    needs = study.scenario(0).memory
    monkeypatch.setattr(block, "_SMALL_BYTES", 0)
    monkeypatch.setattr(block, "room_for_work", lambda processes: needs.peak(7))
    batches = [each.replicates for each in run_block(study.scenarios, 1, range(8))]
    assert batches == [range(3), range(3, 6), range(6, 8)]
    mcfish.run(study, tmp_path / "cut.zarr", progress=False)
    assert_same_bits(tmp_path / "whole.zarr", tmp_path / "cut.zarr")
    monkeypatch.setattr(memory, "least_bytes", lambda *_: 1e15)
    assert mcfish.run(study, tmp_path / "whole.zarr", progress=False).sizes["replicate"] == 8
    with pytest.raises(InputError, match="too large"):
        mcfish.run(study, tmp_path / "whole.zarr", replicates=9)


@pytest.mark.parametrize("form", ["{} = 1", "[{}]", "[[{}]]", "x = {{ {} = 1 }}"])
@pytest.mark.parametrize("part", ["a", "1 ", '"a b"', "'#'"])
def test_a_key_of_very_many_parts_is_refused_before_it_is_parsed(form, part):
    text = 'title = """a\nb"""\n' + form.format(".".join([part] * 30_000))

    def read():
        with pytest.raises(InputError, match=r"s\.toml: line 3: a key is too deeply nested"):
            parse_toml(text, "s.toml")

    assert peak_of(read) < 1e7


def test_dots_in_text_and_numbers_are_no_key():
    dots = "." * 50
    text = f"# {dots}\na = '{dots}'\nb = '''\n{dots}'''\nc = \"\\\"{dots}\"\nd = [{'0.1, ' * 50}]"
    assert list(parse_toml(text, "s.toml")) == [*"abcd"]
    with pytest.raises(InputError, match="too deeply nested"):
        load_experiment("quickstart", {"population" + ".a" * 30_000: 1})


def test_a_memory_error_ends_as_a_message(monkeypatch, capsys):
    def fail(study):
        raise MemoryError("Unable to allocate 19 GiB")

    monkeypatch.setattr("mcfish.cli.check.print_check", fail)
    monkeypatch.setattr("warnings.showwarning", None)
    assert exit_status(["check", "quickstart"]) == 1
    assert "ran out of memory (Unable to allocate 19 GiB)" in capsys.readouterr().err
