"""ICA for one replicate in plain NumPy, with derivatives by finite differences.

Parameters are a dictionary under the names that the fit gives them. Years and ages in the code
are positions.
"""

from dataclasses import dataclass, field

import numpy as np

from mcfish.core.records import Data

NEGLIGIBLE = 0.1


def h(f, m):
    return f / (f + m) * -np.expm1(-f - m)


def vpa_f(catch, left, m):
    """The root of left F/Z (exp(Z) - 1) = catch, by Newton with a complex-step derivative."""
    f = np.log1p(catch / left)
    for _ in range(7):
        excess = left * h(f + 1e-30j, m) * np.exp(f + 1e-30j + m) - catch
        f = f - excess.real / (1e30 * excess.imag)
    return np.where(catch > 0, f, 0.0)


@dataclass
class Model:
    data: Data
    separable: int
    reference_age: int
    last_selection: float = 1.0
    catch_weight: np.ndarray | float = 1.0
    """Broadcasts to (separable year, true age)."""
    index_weight: dict = field(default_factory=dict)
    """By position, over the ages of the index."""
    pooled: tuple = ()
    """The positions of the indices whose last age stands for all older ones."""
    recruit_weight: float = 0.0
    lag: int = 1

    def __post_init__(self):
        self.catch = self.data.catch_n[..., 0]
        self.biology = {
            name: np.vstack([values[..., 0], values[-1, :, 0]])
            for name, values in vars(self.data.biology).items()
        }
        self.m, self.last = self.biology["m"], len(self.data.ages) - 1 - self.data.plus_group
        self.first = len(self.data.years) - self.separable

    def _vpa_year(self, y, n, f, s, empty):
        last, catch, m = self.last, self.catch[y], self.m[y]
        loose = np.append(empty[y + 1, 1 : last + 1], True)
        linked = np.flatnonzero(~loose)
        f[y, linked] = vpa_f(catch[linked], n[y + 1, linked + 1], m[linked])
        n[y, linked] = n[y + 1, linked + 1] * np.exp(f[y, linked] + m[linked])
        empty[y, : last + 1] = loose & (catch[: last + 1] <= NEGLIGIBLE)
        started = np.flatnonzero(loose & ~empty[y, : last + 1])
        for _ in range(40 if loose[:-1].any() else 1):
            f[y, started] = self.last_selection * np.mean(f[y, 1:last] / s[1:last])
            f[y, empty[y]] = f[y, self.reference_age - self.data.ages[0]] * s[empty[y]]
        n[y, started] = catch[started] / h(f[y, started], m[started])

    def stock(self, x, frozen=None):
        """N and F to the year after the last. `frozen` gives them before the separable years."""
        years, ages, last, m = self.data.years, self.data.ages, self.last, self.m
        n, f = np.zeros((2, *m.shape))
        empty = np.zeros(m.shape, bool)
        s = np.exp([x.get(f"log_sel_age{age}", 0.0) for age in ages])
        s[last:] = self.last_selection
        for y in range(len(years) - 1, self.first - 1, -1):
            f[y] = np.exp(x[f"log_f_{years[y]}"]) * s
            n[y, :last] = n[y + 1, 1 : last + 1] * np.exp(f[y, :last] + m[y, :last])
            for a in range(last + 1) if y == len(years) - 1 else [last]:
                n[y, a] = np.exp(x[f"log_n_{years[y]}_age{ages[a]}"])
        if frozen is None:
            for y in range(self.first - 1, -1, -1):
                self._vpa_year(y, n, f, s, empty)
        else:
            n[: self.first], f[: self.first] = (each[: self.first] for each in frozen)
        f[-1], empty[-1, 1:] = f[-2], True
        n[-1, 0] = np.exp(x.get(f"log_n_{years.stop}_age{ages[0]}", np.log(n[-2, 0])))
        for y in range(0 if frozen is None else self.first, len(n)):
            left = n[y - 1] * np.exp(-f[y - 1] - m[y - 1]) * (y > 0)
            older = np.append(0, left[:-1])
            if self.data.plus_group:
                f[y, -1], older[-1] = f[y, -2], older[-1] + left[-1]
                if y < len(years) and self.catch[y, -1] > NEGLIGIBLE:
                    n[y, -1] = self.catch[y, -1] / h(f[y, -1], m[y, -1])
                else:
                    empty[y, -1] = True
            n[y, empty[y]] = older[empty[y]]
        return n, f

    def ssb(self, n, f):
        b = self.biology
        alive = n * np.exp(-f * b["f_before_spawning"] - self.m * b["m_before_spawning"])
        return (alive * b["maturity"] * b["stock_wt"]).sum(axis=1)

    def _index_residuals(self, x, n, f, position):
        index, data = self.data.indices[position], self.data
        rows = np.array(index.years) - data.years[0]
        if index.ages is None:
            seen, labels = self.ssb(n, f)[rows, None], [f"index{position + 1}"]
        else:
            alive = (n * np.exp(-np.mean(index.timing) * (f + self.m)))[rows]
            columns = np.array(index.ages) - data.ages[0]
            seen, labels = alive[:, columns], [f"index{position + 1}_age{a}" for a in index.ages]
            if position in self.pooled:
                seen[:, -1] = alive[:, columns[-1] :].sum(axis=1)
        power = np.array([x.get(f"power_{label}", 1.0) for label in labels])
        log_q = np.array([x.get(f"log_q_{label}", 0.0) for label in labels])
        residuals = np.log(index.values[..., 0]) - power * np.log(seen) - log_q
        return np.sqrt(self.index_weight.get(position, 1.0)) * residuals

    def residuals(self, x, frozen=None):
        """Every weighted residual, in one vector."""
        n, f = self.stock(x, frozen)
        cells = slice(self.first, len(self.catch)), slice(self.last + 1)
        with np.errstate(divide="ignore", invalid="ignore"):
            catch = np.log(self.catch[cells] / (n * h(f, self.m))[cells])
            parts = [np.sqrt(self.catch_weight) * catch]
            parts += [self._index_residuals(x, n, f, i) for i in range(len(self.data.indices))]
            if self.recruit_weight:
                ssb = self.ssb(n, f)[: len(self.catch) - self.lag]
                curve = np.exp(x["log_bh_alpha"]) * ssb / (np.exp(x["log_bh_beta"]) + ssb)
                parts.append(np.sqrt(self.recruit_weight) * np.log(n[self.lag : -1, 0] / curve))
        residuals = np.concatenate([part.ravel() for part in parts])
        return residuals[np.isfinite(residuals)]

    def quantities(self, x, fbar_ages):
        n, f = self.stock(x)
        return {
            "n": n[:-1],
            "f": f[:-1],
            "ssb": self.ssb(n, f)[:-1],
            "fbar": f[:-1, np.array(fbar_ages) - self.data.ages[0]].mean(axis=1),
            "recruits": n[:-1, 0],
            "survivors": (n * np.exp(-f - self.m))[-2],
        }

    def step_and_covariance(self, x):
        """The Gauss-Newton step from x with the VPA held, which is zero at ICA's estimate."""
        frozen, residuals = self.stock(x), self.residuals(x)
        jacobian = slopes(lambda moved: self.residuals(moved, frozen), x)
        inverse = np.linalg.inv(jacobian.T @ jacobian)
        spread = residuals @ residuals / (len(residuals) - len(x))
        return -inverse @ jacobian.T @ residuals, spread * inverse

    def log_se(self, x, covariance, fbar_ages):
        """NaN where a quantity is zero."""
        values = self.quantities(x, fbar_ages)
        rows = slopes(
            lambda moved: np.concatenate([*self.quantities(moved, fbar_ages).values()], None), x
        )
        errors = np.sqrt(((rows @ covariance) * rows).sum(axis=1))
        parts = np.split(errors, np.cumsum([each.size for each in values.values()])[:-1])
        return {
            name: part.reshape(each.shape) / np.where(each > 0, each, np.nan)
            for (name, each), part in zip(values.items(), parts, strict=True)
        }


def slopes(function, x, step=1e-5):
    """(value, parameter), by central differences."""
    ends = [[function(x | {name: x[name] + d}) for d in (step, -step)] for name in x]
    return np.array([(up - down) / (2 * step) for up, down in ends]).T
