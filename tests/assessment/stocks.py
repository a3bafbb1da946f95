"""Invented stocks, simulated without the package's operating model, and ways to fit them."""

from dataclasses import replace

import numpy as np

from mcfish.assessment.registry import ESTIMATORS
from mcfish.assessment.selection import select
from mcfish.core.pooling import map_biology
from mcfish.core.records import Biology, Data, Index
from mcfish.numerics.lanes import WIDTH
from mcfish.plugins.registry import parse_assessment
from tests.oracles.xsa import xsa

YEARS, AGES = range(2001, 2019), range(1, 9)
# Ages, years and season. The last runs a year past the catch and into the plus group.
FLEETS = {
    "winter": (range(1, 5), range(2001, 2019), (0.0, 0.0)),
    "summer": (range(1, 8), range(2006, 2019), (0.5, 0.5)),
    "trawlers": (range(2, 9), range(2004, 2020), (0.0, 1.0)),
}


def random_stock(seed, replicates=1, cv=0.3, gaps=0.0, selectivity=None, plus_group=True):
    """Data, true N and true F. A share `gaps` of the index values is zero or missing."""
    rng = np.random.default_rng(seed)
    shape = (len(YEARS) + 1, len(AGES), replicates)
    age = np.array(AGES)[:, None]
    m = (0.15 + 0.3 / age) * rng.lognormal(0, 0.1, shape)
    level = rng.uniform(0.3, 0.9, (shape[0], 1, replicates))
    f = level / (1 + np.exp(2.5 - age)) if selectivity is None else level * selectivity[:, None]
    z = f + m
    n = 1e5 * np.exp(-0.6 * age) * rng.lognormal(0, 0.7, shape)
    for y in range(1, shape[0]):
        survivors = n[y - 1] * np.exp(-z[y - 1])
        n[y, 1:] = survivors[:-1]
        n[y, -1] += survivors[-1] * plus_group

    indices = []
    for name, (ages, years, (start, end)) in FLEETS.items():
        seen = n * np.exp(-start * z)
        if end > start:
            seen *= -np.expm1((start - end) * z) / ((end - start) * z)
        values = 0.01 * seen * rng.lognormal(0, cv, shape)
        values *= rng.choice([1, 0, np.nan], shape, p=[1 - gaps, gaps / 2, gaps / 2])
        indices.append(Index(name, years, ages, (start, end), values[cells(years, ages)].copy()))

    def by_age(values):
        return np.broadcast_to(values, (len(YEARS), len(AGES), 1)).copy()

    weight, share = by_age(0.3 * age), by_age(0.25)
    biology = Biology(m[:-1], weight, 1.1 * weight, by_age(np.minimum(age / 4, 1)), share, share)
    catch = n * f / z * -np.expm1(-z)
    return Data(YEARS, AGES, plus_group, catch[:-1], biology, tuple(indices)), n[:-1], f[:-1]


def random_data(seed, **options):
    return random_stock(seed, **options)[0]


def noisy_catch(data, sigma, gaps=0.0):
    """The data with lognormal errors in the catch, of which a share `gaps` is zero or missing."""
    rng, shape = np.random.default_rng(0), data.catch_n.shape
    lost = rng.choice([1, 0, np.nan], shape, p=[1 - gaps, gaps / 2, gaps / 2])
    return replace(data, catch_n=data.catch_n * rng.lognormal(0, sigma, shape) * lost)


def cells(years, ages, first_year=YEARS.start, first_age=AGES.start):
    rows = slice(years.start - first_year, years.stop - first_year)
    return rows, slice(ages.start - first_age, ages.stop - first_age)


def take(data, replicates):
    """The data of some replicates, in the order given."""

    def pick(values):
        return values[..., replicates] if values.shape[-1] > 1 else values

    return replace(
        data,
        catch_n=pick(data.catch_n),
        biology=map_biology(data.biology, pick),
        indices=tuple(replace(index, values=pick(index.values)) for index in data.indices),
    )


def fit(data, **table):
    settings = parse_assessment(table)
    data = select(data, settings)
    ESTIMATORS[settings.method].check(data, settings)
    return ESTIMATORS[settings.method].fit(data, settings, True)


def arrays(estimate):
    names = ("n", "f", "survivors", "ssb", "biomass", "fbar", "status", "iterations")
    labelled = {**estimate.details, **estimate.statistics}
    found = {name: getattr(estimate, name) for name in names}
    found |= {f"{name}_log_se": values for name, values in estimate.log_se.items()}
    return found | {name: each.values for name, each in labelled.items()}


def assert_same_bits_in_any_batch(data, whole, settings):
    """`whole` has the `arrays` of the fit to all the replicates at once."""
    count = data.catch_n.shape[-1]
    shuffled = np.random.default_rng(0).permutation(count)
    for batch in ([0], [count - 1], [3, 8], shuffled, shuffled[: WIDTH + 1]):
        for name, values in arrays(fit(take(data, batch), **settings)).items():
            np.testing.assert_array_equal(values, whole[name][..., batch], err_msg=name)


def oracle_fit(data, replicate=0, **settings):
    one = take(data, [replicate])
    shape = (len(data.years), len(data.ages))
    fleets = []
    for index in one.indices:
        grid = np.full((shape[0] + 1, shape[1]), np.nan)
        place = cells(index.years, index.ages, data.years.start, data.ages.start)
        grid[place] = index.values[..., 0]
        fleets.append((grid[:-1], *index.timing))
    m = np.broadcast_to(one.biology.m[..., 0], shape)
    return xsa(one.catch_n[..., 0], m, fleets, first_age=data.ages.start, **settings)
