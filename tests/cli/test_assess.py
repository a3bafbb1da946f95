import hashlib
import subprocess
import sys
import tomllib
import warnings

import numpy as np
import pandas as pd
import pytest

import mcfish
from mcfish.errors import InputError
from mcfish.fits import assess
from mcfish.formats import write_lowestoft
from mcfish.reporting.fit import Assessed
from mcfish.reporting.fit_diagnostics import Requests
from tests.assessment.stocks import random_data

pytestmark = pytest.mark.filterwarnings("error")
SETTINGS = {"maxit": 200, "plus_group": 7, "fleets": {"winter": {"ages": [1, 3]}, "summer": {}}}


@pytest.fixture
def stock(tmp_path):
    write_lowestoft(random_data(1), tmp_path / "stock", "Invented")
    return tmp_path / "stock" / "index.txt"


def run(stock, output=None, **settings):
    print(*Assessed.of(stock, "xsa", settings, Requests(), output).paragraphs(), sep="\n\n")


def by_label(values):
    return pytest.approx(values.to_series().dropna().to_dict(), rel=1e-12)


def test_csv_files_hold_the_whole_fit(stock, tmp_path):
    run(stock, tmp_path / "out", **SETTINGS)
    fit = assess(stock, **SETTINGS)

    def read(name, *labels):
        path = tmp_path / "out" / f"{name}.csv"
        return pd.read_csv(path, index_col=list(labels) or None)

    for name in ("n", "f"):
        np.testing.assert_allclose(read(name, "year"), fit[name], rtol=1e-12)
        assert list(read(name)) == ["year", *"1234567"]
    for name in ("ssb", "fbar", "recruits", "biomass"):
        assert read("summary", "year")[name].to_dict() == by_label(fit[name])
    for name in ("survivors", "survivors_se_internal", "survivors_se_external"):
        np.testing.assert_allclose(read("survivors", "age")[name], fit[name], rtol=1e-12)
    residuals = read("residuals", "fleet", "year", "age")["residuals"]
    assert residuals.to_dict() == by_label(fit["residuals"])
    assert read("fit").values.tolist() == [["converged", fit["iterations"].item()]]


def test_the_recorded_settings_repeat_the_fit(stock, tmp_path):
    run(stock, tmp_path / "first", **SETTINGS, m=0.25)
    record = tomllib.loads((tmp_path / "first" / "settings.toml").read_text())
    run(stock, tmp_path / "second", **record["assessment"])
    assert (tmp_path / "second" / "n.csv").read_text() == (tmp_path / "first" / "n.csv").read_text()
    assert record["sha256"]["index.txt"] == hashlib.sha256(stock.read_bytes()).hexdigest()


def test_the_printed_table_has_a_row_a_year(stock, capsys):
    run(stock, **SETTINGS)
    lines = capsys.readouterr().out.splitlines()
    last = assess(stock, **SETTINGS).sel(year=2018)
    assert lines[1].startswith("XSA, years 2001-2018, ages 1-7+: converged")
    assert len(lines[lines.index("") :]) == 2 + 18
    expected = [last[name].item() for name in ("year", "recruits", "biomass", "ssb", "fbar")]
    printed = [float(cell.replace(",", "")) for cell in lines[-1].split()]
    assert printed == pytest.approx(expected, abs=0.001, rel=0.001)


def test_an_unconverged_fit_says_so_everywhere(stock, tmp_path):
    options = ["--method", "xsa", "--set", "maxit=3", "-o", tmp_path / "out"]
    command = [sys.executable, "-m", "mcfish", "assess", stock, *options]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "warning: XSA had not converged" in done.stderr
    assert "NOT converged after 3" in done.stdout
    assert (tmp_path / "out" / "fit.csv").read_text() == "status,iterations\niteration_limit,3\n"


def test_a_file_in_place_of_the_output_folder_is_kept(stock):
    before = stock.read_bytes()
    with pytest.raises(InputError, match="this is a file; give a folder"):
        run(stock, stock, **SETTINGS)
    assert stock.read_bytes() == before


def test_what_was_read_is_listed(stock, capsys):
    stock.with_name("old.tun").write_text("spare")
    run(stock.parent, maxit=200, fleets=["summer"])
    lines = [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]
    data = random_data(1)
    assert f"Table catch_n years 2001-2018, ages 1-{data.ages[-1]} canum.txt" in lines
    assert "Not read: old.tun" in lines
    for index in data.indices:
        (line,) = (each for each in lines if each.startswith(f"Index {index.name} "))
        assert f"ages {index.ages[0]}-{index.ages[-1]}, timing {index.timing[0]:g}" in line
        assert ("not chosen" in line) == (index.name != "summer")


def test_python_writes_the_files_that_the_commands_write(cli, stock, tmp_path):
    def files(name):
        return {path.name: path.read_bytes() for path in (tmp_path / name).iterdir()}

    common = stock, "--set", "maxit=200", "-o", tmp_path / "shell"
    assert cli("assess", *common, "--retro", 2)[0] == 0
    assert cli("forecast", *common, "--set", "forecast.replicates=20")[0] == 0
    with warnings.catch_warnings(action="ignore"):
        mcfish.write_assessment(stock, tmp_path / "python", "xsa", {"retro": 2}, maxit=200)
        mcfish.write_forecast(stock, tmp_path / "python", "xsa", {"replicates": 20}, maxit=200)
    assert files("python") == files("shell")
    with pytest.raises(InputError, match=r"^retro: "):
        mcfish.write_assessment(stock, tmp_path / "python", "xsa", {"retro": -1}, maxit=200)
    with pytest.raises(InputError, match="options: peels: unknown key"):
        mcfish.write_assessment(stock, tmp_path / "python", "xsa", {"peels": 2})


def test_settings_are_spelt_either_way_and_can_be_given_back(cli, stock):
    typed = ["qage=4", "fleets.winter.ages=[1, 3]", "m=0.3", "reference_points.b_lim=500"]
    plain = [word for each in typed for word in ("--set", each)]
    long = [f"assessment.{word}" if word in typed[:3] else word for word in plain]
    first = cli("assess", stock, *plain, "-o", "fit")
    assert first[0] == 0 and first[1] != cli("assess", stock)[1]
    for command, own in {"assess": (), "forecast": ("--set", "forecast.replicates=20")}.items():
        wanted = cli(command, stock, *own, *plain)[:2]
        assert cli(command, stock, *own, *long)[:2] == wanted
        assert cli(command, stock, *own, "--settings", "fit/settings.toml")[:2] == wanted
    assert "P(SSB < 500)" in wanted[1]
    changed = cli("assess", stock, "--settings", "fit", "--set", "m=0.4")[1]
    assert changed == cli("assess", stock, *plain, "--set", "m=0.4")[1] != first[1]
    status, _, error = cli("assess", stock, "--settings", "fit", "--method", "sca")
    assert status == 2 and "name sca and xsa" in error
    status, _, error = cli("assess", stock, "--settings", "fit/fit.csv")
    assert status == 2 and "fit.csv" in error
