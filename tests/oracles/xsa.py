"""Extended Survivors Analysis (Shepherd 1999) for one realisation, in plain NumPy.

An oracle for the compiled kernel, so it shares no code with the package and puts clarity first.

Grids are (year, true age). Cohorts are numbered from the oldest, which is seen only at the last
true age of the first year. Symbols: t is the time weight, x = ln N, u the log index on 1 January,
h the value of x that an observation predicts, v its variance, e an estimate of log survivors and
w its weight.
"""

import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

WARM_UP = 5  # early N still reflects the starting guess, so the regression has to wait
MIN_REGRESSION_POINTS = 5
H_CAP = 30.0  # a slope near zero would otherwise overflow the survivors
SE_AT_CAP = 99.99
SHORTEST_SEASON = 1e-5  # FLXSA's stand-in for an instant; the true limit misses it by over 1e-6

Fleet = tuple[np.ndarray, float, float]


class Settings(NamedTuple):
    """FLXSA's control settings and their defaults."""

    tol: float = 1e-9
    maxit: int = 30
    min_nse: float = 0.3
    fse: float = 0.5
    rage: int = 0
    qage: int = 10
    shk_n: bool = True
    shk_f: bool = True
    shk_yrs: int = 5
    shk_ages: int = 5
    window: int = 100  # unused, but accepted so that a whole FLXSA control can be passed
    tsrange: int = 20
    tspower: int = 3
    vpa: bool = False


class Fit(NamedTuple):
    n: np.ndarray  # (year, age), with the plus group
    f: np.ndarray  # (year, age), with the plus group
    survivors: np.ndarray  # (true age,), alive at the end of the last year
    iterations: int
    converged: bool
    residuals: np.ndarray  # (fleet, year, true age): h - x, NaN where not used
    se_internal: np.ndarray  # (true age,), of the log survivors
    se_external: np.ndarray  # (true age,), of the log survivors


class Series(NamedTuple):
    """The observations of one fleet at one age that have a positive time weight."""

    fleet: int
    column: int
    years: np.ndarray
    log_index: np.ndarray
    t: np.ndarray
    alpha: float
    beta: float


class Terms(NamedTuple):
    """Estimates of log survivors, one entry per term."""

    cohort: np.ndarray
    e: np.ndarray
    w: np.ndarray
    v: np.ndarray


NO_TERMS = Terms(np.empty(0, dtype=int), np.empty(0), np.empty(0), np.empty(0))


def xsa(
    catch: np.ndarray, m: np.ndarray, fleets: Sequence[Fleet], *, first_age: int, **settings
) -> Fit:
    """Fit XSA to (year, age) catch and natural mortality whose last age is a plus group.

    Each fleet is (index, alpha, beta), with the index on the grid of the catch and NaN where it
    has no value. The keyword settings are the fields of `Settings`.
    """
    s = Settings(**settings)
    catch, m = np.asarray(catch, dtype=float), np.asarray(m, dtype=float)
    fleets = [(np.asarray(index, dtype=float), alpha, beta) for index, alpha, beta in fleets]
    check_data(catch, m, fleets)
    catch = np.maximum(catch, 0.0)
    c, plus_catch, m = catch[:, :-1], catch[:, -1], m[:, :-1]
    r_column = s.rage - first_age
    q_column = min(max(s.qage - first_age, 0), c.shape[1] - 1)
    check_settings(s, fleets, r_column, q_column)

    t = time_weights(len(c), s.tsrange, s.tspower)
    observed = observations(fleets, t)
    used = [series for series in observed.values() if usable(series, observed, r_column, q_column)]
    cohort = cohort_numbers(*c.shape)
    survivors = np.maximum(1.0, at_terminal_cells(c))
    last_year_f = [1.0, 0.0]  # placeholders for the two iterations that have nothing to look at
    h = {}

    for k in range(1, s.maxit + 1):
        n, f = back_calculate(survivors, cohort, c, m, s.vpa)
        z = f + m
        with np.errstate(divide="ignore"):  # a cohort without terms can be empty
            x = np.log(n)
        power_column = r_column if k > WARM_UP else -1
        h, v = calibrate(used, observed, x, z, h, power_column, q_column)
        tuning = fleet_terms(used, h, v, cohort, f, z, s.min_nse)
        terms = join([tuning, f_shrinkage(c, m, f, s), n_shrinkage(x, t, cohort, r_column, s)])
        survivors = np.exp(cohort_means(terms, len(survivors)))

        last_year_f.append(f[-1])
        converged = bool(np.mean((last_year_f[-1] - last_year_f[-3]) ** 2) <= s.tol)
        if converged:
            break

    residuals = np.full((len(fleets), *c.shape), np.nan)
    for o in used:
        residuals[o.fleet, o.years, o.column] = h[o.fleet, o.column] - x[o.years, o.column]
    plus_n, plus_f = plus_group(plus_catch, m, f, np.r_[0, survivors[cohort[:-1, -1]]])
    errors = np.array([standard_errors(terms, tuning, i) for i in cohort[-1]])
    return Fit(
        n=np.column_stack([n, plus_n]),
        f=np.column_stack([f, plus_f]),
        survivors=survivors[cohort[-1]],
        iterations=k,
        converged=converged,
        residuals=residuals,
        se_internal=errors[:, 0],
        se_external=errors[:, 1],
    )


# Inputs


def check_data(catch, m, fleets):
    if catch.ndim != 2 or catch.shape[0] < 1 or catch.shape[1] < 2:
        raise ValueError("catch must be (year, age), with at least one true age and a plus group")
    if m.shape != catch.shape or any(index.shape != catch.shape for index, _, _ in fleets):
        raise ValueError("m and every index must have the shape of catch")
    if not np.isfinite(catch).all():
        raise ValueError("catch has missing or infinite values")
    if not np.isfinite(m[:, :-1]).all():
        raise ValueError("m has missing or infinite values")


def check_settings(s, fleets, r_column, q_column):
    if s.maxit < 1:
        raise ValueError("maxit must be at least 1")
    if s.window <= 5:
        raise ValueError("window must exceed 5")
    if q_column <= r_column:
        raise ValueError("qage, once limited to the true ages, must exceed rage")
    for i, (index, _, _) in enumerate(fleets):
        columns = np.flatnonzero(~np.isnan(index[:, :-1]).all(axis=0))
        if columns.size and columns[0] > q_column:
            raise ValueError(f"qage is below the first age of fleet {i}")
    if s.min_nse == 0:
        warnings.warn("with min_nse = 0 the fit can depend on rounding", stacklevel=3)


def time_weights(n_years, tsrange, tspower):
    d = np.arange(n_years)[::-1]
    t = np.zeros(n_years)
    recent = d < tsrange
    t[recent] = (1 - (d[recent] / tsrange) ** tspower) ** tspower if tspower > 0 else 1.0
    return t


def observations(fleets, t):
    """Every series, empty ones included, keyed by (fleet, column)."""
    observed = {}
    for i, (index, alpha, beta) in enumerate(fleets):
        for a in range(index.shape[1] - 1):
            years = np.flatnonzero((index[:, a] > 0) & (t > 0))
            observed[i, a] = Series(i, a, years, np.log(index[years, a]), t[years], alpha, beta)
    return observed


def usable(o, observed, r_column, q_column):
    """Whether the series has a catchability, and degrees of freedom left for its variance."""
    q_source = observed[o.fleet, min(o.column, q_column)]
    parameters = 2 if o.column <= r_column else 1
    return len(q_source.years) >= 2 and o.t.sum() > parameters


# Cohorts


def cohort_numbers(n_years, n_ages):
    return np.arange(n_years)[:, None] + np.arange(n_ages)[::-1]


def at_terminal_cells(grid):
    """One value per cohort: down the last true age, then back along the last year."""
    return np.concatenate([grid[:-1, -1], grid[-1, ::-1]])


def sum_to_terminal_cell(grid):
    total = grid.copy()
    for a in reversed(range(grid.shape[1] - 1)):
        total[:-1, a] += total[1:, a + 1]
    return total


# Back-calculation


def back_calculate(survivors, cohort, c, m, vpa):
    n, f = np.empty_like(c), np.empty_like(c)
    step = exact_step if vpa else pope_step
    n_end = survivors[cohort[:, -1]]
    for a in reversed(range(c.shape[1])):
        n[:, a], f[:, a] = step(n_end, c[:, a], m[:, a])
        if a > 0:
            n_end = np.append(n[1:, a], survivors[cohort[-1, a - 1]])
    return n, f


def pope_step(n_end, c, m):
    n = n_end * np.exp(m) + c * np.exp(m / 2)
    # ln(N / N') - M rearranged so that no catch gives exactly 0: a rounding residue would be
    # taken for a real F by the shrinkage mean.
    f = np.log1p(np.divide(c * np.exp(-m / 2), n_end, out=np.zeros_like(c), where=n_end > 0))
    return n, f


def exact_step(n_end, c, m):
    n, f = pope_step(n_end, c, m)
    solve = (n_end > 0) & (c > 0)  # elsewhere there is no root, or Pope is already exact
    f[solve] = solve_catch_equation(c[solve] / n_end[solve], m[solve], f[solve])
    n[solve] = n_end[solve] * np.exp(f[solve] + m[solve])
    return n, f


def solve_catch_equation(ratio, m, f):
    """Newton's method for C / N' = (F / Z) (exp(Z) - 1), which is convex and rising in F."""
    for _ in range(100):
        z = f + m
        step = (f / z * np.expm1(z) - ratio) / (m / z**2 * np.expm1(z) + f / z * np.exp(z))
        f = f - step
        if not (np.abs(step) > 1e-10 * f).any():  # the error left is about the square of this
            break
    return f


def mean_survival(z):
    """(1 - exp(-z)) / z, with its limit at 0."""
    return np.divide(-np.expm1(-z), z, out=np.ones_like(z), where=z != 0)


def plus_group(plus_catch, m, f, entering):
    plus_f = f[:, -1] if f.shape[1] == 1 else np.where(f[:, -1] > 0, f[:, -1], f[:, -2])
    caught = plus_f * mean_survival(plus_f + m[:, -1])
    plus_n = np.divide(plus_catch, caught, out=entering, where=plus_f > 0)
    return plus_n, plus_f


# Calibration


def calibrate(used, observed, x, z, previous_h, power_column, q_column):
    """h and v of each used series, keyed by (fleet, column)."""
    h, v = {}, {}
    for o in used:
        key = o.fleet, o.column
        u, x_seen = log_index_on_1_january(o, z), x[o.years, o.column]
        if o.column <= power_column:
            # A short series is frozen, so its previous h is still that of the warm-up.
            short = len(u) < MIN_REGRESSION_POINTS
            h[key] = np.minimum(previous_h[key] if short else power_h(u, x_seen, o.t), H_CAP)
            variance = power_variance(h[key], u, x_seen, o.t)
        else:
            source = observed[o.fleet, min(o.column, q_column)]
            u_source = u if source is o else log_index_on_1_january(source, z)
            log_q = mean(u_source - x[source.years, source.column], source.t)
            h[key] = np.minimum(u - log_q, H_CAP)
            variance = constant_q_variance(h[key], x_seen, o.t)
        v[key] = np.where(h[key] >= H_CAP, SE_AT_CAP**2, variance)
    return h, v


def mean(values, t):
    return t @ values / t.sum()


def log_index_on_1_january(o, z):
    if o.alpha == o.beta == 0:
        return o.log_index
    z = z[o.years, o.column]
    season = SHORTEST_SEASON if o.alpha == o.beta else o.beta - o.alpha
    return o.log_index + o.alpha * z - np.log(mean_survival(season * z))


def constant_q_variance(h, x, t):
    total = t.sum()
    return (1 + 1 / total) * (t @ (h - x) ** 2) / (total - 1)


def power_h(u, x, t):
    du, dx = u - mean(u, t), x - mean(x, t)
    b = t @ (dx * du) / (t @ dx**2)
    return mean(x, t) + du / b


def power_variance(h, u, x, t):
    total, du = t.sum(), u - mean(u, t)
    return t @ (h - x) ** 2 / (total - 2) * (1 + 1 / total + du**2 / (t @ du**2))


# Survivors


def fleet_terms(used, h, v, cohort, f, z, min_nse):
    cum_f, cum_z = sum_to_terminal_cell(f), sum_to_terminal_cell(z)
    terms = []
    for o in used:
        key, cells = (o.fleet, o.column), (o.years, o.column)
        variance = np.maximum(v[key], min_nse**2)
        w = o.t * np.exp(-cum_f[cells]) / variance
        terms.append(Terms(cohort[cells], h[key] - cum_z[cells], w, variance))
    return join(terms)


def f_shrinkage(c, m, f, s):
    if not (s.shk_f and s.fse > 0):
        return NO_TERMS
    f_star = shrinkage_f(f, s.shk_yrs, s.shk_ages)
    c, m = at_terminal_cells(c), at_terminal_cells(m)
    cohorts = np.flatnonzero((c > 0) & (f_star > 0))
    c, f_star, z_star = c[cohorts], f_star[cohorts], (f_star + m)[cohorts]
    e = np.log(c * z_star / (f_star * np.expm1(z_star)))
    v = np.full_like(e, s.fse**2)
    return Terms(cohorts, e, 1 / v, v)


def shrinkage_f(f, shk_yrs, shk_ages):
    """The F that each cohort is shrunk towards, or 0 if it has none."""
    last_year, last_age = f.shape[0] - 1, f.shape[1] - 1
    target = np.zeros_like(f)
    target[-1] = mean_of_positive(f[max(last_year - shk_yrs, 0) : last_year], axis=0)
    target[:, -1] = mean_of_positive(f[:, max(last_age - shk_ages, 0) : last_age], axis=1)
    if shk_yrs == 0:  # FLXSA drops the corner cohort too, although its mean runs over ages
        target[-1] = 0.0
    return at_terminal_cells(target)


def mean_of_positive(f, axis):
    return f.sum(axis) / np.maximum((f > 0).sum(axis), 1)


def n_shrinkage(x, t, cohort, r_column, s):
    if not s.shk_n or t.sum() <= 1:
        return NO_TERMS
    terms = []
    for a in range(r_column + 1):
        present = np.isfinite(x[:, a + 1]) & (t > 0)
        if present.sum() < 2:  # the variance is 0, and rounding must not make it a huge weight
            continue
        x_next, t_next = x[present, a + 1], t[present]
        e = mean(x_next, t_next)
        s2 = t_next @ (x_next - e) ** 2 / (t.sum() - 1)
        if s2 > 0:
            terms.append(Terms(*np.atleast_1d(cohort[-1, a], e, 1 / s2, s2)))
    return join(terms)


def join(terms):
    return Terms(*(np.concatenate(field) for field in zip(NO_TERMS, *terms, strict=True)))


def cohort_means(terms, n_cohorts):
    """ln S of each cohort; -inf, so no survivors, where nothing carries weight."""
    total = np.bincount(terms.cohort, terms.w, n_cohorts)
    weighted = np.bincount(terms.cohort, terms.w * terms.e, n_cohorts)
    return np.divide(weighted, total, out=np.full(n_cohorts, -np.inf), where=total > 0)


def standard_errors(terms, tuning, cohort):
    """Internal and external standard errors of one cohort's log survivors."""
    _, e, w, v = (field[terms.cohort == cohort] for field in terms)
    if w.sum() == 0:
        return np.nan, np.nan
    internal = np.sqrt(w**2 @ v) / w.sum()
    _, fleet_e, fleet_w, _ = (field[tuning.cohort == cohort] for field in tuning)
    if len(w) < 2 or fleet_w.sum() == 0:
        return internal, np.nan
    return internal, np.sqrt(mean((e - mean(fleet_e, fleet_w)) ** 2, w) / (len(w) - 1))
