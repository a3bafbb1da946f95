"""From `Data` to SAM's likelihood, and to where its search starts."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from mcfish.assessment.observations import on_years
from mcfish.assessment.sam.configuration import Configuration
from mcfish.assessment.sam.correlation import Correlations
from mcfish.assessment.sam.model import Model, evaluate
from mcfish.assessment.sam.settings import STARTS, SamSettings
from mcfish.assessment.sam.terms import Terms
from mcfish.core.pooling import over_years
from mcfish.core.records import Array, Biology, Data, Index
from mcfish.core.replicates import count_replicates
from mcfish.core.settings import positions
from mcfish.numerics.arrays import exp, log, mean, ratio, stack, total
from mcfish.numerics.envelope import count_entries
from mcfish.numerics.lanes import by_lane, workspace
from mcfish.numerics.laplace import Likelihood, Space
from mcfish.numerics.quasi_newton import Bounds, Minimiser, Position

_START_F = 0.3
_CURVATURES = {
    "logFpar": 4.0,
    "logQpow": 100.0,
    "transfIRARdist": 0.2,
    "sigmaObsParUS": 0.5,
    "rec_pars": 2.0,
    "itrans_rho": 0.3,
    "logScale": 15.0,
    "sepFalpha": 10.0,
    "sepFlogitRho": 0.3,
    "predVarObs": 10.0,
}
"""Rough second derivatives of nll for each term that a parameter is in. A ln sd has about 1."""
_OF_SD = (-4.5, np.inf, -7.5, np.inf)
_OF_CORRELATION = (-4.0, 4.0, -6.0, 6.0)
_BOUNDS = {
    **dict.fromkeys(("logSdLogFsta", "logSdLogN", "logSdLogObs", "sepFlogSd"), _OF_SD),
    **dict.fromkeys(("itrans_rho", "sepFlogitRho"), _OF_CORRELATION),
    "transfIRARdist": (-7.0, np.inf, -11.0, np.inf),
    "sigmaObsParUS": (-10.0, 10.0, -10.0, 10.0),
}


def biology_over(data: Data, years: range) -> Biology:
    """A year without catch has its own values where the files give them, or else the nearest."""
    tables = {}
    for name, table in vars(data.biology).items():
        tables[name] = over_years(table, data.years, years)
        if (wide := data.surveyed) and years != data.years:
            own = over_years(getattr(wide.biology, name), wide.years, years)
            outside = np.array([year not in data.years for year in years])[:, None, None]
            tables[name] = np.where(outside & np.isfinite(own), own, tables[name])
    return Biology(**tables)


def _pooled(index: Index, data: Data) -> Array:
    """Its values, with any ages beyond the plus group added to that."""
    if not (data.plus_group and index.ages and data.ages[-1] in index.ages[:-1]):
        return index.values
    values, last = index.values.copy(), index.ages.index(data.ages[-1])
    values[:, last] = total(values[:, last:], 1)
    return values


def pooled_indices(data: Data, settings: SamSettings) -> dict[int, Array]:
    years = range(data.years.start, data.years.stop + 1)
    return {
        position: on_years(_pooled(index, data), index.years, years)
        for position, index in enumerate(data.indices)
    }


def _mean_of_known(values: Array) -> Array:
    known = np.isfinite(values)
    return ratio(total(np.where(known, values, 0.0)), total(known * 1.0))


class Problem:
    """A block of replicates, ready to fit."""

    def __init__(self, data: Data, settings: SamSettings) -> None:
        self.data, self.configuration = data, Configuration(data, settings)
        self.terms, self.replicates = Terms(self.configuration), count_replicates(data)
        self.biology = biology_over(data, self.configuration.years)
        self.observed = self._observed()
        """(year, series, replicate): logarithms, NaN where missing."""
        tables = [self.observed, *map(self._table, self.terms.biology)]
        flat = [
            np.broadcast_to(x, (*x.shape[:2], self.replicates)).reshape(-1, self.replicates)
            for x in tables
        ]
        inputs, count = np.concatenate(flat).T.copy(), len(self.configuration.parameters)
        self.likelihood = Likelihood(evaluate, self._model, self.terms.envelope, count, inputs)

    def _observed(self) -> Array:
        own, data = self.configuration, self.data
        table = np.full((len(own.years), own.series, self.replicates), np.nan)
        for fleet in own.fleets:
            if fleet.position is None:
                values = data.catch_n[:, positions(fleet.ages, data.ages)]
            else:
                index = data.indices[fleet.position]
                values = _pooled(index, data)[positions(fleet.years, index.years)]
                if index.ages is not None:
                    values = values[:, positions(fleet.ages, index.ages)]
            table[positions(fleet.years, own.years), fleet.series] = values
        return log(np.where((table > 0) & (table < np.inf), table, np.nan))

    def _table(self, name: str) -> Array:
        biology = self.biology
        if name == "spawning":
            return log(biology.maturity * biology.stock_wt) - biology.m_before_spawning * biology.m
        return log(getattr(biology, name)) if name.endswith("_wt") else getattr(biology, name)

    def _model(self, space: Space) -> Model:
        terms, blocks, width = self.terms, self.terms.blocks, by_lane(space.x).shape[-1]
        years, series = self.observed.shape[:2]
        tables, ages, entries = terms.tables, len(self.data.ages), terms.slopes.size
        square = blocks.structures.size, ages, ages
        of_blocks = (count_entries(blocks.envelope),)
        shapes = (*[square] * 3, *[of_blocks] * 3, (2, blocks.envelope.first.size))
        correlations = Correlations(blocks, *(workspace(*shape, width=width) for shape in shapes))
        by_row = ("scale", "shift", "mean", "w", "g1", "trace")
        sizes = {
            **dict.fromkeys(by_row, (years, tables.rows.size)),
            **dict.fromkeys(("bend", "twist"), (years, tables.cells.size)),
            **dict.fromkeys(("g2", "covariance"), (years, tables.links.size)),
            "exponentials": (2, space.parameters.size),
            "power": (tables.rows.size,),
            "f": (space.x.size,),
            "slope": (years, entries),
            "u": (4, years, tables.rows.size),
            "adjoint": (5, entries),
        }
        model = Model(
            tables,
            correlations,
            space.parameters,
            observed=space.inputs[: years * series].reshape(years, series),
            biology=space.inputs[years * series :].reshape(-1, years, ages),
            **{name: workspace(*shape, width=width) for name, shape in sizes.items()},
        )
        by_lane(model.slope)[...] = terms.slopes[:, None]
        return model

    @cached_property
    def counts(self) -> Array:
        """(replicate, parameter): how many terms each is in. One that is in none is not fitted."""
        terms, (years, series, _) = self.terms, self.observed.shape
        # The last column is for the terms of the process, which are never missing.
        uses, first = np.zeros((terms.none + 1, years * series + 1), np.float32), 0
        for group in terms.groups:
            year, own = np.array(group.years)[:, None], slice(first, first + len(group.rows))
            rows, keys, first = terms.tables.rows[own], terms.tables.keys[year[:, 0], own], own.stop
            column = np.where(rows.observes, year * series + rows.series, -1)
            for place in (
                *(keys[name] for name in ("intercept", "minus", "log_sd", "extra_sd", "link")),
                rows.power,
                rows.curve,
            ):
                np.add.at(uses, (place, column), rows.leads * np.float32(1))
            for place in group.correlation[1] if group.correlation else ():
                np.add.at(uses[place], column, np.float32(1 / len(rows)))
        present = np.ones((years * series + 1, self.replicates), np.float32)
        present[:-1] = np.isfinite(self.observed).reshape(-1, self.replicates)
        # In whole numbers a product is exact, and so the same in a block of any size.
        return (np.rint(uses[:-1] * 64).astype(float) @ present).T / 64

    @cached_property
    def free(self) -> NDArray[np.bool_]:
        return (self.counts > 0) & np.isnan(self.configuration.fixed)

    def minimiser(self, start: Position) -> Minimiser:
        own, keys = self.configuration, self.terms.tables.keys
        limits = np.array([_BOUNDS.get(name, (-np.inf, np.inf) * 2) for name, _ in own.parameters])
        # Under predVarObsLink, logSdLogObs is not the logarithm of a standard deviation.
        limits[np.unique(keys.log_sd[keys.link != self.terms.none])] = (-np.inf, np.inf) * 2
        # The R package's step, so that standard errors are its own. With a hockey stick nll jumps
        # whenever an SSB passes the corner, and a step must be too short for that.
        difference = 1e-6 if own.settings.stockRecruitmentModelCode == 61 else 1e-3
        return Minimiser(self.likelihood, start, Bounds(*limits.T), own.settings.maxit, difference)

    def starts(self) -> tuple[Position, Position]:
        """The first has the user's values, or else catchabilities that suit the data. The second,
        for when that fails, has those if the first had not, or else the R package's."""
        own, log_n = self.configuration, self._mean_log_n()
        year = np.concatenate([log_n, np.full((own.f_states, self.replicates), np.log(_START_F))])
        states = np.tile(year.T, len(own.years))
        usual = np.array([STARTS[name] for name, _ in own.parameters])
        suited = np.tile(usual, (self.replicates, 1))
        for place, value in self._suited(log_n).items():
            suited[:, place] = np.where(np.isfinite(value), value, usual[place])
        is_q = np.array([name == "logFpar" for name, _ in own.parameters])
        first = np.where(np.isnan(own.start), suited, own.start)
        second = np.where(is_q & np.isnan(own.start), usual, suited)
        each = np.array([_CURVATURES.get(name, 1.0) for name, _ in own.parameters])
        inverse = (self.free / (1 + each * self.counts))[..., None] * np.eye(usual.size)
        self._tie_to_levels(inverse, log_n)
        one, other = (np.where(np.isnan(own.fixed), x, own.fixed) for x in (first, second))
        return Position(one, states, inverse), Position(other, states, inverse)

    def _tie_to_levels(self, inverse: Array, log_n: Array) -> None:
        """A power or a link multiplies a logarithm far from zero, so that the catchability or the
        variance beside it must move with it. A search takes long to find that out."""
        own, ties = self.configuration, {}
        for fleet in own.fleets:
            means = _mean_of_known(self.observed[:, fleet.series])
            for i, age in enumerate(fleet.ages):
                keys = {name: row[i] for name, row in fleet.keys.items() if i < len(row)}
                size = log_n[max(age - own.ages.start, 0)]
                ties[("logQpow", keys["keyQpow"]), ("logFpar", keys["keyLogFpar"])] = size
                ties[("predVarObs", keys["predVarObsLink"]), ("logSdLogObs", keys["keyVarObs"])] = (
                    means[i]
                )
        for (slope, level), size in ties.items():
            if slope in own.place and level in own.place:
                i, j = own.place[slope], own.place[level]
                size = np.nan_to_num(size) * self.free[:, j]
                inverse[:, j] -= size[:, None] * inverse[:, i]
                inverse[:, :, j] -= size[:, None] * inverse[:, :, i]

    def _mean_log_n(self) -> Array:
        """(age, replicate): what would give the mean catch at a moderate F."""
        catch, m = self.configuration.fleets[0], mean(self.biology.m)
        log_n, z = np.full((len(m), self.replicates), np.nan), m + _START_F
        fished = positions(catch.ages, self.data.ages)
        log_n[fished] = (
            _mean_of_known(self.observed[:, catch.series])
            - log(_START_F / z * (1 - exp(-z)))[fished]
        )
        for a in range(1, len(m)):
            log_n[a] = np.where(np.isnan(log_n[a]), log_n[a - 1] - z[a - 1], log_n[a])
        for a in reversed(range(len(m) - 1)):
            log_n[a] = np.where(np.isnan(log_n[a]), log_n[a + 1] + m[a], log_n[a])
        return log_n

    def _suited(self, log_n: Array) -> dict[int, Array]:
        """Catchabilities, and a stock-recruit curve through the mean recruits and SSB."""
        own, biology, n = self.configuration, self.biology, exp(log_n)
        weights = {0: biology.stock_wt * biology.maturity, 1: biology.catch_wt * _START_F}
        weights |= {2: biology.catch_wt / len(n), 5: biology.stock_wt}
        log_biomass = {code: log(total(n * _mean_of_known(each))) for code, each in weights.items()}
        found: dict[int, list[Array]] = {}
        for fleet in own.fleets[1:]:
            means = _mean_of_known(self.observed[:, fleet.series])
            for age, key, value in zip(fleet.ages, fleet.keys["keyLogFpar"], means, strict=True):
                size = (
                    log_biomass[fleet.treatment]
                    if age < 0
                    else log_n[age - own.ages.start] - fleet.time / 2
                )
                if key >= 0:
                    found.setdefault(own.place["logFpar", key], []).append(value - size)
        values = {place: _mean_of_known(stack(each)) for place, each in found.items()}
        recruits, ssb = log_n[0], log_biomass[0]
        curves = {
            0: [],
            1: [recruits - ssb + 0.5, np.log(0.5) - ssb],
            2: [recruits - ssb + np.log(2), -ssb],
            3: [recruits] * (len(own.settings.constRecBreaks) + 1),
            61: [recruits, ssb - 0.5],
        }
        for key, value in enumerate(curves[own.settings.stockRecruitmentModelCode]):
            values[own.place["rec_pars", key]] = value
        return values
