"""The figures that are added up during a run, against the summary of its store."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from mcfish import open_results
from mcfish.engine.identity import code_version
from mcfish.engine.plan import Plan
from mcfish.engine.run import claim_store, holding
from mcfish.engine.tally import CATCH, Tally, count_block, merged, variables_counted
from mcfish.engine.task import Job, run_task
from mcfish.stats.summaries import as_shown, headlines, summarise, summarise_loop
from mcfish.store.header import read_header
from mcfish.store.location import Location
from mcfish.store.progress import read_progress
from tests.simulation.test_loop import LOOP
from tests.simulation.test_stocks import STOCKS
from tests.studies import NOISY, small

pytestmark = pytest.mark.filterwarnings("ignore:surveys.spring.q")

BLIND = {"grid.q": {"set": "surveys.spring.q", "values": [0, 1]}, "assessment.shk_f": False}
GRID = {"grid.q": {"set": "surveys.spring.q", "values": [1, 2]}}
METHODS = {"grid.method": {"set": "assessment.method", "values": ["xsa", "production"]}}
ENDS = {"grid.end": {"set": "population.years", "values": [[2001, 2010], [2001, 2012]]}}


def counted(study, store):
    location = Location.of(store)
    with holding(claim := claim_store(study, location, 7)):
        layout = read_header(location).layout
        complete = read_progress(location, layout).complete
        tally = Tally(layout, complete)
        for task in Plan(study, layout, complete).tasks(2):
            written = run_task(Job(location, claim.id, code_version()), task)
            tally.add(merged([each.counts for each in written]), stored_before=task.checking)
    return tally.figures()


def assert_as_summarised(figures, ds):
    assert (figures.done.tolist(), figures.uncounted) == (
        [ds.sizes["replicate"]] * ds.sizes["scenario"],
        0,
    )
    for statistic in set(figures.statistic.ravel()) - {""}:
        if statistic == CATCH:
            table, name = summarise_loop(ds).table, "mean_catch"
        else:
            table, name = as_shown(summarise(ds, [statistic.split()[-1]]).table), "mean_bias"
        own = figures.statistic.ravel() == statistic
        if statistic != CATCH:
            assert_allclose(figures.n.ravel()[own], table["n"][own].astype(float))
        assert_allclose(figures.value.ravel()[own], table[name][own], rtol=1e-9)
        assert_allclose(figures.se.ravel()[own], table[f"{name}_se"][own], rtol=1e-7, atol=1e-12)
    table = (summarise_loop if "advised_catch" in ds else lambda x: summarise(x, ["ssb"]))(ds).table
    columns = ["n_converged", "n_iteration_limit", "n_on_bound", "n_failed"]
    assert figures.fits[..., 1:].reshape(-1, 4).tolist() == table[columns].to_numpy().tolist()


@pytest.mark.parametrize("changes", [BLIND, METHODS | ENDS, STOCKS | GRID])
def test_the_bias_is_the_summarys_headline(changes, tmp_path):
    figures = counted(small(NOISY | changes | {"replicates": 25}), tmp_path / "a")
    ds = open_results(tmp_path / "a")
    assert_as_summarised(figures, ds)
    assert list(figures.statistic.ravel()) == [x.statistic if x.n else "" for x in headlines(ds)]


@pytest.mark.parametrize("changes", [BLIND, STOCKS])
def test_a_loop_has_its_mean_catch_and_a_fit_for_each_year(changes, tmp_path):
    figures = counted(small(NOISY | LOOP | changes | {"replicates": 10}), tmp_path / "a")
    assert set(figures.statistic.ravel()) == {CATCH}
    assert_as_summarised(figures, open_results(tmp_path / "a"))


def test_an_extended_and_damaged_store_is_counted_once(tmp_path):
    counted(small(NOISY | GRID | {"replicates": 17}), tmp_path / "a")
    chunks = (path for path in (tmp_path / "a/ssb_est").rglob("*") if path.is_file())
    min(path for path in chunks if path.name != "zarr.json").write_bytes(b"cut")
    figures = counted(small(NOISY | GRID | {"replicates": 30}), tmp_path / "a")
    assert figures.n.ravel().tolist() == [30, 30]
    assert_as_summarised(figures, open_results(tmp_path / "a"))


def test_a_truth_of_zero_in_one_scenario_scales_the_bias_in_all(tmp_path):
    study = small(NOISY | GRID | {"replicates": 21})
    counted(study, tmp_path / "a")
    ds, layout = (
        open_results(tmp_path / "a").load(),
        read_header(Location.of(tmp_path / "a")).layout,
    )
    ds["ssb_true"][1, 3], ds["ssb_est"][0, 5] = 0.0, np.inf
    tally = Tally(layout)
    for scenario, block in np.ndindex(2, 3):
        rows = list(layout.replicates_of(block))
        chunks = {name: ds[name].values[scenario, rows] for name in variables_counted(layout)}
        tally.add(count_block(study, layout, scenario, block, chunks))
    assert set(tally.figures().statistic.ravel()) == {"scaled bias of ssb"}
    assert_as_summarised(tally.figures(), ds)
