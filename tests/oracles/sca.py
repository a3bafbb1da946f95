"""The catch-at-age model in plain NumPy, fitted by SciPy with numerical derivatives.

It shares no code with mcfish. Catchabilities are ordinary parameters, and the selectivity curves
are in their usual form.
"""

import numpy as np
from scipy.optimize import least_squares
from scipy.special import expit, exprel


def double_gaussian(age, a_full, left, right):
    """`left` and `right` are 1/sigma, so that a flat limb is at zero."""
    return np.exp(-np.where(age <= a_full, left, right) * (age - a_full) ** 2)


def double_gaussian_by_drops(age, peak, left, right):
    """The same curve by the fall in ln s to each end, which is finite when the peak is at one."""
    a, last = age[1:-1] - age[0], len(age) - 1
    rising = a < peak
    way = (a - peak) / np.where(rising, peak, last - peak)
    return np.exp(-np.r_[left, np.where(rising, left, right) * way**2, right])


def logistic(age, a50, a95):
    return expit(np.log(19) * (age - a50) / (a95 - a50))


def free(age, *log_s):
    return np.exp([*log_s, *[0] * (len(age) - len(log_s))])


def jacobian(function, x, h=1e-5):
    steps = h * np.eye(len(x))
    return np.transpose([function(x + step) - function(x - step) for step in steps]) / (2 * h)


class Model:
    """Parameters: ln N in the first year, ln recruits after it, ln f, selectivity, ln q."""

    def __init__(self, data, replicate, curve, catch_weight=1, index_weight=None, qage=99):
        def own(values):
            return values[..., min(replicate, values.shape[-1] - 1)]

        self.curve, self.plus_group, self.age = curve, data.plus_group, np.array(data.ages)
        self.catch, self.catch_weight = own(data.catch_n), catch_weight
        self.biology = {name: own(values) for name, values in vars(data.biology).items()}
        rows, groups = [], {}
        for fleet, index in enumerate(data.indices):
            weight = (index_weight or {}).get(index.name, 1)
            for (i, j), value in np.ndenumerate(own(index.values)):
                year, age = index.years[i], index.ages[j]
                if value > 0 and year in data.years and age < data.ages.stop - data.plus_group:
                    group = groups.setdefault((fleet, min(age, qage)), len(groups))
                    cell = data.years.index(year), data.ages.index(age)
                    rows.append((fleet, *cell, group, value, weight, *index.timing))
        columns = [np.array(column) for column in zip(*rows, strict=True)]
        self.fleet, self.y, self.a, self.group, self.index, self.weight = columns[:6]
        self.alpha, self.beta = columns[6:]
        self.groups = len(groups)

    def stock(self, x):
        years, ages = self.catch.shape
        first, recruits, level, shape = np.split(
            x[: -self.groups], np.cumsum([ages, years - 1, years])
        )
        f = np.outer(np.exp(level), self.curve(self.age, *shape))
        z = f + self.biology["m"]
        n = np.empty_like(f)
        n[0], n[1:, 0] = np.exp(first), np.exp(recruits)
        for y in range(1, years):
            alive = n[y - 1] * np.exp(-z[y - 1])
            n[y, 1:] = alive[:-1]
            n[y, -1] += alive[-1] * self.plus_group
        return n, f, z

    def residuals(self, x):
        """Unweighted: of the catch by year and age, and of the index values in a row."""
        n, f, z = self.stock(x)
        catch = np.where(self.catch > 0, self.catch, np.nan) / (n * f / z * (1 - np.exp(-z)))
        n, z = n[self.y, self.a], z[self.y, self.a]
        in_sea = n * np.exp(-self.alpha * z) * exprel((self.alpha - self.beta) * z)
        return np.log(catch), np.log(self.index / in_sea) - x[-self.groups :][self.group]

    def weighted(self, x):
        catch, index = self.residuals(x)
        return np.r_[catch[self.catch > 0] * self.catch_weight**0.5, index * self.weight**0.5]

    def parameters(self, n, level, shape):
        """The vector for this stock, with the best catchabilities."""
        x = np.r_[np.log(np.r_[n[0], n[1:, 0], level]), shape, np.zeros(self.groups)]
        x[-self.groups :] = np.bincount(self.group, self.residuals(x)[1]) / np.bincount(self.group)
        return x

    def quantities(self, x, fbar_ages):
        (n, f, z), b = self.stock(x), self.biology
        alive = np.exp(-f * b["f_before_spawning"] - b["m"] * b["m_before_spawning"])
        return {
            "ssb": (n * alive * b["stock_wt"] * b["maturity"]).sum(axis=1),
            "fbar": f[:, np.isin(self.age, fbar_ages)].mean(axis=1),
            "recruits": n[:, 0],
            "survivors": n[-1] * np.exp(-z[-1]),
        }

    def fit(self, x):
        """The best parameters, and which of them are not on a bound."""
        lower = np.full(len(x), -np.inf)
        if self.curve is double_gaussian:
            lower[-self.groups - 1] = 0
        if self.curve is double_gaussian_by_drops:
            lower[-self.groups - 3 : -self.groups] = 0
        tight = {"ftol": 1e-14, "xtol": 1e-14, "gtol": 1e-12, "max_nfev": 200}
        x = least_squares(self.weighted, x, "3-point", (lower, np.inf), **tight).x
        return x, x - lower > 1e-9

    def log_se(self, x, unbound, fbar_ages):
        j, r = jacobian(self.weighted, x)[:, unbound], self.weighted(x)
        covariance = np.linalg.inv(j.T @ j) * (r @ r) / (j.shape[0] - j.shape[1])
        errors = {}
        for name in self.quantities(x, fbar_ages):
            g = jacobian(lambda x, name=name: np.log(self.quantities(x, fbar_ages)[name]), x)
            errors[name] = np.sqrt(np.diag(g[:, unbound] @ covariance @ g[:, unbound].T))
        return errors
