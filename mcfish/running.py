"""`run`: a study into a store, to a number of replicates or to a precision."""

import math
import os
from collections.abc import Iterable, Iterator, Mapping
from numbers import Real
from typing import Any

import xarray as xr

from mcfish.engine.plan import Round
from mcfish.engine.run import run_rounds
from mcfish.engine.search import search_rounds
from mcfish.engine.target import Target
from mcfish.engine.tracker import Display
from mcfish.errors import InputError, RunError
from mcfish.shell import command_line
from mcfish.stats.summaries import Headline, headlines
from mcfish.store.claim import stopped_or_running
from mcfish.store.header import find_header
from mcfish.store.location import Location
from mcfish.store.progress import read_progress
from mcfish.store.results import open_results
from mcfish.study.document import with_given
from mcfish.study.experiment import MAX_REALISATIONS, MAX_REPLICATES, Experiment
from mcfish.study.load import StudySource, load_experiment

PILOT_REPLICATES = 100
MOST_EXTENSIONS = 5
FEWEST_FITS = 30
"""A standard error from fewer is too rough to stop on."""
# The spread is itself an estimate, so aiming exactly would miss half the time.
_MARGIN = 1.1
# The summary is in percent, so a bare 0.1 is far more likely to mean 0.1% than 10%.
_LARGEST_BARE = 0.05
_ROUNDING_ERROR = 1e-12


def read_precision(given: float | str) -> float:
    """A fraction, from 0.002, "0.002" or "0.2%"."""
    text = str(given).strip() if isinstance(given, str | Real) else ""
    try:
        number = float(text.removesuffix("%"))
    except ValueError:
        number = math.nan
    fraction = number / 100 if text.endswith("%") else number
    if _LARGEST_BARE < number < 100 and not text.endswith("%"):
        raise InputError(
            f"precision is a fraction, so {text} would be a standard error of {_percent(number)}; "
            f"for {text}% write {number / 100:g} or {text}%"
        )
    if not 0 < fraction < 1:
        raise InputError(f"precision should be a fraction such as 0.002, or 0.2%, not {given!r}")
    return fraction


def rounds(
    study: Experiment, location: Location, precision: float, display: Display, *, own_pilot: bool
) -> Iterator[Experiment]:
    """The pilot, and then the study with more replicates. Run each before asking for the next.

    With `own_pilot` the pilot has the study's replicates, unless the store holds more.
    """
    header = find_header(location)
    stored = header.layout.replicates if header else 0
    if header and stopped_or_running(location):
        # That run may have aimed at far more than this precision needs.
        stored = max(read_progress(location, header.layout).reach, min(stored, PILOT_REPLICATES))
    replicates = max(stored, study.replicates) if own_pilot else stored or PILOT_REPLICATES
    for extensions in range(MOST_EXTENSIONS + 1):
        yield load_experiment(study, {"replicates": replicates})
        worst = _least_precise(study, location, precision, replicates)
        state = f"at {replicates:,} replicates, {_describe(worst, study)}"
        if worst.n >= FEWEST_FITS and worst.se < precision:
            display.say(f"Precision of {_percent(precision)} reached: {state}.")
            return
        if extensions < MOST_EXTENSIONS:
            replicates = _within_limits(replicates * _growth(worst, precision), study, state)
            display.say(f"Precision: {state}; {_percent(precision)} needs about {replicates:,}.")
    raise RunError(
        f"{location}: {_percent(precision)} was not reached in {MOST_EXTENSIONS} extensions: "
        f"{state}. A few wild fits can make the spread grow with the replicates; see `mcfish "
        "summary --format csv` for medians. Finished work is kept; the same command goes on."
    )


def _least_precise(
    study: Experiment, location: Location, precision: float, replicates: int
) -> Headline:
    found = headlines(open_results(location))
    for each in (each for each in found if not each.n):
        raise InputError(
            f"precision: none of {replicates:,} replicates has a usable fit{_place(each, study)}, "
            f"so there is no spread to plan from; `{command_line('summary', location)}` counts "
            "the failures"
        )
    if all(each.se < _ROUNDING_ERROR for each in found):
        raise InputError(
            f"precision: the {found[0].statistic} is the same in all replicates, so more would "
            "add nothing; give the study some noise, such as a survey's cv, or run it without this"
        )
    return max(found, key=lambda each: _growth(each, precision))


def _growth(headline: Headline, precision: float) -> float:
    """How many times the replicates it needs. Failed fits keep their share, so they cancel."""
    ratio = headline.se / precision if headline.n > 1 else 0.0
    return max(ratio * ratio, FEWEST_FITS / headline.n if headline.n < FEWEST_FITS else 0.0)


def _within_limits(needed: float, study: Experiment, state: str) -> int:
    """With a margin, and rounded up to two figures."""
    most = min(MAX_REPLICATES, MAX_REALISATIONS // len(study))
    if needed >= most:
        raise InputError(
            f"precision: {state}; that precision needs about {needed:.2g} replicates, over the "
            f"limit of {most:,}. Ask for less: 0.002 and 0.2% mean the same"
        )
    aim = needed * _MARGIN
    step = 10 ** max(int(math.log10(aim)) - 1, 0)
    return min(math.ceil(aim / step) * step, most)


def _describe(headline: Headline, study: Experiment) -> str:
    subject = f"the {headline.statistic}{_place(headline, study)}"
    if headline.n < FEWEST_FITS:
        return f"{subject} rests on only {headline.n} fit(s)"
    return f"the greatest standard error is {_percent(headline.se)}, for {subject}"


def _place(headline: Headline, study: Experiment) -> str:
    at = headline.scenario
    scenario = f" in scenario {at} ({study.grid.describe(at)})" if study.grid.factors else ""
    return (f" of stock {headline.stock}" if headline.stock else "") + scenario


def _percent(fraction: float) -> str:
    return f"{float(f'{100 * fraction:.3g}'):g}%"


def run(
    study: StudySource,
    store: str | os.PathLike[str] | None = None,
    *,
    replicates: int | None = None,
    precision: float | str | None = None,
    seed: int | None = None,
    changes: Mapping[str, Any] | None = None,
    client: Any = None,
    workers: int | None = None,
    block_size: int | None = None,
    progress: bool = True,
) -> xr.Dataset:
    """Run a study, keep its results in a store, and return them.

    A store that exists is resumed, or extended to more replicates. Finished work is kept if the
    run is stopped, and the results do not depend on the number of workers.

    Parameters
    ----------
    study : str, path, mapping or Study
        A study file, the name of a bundled study such as "quickstart", a mapping with a study
        file's keys, or a `Study`. ``mcfish init`` lists the bundled studies.
    store : str or path, optional
        A folder or a URL for the results. By default the study's name with ".zarr", in the
        current folder.
    replicates : int, optional
        For each scenario, in place of the study's number. With `precision` it is the size of
        the first round.
    precision : float or str, optional
        Add replicates until the Monte Carlo standard error of the headline bias is under this
        in every scenario, such as 0.002 or "0.2%". The headline is the bias in the last year's
        SSB or biomass, or in a closed loop its median ratio to the truth.
    seed : int, optional
        The seed of all random draws, in place of the study's.
    changes : mapping, optional
        New values by dotted key of the study file, as ``--set`` gives them, such as
        ``{"assessment.m": 0.3}``.
    client : distributed.Client, optional
        A Dask cluster to run on. By default one is started on this machine, unless the study
        takes only a few seconds.
    workers : int, optional
        The number of processes in that local cluster, by default one for each core. It cannot
        be given with `client`.
    block_size : int, optional
        The replicates that are computed and stored together, in a new store. By default it is
        chosen from the study. It does not change the results.
    progress : bool, default True
        Whether to show progress on standard error.

    Returns
    -------
    xarray.Dataset
        Every variable is along `scenario` and `replicate`, and `stock` if there are several.
        Each factor of the grid is a coordinate along `scenario`. The values are read from the
        store only when they are needed.

        - `ssb_true`, `ssb_est`, and such pairs for `biomass`, `fbar` and `recruits`: the truth
          and its estimate, by `year`.
        - `n_true`, `n_est`, `f_true`, `f_est`: numbers and fishing mortality, by `year` and
          `age`.
        - `status`: 0 not run, 1 converged, 2 at the iteration limit, 3 on a bound, 4 failed.

        The method, reference points, advice, a loop and diagnostics add their own variables,
        and a study without ages has fewer. Each has a `long_name`.

    Raises
    ------
    InputError
        If the study or an argument is wrong, or the store holds another study.
    RunError
        If the run stops short. The same call goes on from there.

    Examples
    --------
    >>> import mcfish
    >>> ds = mcfish.run("quickstart", replicates=20, progress=False)
    >>> ds["ssb_est"].dims, ds["ssb_est"].shape
    (('scenario', 'replicate', 'year'), (6, 20, 30))
    >>> ds["reporting"].values.tolist()
    ['full', 'full', 'full', 'hidden', 'hidden', 'hidden']
    >>> mcfish.stats.bias(ds.sel(year=2020), "ssb")["mean_bias"].values.round(2).tolist()
    [0.03, 0.06, 0.12, -0.21, -0.18, -0.15]
    """
    target = Target(client=client, workers=workers)
    changes = with_given(changes, {"replicates": replicates, "seed": seed})
    loaded = load_experiment(study, changes)
    location = Location.of(f"{loaded.name}.zarr" if store is None else store)
    display = Display(quiet=not progress)
    studies = planned(loaded, changes, location, precision, display)
    run_rounds(studies, location, target, display, block_size)
    return open_results(location)


def planned(
    study: Experiment,
    changes: Mapping[str, Any],
    location: Location,
    precision: float | str | None,
    display: Display,
) -> Iterable[Experiment | Round]:
    """The study, or the rounds of its search or to a precision. `changes` are already made."""
    if study.rules and precision is not None:
        raise InputError(
            f"{study.origin}: a [search] chooses its own replicates, and takes no precision"
        )
    if precision is None:
        return search_rounds(study, location, display)
    own_pilot = "replicates" in changes
    return rounds(study, location, read_precision(precision), display, own_pilot=own_pilot)
