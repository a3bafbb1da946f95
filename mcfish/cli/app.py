"""The commands and their options. Each imports its work when it runs, so that help is quick."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

import mcfish
from mcfish.cli.console import tell
from mcfish.cli.options import (
    AllFleets,
    Changes,
    Folder,
    HistoryDraws,
    LoopPeriods,
    Method,
    Plugins,
    Quiet,
    Replicates,
    Saved,
    Scheduler,
    Seed,
    StockPath,
    StoreName,
    StudyName,
    TruthMethod,
    Tuning,
    Workers,
    changes_from,
    numbers_from,
    own_options,
    parse_periods,
    settings_from,
    with_saved,
)
from mcfish.errors import InputError
from mcfish.shell import printable
from mcfish.version import __version__

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"mcfish {__version__}")
        raise typer.Exit


@app.callback()
def _mcfish(
    version: Annotated[
        bool, Option("--version", callback=_print_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Simulation tests of fish stock assessments. Start with: mcfish run quickstart"""


@app.command()
def run(
    study: StudyName,
    output: Annotated[
        str | None, Option("--output", "-o", metavar="STORE", help="By default STUDY.zarr, here.")
    ] = None,
    replicates: Replicates = None,
    precision: Annotated[
        str | None,
        Option(
            metavar="X",
            help="Add replicates until the bias has a standard error under X, as 0.002 or 0.2%.",
        ),
    ] = None,
    seed: Seed = None,
    changes: Changes = None,
    plugins: Plugins = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    cluster: Annotated[
        Path | None, Option(metavar="FILE", help="A cluster file for SLURM or PBS.")
    ] = None,
    tls_ca_file: Annotated[Path | None, Option(metavar="FILE", help="The cluster's CA.")] = None,
    tls_cert: Annotated[
        Path | None, Option(metavar="FILE", help="The client's certificate.")
    ] = None,
    tls_key: Annotated[Path | None, Option(metavar="FILE", help="That certificate's key.")] = None,
    detach: Annotated[bool, Option("--detach", help="Return once the run has started.")] = False,
    block_size: Annotated[
        int | None, Option(metavar="N", help="Replicates in a chunk of a new store.")
    ] = None,
    quiet: Quiet = False,
) -> None:
    """Run a study and print its summary. An existing store is resumed or extended."""
    from mcfish.cli.run import run_and_summarise
    from mcfish.engine.target import Target

    target = Target(None, scheduler, cluster, workers, tls_ca_file, tls_cert, tls_key)
    given = changes_from(changes, replicates=replicates, seed=seed)
    run_and_summarise(
        study, given, output, target, block_size, precision=precision, detach=detach, quiet=quiet
    )


@app.command()
def stress(
    stock: StockPath,
    output: Annotated[
        Path, Option("--output", "-o", metavar="DIR", help="For the study, results and report.")
    ],
    method: Annotated[
        str | None, Option(metavar="NAME", help="By default xsa, or one that suits the data.")
    ] = None,
    truth: TruthMethod = None,
    draws: HistoryDraws = None,
    usual_sizes: Annotated[
        bool, Option("--usual-sizes", help="Run each fault at one size, in a quarter of the time.")
    ] = False,
    tuning: Tuning = None,
    all_fleets: AllFleets = False,
    replicates: Replicates = None,
    seed: Seed = None,
    changes: Changes = None,
    saved: Saved = None,
    plugins: Plugins = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    quiet: Quiet = False,
) -> None:
    """Find which faults would hurt a real stock's advice, or could explain its retrospective.

    A --set key is a setting of the method, such as qage, or one such as reference_points.b_lim.
    """
    from mcfish.cli.run import resumable
    from mcfish.conditioning import REPORT, STUDY
    from mcfish.reporting.summary import stress_paragraphs

    given = changes_from(changes, replicates=replicates, seed=seed)
    given = with_saved(saved, method, given, "reference_points")
    read = mcfish.read_stock(stock, tuning, all_fleets=all_fleets)
    with resumable():
        ds = mcfish.stress(
            read,
            output,
            truth=truth,
            draws=draws,
            usual_sizes=usual_sizes,
            changes=given,
            scheduler=scheduler,
            workers=workers,
            progress=not quiet,
        )
    print(*stress_paragraphs(ds), sep="\n\n")
    tell(f"\nOpen {output / REPORT}. To change the test, edit {output / STUDY}.")


@app.command()
def mse(
    stock: StockPath,
    output: Annotated[
        Path, Option("--output", "-o", metavar="DIR", help="For the study, results and report.")
    ],
    method: Annotated[
        str | None, Option(metavar="NAME", help="By default sam with a model.cfg, or else xsa.")
    ] = None,
    shortcut: Annotated[
        bool, Option("--shortcut", help="Take the truth with error in place of the assessment.")
    ] = False,
    f: Annotated[
        str | None, Option("--f", metavar="LIST", help="Target Fs, as in 0.2,0.3.")
    ] = None,
    trigger: Annotated[
        str | None, Option(metavar="LIST", help="SSBs below which F is lowered.")
    ] = None,
    truth: TruthMethod = None,
    tuning: Tuning = None,
    all_fleets: AllFleets = False,
    replicates: Replicates = None,
    seed: Seed = None,
    changes: Changes = None,
    saved: Saved = None,
    plugins: Plugins = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    quiet: Quiet = False,
) -> None:
    """Find the harvest rule that gives a real stock the most catch at an acceptable risk.

    A --set key is a setting of the method, such as qage, or one such as reference_points.b_lim.
    """
    from mcfish.cli.run import resumable
    from mcfish.cli.summary import print_summary
    from mcfish.conditioning import REPORT, STUDY

    given = changes_from(changes, replicates=replicates, seed=seed)
    given = with_saved(saved, method, given, "reference_points")
    levels = numbers_from("--f", f), numbers_from("--trigger", trigger)
    read = mcfish.read_stock(stock, tuning, all_fleets=all_fleets)
    with resumable():
        ds = mcfish.mse(
            read,
            output,
            shortcut=shortcut,
            f=levels[0],
            trigger=levels[1],
            truth=truth,
            changes=given,
            scheduler=scheduler,
            workers=workers,
            progress=not quiet,
        )
    print_summary(ds)
    tell(f"\nOpen {output / REPORT}. To change the evaluation, edit {output / STUDY}.")


@app.command()
def init(
    name: Annotated[str | None, Argument(metavar="[NAME]", help="A bundled study to copy.")] = None,
    stocks: Annotated[
        list[str] | None,
        Option(
            "--from",
            metavar="STOCK",
            help="Real data for a self-test, or for the study NAME. For several: NAME=STOCK.",
        ),
    ] = None,
    method: Annotated[
        str | None, Option(metavar="NAME", help="The method that assesses the real stock.")
    ] = None,
    truth: TruthMethod = None,
    draws: HistoryDraws = None,
    future: Annotated[
        int | None, Option(metavar="YEARS", help="Add this many years after those of the fit.")
    ] = None,
    tuning: Tuning = None,
    all_fleets: AllFleets = False,
    changes: Changes = None,
    saved: Saved = None,
    plugins: Plugins = None,
    output: Annotated[
        Path | None, Option("--output", "-o", metavar="FILE", help="A new file, or - to print.")
    ] = None,
    lowestoft: Annotated[
        Path | None,
        Option(metavar="DIR", help="Write simulated files to try, from NAME or quickstart."),
    ] = None,
) -> None:
    """List the bundled studies, copy one, or write a self-test of a real stock."""
    from mcfish.cli.init import init_files, init_study

    given = {"truth": truth, "draws": draws, "future": future}
    if saved and (name or not stocks):
        raise InputError("--settings goes with --from, and without a study, which has its own")
    if lowestoft is None:
        own = with_saved(saved, method, changes_from(changes), "reference_points")
        init_study(name, stocks or [], tuning or [], all_fleets, own, output, **given)
    elif stocks or tuning or all_fleets or output or method or any(given.values()):
        raise InputError("--lowestoft takes only a study's name and --set")
    else:
        init_files(name or "quickstart", changes_from(changes), lowestoft)


@app.command()
def check(
    study: StudyName,
    replicates: Replicates = None,
    seed: Seed = None,
    changes: Changes = None,
    plugins: Plugins = None,
) -> None:
    """Validate a study, list its scenarios, and estimate its time, memory and disk."""
    from mcfish.cli.check import print_check

    print_check(
        mcfish.check(study, replicates=replicates, seed=seed, changes=changes_from(changes))
    )


@app.command()
def schema() -> None:
    """Print the JSON Schema of a study file, for editors."""
    from mcfish.study.schema import schema_text

    print(schema_text(), end="")


@app.command()
def status(
    store: StoreName,
    format: Annotated[str, Option(metavar="table|json")] = "table",
    watch: Annotated[bool, Option("--watch", help="Report again until the run ends.")] = False,
    verify: Annotated[
        bool, Option("--verify", help="Read every chunk, and test its checksum.")
    ] = False,
) -> None:
    """Show a store's progress and failures."""
    from mcfish.cli.status import print_status

    if not print_status(store, format, watch=watch, verify=verify):
        raise typer.Exit(1)


@app.command()
def cancel(store: StoreName) -> None:
    """Stop the run that is writing to a store. It can be resumed."""
    from mcfish.cli.status import cancel_run

    cancel_run(store)


@app.command()
def summary(
    store: StoreName,
    format: Annotated[str, Option(metavar="table|csv|json")] = "table",
    quantity: Annotated[
        list[str] | None, Option(metavar="NAME", help="Such as ssb or fbar. Repeatable.")
    ] = None,
    year: Annotated[int | None, Option(help="By default the last assessed year.")] = None,
    period: LoopPeriods = None,
) -> None:
    """Print the statistics of a store, finished or not."""
    from mcfish.cli.summary import print_summary

    print_summary(mcfish.open_results(store), format, quantity or None, year, parse_periods(period))


@app.command()
def report(
    store: StoreName,
    output: Annotated[
        Path | None,
        Option("--output", "-o", metavar="FILE", help="By default the store's name.html, here."),
    ] = None,
    period: LoopPeriods = None,
) -> None:
    """Write a store's findings, figures and tables as one HTML file that opens offline."""
    print(printable(f"Wrote {mcfish.report(store, output, periods=parse_periods(period))}"))


@app.command()
def export(
    store: StoreName,
    output: Annotated[Path, Option("--output", "-o", metavar="PATH", help="A new folder or file.")],
    format: Annotated[
        str | None, Option(metavar="csv|netcdf", help="By default netcdf for NAME.nc, else csv.")
    ] = None,
) -> None:
    """Write the results for R and spreadsheets."""
    mcfish.export(store, output, format=format)


@app.command()
def replay(
    store: StoreName,
    output: Annotated[Path, Option("--output", "-o", metavar="DIR", help="A folder to write.")],
    scenario: Annotated[int, Option(metavar="I", help="Counted from 0.")] = 0,
    replicate: Annotated[int, Option(metavar="J", help="Counted from 0.")] = 0,
    plugins: Plugins = None,
) -> None:
    """Rerun one realisation, and write its truth, its fit and its data as Lowestoft files."""
    from mcfish.cli.replay import replay_realisation

    replay_realisation(store, scenario, replicate, output)


@app.command()
def forecast(
    stock: StockPath,
    method: Method = None,
    tuning: Tuning = None,
    all_fleets: AllFleets = False,
    changes: Changes = None,
    saved: Saved = None,
    plugins: Plugins = None,
    output: Folder = None,
) -> None:
    """Fit real data, and forecast the short and the medium term.

    A --set key is a setting of the method, or begins with "forecast." or "reference_points.".
    """
    from mcfish.reporting.forecast import forecast_text

    method, settings = settings_from(saved, method, changes, "reference_points", "forecast")
    read = mcfish.read_stock(stock, tuning, all_fleets=all_fleets)
    options = own_options(settings, "forecast")
    if output is None:
        result = mcfish.forecast(read, method, options, **settings)
    else:
        result = mcfish.write_forecast(read, output, method, options, **settings)
    print(forecast_text(result, method))


@app.command()
def points(
    stock: StockPath,
    method: Method = None,
    tuning: Tuning = None,
    all_fleets: AllFleets = False,
    replicates: Annotated[int | None, Option(metavar="N", help="By default 1000.")] = None,
    seed: Seed = None,
    changes: Changes = None,
    saved: Saved = None,
    plugins: Plugins = None,
    output: Folder = None,
) -> None:
    """Fit real data, and find the ICES reference points by simulation, as EqSim does.

    A --set key is a setting of the method, or one such as points.b_lim.
    """
    from mcfish.reporting.eqsim import points_text

    method, settings = settings_from(saved, method, changes, "reference_points", "points")
    read = mcfish.read_stock(stock, tuning, all_fleets=all_fleets)
    options = own_options(settings, "points") | changes_from(None, replicates=replicates, seed=seed)
    if output is None:
        print(points_text(mcfish.reference_points(read, method, options, **settings)))
    else:
        print(points_text(mcfish.write_reference_points(read, output, method, options, **settings)))
        tell(f"\nOpen {output / 'points.html'}.")


@app.command()
def assess(
    stock: StockPath,
    method: Method = None,
    tuning: Tuning = None,
    all_fleets: AllFleets = False,
    changes: Changes = None,
    saved: Saved = None,
    plugins: Plugins = None,
    output: Folder = None,
    retro: Annotated[int | None, Option(metavar="N", help="Peel N years; give Mohn's rho.")] = None,
    leave_out: Annotated[
        bool, Option("--leave-out", help="Refit without each index in turn.")
    ] = False,
    bootstrap: Annotated[int | None, Option(metavar="N", help="Intervals from N refits.")] = None,
    errors: Annotated[
        str, Option(metavar="KIND", help="Of the bootstrap: residual or parametric.")
    ] = "residual",
    seed: Annotated[int, Option(metavar="N", help="The seed of the bootstrap.")] = 1,
    profile: Annotated[
        str | None, Option(metavar="QUANTITY", help="Profile the last ssb, fbar or recruits.")
    ] = None,
    level: Annotated[float, Option(metavar="P", help="The level of intervals.")] = 0.9,
    influence: Annotated[
        str | None,
        Option(metavar="INPUT[:OUTPUT]", help="Of catch, m, index or weight, as in m:rho_ssb."),
    ] = None,
    bounding: Annotated[
        str | None,
        Option(metavar="INPUT:YEARS", help="The multiplier that removes rho, as in m:2005-2012."),
    ] = None,
) -> None:
    """Fit a method to real data.

    A --set key is a setting of the method, such as qage, or one such as reference_points.b_lim.
    """
    from mcfish.reporting.fit import Assessed
    from mcfish.reporting.fit_diagnostics import Requests

    method, settings = settings_from(saved, method, changes, "reference_points")
    requests = Requests(
        retro, bootstrap, errors, level, seed, profile, influence, bounding, leave_out
    )
    found = Assessed.of(stock, method, settings, requests, output, tuning or (), all_fleets, "--")
    print(*found.paragraphs(), sep="\n\n")
