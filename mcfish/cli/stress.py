"""`mcfish stress`"""

from pathlib import Path
from typing import Any

from mcfish.cli.console import tell
from mcfish.cli.run import resumable
from mcfish.cli.summary.panels import opening
from mcfish.cli.summary.ranking import ranking_text
from mcfish.engine.run import run_rounds
from mcfish.engine.target import Target
from mcfish.engine.tracker import Display
from mcfish.errors import InputError
from mcfish.formats import Stock
from mcfish.formats.saving import save_folder
from mcfish.formats.text import read_text
from mcfish.reporting.cautions import cautions
from mcfish.reporting.page import check_destination
from mcfish.reporting.study import write_report
from mcfish.shell import command_line
from mcfish.store.location import Location
from mcfish.store.results import open_results
from mcfish.study.conditioning.stress import COMMENT, stress_study
from mcfish.study.document import first_difference, parse_toml
from mcfish.study.experiment import Experiment
from mcfish.study.writing import to_toml

STUDY, STORE, REPORT = "study.toml", "results.zarr", "report.html"


def stress_stock(
    stock: Stock, changes: dict[str, Any], folder: Path, target: Target, *, quiet: bool
) -> None:
    """The same command resumes the test, or with more replicates extends it."""
    check_destination(folder / REPORT)
    study = stress_study(stock, changes)
    _write_study(study, folder)
    with resumable():
        run_rounds([study], Location.of(folder / STORE), target, Display(quiet))
    results = open_results(folder / STORE)
    print(*opening(study.title, cautions(results), 100), ranking_text(results), sep="\n\n")
    write_report(results, folder / REPORT, store=STORE)
    tell(f"\nOpen {folder / REPORT}. To change the test, edit {folder / STUDY}.")


def _write_study(study: Experiment, folder: Path) -> None:
    """A file that the user has edited, if only its comments, is never replaced."""
    path = folder / STUDY
    if path.exists():
        text = read_text(path)
        there = parse_toml(text, str(path))
        if difference := first_difference(there | {"replicates": study.replicates}, study.document):
            raise InputError(
                f"{path}: holds another study ({difference}); choose a new folder with -o, or run "
                f"that study with: {command_line('run', path, '-o', 'edited.zarr')}"
            )
        if text != to_toml(there, COMMENT) or there["replicates"] >= study.replicates:
            return
    save_folder(folder, {STUDY: to_toml(study.document, COMMENT)}, "stress")
