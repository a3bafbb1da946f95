"""Stock-recruit curves for conditioned units, fitted afresh under each mixing assumption."""

import functools
from collections.abc import Mapping

import numpy as np

from mcfish.advice.points.stock_recruit import FITS, fit_curve
from mcfish.core.pooling import mean_of_positive
from mcfish.core.records import Array, Estimate
from mcfish.core.settings import SettingError, overlap, positions
from mcfish.errors import warn
from mcfish.population.operating_model import simulate
from mcfish.study.conditioning.tables import as_span, rounded
from mcfish.study.document import Document, assign, laid_over
from mcfish.study.experiment import Experiment
from mcfish.study.scenario import Scenario

Replayed = Mapping[str, tuple[Estimate, float, list[range] | None]]
"""By stock: its fit, the scale of its numbers, and the years whose recruits count."""


def with_fitted_curves(study: Experiment, replayed: Replayed) -> Document:
    """The curves go into the named levels of a factor that sets the mixing, if there is one."""
    document, grid = study.document, study.grid
    for at, factor in enumerate(grid.factors):
        levels = document["grid"][factor.name]
        if any(key[0] == "mixing" for key in factor.keys) and "set" not in levels:
            for position, level in enumerate(levels):
                used = [i for i, each in enumerate(grid.scenarios) if each[at] == position]
                if used:
                    changes = laid_over(levels[level], _curves(study.scenario(used[0]), replayed))
                    document = assign(document, ("grid", factor.name, level), changes)
            return document
    return laid_over(document, _curves(study.scenario(0), replayed))


def _curves(scenario: Scenario, replayed: Replayed) -> Document:
    """Replay all the years that the fits share, which may run well past the study's history."""
    years = functools.reduce(overlap, (fit.years for fit, _, _ in replayed.values()))
    stocks = {name: _as_fitted(fit, scale, years) for name, (fit, scale, _) in replayed.items()}
    replay = stocks.get("") or {"stocks": stocks}
    if stocks.keys() == scenario.stocks.keys():
        replay = replay | {"mixing": scenario.operating.mixing.dump()}
    truths, changes = simulate(Experiment(replay).scenario(0).operating, None), Document()
    for name, (_, _, spans) in replayed.items():
        population = scenario.stocks[name].population
        model, lag = population.recruitment.model, population.lag
        counted = np.array(
            [y for y in years[lag:] if any(y in each for each in spans or [years])], int
        )
        if len(counted) < 3:
            raise SettingError(
                ("conditioning", "recruit_periods"), "leaves fewer than 3 year classes"
            )
        rows = counted - years.start
        recruits, ssb = truths[name].n[rows, 0], truths[name].ssb[rows - lag]
        if model in FITS:
            curve = fit_curve(model, ssb, recruits)
            expected = curve.recruits(ssb)
            values = dict(
                zip(
                    ("alpha", "beta"),
                    (rounded(parameter[0]) for parameter in curve.parameters),
                    strict=True,
                )
            )
        elif model == "constant":
            expected = np.exp(np.log(recruits).mean(axis=0))
            values = {"recruits": rounded(expected[0])}
        if model not in (*FITS, "constant") or not np.isfinite(expected).all():
            warn(
                f"no {model} curve could be fitted to {name or 'the stock'}, so the study's stands"
            )
            continue
        values["sigma"] = rounded(
            np.sqrt(np.square(np.log(recruits / expected)).sum() / (len(rows) - len(values)))
        )
        own = {"population": {"recruitment": values}}
        changes = laid_over(changes, {"stocks": {name: own}} if name else own)
    return changes


def _as_fitted(fit: Estimate, scale: float, years: range) -> Document:
    rows, biology = positions(years, fit.years), fit.biology

    def table(values: Array) -> list[list[float]]:
        return np.where(np.isnan(values), mean_of_positive(values), values)[rows, :, 0].tolist()

    recruits = (scale * fit.recruits[rows, 0]).tolist()
    population = {
        "years": as_span(years),
        "ages": as_span(fit.ages),
        "plus_group": fit.plus_group,
        "initial_n": (scale * fit.n[rows.start, :, 0]).tolist(),
        "recruitment": {"recruits": 1, "lag": 1, "known": recruits, "known_until": years[-1]},
        "weight": table(biology.stock_wt),
        **{
            key: table(getattr(biology, key))
            for key in ("m", "maturity", "f_before_spawning", "m_before_spawning")
        },
    }
    fleets = {"catch": {"f": 1, "selectivity": table(fit.f)}}
    return {"population": population, "fleets": fleets, "assessment": {"method": "perfect"}}
