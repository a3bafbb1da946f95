"""Each command that writes, pointed at files that the user would miss."""

from pathlib import Path

import pytest
import xarray as xr

from mcfish.formats import write_lowestoft
from mcfish.formats.saving import RECORD
from tests.assessment.stocks import random_data
from tests.formats.samples import FILES, save
from tests.formats.test_ageless import BIOMASS

FIT = ("stock", "--set", "maxit=200", "-o", "out")


def names(folder="out"):
    return {path.name for path in Path(folder).iterdir()} - {RECORD}


def kept(folder="out"):
    return {name for name in names(folder) if ".kept" in name}


@pytest.fixture
def stock(cli):
    write_lowestoft(random_data(1), Path("stock"), "Invented")


@pytest.fixture
def store(cli):
    assert cli("run", "quickstart", "--replicates", 2, "-o", "a.zarr")[0] == 0


def test_assess_keeps_the_users_files_once(cli, stock):
    Path("out").mkdir()
    mine = ("summary.csv", "n.csv", "settings.toml", "rho.csv")
    for name in mine:
        Path("out", name).write_text(f"my {name}")
    status, _, err = cli("assess", *FIT)
    assert status == 0 and "summary.csv as summary.csv.kept" in err
    assert [Path(f"out/{name}.kept").read_text()[3:] for name in mine[:3]] == [*mine[:3]]
    before = names()
    assert "kept" not in cli("assess", *FIT, "--set", "m=0.3")[2]
    assert names() == before and Path("out/rho.csv").read_text() == "my rho.csv"


def test_assess_keeps_its_own_input(cli):
    Path("summary.csv").write_text(BIOMASS)
    assert cli("assess", "summary.csv", "--method", "production", "-o", ".")[0] == 0
    assert Path("summary.csv.kept").read_text() == BIOMASS


@pytest.mark.parametrize("recorded", [True, False])
def test_a_second_fit_leaves_nothing_of_the_first(cli, stock, recorded):
    cli("assess", *FIT, "--retro", 1)
    assert {"rho.csv", "q_power.csv"} < names()
    if not recorded:
        Path("out", RECORD).unlink()
    for folder in ("out", "fresh"):
        assert cli("assess", "stock", "--method", "sca", "-o", folder)[0] == 0
    assert names() - kept() == names("fresh")
    assert not kept() if recorded else "rho.csv.kept" in kept()


@pytest.mark.parametrize("recorded", [True, False])
def test_a_forecast_shares_a_folder_only_with_its_own_fit(cli, stock, recorded):
    few = ("--set", "forecast.replicates=20")
    cli("assess", *FIT)
    if not recorded:
        Path("out", RECORD).unlink()
    Path("out/weights.csv").write_text("mine")
    assert cli("forecast", *FIT, *few)[0] == 0
    assert {"summary.csv", "options.csv"} < names() and kept() == {"weights.csv.kept"}
    assert "summary.csv as summary.csv.kept" in cli("forecast", *FIT, *few, "--set", "m=0.3")[2]
    assert "summary.csv" not in names()


def test_a_replay_keeps_a_working_groups_files(cli, store):
    save(Path("herring"))
    for folder in ("herring/sim", "herring"):
        assert cli("replay", "a.zarr", "-o", folder)[0] == 0
    assert cli("replay", "a.zarr", "-o", "herring", "--replicate", 1)[0] == 0
    assert {name[:-5]: Path("herring", name).read_text() for name in kept("herring")} == FILES
    assert "replicate 0" in Path("herring/sim/index.txt").read_text()


def test_a_replay_leaves_no_table_of_an_earlier_one_without_a_record(cli, store):
    cli("replay", "a.zarr", "-o", "out")
    Path("out", RECORD).unlink()
    Path("out/fit/selectivity.csv").write_text("of another method")
    cli("replay", "a.zarr", "-o", "out")
    assert (kept(), kept("out/fit")) == (set(), {"selectivity.csv.kept"})


def test_an_edited_report_is_kept(cli, store):
    report = Path("a.html")
    cli("report", "a.zarr")
    report.write_bytes(report.read_bytes().replace(b"\n", b"\r\n"))
    assert "kept" not in cli("report", "a.zarr")[2]
    report.write_text(edited := report.read_text().replace("Findings", "Our findings"))
    assert "a.html as a.html.kept" in cli("report", "a.zarr")[2]
    assert Path("a.html.kept").read_text() == edited != report.read_text()


def test_a_folder_that_was_emptied_counts_as_empty(cli):
    for _ in range(2):
        assert cli("init", "--lowestoft", "out")[0] == 0
        for name in names():
            Path("out", name).unlink()


def test_an_export_takes_its_format_from_its_name(cli, store):
    assert cli("export", "a.zarr", "-o", "q.nc")[0] == 0
    with xr.open_dataset("q.nc", engine="h5netcdf") as exported:
        assert exported.sizes["replicate"] == 2
    assert "a folder of CSV files" in cli("export", "a.zarr", "-o", "q.csv")[2]
    assert cli("export", "a.zarr", "-o", "r.nc", "--format", "csv")[0] == 0
    assert "fits.csv" in names("q.csv") & names("r.nc")
