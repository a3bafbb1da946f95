import re

import numpy as np
import pytest
import tomlkit
from distributed import LocalCluster

import mcfish
from mcfish import running as precision
from mcfish.engine import clusters
from mcfish.stats.summaries import headlines
from tests.studies import GRID, NOISY, SMALL, assert_same_bits, small

LOOP = {"advice": {"rule": "constant_f", "f": 0.3}, "loop": {"first_year": 2011}}


def run(tmp_path, changes, store="a.zarr", **options):
    return mcfish.run(small(changes), tmp_path / store, progress=False, **options)


def standard_errors(ds):
    error = (ds["ssb_est"] / ds["ssb_true"] - 1).sel(year=2012)
    return (error.std("replicate", ddof=1) / np.sqrt(error.count("replicate"))).values


def test_the_noisiest_scenario_decides_and_the_result_is_a_plain_run(tmp_path):
    ds = run(tmp_path, GRID, precision=0.005)
    quiet, noisy = standard_errors(ds)
    assert quiet < 0.003 < 0.004 < noisy < 0.005
    run(tmp_path, GRID, "b.zarr", replicates=ds.sizes["replicate"])
    assert_same_bits(tmp_path / "a.zarr", tmp_path / "b.zarr")
    assert run(tmp_path, GRID, precision="0.5%").sizes == ds.sizes


def test_failed_fits_and_methods_without_ssb_are_allowed_for(tmp_path):
    ds = run(tmp_path, GRID).load()
    ds["status"][0, 10:] = 4
    ds["biomass_est"][1] = ds["biomass_true"][1] * (1 + np.arange(40)[:, None] % 2)
    ds["ssb_est"][1] = np.nan
    failing, ageless = headlines(ds)
    assert (failing.n, ageless.n, ageless.statistic) == (10, 40, "bias of biomass")
    assert failing.se == pytest.approx(standard_errors(ds.isel(scenario=0, replicate=slice(10))))
    assert ageless.se == pytest.approx(0.5 / np.sqrt(39))


def test_a_loop_is_judged_by_its_median_ratio_and_an_open_one_beside_it_by_bias(tmp_path):
    grid = {"grid.managed": {"yes": {}, "no": {"loop": False}}}
    ds = run(tmp_path, NOISY | LOOP | grid)
    closed, open_ = headlines(ds)
    assert closed.se == mcfish.stats.median_ratio(ds, "ssb")["median_ratio_se"].values[0, 0]
    assert open_.se == pytest.approx(standard_errors(ds)[1])


def test_the_command_reports_its_plan_and_never_stops_on_a_handful(cli, tmp_path):
    (tmp_path / "s.toml").write_text(tomlkit.dumps(small(NOISY).document))
    status, out, err = cli("run", "s.toml", "--precision", "4%", "--replicates", 1)
    assert (status, "SSB 2012" in out) == (0, True)
    planned = int(re.search(r"only 1 fit\(s\); 4% needs about (\d+)", err)[1])
    assert 30 <= planned == mcfish.open_results("s.zarr").sizes["replicate"] < 40
    assert "Precision of 4% reached" in err


def test_one_cluster_serves_every_round(tmp_path, monkeypatch):
    started = []

    def in_threads(**options):  # which start sooner than processes
        started.append(LocalCluster(**options | {"processes": False, "protocol": "tcp"}))
        return started[-1]

    monkeypatch.setattr(clusters, "LocalCluster", in_threads)
    assert run(tmp_path, NOISY, precision=0.04, replicates=5, workers=1).sizes["replicate"] > 5
    assert [each.status.name for each in started] == ["closed"]


def test_the_rounds_are_bounded(tmp_path, monkeypatch):
    monkeypatch.setattr(precision, "MOST_EXTENSIONS", 0)
    with pytest.raises(mcfish.RunError, match=r"0\.1% was not reached .* at 100 replicates"):
        run(tmp_path, NOISY, precision=0.001)


@pytest.mark.parametrize(
    ("changes", "asked", "message"),
    [
        ({}, 0.01, "the same in all replicates"),
        (NOISY, "0.0001%", "over the limit of 10,000,000"),
        (NOISY, 1e-300, "over the limit"),
        (NOISY | {"fleets.trawl.reported": 0}, 0.01, "none of 100 replicates has a usable fit"),
    ],
)
def test_a_pilot_that_cannot_lead_there_is_refused(tmp_path, changes, asked, message):
    with pytest.raises(mcfish.InputError, match=message):
        run(tmp_path, changes, precision=asked)


@pytest.mark.parametrize("asked", [0, -0.01, "nan", "inf", "100%", "%", "fine", True, [0.01]])
def test_what_is_no_precision_is_refused_before_any_work(tmp_path, asked):
    with pytest.raises(mcfish.InputError, match="should be a fraction"):
        mcfish.run(SMALL, tmp_path / "a.zarr", precision=asked)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("words", "message"),
    [(["0.2"], "for 0.2% write 0.002"), (["0.2%", "--detach"], "cannot take --detach")],
)
def test_the_command_catches_a_bare_percentage_and_detaching(cli, words, message):
    status, _, err = cli("run", "quickstart", "--precision", *words)
    assert (status, message in err) == (2, True)
