"""The manual's examples work as written."""

import json
import shlex
import shutil
import tomllib

import numpy as np
import pytest
import typer
from jsonschema import Draft7Validator

import mcfish
from mcfish.cli.app import app
from mcfish.cli.console import exit_status
from mcfish.study.document import laid_over, parse_assignment
from tests.docs.pages import PAGES, TOP, blocks

# These pages make their own files, and have tests of their own. Only their commands' options are
# checked here.
TESTED_ELSEWHERE = {"tutorial.md", "stress.md", "plugins.md", "plots.md", "reports.md"}
# Commands with these words need a cluster or data that are not shipped, or are slow.
NOT_RUN = {"/shared/big.zarr", "VIaN=vian/index.txt", "hake.inp", "tsa", "stress", "--replicates"}
NOT_RUN |= {
    "run5.dat",
    "surveys.csv",
    "cod.xlsx",
    "ple4.RData",
    "mse",
    "cod/study.toml",
    "worlds.zarr",
}

QUICKSTART = mcfish.load_study("quickstart").document
LONGER = {"years": [1991, 2030]}
"""So that a loop can start after the quickstart's last year."""


def pages_with(language):
    found = [page for page in PAGES if blocks(page, language) and page.name not in TESTED_ELSEWHERE]
    return pytest.mark.parametrize("page", found, ids=lambda page: page.name)


def commands(page):
    for block in blocks(page, "sh"):
        for line in block.replace("\\\n", " ").splitlines():
            words = shlex.split(line, comments=True)
            if words[:1] == ["mcfish"]:
                ends = [at for at, word in enumerate(words) if word in (">", "|", "&", "&&")]
                yield words[1 : min(ends, default=None)]


@pytest.fixture(scope="module")
def samples(tmp_path_factory):
    """Simulated stand-ins for the files and stores that the examples name."""
    folder = tmp_path_factory.mktemp("samples")

    def run(study, name, changes, replicates=1):
        store = folder / name
        mcfish.run(study, store, changes=changes, replicates=replicates, progress=False)
        return store

    def replay(changes):
        store = run("quickstart", "one.zarr", {"grid": False, **changes})
        assert exit_status(["replay", str(store), "-o", str(folder / "one")]) == 0
        shutil.rmtree(store)
        shutil.copytree(folder / "one", folder, dirs_exist_ok=True)
        shutil.rmtree(folder / "one")

    (survey,) = QUICKSTART["surveys"].values()
    replay({"surveys": {"SCOGFS": survey | {"cv": 0.2}}})
    for made in ("fit", "truth"):
        shutil.rmtree(folder / made)
    shutil.copy(folder / "index.txt", folder / "had6b.IDX")
    shutil.copy(folder / "fleet.txt", folder / "HAD6B.TUN")
    years = list(enumerate([9.0, 8.1, 6.9, 5.2, 4.4, 4.5, 5.1, 6.0, 6.6, 7.3], start=2001))
    catches = [120, 210, 260, 220, 130, 80, 60, 70, 75, 80]
    rows = [(year, index, catch) for (year, index), catch in zip(years, catches, strict=True)]
    hake = [f"{year},{catch},{index}" for year, index, catch in rows]
    shrimp = [f"{year},{3 + year % 3},{index},{catch}" for year, index, catch in rows]
    (folder / "hake.csv").write_text("\n".join(["year,yield,cpue", *hake]))
    (folder / "shrimp.csv").write_text(
        "\n".join(["year,recruit_index,postrecruit_index,catch", *shrimp])
    )
    (folder / "plan.toml").write_text(next(iter(blocks(TOP / "docs/conditioning.md", "toml"))))
    for name in ("cod/data", "data"):
        shutil.copytree(TOP / "tests" / "peers" / "stock", folder / name)
    np.savez(folder / "draws.npz", m=np.ones((2, 1, 1)))
    run("quickstart", "quickstart.zarr", {}, replicates=5)
    herring = {
        "population.years": [1991, 2024],
        "assessment": {"method": "perfect"},
        "advice": {"f": 0.3},
        "loop": {"first_year": 1999, "interval": 10},
        "stocks": {name: {} for name in ("VIaN", "VIaS", "VIIaN")},
    }
    run("quickstart", "herring-mixing.zarr", {"grid": False, **herring}, replicates=2)
    return folder


@pytest.fixture
def among_samples(samples, tmp_path, monkeypatch):
    shutil.copytree(samples, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


@pages_with("python")
@pytest.mark.usefixtures("among_samples")
def test_the_python_runs(page):
    exec(compile("\n".join(blocks(page, "python")), page.name, "exec"), {"mcfish": mcfish})


@pages_with("toml")
@pytest.mark.usefixtures("among_samples")
def test_the_toml_is_part_of_a_valid_study(page):
    schema = Draft7Validator(json.loads((TOP / "docs" / "study.schema.json").read_text()))
    for part in map(tomllib.loads, blocks(page, "toml")):
        if not part.keys() <= schema.schema["properties"].keys():
            part = {"population": part}  # a lone schedule
        base = {
            key: value for key, value in QUICKSTART.items() if key not in ("grid", "assessment")
        }
        stocks = {"stocks": {"north": {}, "south": {}}} if "mixing" in part else {}
        study = laid_over(laid_over(base | stocks, {"population": LONGER}), part)
        schema.validate(study)
        mcfish.load_study(study)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if any(commands(page))], ids=lambda p: p.name
)
def test_the_commands_have_those_options(page):
    known = typer.main.get_command(app).commands
    for name, *words in commands(page):
        if not (name.startswith("-") or "--help" in words):
            options = known[name].make_context(name, words).params
            for assignment in options.get("changes") or ():
                parse_assignment(assignment)


@pages_with("sh")
@pytest.mark.usefixtures("among_samples")
def test_the_commands_run(page, cli):
    for words in (words for words in commands(page) if not NOT_RUN.intersection(words)):
        status, _, err = cli(*words)
        assert status == 0, (words, err)
