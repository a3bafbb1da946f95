import json
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mcfish
from mcfish.study.load import bundled_studies


def test_quickstart_shows_its_lesson(cli):
    status, out, err = cli("run", "quickstart")
    assert (status, "Dashboard" in err) == (0, False)
    assert "Does hidden catch bias XSA?" in out
    last = mcfish.open_results("quickstart.zarr").sel(year=2020)
    ssb = mcfish.stats.bias(last, "ssb").compute()
    assert (ssb["mean_bias"][3:] < -0.1).all()
    assert (ssb["mean_bias"][:3] > 0).all()
    assert (ssb["error_sd"].values.reshape(2, 3).argsort() == [0, 1, 2]).all()


def test_init_lists_copies_and_never_overwrites(cli):
    assert all(name in cli("init")[1] for name in bundled_studies())
    assert cli("init", "quickstart", "--set", "population.m=0.3")[0] == 0
    text = Path("quickstart.toml").read_text()
    assert tomllib.loads(text)["population"]["m"] == 0.3
    status, _, err = cli("init", "quickstart")
    assert (status, "exists already" in err) == (2, True)
    assert Path("quickstart.toml").read_text() == text


@pytest.mark.parametrize("name", bundled_studies())
def test_check_describes_a_study_and_writes_nothing(cli, name):
    status, out, _ = cli("check", name, "--replicates", 7)
    assert status == 0
    assert f"{len(mcfish.load_study(name))} scenario(s) x 7 replicates" in out
    assert not list(Path().iterdir())


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("run quikstart", "did you mean 'quickstart'"),
        ("run missing.toml", "missing.toml: no such file"),
        ("run quickstart --set population.mm=1", "population.mm: unknown key"),
        ("run quickstart --set population.m", "should be KEY=VALUE"),
        ("run quickstart --workers 0", "workers should be from 1"),
        ("run quickstart --block-size 0", "block size should be from 1"),
        ("run quickstart --seed -1", "seed: should be greater"),
        ("run quickstart --workers 1 --scheduler x", "not both"),
        ("run quickstart --scheduler absent.json", "absent.json: no such file"),
        ("run quickstart --cluster absent.toml", "absent.toml: no such file"),
        ("summary nothing.zarr", "there is no store here"),
        ("status nothing.zarr", "there is no store here"),
        ("cancel nothing.zarr", "there is no store here"),
        ("export nothing.zarr -o out", "there is no store here"),
        ("replay nothing.zarr -o out", "there is no store here"),
        ("init --from nothing.idx", "nothing.idx: no such file"),
        ("assess nothing.idx", "nothing.idx: no such file"),
    ],
)
def test_bad_input_exits_with_2_and_leaves_nothing(cli, words, message):
    status, out, err = cli(*words.split())
    assert (status, out) == (2, "")
    assert message in err
    assert not list(Path().iterdir())


@pytest.mark.parametrize("study", ["quickstart", "survey-noise"])
def test_replay_gives_the_stored_fit_and_files_that_refit_to_it(cli, study):
    cli("run", study, "-o", "a.zarr", "--replicates", 20)
    status, out, _ = cli("replay", "a.zarr", "--scenario", 4, "--replicate", 17, "-o", "one")
    assert status == 0
    stored = mcfish.open_results("a.zarr").isel(scenario=4, replicate=17)
    assert cli(*shlex.split(out.partition("again: mcfish")[2]), "-o", "refit")[0] == 0
    for folder, name in (("one/truth", "ssb_true"), ("one/fit", "ssb_est"), ("refit", "ssb_est")):
        np.testing.assert_allclose(pd.read_csv(f"{folder}/summary.csv")["ssb"], stored[name], 1e-12)
    assert "has replicates 0 to 19" in cli("replay", "a.zarr", "--replicate", 20, "-o", "two")[2]


def test_status_summary_and_export_agree(cli):
    cli("run", "quickstart", "--replicates", 20)
    status = json.loads(cli("status", "quickstart.zarr", "--format", "json")[1])
    assert (status["state"], status["done"], status["total"]) == ("complete", 120, 120)
    rows = json.loads(cli("summary", "quickstart.zarr", "--format", "json", "--quantity", "ssb")[1])
    assert sum(row["n"] for row in rows["rows"]) == 120
    assert cli("export", "quickstart.zarr", "--format", "csv", "-o", "tables")[0] == 0
    assert list(Path("tables").glob("*.csv"))


def test_help_imports_no_numerical_library():
    code = (
        "import sys; from mcfish.cli.console import exit_status; exit_status(['run', '--help']);"
        "sys.exit(bool({'numpy', 'numba', 'dask'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True).returncode == 0


def test_the_summary_shows_rho_and_coverage_where_a_study_has_them(cli):
    diagnostics = "diagnostics={peels=2, bootstrap=50}"
    out = cli(
        "run",
        "quickstart",
        "--replicates",
        4,
        "--set",
        diagnostics,
        "--set",
        "grid.cv.values=[0.3]",
    )[1]
    rho = mcfish.open_results("quickstart.zarr")["rho_ssb"][1].values
    assert (
        f"{100 * rho.mean():.1f} ({100 * rho.std(ddof=1) / 2:.1f})"
        in out.partition("false alarms")[2]
    )
    assert "90% intervals" in out


def test_a_suggested_command_works_whatever_a_file_is_called(cli):
    suggested = cli("init", "quickstart", "-o", "./-my study.toml")[2].partition(": mcfish run")[2]
    assert cli("check", *shlex.split(suggested))[0] == 0
    cli("run", "quickstart", "--replicates", 1)
    suggested = cli("replay", "quickstart.zarr", "-o", "./-one")[1].partition(": mcfish ")[2]
    assert cli(*shlex.split(suggested))[0] == 0


def test_levels_are_spelt_as_in_the_study_file(cli):
    factor = 'grid={vpa={set="assessment.vpa", values=[true, false]}}'
    assert " true\n" in cli("check", "quickstart", "--set", factor)[1]


def test_a_summary_does_not_wait_for_matplotlib():
    code = "import sys, mcfish.cli.summary, mcfish.results; sys.exit('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True).returncode == 0
