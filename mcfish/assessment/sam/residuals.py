"""What a fit leaves of its observations, and the errors that it takes them to have."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtrs

from mcfish.assessment.observation_model import IndexModel, Measure, ObservationModel
from mcfish.assessment.sam.configuration import BY_AGE, Fleet
from mcfish.assessment.sam.data import Problem
from mcfish.core.records import Array, Labelled
from mcfish.core.settings import overlap, positions
from mcfish.numerics.lanes import by_lane
from mcfish.numerics.laplace import Integers

_MEASURES: dict[int, Measure] = {
    BY_AGE: "numbers",
    0: "ssb",
    1: "catch",
    2: "exploitable",
    5: "biomass",
}
_UNKNOWN = 1e6
"""The variance of the first year's states, which have no prior."""


@dataclass(frozen=True)
class Linearised:
    """One replicate's residuals near its fit. Rows that are added together are one here."""

    problem: Problem
    u: Array
    """(year, row): standardised, predicted less observed. Zero outside a group's years."""
    jacobian: Array
    """(year, row, state): in the states of that year and of as many before as any row reaches."""
    correlation: Array
    """(row, row)"""
    observes: Integers
    """The rows that are observations, for each series. `predicted` and `sd` are (year, series)."""
    predicted: Array
    sd: Array
    power: Array
    log_q: Array
    """(year, series): with any scaling of the catch."""

    @classmethod
    def at(cls, problem: Problem, replicate: int, parameters: Array, states: Array) -> "Linearised":
        terms, tables, width = problem.terms, problem.terms.tables, problem.configuration.width
        problem.likelihood(
            np.array([replicate]), parameters[None], states[None].copy(), np.full(1, 1e-12)
        )
        model, rows, keys = problem.likelihood.model, tables.rows, tables.keys
        u, slope, mean, power, matrices = (
            by_lane(each)[..., 0]
            for each in (model.u, model.slope, model.mean, model.power, model.correlations.matrices)
        )
        leader, count = np.cumsum(rows.leads) - 1, rows.leads.sum()
        joined = leader[:, None] == np.arange(count)
        row = np.searchsorted(rows.end_entry, np.arange(slope.shape[1]), side="right")
        window = (max(int(tables.cells.lag.max()), 1) + 1) * width
        column = terms.entry_states + window - width
        jacobian = np.zeros((len(mean), count, window))
        np.add.at(jacobian.T, (column, leader[row]), (slope * u[1][:, row]).T)
        correlation = np.eye(count)
        for group, matrix in zip(tables.groups[tables.groups.correlated], matrices, strict=True):
            own = slice(leader[group.first_row], leader[group.end_row - 1] + 1)
            below = matrix[: own.stop - own.start, : own.stop - own.start]
            correlation[own, own] += below + below.T
        theta, seen = np.append(parameters, 0.0), rows.observes & rows.leads
        keys, series, shape = keys[:, seen], rows.series[seen], problem.observed.shape[:2]
        log_q = theta[keys.intercept] - theta[keys.minus]
        predicted = (mean * power @ joined)[:, leader[seen]] + log_q
        linked = np.log1p(np.exp(theta[keys.log_sd] + np.expm1(theta[keys.link]) * predicted))
        plain = np.exp(theta[keys.log_sd] + theta[keys.extra_sd]) / keys.scale

        def by_series(values: Array) -> Array:
            table = np.full(shape, np.nan)
            table[:, series] = values
            return table

        sd = np.where(keys.link == terms.none, plain, np.sqrt(linked))
        observes = np.full(shape[1], -1)
        observes[series] = leader[seen]
        found = map(by_series, (predicted, sd, power[seen], log_q))
        return cls(problem, u[0] @ joined, jacobian, correlation, observes, *found)

    def one_step_ahead(self, observed: Array) -> Array:
        """(year, series): each observation less its prediction from all before it, by year, fleet
        and age, over the standard deviation of that. This is Kalman's filter on the model
        linearised about the fit. Observations that the earlier ones cannot predict have none.
        """
        own, jacobian = self.problem.configuration, self.jacobian
        width, window, result = own.width, jacobian.shape[2], np.full(observed.shape, np.nan)
        process = np.arange(self.observes[self.observes >= 0].min())
        # The recruits' equation has a row for each lag of SSB that it takes, and one is in use.
        first = process.size - width
        rows = np.concatenate(
            [jacobian[1:, : first + 1].sum(1, keepdims=True), jacobian[1:, process[first + 1 :]]], 1
        )
        u = np.column_stack([self.u[1:, : first + 1].sum(axis=1), self.u[1:, process[first + 1 :]]])
        solved = -np.linalg.inv(rows[..., -width:])
        transition, drift = solved @ rows[..., :-width], (solved @ u[..., None])[..., 0]
        noise = (
            solved
            @ self.correlation[np.ix_(process[first:], process[first:])]
            @ solved.transpose(0, 2, 1)
        )
        x, p, kept = np.zeros(window), _UNKNOWN * np.eye(window), window - width
        for y, known in enumerate(np.isfinite(observed)):
            if y:
                a, old = transition[y - 1], p[width:, width:].copy()
                x = np.concatenate([x[width:], a @ x[width:] + drift[y - 1]])
                p[:kept, :kept], p[kept:, :kept] = old, a @ old
                p[:kept, kept:], p[kept:, kept:] = (
                    p[kept:, :kept].T,
                    p[kept:, :kept] @ a.T + noise[y - 1],
                )
            if (seen := self.observes[known]).size:
                j = jacobian[y, seen]
                gain = j @ p
                root = dpotrf(gain @ j.T + self.correlation[seen][:, seen], lower=1)[0]
                both = dtrtrs(root, np.column_stack([-self.u[y, seen] - j @ x, gain]), lower=1)[0]
                errors, gain = both[:, 0], both[:, 1:]
                x, p = x + errors @ gain, p - gain.T @ gain
                result[y, known] = np.where(root.diagonal() ** 2 < _UNKNOWN / 100, errors, np.nan)
        return result

    def details(self, observed: Array) -> dict[str, Labelled]:
        """Over the model's years, and with no replicate axis yet."""
        residuals, found = (observed - self.predicted) / self.power, {}
        meaning = "log observed less log fitted, over any power"
        for prefix, table, long_name in (
            ("", residuals, meaning),
            ("osa_", self.one_step_ahead(observed), "one-step-ahead residual"),
        ):
            indices, catch, ssb = self._by_fleet(table)
            found[f"{prefix}residuals"] = Labelled(
                ("fleet", "year", "age"), indices, f"indices: {long_name}"
            )
            found[f"{prefix}catch_residuals"] = Labelled(
                ("year", "age"), catch, f"catch: {long_name}"
            )
            if np.isfinite(ssb).any():
                found[f"{prefix}ssb_residuals"] = Labelled(
                    ("fleet", "year"), ssb, f"indices of biomass: {long_name}"
                )
        for name, table, long_name in (
            ("log_q", self.log_q, "log catchability"),
            ("q_power", self.power, "power of abundance"),
        ):
            indices, _, ssb = self._by_fleet(table[:1])
            found[name] = Labelled(("fleet", "age"), indices[:, 0], long_name)
            if "ssb_residuals" in found:
                found[f"ssb_{name}"] = Labelled(
                    ("fleet",), ssb[:, 0], f"{long_name} of an index of biomass"
                )
        return found

    def _by_fleet(self, table: Array) -> tuple[Array, Array, Array]:
        """A table by year and series, as those of the indices by age, the catch and biomass."""
        own, fleets = self.problem.configuration, len(self.problem.data.indices)
        catch, ssb = (
            np.full((len(table), len(own.ages)), np.nan),
            np.full((fleets, len(table)), np.nan),
        )
        indices = np.full((fleets, *catch.shape), np.nan)
        for fleet in own.fleets:
            if fleet.treatment != BY_AGE:
                ssb[fleet.position] = table[:, fleet.series.start]
            else:
                target = catch if fleet.position is None else indices[fleet.position]
                target[:, positions(fleet.ages, own.ages)] = table[:, fleet.series]
        return indices, catch, ssb

    def observation_model(self, observed: Array) -> ObservationModel:
        own, data = self.problem.configuration, self.problem.data
        indices = {
            fleet.position: self._index_model(fleet, observed)
            for fleet in own.fleets
            if fleet.position is not None and np.isfinite(observed[:, fleet.series]).any()
        }
        catch, rows = own.fleets[0], positions(data.years, own.years)
        fished, correlation = positions(catch.ages, own.ages), np.eye(len(own.ages))
        sigma, log_share = (
            np.nan_to_num(self._by_fleet(each)[1][rows]) for each in (self.sd, self.log_q)
        )
        if (among := self._correlation(catch)) is not None:
            correlation[fished, fished] = among
        reported = np.exp(log_share) if log_share.any() else None
        return ObservationModel(indices, sigma, None if among is None else correlation, reported)

    def _correlation(self, fleet: Fleet) -> Array | None:
        rows = self.observes[fleet.series]
        return None if fleet.structure == "ID" else self.correlation[np.ix_(rows, rows)]

    def _index_model(self, fleet: Fleet, observed: Array) -> IndexModel:
        own = self.problem.configuration
        years = overlap(fleet.years, range(self.problem.data.years.start, own.years.stop))
        cells = positions(years, own.years), fleet.series
        return IndexModel(
            years,
            fleet.ages if fleet.treatment == BY_AGE else own.ages,
            np.where(np.isfinite(observed[cells]), np.exp(self.log_q[cells]), 0.0),
            self.power[0, fleet.series],
            self.sd[cells],
            timing=(fleet.time, fleet.time),
            measure=_MEASURES[fleet.treatment],
            correlation=self._correlation(fleet),
            plus_group=fleet.plus_group,
            power_of_survivors=True,
        )
