"""Studies whose truth is a real stock's fit: `condition` makes one; `stress` and `mse` run one."""

import os
import textwrap
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import xarray as xr

from mcfish.advice.points.ices import EqSimSettings
from mcfish.core.settings import from_origin, parse, plain, positions, under_key
from mcfish.engine.run import run_rounds
from mcfish.engine.search import search_rounds
from mcfish.engine.target import Target
from mcfish.engine.tracker import Display
from mcfish.errors import InputError
from mcfish.fit_points import points_of
from mcfish.fits import Fit, StockLike, as_stock
from mcfish.formats.saving import save_folder
from mcfish.formats.text import read_text
from mcfish.numerics.random import Draws
from mcfish.reporting.page import check_destination, write_page
from mcfish.reporting.text import WIDTH, as_text
from mcfish.reporting.truth import Beside
from mcfish.shell import command_line
from mcfish.simulation.realisation import history
from mcfish.store.location import Location
from mcfish.store.results import open_results
from mcfish.study.conditioning import evaluation, stocks
from mcfish.study.conditioning.stress import COMMENT, stress_study
from mcfish.study.document import first_difference, parse_toml, with_given
from mcfish.study.draws import as_written, save_draws
from mcfish.study.experiment import Experiment
from mcfish.study.load import Study, StudySource, load_experiment
from mcfish.study.spelling import for_a_study
from mcfish.study.writing import save_study, to_toml

STUDY, STORE, REPORT = "study.toml", "results.zarr", "report.html"
_HISTORIES_SHOWN = 1000


def condition(
    stock: StockLike | Mapping[str, StockLike],
    path: str | os.PathLike[str] | None = None,
    *,
    study: StudySource | None = None,
    truth: str | None = None,
    draws: int | None = None,
    future: int | None = None,
    changes: Mapping[str, Any] | None = None,
) -> Study:
    """Fit a real stock, and make a study that takes the fit as its truth.

    This is `mcfish init --from`. Without `study` the result is a self-test: its data are
    simulated from the fit, and assessed by the same method.

    Parameters
    ----------
    stock : Stock, str, path or mapping
        From `read_stock`, or a path that it takes. For a `study` with several stocks, a mapping
        from their names to such.
    path : str or path, optional
        A new file to write the study to, with any draws in another beside it. By default nothing
        is written.
    study : str, path, mapping or Study, optional
        A study whose history and biology are to come from the fit, as `load_study` takes it.
        It can leave out whatever the fit gives.
    truth : str, optional
        The method whose fit is the truth, if it is not the one that assesses the simulated data.
        "given" takes the numbers and F that came with the stock.
    draws : int, optional
        How many histories to draw from the fit's uncertainty, for the replicates to take in turn.
        With 0, each has the fit itself. By default 0, or 1,000 for a `study` with later years.
    future : int, optional
        Years to add after those of the fit.
    changes : mapping, optional
        Dotted keys and their new values, as with `--set`. Those of `assessment` apply to the
        fit to the real data too.

    Returns
    -------
    Study
        Checked, and ready for `run`. It holds all that it took from the stock's files.

    Examples
    --------
    >>> import mcfish
    >>> _ = mcfish.run("quickstart", replicates=1, progress=False)
    >>> stock = mcfish.replay("quickstart.zarr").data  # in place of read_stock("cod/index.txt")
    >>> study = mcfish.condition(stock, "cod.toml", changes={"replicates": 500})
    >>> study.replicates
    500
    """
    own = {stocks.TRUTH: truth, stocks.DRAWS: draws, "conditioning.future_years": future}
    changes = with_given(for_a_study(changes) if study is None else changes, own)
    if study is None:
        if isinstance(stock, Mapping):
            raise InputError("several stocks go with a study that has as many; give it as study=")
        made = stocks.condition(as_stock(stock), changes)
    else:
        loaded, later = stocks.read_template(study, changes)
        if isinstance(stock, Mapping) != ("stocks" in loaded.document) or stock == {}:
            wanted = "a mapping from their names" if "stocks" in loaded.document else "it alone"
            kind = "named stocks" if "stocks" in loaded.document else "one stock"
            raise InputError(f"{loaded.origin}: has {kind}, so give {wanted} as stock=")
        named = stock if isinstance(stock, Mapping) else {"": stock}
        read = {name: as_stock(named[name]) for name in named}
        made = load_experiment(stocks.condition_study(loaded, read), later)
    if path is not None:
        save_study(Path(path), to_toml(as_written(made.document), stocks.COMMENT))
        save_draws(made.document, Path(path).parent)
    return Study(made.document, made.name, made.origin)


def truth_beside_fit(study: Study) -> str:
    """In words and a short table for each stock, from the first scenario."""
    experiment, parts = load_experiment(study), []
    scenario = experiment.scenario(0)
    truths = history(scenario, Draws(experiment.seed, range(_HISTORIES_SHOWN)))
    for fit in experiment.fits:
        truth, plan = truths[fit.stock], scenario.stocks[fit.stock]
        fbar = truth.f[:, positions(plan.fbar_ages, truth.ages)].mean(axis=1)
        beside = Beside(fit, truth.years, truth.ssb, fbar)
        parts += [textwrap.fill(beside.finding, WIDTH), as_text(beside.table(short=True))]
    return "\n\n".join(parts)


def stress(
    stock: StockLike,
    folder: str | os.PathLike[str],
    *,
    method: str | None = None,
    truth: str | None = None,
    draws: int | None = None,
    usual_sizes: bool = False,
    replicates: int | None = None,
    seed: int | None = None,
    changes: Mapping[str, Any] | None = None,
    client: Any = None,
    scheduler: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    progress: bool = True,
) -> xr.Dataset:
    """Test a real stock's assessment against the standard faults, such as hidden catch.

    Parameters
    ----------
    stock : Stock, str or path
        From `read_stock`, or a path that it takes.
    folder : str or path
        Gets `study.toml`, `results.zarr` and `report.html`. The same call resumes the test, or
        with more replicates extends it.
    method : str, optional
        By default "xsa", or for data without ages a method that suits them.
    truth : str, optional
        The method whose fit is the truth, if it is not the one that assesses the simulated data.
        "given" takes the numbers and F that came with the stock.
    draws : int, optional
        How many histories to draw from the fit's uncertainty, for the replicates to take in turn.
        With 0, each has the fit itself, as by default.
    usual_sizes : bool, default False
        Run each fault at its usual size alone, in a quarter of the time.
    replicates : int, optional
        Of each fault and size; by default 200, or for a slow method 120 or 80.
    seed : int, optional
        Of all random draws; by default 1.
    changes : mapping, optional
        The method's settings, which apply to the fit to the real data too, and other keys of the
        study, as in ``{"qage": 6, "reference_points.b_lim": 6000}``. Unless `maxit` is among
        them, fits run until they converge.
    client : distributed.Client, optional
        The cluster to run on.
    scheduler : str or path, optional
        In place of `client`, the address or scheduler file of a running Dask scheduler.
    workers : int, optional
        In place of either, the size of a local cluster; by default one for each core.
    progress : bool, default True
        Show progress on standard error.

    Returns
    -------
    Dataset
        The results, as `open_results` gives them, with a scenario for each `fault` and size.
        `stats.fault_sizes` gives the report's main findings.

    Examples
    --------
    >>> import mcfish
    >>> _ = mcfish.run("quickstart", replicates=1, progress=False)
    >>> stock = mcfish.replay("quickstart.zarr").data  # in place of read_stock("cod/index.txt")
    >>> results = mcfish.stress(stock, "cod", usual_sizes=True, replicates=1, progress=False)
    >>> results["fault"].values[:2].tolist()
    ['none', 'hidden_catch']
    """
    folder, target = Path(folder), Target(client, scheduler, workers=workers)
    check_destination(folder / REPORT)
    own = {"assessment.method": method, "replicates": replicates, "seed": seed}
    own |= {stocks.TRUTH: truth, stocks.DRAWS: draws}
    study = stress_study(as_stock(stock), with_given(for_a_study(changes), own), usual_sizes)
    return _run_in(folder, study, "stress", COMMENT, target, progress)


def mse(
    stock: StockLike,
    folder: str | os.PathLike[str],
    *,
    method: str | None = None,
    shortcut: bool = False,
    f: Sequence[float] | None = None,
    trigger: Sequence[float] | None = None,
    truth: str | None = None,
    replicates: int | None = None,
    seed: int | None = None,
    changes: Mapping[str, Any] | None = None,
    client: Any = None,
    scheduler: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    progress: bool = True,
) -> xr.Dataset:
    """Find the harvest rule that gives a real stock the most catch at an acceptable risk.

    Parameters
    ----------
    stock : Stock, str or path
        From `read_stock`, or a path that it takes. It must have ages.
    folder : str or path
        Gets `study.toml` with its draws, `results.zarr` and `report.html`. The same call resumes
        the evaluation.
    method : str, optional
        The assessment that is made in each year: by default "sam" if the stock has a `model.cfg`,
        and otherwise "xsa".
    shortcut : bool, default False
        In place of that assessment, take the truth with an error like that of its peels.
    f : sequence of float, optional
        The target Fs of ICES's advice rule; by default up to 41, around FMSY.
    trigger : sequence of float, optional
        The SSBs below which it lowers F; by default up to 11, from Blim up.
    truth : str, optional
        The method whose fit is the truth, if it is not `method`.
    replicates : int, optional
        Of a rule that is run in full; by default 1,000.
    seed : int, optional
        Of all random draws; by default 1.
    changes : mapping, optional
        The method's settings and other keys of the study, as for `stress`. Those that start with
        "points." guide the reference points, which are found where they are not given.
    client : distributed.Client, optional
        The cluster to run on.
    scheduler : str or path, optional
        In place of `client`, the address or scheduler file of a running Dask scheduler.
    workers : int, optional
        In place of either, the size of a local cluster; by default one for each core.
    progress : bool, default True
        Show progress on standard error.

    Returns
    -------
    Dataset
        The results, as `open_results` gives them, with a scenario for each `f` and `trigger`.
        Those that the search passed over are not run. `stats.rule_table` marks the best.

    Examples
    --------
    >>> import mcfish
    >>> _ = mcfish.run("quickstart", replicates=1, progress=False)
    >>> stock = mcfish.replay("quickstart.zarr").data  # in place of read_stock("cod/index.txt")
    >>> rules = {"f": [0.2, 0.9], "trigger": [5e4], "changes": {"reference_points.b_lim": 3e4}}
    >>> results = mcfish.mse(stock, "cod", shortcut=True, replicates=16, progress=False, **rules)
    >>> results["f"].values.tolist()
    [0.2, 0.9]
    """
    folder, target = Path(folder), Target(client, scheduler, workers=workers)
    check_destination(folder / REPORT)
    of_points = {key: value for key, value in (changes or {}).items() if key.startswith("points.")}
    given = for_a_study(
        {key: value for key, value in (changes or {}).items() if key not in of_points}
    )
    own = {"assessment.method": method, "replicates": replicates, "seed": seed, stocks.TRUTH: truth}
    study = evaluation.evaluation_study(
        as_stock(stock),
        with_given(given, own) | of_points,
        plain(f),
        plain(trigger),
        shortcut,
        _ices_points,
    )
    return _run_in(folder, study, "mse", evaluation.COMMENT, target, progress)


def _ices_points(fitted: Fit, changes: Mapping[str, Any]) -> dict[str, float]:
    shared = {
        "reference_points.b_lim": "b_lim",
        "reference_points.b_pa": "b_pa",
        "conditioning.recruit_periods": "recruit_periods",
    }
    table = {name: changes[key] for key, name in shared.items() if key in changes}
    table |= {
        key.removeprefix("points."): value
        for key, value in changes.items()
        if key.startswith("points.")
    }
    with from_origin(fitted.stock.name):
        with under_key("points"):
            settings = parse(EqSimSettings, plain(table))
        found = points_of(fitted, settings)
    return {name: found[name].item() for name in ("b_lim", "b_pa", "msy_btrigger", "fmsy")}


def _run_in(
    folder: Path, study: Experiment, command: str, comment: str, target: Target, progress: bool
) -> xr.Dataset:
    from mcfish.reporting.study import study_page  # here, as `condition` needs no matplotlib

    _write_study(study, folder, command, comment)
    save_draws(study.document, folder)
    location, display = Location.of(folder / STORE), Display(quiet=not progress)
    run_rounds(search_rounds(study, location, display), location, target, display)
    results = open_results(folder / STORE)
    write_page(study_page(results, store=STORE), folder / REPORT)
    return results


def _write_study(study: Experiment, folder: Path, command: str, comment: str) -> None:
    """A file that the user has edited, if only its comments, is never replaced."""
    path, document = folder / STUDY, as_written(study.document)
    if path.exists():
        text = read_text(path)
        there = parse_toml(text, str(path))
        if difference := first_difference(there | {"replicates": study.replicates}, document):
            raise InputError(
                f"{path}: holds another study ({difference}); choose a new folder, or run "
                f"that study with: {command_line('run', path, '-o', 'edited.zarr')}"
            )
        if text != to_toml(there, comment) or there["replicates"] >= study.replicates:
            return
    save_folder(folder, {STUDY: to_toml(document, comment)}, command)
