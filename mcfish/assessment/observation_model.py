"""How a fit takes its data to arise from the stock, which is what a self-test simulates."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np

from mcfish.core.equations import mean_survival
from mcfish.core.records import Array, Data, Estimate, Index
from mcfish.core.settings import overlap, positions
from mcfish.numerics.arrays import ratio

Measure = Literal["numbers", "ssb", "biomass", "exploitable", "catch"]
"""What an index follows. "biomass" is sum N exp(-tZ) stock weight, "exploitable" is
sum (F / sum F) N exp(-Z/2) catch weight, and "catch" is the catch in weight."""


@dataclass(frozen=True)
class IndexModel:
    """I = q N^power exp(error + year effect). Tables are (year, age), over these labels."""

    years: range
    ages: range
    q: Array
    """Zero where the fit has no observation."""
    power: Array
    """(age,)"""
    sigma: Array
    """The standard deviation of each cell's own error."""
    year_sigma: float = 0.0
    """That of an error which all ages share in a year."""
    timing: tuple[float, float] | None = None
    """The season that the fit takes, where it is not the index's own."""
    recruit_q: float | None = None
    """By stage: the catchability of recruits, as a share of q."""
    measure: Measure = "numbers"
    """In a fit by age, an index of anything but numbers has one column, summed over `ages`."""
    correlation: Array | None = None
    """(age, age): between the errors of one year. None where they are independent."""
    plus_group: bool = False
    """Whether its oldest age counts all older fish too."""
    power_of_survivors: bool = False
    """Whether the power acts on the fish alive at the survey's time, and not on N."""


@dataclass(frozen=True)
class ObservationModel:
    """Of one fit, on the ages or classes of its estimates."""

    indices: Mapping[int, IndexModel]
    """By position among the data's indices. Those that the fit did not use are absent."""
    catch_sigma: Array | None = None
    """(year, age). None where the catch is taken as exact."""
    catch_correlation: Array | None = None
    """(age, age): between the errors of one year. None where they are independent."""
    catch_reported: Array | None = None
    """(year, age): the recorded catch over the true one, where the fit estimates that."""


def mean_at_age(values: Array) -> Array:
    known = np.isfinite(values)
    return ratio(np.where(known, values, 0).sum(axis=0), known.sum(axis=0) * 1.0, otherwise=0.0)


def root_mean_square(residuals: Array) -> Array:
    """That of each age, in every year."""
    return np.broadcast_to(np.sqrt(mean_at_age(np.square(residuals))), residuals.shape)


def extent_of(used: Array, index: Index, fit: Estimate) -> tuple[range, range]:
    """The years and ages that hold the marked cells of a table over those of the fit."""
    rows, columns = np.nonzero(used)
    years = overlap(fit.years[rows.min() : rows.max() + 1], index.years)
    return years, overlap(fit.ages[columns.min() : columns.max() + 1], index.ages or fit.ages)


def from_log_residuals(data: Data, fit: Estimate) -> ObservationModel:
    """For a fit with diagnostics whose residuals are ln observed - ln fitted."""
    assert fit.residuals is not None
    residuals, of_catch = fit.residuals.indices.values[..., 0], fit.residuals.catch
    model = _at_age if fit.structure == "age" else _without_ages
    indices = {
        position: model(index, position, fit, residuals[position])
        for position, index in enumerate(data.indices)
        if np.isfinite(residuals[position]).any()
    }
    sigma = None if of_catch is None else root_mean_square(of_catch.values[..., 0])
    return ObservationModel(indices, sigma)


def _without_ages(index: Index, position: int, fit: Estimate, residuals: Array) -> IndexModel:
    q = np.where(np.isfinite(residuals), fit.statistics["q"].values[position, 0], 0.0)
    return IndexModel(fit.years, fit.ages, q, np.ones(len(fit.ages)), root_mean_square(residuals))


def _at_age(index: Index, position: int, fit: Estimate, all_residuals: Array) -> IndexModel:
    assert index.ages is not None
    years, ages = extent_of(np.isfinite(all_residuals), index, fit)
    cells = positions(years, fit.years), positions(ages, fit.ages)
    residuals, n, z = all_residuals[cells], fit.n[cells][..., 0], (fit.f + fit.biology.m)[cells]
    power = np.ones(len(ages))
    if fit.catchability.power is not None:
        power = fit.catchability.power.values[position, cells[1], 0]
    observed = index.values[positions(years, index.years), positions(ages, index.ages), 0]
    used = np.isfinite(residuals) & (power > 0)
    power = np.where(used.any(axis=0), power, 1.0)
    with np.errstate(all="ignore"):
        # A residual is on the scale of log N, and the index goes as N to the power.
        errors = np.where(used, power * residuals, np.nan)
        log_q = np.log(observed / (n**power * mean_survival(z, index.timing)[..., 0])) - errors
    q = np.where(used, np.exp(mean_at_age(log_q)), 0.0)
    return IndexModel(years, ages, q, power, root_mean_square(errors))
