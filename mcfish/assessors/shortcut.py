"""The shortcut: the truth with an error on its last numbers, in place of an assessment."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

import numpy as np
from pydantic import Field

from mcfish.assessment.settings import AssessmentSettings
from mcfish.assessors.assessor import Assessor, Evidence
from mcfish.core.equations import spawning_weight, sum_of_products
from mcfish.core.pooling import map_biology
from mcfish.core.records import Array, Estimate
from mcfish.core.schedules.noise import autocorrelate
from mcfish.core.settings import dotted
from mcfish.numerics.arrays import exp

USUAL_SIGMA, USUAL_AR1 = 0.212, 0.423
"""The advice error that EqSim and FLR assume where a stock has no estimate of its own."""
# A short series cannot tell more than this from a trend.
_MOST_CORRELATED = 0.9


class ShortcutSettings(AssessmentSettings):
    """In place of an estimator: the truth, with an error that all ages share."""

    method: Literal["shortcut"] = "shortcut"
    sigma: float | None = Field(None, ge=0, le=10)
    """The standard deviation of the log error; of the series itself, not of its innovations."""
    ar1: float | None = Field(None, gt=-1, lt=1)
    """Its correlation between successive years."""
    bias: float = Field(1.0, gt=0, le=1000)
    """The median of the estimated numbers over the true ones."""
    next_year: bool | None = None
    """Whether it knows the numbers of the year after the catch, as from an early survey."""


def error_of_peels(fits: Sequence[Estimate]) -> dict[str, float]:
    """`sigma` and `ar1` of the logs of each peel's last SSB over that of the full fit, the first.

    Empty if fewer than three peels have one.
    """
    full, *peels = (fit.whole or fit for fit in fits)
    with np.errstate(all="ignore"):
        errors = np.log([p.ssb[-1, 0] / full.ssb[full.years.index(p.years[-1]), 0] for p in peels])
    if (known := np.isfinite(errors)).sum() < 3:
        return {}
    centred = np.where(known, errors - errors[known].mean(), 0.0)
    squares = np.square(centred).sum()
    ar1 = (centred[1:] * centred[:-1]).sum() / squares if squares else 0.0
    return {
        "sigma": round(float(np.sqrt(squares / (known.sum() - 1))), 4),
        "ar1": round(float(np.clip(ar1, -_MOST_CORRELATED, _MOST_CORRELATED)), 4),
    }


def _ending_with(table: Array, row: Array, kept: int) -> Array:
    """The first `kept` rows of a table, and then that one."""
    result = np.empty((kept + 1, *np.broadcast_shapes(table.shape[1:], row.shape)))
    result[:kept], result[kept] = table[:kept], row
    return result


def _with_last_n(view: Estimate, n: Array, kept: int) -> Estimate:
    """After its first `kept` years, one with those numbers and its last F and biology."""
    biology = map_biology(view.biology, lambda table: table[-1])
    last = {
        "n": n,
        "ssb": sum_of_products(n, spawning_weight(view.f[-1], biology)),
        "biomass": sum_of_products(n, biology.stock_wt),
        "recruits": view.recruits[-1] if view.structure == "biomass" else n[0],
    }
    series = {name: _ending_with(getattr(view, name), row, kept) for name, row in last.items()}
    return replace(view, **series)  # type: ignore[arg-type]


class Shortcut(Assessor[ShortcutSettings]):
    """Earlier years are the truth's, as an assessment converges on them. F has no error."""

    settings_model = ShortcutSettings

    @property
    def lead(self) -> int:
        return int(bool(self.settings.next_year))

    def _error(self, now: Evidence, year: int) -> Array:
        settings, scope = self.settings, now.scope
        assert scope.draws is not None
        sigma = USUAL_SIGMA if settings.sigma is None else settings.sigma
        ar1 = USUAL_AR1 if settings.ar1 is None else settings.ar1
        source = dotted((*scope.key, "assessment", "error"))
        z = scope.draws.normal(source, range(scope.years.start, year + 1), range(1))
        return settings.bias * exp(sigma * autocorrelate(z, ar1)[-1, 0])

    def assess(self, now: Evidence, previous: Estimate | None, diagnostics: bool) -> Estimate:
        true, years = now.true, now.true.years
        error = self._error(now, years[-1])
        view = replace(
            true,
            survivors=true.survivors * error,
            biology=now.told_biology,
            statistics={name: own for name, own in true.statistics.items() if not own.dims},
        )
        view = _with_last_n(view, true.n[-1] * error, len(years) - 1)
        if not self.lead or true.structure == "biomass" or (n := now.next_n) is None:
            return view
        # That year's F is not known yet, so the last stands in.
        ahead = replace(
            _with_last_n(view, n * error, 0),
            years=range(years.stop, years.stop + 1),
            f=view.f[-1:],
            fbar=view.fbar[-1:],
            biology=map_biology(view.biology, lambda table: table[-1:]),
        )
        return replace(view, whole=ahead)
