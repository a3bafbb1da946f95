"""What a fit expects its indices and catch to be, beside what was observed."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from mcfish.assessment.observations import on_years
from mcfish.core.equations import catch_numbers, mean_survival
from mcfish.core.records import Array
from mcfish.core.settings import overlap
from mcfish.diagnostics.cases import residual_grid
from mcfish.fits import Fit
from mcfish.formats.headings import STAGE_WORDS

Series = tuple[object, Array, Array]
"""An age, a stage or "", and then its observed and its fitted values by year."""


def fitted_indices(fitted: Fit) -> pd.DataFrame:
    """A row for each observation that the fit used: `fleet`, `age`, `year`, `observed`, `fitted`.

    `age` is a stage's name in a fit by stage, and empty for an index of biomass.
    """
    if whole := fitted.estimate.whole:
        # Its indices reach beyond the years of the catch.
        catch = on_years(fitted.data.catch_n, fitted.data.years, whole.years)
        data = replace(fitted.data, years=whole.years, catch_n=catch)
        fitted = replace(fitted, data=data, estimate=whole)
    fit, rows = fitted.estimate, []
    years = range(fit.years.start, fit.years.stop + 1)
    if fit.residuals is not None:
        series_of = _from_residuals if fit.residuals.kind == "log" else _from_catchability
        with np.errstate(all="ignore"):
            rows = [
                (fitted.data.indices[fleet].name, age, *cell)
                for fleet, (age, observed, expected) in series_of(fitted, years)
                for cell in zip(years, observed, expected, strict=True)
                if cell[1] > 0 and 0 < cell[2] < np.inf
            ]
    return pd.DataFrame(rows, columns=["fleet", "age", "year", "observed", "fitted"])


def _from_residuals(fitted: Fit, years: range) -> Iterator[tuple[int, Series]]:
    data, fit, pool = fitted.data, fitted.estimate, fitted.method.estimator.pooled_indices
    grid = residual_grid(data, fit)[..., 0]
    pooled = pool(data, fitted.settings) if pool else {}
    labels = {"age": fit.ages, "stage": [*STAGE_WORDS], "biomass": [""]}[fit.structure]
    for fleet, index in enumerate(data.indices):
        values, errors = on_years(index.values[..., 0], index.years, years), grid[fleet]
        if fleet in pooled:
            values = on_years(pooled[fleet][..., 0], years[: len(pooled[fleet])], years)
        if fit.structure == "age" and index.ages is None:
            yield fleet, ("", values[:, 0], values[:, 0] / np.exp(errors[:, 0]))
            continue
        held = index.ages if fit.structure == "age" and index.ages else range(values.shape[1])
        for age in overlap(held, fit.ages):
            observed, at = values[:, held.index(age)], fit.ages.index(age)
            yield fleet, (labels[at], observed, observed / np.exp(errors[:, at]))


def _from_catchability(fitted: Fit, years: range) -> Iterator[tuple[int, Series]]:
    """Standardised residuals are errors of prediction, and say nothing of the final fit."""
    data, fit = fitted.data, fitted.estimate
    models = fitted.method.estimator.observations_of(data, fitted.settings, fit).indices
    for fleet, model in models.items():
        index = data.indices[fleet]
        if index.ages is None:
            continue
        alive = mean_survival(fit.f + fit.biology.m, model.timing or index.timing)
        for at, age in enumerate(model.ages):
            # An index can run a year beyond the fit.
            own = (table[:, fit.ages.index(age), 0] for table in (fit.n, alive))
            n, share = (on_years(values, fit.years, model.years) for values in own)
            expected = on_years(model.q[:, at] * n ** model.power[at] * share, model.years, years)
            observed = on_years(index.values[:, index.ages.index(age), 0], index.years, years)
            yield fleet, (age, observed, expected)


def fitted_catch(fitted: Fit) -> pd.DataFrame:
    """By `year`: the `recorded` catch and, if the method allows it error, the `fitted` one.

    It is in weight, or where the data have no weights in numbers, as `attrs["units"]` says.
    """
    data, fit = fitted.data, fitted.estimate
    weight = data.biology.catch_wt[..., 0]
    weighed = data.structure == "biomass" or (np.isfinite(weight) & (weight != 1)).any()

    def summed(numbers: Array) -> Array:
        return np.where(numbers == 0, 0, numbers * (weight if weighed else 1)).sum(axis=1)

    table = pd.DataFrame({"year": data.years, "recorded": summed(data.catch_n[..., 0])})
    own = fit.residuals
    if own and fit.structure == "age" and (own.catch is not None or own.kind != "log"):
        caught = catch_numbers(fit.n, fit.f, fit.f + fit.biology.m)[..., 0]
        table["fitted"] = summed(on_years(caught, fit.years, data.years))
    table.attrs["units"] = "weight" if weighed else "numbers"
    return table
