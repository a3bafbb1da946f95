"""How a fit takes its data to arise from the stock, which is what a self-test simulates."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from mcfish.core.equations import Weighed, mean_survival, sum_of_products, weight_per_fish
from mcfish.core.records import Array, Data, Estimate, Index
from mcfish.core.settings import overlap, positions
from mcfish.numerics.arrays import log, ratio

Measure = Literal["numbers"] | Weighed
"""What an index follows."""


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


# What an index measures, and the parts of one that a fit did not use.


def observed_in(model: IndexModel, index: Index) -> Array:
    """The real values on the model's tables, NaN where there are none."""
    values, years = np.full(model.q.shape, np.nan), overlap(model.years, index.years)
    rows, own = positions(years, model.years), index.values[positions(years, index.years), :, 0]
    if index.ages is None:
        values[rows] = own
        return values
    ages = overlap(model.ages, index.ages)
    values[rows, positions(ages, model.ages)] = own[:, positions(ages, index.ages)]
    if model.plus_group:
        values[rows, -1] += np.nansum(own[:, model.ages.stop - index.ages.start :], axis=1)
    return values


def log_expected(model: IndexModel, index: Index, fit: Estimate) -> Array:
    """(year, column, replicate): the log of the index where q is one, and NaN after the fit."""
    ages, timing = positions(model.ages, fit.ages), model.timing or index.timing
    n = fit.n
    if fit.structure != "age":
        base = alive = n
    elif model.measure != "numbers":
        each = weight_per_fish(model.measure, fit.f, fit.biology, timing)
        base = alive = sum_of_products(n[:, ages], each[:, ages])[:, None]
    else:
        alive = n * mean_survival(fit.f + fit.biology.m, timing)
        base, alive = (_on_ages(model, each, ages) for each in (n, alive))
        base = alive if model.power_of_survivors else base
    with np.errstate(all="ignore"):
        logs = log(alive) + (model.power[:, None] - 1) * log(base)
    values, years = np.full((*model.q.shape, n.shape[-1]), np.nan), overlap(model.years, fit.years)
    values[positions(years, model.years)] = logs[positions(years, fit.years)]
    return values


def _on_ages(model: IndexModel, numbers: Array, ages: slice) -> Array:
    own = numbers[:, ages].copy()
    if model.plus_group:
        own[:, -1] += numbers[:, ages.stop :].sum(axis=1)
    return own


def completed(
    observations: ObservationModel, data: Data, fit: Estimate, next_year: bool = False
) -> ObservationModel:
    """With every value of every index that lies within a fit by age, used in it or not.

    Further years take the catchability and error of the nearest that was used. Further ages and
    indices take those of their ratio to the fit, and an index without ages is one of SSB.
    """
    indices, reach = {}, range(fit.years.start, fit.years.stop + next_year)
    for position, index in enumerate(data.indices):
        own = observations.indices.get(position)
        if index.structure != "stage" and (whole := _whole(own, index, fit, reach)):
            indices[position] = whole
    return replace(observations, indices=indices)


def _whole(own: IndexModel | None, index: Index, fit: Estimate, reach: range) -> IndexModel | None:
    years, ages = overlap(index.years, reach), overlap(index.ages or fit.ages, fit.ages)
    if not (years and ages):
        return None
    if own is None:
        none = np.zeros((len(years), len(ages) if index.ages else 1))
        measure: Measure = "numbers" if index.ages else "ssb"
        own = IndexModel(years, ages, none, np.ones(none.shape[1]), none, measure=measure)
    model = _widened(own, years, ages)
    used = model.q > 0
    with np.errstate(all="ignore"):
        ratios = (
            np.log(observed := observed_in(model, index)) - log_expected(model, index, fit)[..., 0]
        )
    ratios[~np.isfinite(ratios)] = np.nan
    count, log_q = np.isfinite(ratios).sum(axis=0), mean_at_age(ratios)
    spread = np.sqrt(mean_at_age(np.square(ratios - log_q)) * count / np.maximum(count - 1, 1))
    rows = np.arange(len(years))
    nearest = np.where(used, abs(rows[:, None, None] - rows[:, None]), np.inf).argmin(axis=1)
    q, sigma = (
        np.where(used.any(axis=0), np.take_along_axis(table, nearest, axis=0), otherwise)
        for table, otherwise in ((model.q, np.exp(log_q) * (count > 0)), (model.sigma, spread))
    )
    q = np.where(used | (observed > 0), q, 0.0)
    return replace(model, q=q, sigma=sigma) if q.any() else None


def _widened(model: IndexModel, years: range, ages: range) -> IndexModel:
    """On those labels, with no observations in its new cells. A plus group stays the last age."""
    if model.measure != "numbers":
        ages, columns, width = model.ages, slice(1), 1
    else:
        end = model.ages.stop if model.plus_group else max(ages.stop, model.ages.stop)
        ages = range(min(ages.start, model.ages.start), end)
        columns, width = positions(model.ages, ages), len(ages)
    shared = overlap(years, model.years)
    (q, sigma), power = np.zeros((2, len(years), width)), np.ones(width)
    for new, old in ((q, model.q), (sigma, model.sigma)):
        whole = np.broadcast_to(old, model.q.shape)
        new[positions(shared, years), columns] = np.nan_to_num(
            whole[positions(shared, model.years)]
        )
    power[columns], correlation = model.power, None
    if model.correlation is not None:
        correlation = np.eye(width)
        correlation[columns, columns] = model.correlation
    return replace(
        model, years=years, ages=ages, q=q, sigma=sigma, power=power, correlation=correlation
    )
