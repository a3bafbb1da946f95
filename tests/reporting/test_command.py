"""`mcfish report` on a real store whose names a browser or a spreadsheet might run."""

import csv
import io
import shlex
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mcfish
from mcfish.formats.saving import write_csv
from tests.reporting.reading import Parsed
from tests.studies import SMALL

TITLE, STOCK, SURVEY = (f"={word}<script>x</script>" for word in "tsi")
LEVELS = ("=l<script>x</script>", "@a\n=b")


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    stock = {name: SMALL[name] for name in ("population", "fleets", "assessment")}
    stock["surveys"] = {SURVEY: {"timing": 0.25, "cv": 0.2}}
    levels = {LEVELS[0]: {}, LEVELS[1]: {"stocks.*.assessment.maxit": 2}}
    study = {"title": TITLE, "replicates": 4, "stocks": {STOCK: stock}, "grid": {"case": levels}}
    path = tmp_path_factory.mktemp("stores") / "my cod.zarr"
    mcfish.run(study, path, progress=False)
    return path


def test_the_report_keeps_names_as_text_and_its_commands_work(cli, store):
    assert cli("report", store)[:2] == (0, "Wrote my cod.html\n")
    page = Parsed("my cod.html")
    assert "script" not in page.tags
    assert page.tags.count("img") == 2
    assert all(each.startswith(("data:", "#")) for each in page.addresses)
    assert {TITLE, LEVELS[0], f"{STOCK}: Bias"} <= {*page.texts}

    replay, run = (each.splitlines()[0] for each in page.texts if each.startswith("mcfish r"))
    assert "The fit ended as: iteration limit" in cli(*shlex.split(replay)[1:])[1]
    _, _, file, _, again, *_ = words = shlex.split(run)
    (study,) = (each for each in page.texts if "replicates = 4" in each)
    Path(file).write_text(study, "utf-8")
    assert cli(*words[1:])[0] == 0
    first, second = (mcfish.open_results(each)["ssb_est"].values for each in (store, again))
    np.testing.assert_array_equal(first, second)


def test_bad_input_leaves_files_alone(cli, store):
    Path("notes.html").write_text("mine")
    shutil.copytree(store, "damaged")
    Path("damaged/ssb_est/c.0.0.0.0").write_bytes(b"junk")
    for words, message in (
        ((store, "-o", "notes.html"), "not an mcfish report"),
        (("nowhere.zarr",), "no store here"),
        (("damaged",), "ssb_est/c.0.0.0.0 is truncated or corrupt"),
    ):
        status, _, error = cli("report", *words)
        assert (status, message in error) == (2, True)
    assert [each.read_text() for each in Path().glob("*.html")] == ["mine"]


def cells_of(text):
    return {cell for row in csv.reader(io.StringIO(text, newline="")) for cell in row}


def test_no_csv_holds_a_formula(cli, store):
    data = ("replay/1/index.txt", "--set", "fbar_ages=[2, 4]")
    for words in (
        ("export", store, "-o", "export"),
        ("replay", store, "-o", "replay"),
        ("assess", *data, "--retro", 1, "--influence", "index", "-o", "assess"),
        ("forecast", *data, "-o", "forecast"),
    ):
        assert cli(*words)[0] == 0
    found = {"summary": cells_of(cli("summary", store, "--format", "csv")[1])}
    for file in Path().rglob("*.csv"):
        found.setdefault(file.parts[0], set()).update(cells_of(file.read_bytes().decode()))
    assert len(found) == 5
    assert [cell for each in found.values() for cell in each if cell.startswith(("=", "@"))] == []
    assert {f"'{each}" for each in (STOCK, *LEVELS)} <= found["export"] & found["summary"]
    assert f"'{SURVEY}" in found["assess"] & found["replay"]


@pytest.mark.parametrize("text", ["a\r=1", "\n=1", " =1", "\t=1"])
def test_white_space_does_not_hide_a_formula(text):
    file = io.StringIO(newline="")
    write_csv(pd.DataFrame({text: [text]}), file)
    (cell,) = cells_of(file.getvalue())
    assert cell.endswith("=1")
    assert not cell.lstrip().startswith("=")
