"""TSA in plain NumPy, sharing no code or algorithm with the package.

The state is a dictionary, Jacobians are finite differences, a year's observations are taken
together, and smoothing conditions the joint normal distribution of all years' states.
"""

import numpy as np

from mcfish.core.records import Biology, Data, Index


def jacobian(function, x, step=1e-3):
    """Central differences of fourth order."""

    def central(h):
        return np.array([function(x + d) - function(x - d) for d in h * np.eye(x.size)]).T / (2 * h)

    return (4 * central(step) - central(2 * step)) / 3


def condition(x, p, h, error, noise):
    """The posterior, the log likelihood and the standardised errors, for y = h x + noise."""
    s = h @ p @ h.T + np.diag(noise)
    gain = np.linalg.solve(s, h @ p).T
    fit = -0.5 * (np.linalg.slogdet(2 * np.pi * s)[1] + error @ np.linalg.solve(s, error))
    return x + gain @ error, p - gain @ s @ gain.T, fit, error / np.sqrt(np.diag(s))


class Model:
    """One replicate. `sd` is by (name, fleet or 0), and `start` gives each state's mean and
    variance before the first year. SSB is in multiples of `unit`."""

    def __init__(self, data, settings, sd, start, unit):
        self.data, self.settings, self.sd, self.unit = data, settings, sd, unit
        self.names = list(start)
        self.mean, self.variance = np.array(list(start.values())).T
        self.ages = list(data.ages)
        self.flat = settings.flat_age or self.ages[-2]

    def biology(self, name, year):
        row = min(year, self.data.years[-1]) - self.data.years.start
        return getattr(self.data.biology, name)[row, :, 0]

    def at_age(self, state, name):
        return np.exp([state[name, age] for age in self.ages])

    def times(self, tables, year, age):
        covering = [t for t in tables if year in (t.years or [year]) and age in (t.ages or [age])]
        return np.prod([t.times for t in covering])

    def ssb(self, state, year):
        early = self.at_age(state, "f") * self.biology("f_before_spawning", year)
        early += self.biology("m", year) * self.biology("m_before_spawning", year)
        weight = self.biology("maturity", year) * self.biology("stock_wt", year)
        return (self.at_age(state, "n") * np.exp(-early) * weight)[np.array(self.ages) > 0].sum()

    def advance(self, x, normals, year):
        old, e = (dict(zip(self.names, each, strict=True)) for each in (x, normals))
        new, settings, first = dict(old), self.settings, self.ages[0]

        def move(key, base, sd, trend=None):
            new[key] = base + old.get((f"trend:{trend}", key[1]), 0) + self.sd[sd] * e[key]

        free = [("u", age) for age in range(first, self.flat + 1)]
        for key in free:
            move(key, old[key], ("sd_u", 0))
        centre = np.mean([new[key] for key in free])
        new |= {key: new[key] - centre for key in free}
        move(("y", 0), old["y", 0], ("sd_y", 0), "f")
        move(("v", 0), new["y", 0], ("sd_v", 0))
        for age in self.ages:
            noise = self.times(settings.h, year, age) * self.sd["sd_f", 0] * e["f", age]
            new["f", age] = new["u", min(age, self.flat)] + new["v", 0] + noise
        if settings.discard_ages:
            for k, trend in ("1", "discard_intercept"), ("2", "discard_slope"):
                move(("v" + k, 0), old["v" + k, 0], ("sd_v" + k, 0), trend)
                move(("a" + k, 0), new["v" + k, 0], ("sd_a" + k, 0))
            for age in settings.discard_ages:
                move(("p", age), new["a1", 0] + new["a2", 0] * age, ("sd_p", 0))
        for fleet in range(len(self.data.indices)):
            if ("beta", fleet) in old:
                move(("beta", fleet), old["beta", fleet], ("beta", fleet), "catchability")
            move(("omega", fleet), new.get(("beta", fleet), 0), ("omega", fleet))
        if settings.recruitment == "random_walk":
            move(("level", 0), old["level", 0], ("sd_random_walk", 0))
        else:
            new |= {("log_ssb", k + 1): old["log_ssb", k] for k in range(first)}
        if year > self.data.years.start:
            z = self.at_age(old, "f") + self.biology("m", year - 1)
            left = self.at_age(old, "n") * np.exp(-z)
            left[-2] += left[-1] * self.data.plus_group
            new |= {("n", a): np.log(n) for a, n in zip(self.ages[1:], left, strict=False)}
            move(("n", first), np.log(self.recruits(new, year)), ("cv_recruitment", 0))
        if settings.recruitment != "random_walk":
            new["log_ssb", 0] = np.log(self.ssb(new, year) / self.unit)
        return np.array([new[key] for key in self.names])

    def recruits(self, state, year):
        settings, lag = self.settings, self.ages[0]
        large = settings.large_multiplier if year - lag in settings.large_year_classes else 1
        level = large * np.exp(state["level", 0])
        if settings.recruitment == "random_walk":
            return level
        s = np.exp(state["log_ssb", lag]) if lag else self.ssb(state, year) / self.unit
        b = self.sd["density", 0] ** 2
        return level * s * (np.exp(-b * s) if settings.recruitment == "ricker" else 1 / (1 + b * s))

    def observations(self, x, year):
        """{(kind or fleet, age): (observed, expected, sd)} for the cells that are fitted."""
        state, data, settings = dict(zip(self.names, x, strict=True)), self.data, self.settings
        n, f, found = self.at_age(state, "n"), self.at_age(state, "f"), {}
        z, split = f + self.biology("m", year), settings.discard_ages
        for a, age in enumerate(self.ages if year in data.years else []):
            seen = data.catch_n[year - data.years.start, a, 0]
            catch = n[a] * f[a] / z[a] * (1 - np.exp(-z[a]))
            parts = {"catch": (seen, catch)}
            if split and age not in split:
                parts = {"discards" if age < split[0] else "landings": (seen, catch)}
            elif split and not np.isnan(out := data.discards_n[year - data.years.start, a, 0]):
                p = 1 / (1 + np.exp(-state["p", age]))
                parts = {"landings": (seen - out, (1 - p) * catch), "discards": (out, p * catch)}
            for kind, pair in parts.items():
                tables = {
                    *settings.catch_cv_multiplier,
                    *getattr(settings, f"{kind}_cv_multiplier"),
                }
                sd = self.sd["cv_landings" if split and kind == "catch" else f"cv_{kind}", 0]
                found[kind, age] = (*pair, sd * self.times(tables, year, age))
        for fleet, index in enumerate(data.indices):
            tables = [t for t in settings.survey_cv_multiplier if t.fleet in (None, index.name)]
            for a, age in enumerate(self.ages[: -1 if data.plus_group else None]):
                if year in index.years and age in index.ages:
                    seen = index.values[year - index.years.start, age - index.ages.start, 0]
                    log_q = state[f"phi:{fleet}", min(age, settings.qage or age)]
                    log_share = log_q + state["omega", fleet] - np.mean(index.timing) * z[a]
                    sd = self.sd["sigma", fleet] * self.times(tables, year, age)
                    found[fleet, age] = seen, n[a] * np.exp(log_share), sd
        return {key: cell for key, cell in found.items() if cell[0] > 0 and cell[2] > 0}

    def log_expected(self, x, year):
        return np.log([cell[1] for cell in self.observations(x, year).values()])

    def run(self, years, path=()):
        """Smoothed means (year, state), covariances, the log likelihood and prediction errors.

        A `path` (year, state) to linearise about may be given if recruitment is a random walk.
        """
        x, p, size = self.mean, np.diag(self.variance), self.mean.size
        total, errors, none = 0, {}, np.zeros(size)
        for y, year in enumerate(years):
            now = path[y - 1] if len(path) else x[-size:]
            t = jacobian(lambda x, year=year: self.advance(x, none, year), now)
            g = jacobian(lambda e, year=year, now=now: self.advance(now, e, year), none)
            cross, now = t @ p[-size:], self.advance(now, none, year) + t @ (x[-size:] - now)
            x, now = np.concatenate([x, now]), path[y] if len(path) else now
            p = np.block([[p, cross.T], [cross, cross[:, -size:] @ t.T + g @ g.T]])
            if cells := self.observations(now, year):
                seen, expected, sd = np.array(list(cells.values())).T
                h = np.zeros((len(cells), x.size))
                h[:, -size:] = jacobian(lambda x, year=year: self.log_expected(x, year), now)
                error = np.log(seen / expected) - h[:, -size:] @ (x[-size:] - now)
                x, p, fit, standardised = condition(x, p, h, error, sd**2)
                total, p = total + fit, (p + p.T) / 2
                errors |= {(*key, year): e for key, e in zip(cells, standardised, strict=True)}
        blocks = [p[k : k + size, k : k + size] for k in range(size, x.size, size)]
        return x[size:].reshape(-1, size), np.array(blocks), total, errors


TRUE_SD = {"sd_f": 0.1, "sd_u": 0.05, "sd_v": 0.08, "sd_y": 0.1, "sd_random_walk": 0.1}
TRUE_SD |= {"cv_recruitment": 0.5, "cv_catch": 0.15, "sigma": 0.3, "omega": 0.1}


def simulate(seed, replicates, years=30, first_age=1, f_trend=0.0, creep=0.0):
    """Data and true SSB from TSA's own model: seven ages, flat from the fifth, and two surveys."""
    rng, sd, shape = np.random.default_rng(seed), TRUE_SD, (years, 7, replicates)
    age, time = np.arange(1, 8)[:, None], np.arange(years)[:, None, None]

    def noise(name, ages=1):
        return rng.normal(0, sd[name], (years, ages, replicates))

    u = np.array([-1.2, -0.2, 0.3, 0.5, 0.6])[:, None] + noise("sd_u", 5).cumsum(axis=0)
    u = (u - u.mean(axis=1, keepdims=True))[:, [0, 1, 2, 3, 4, 4, 4]]
    v = np.log(0.35) + f_trend * time + noise("sd_y").cumsum(axis=0) + noise("sd_v")
    f, ones = np.exp(u + v + noise("sd_f", 7)), np.ones((years, 7, 1))
    z, n = f + 0.2, np.empty(shape)
    n[0] = 1e5 * np.exp(z[0] - z[0].cumsum(axis=0) + rng.normal(0, 0.5, shape[1:]))
    n[:, :1] = 1e5 * np.exp(noise("sd_random_walk").cumsum(axis=0) + noise("cv_recruitment"))
    for y in range(1, years):
        left = n[y - 1] * np.exp(-z[y - 1])
        n[y, 1:] = left[:-1]
        n[y, -1] += left[-1]
    span, ages, indices = range(1991, 1991 + years), range(first_age, first_age + 7), []
    for name, timing, count, trend in ("spring", 0.2, 6, creep), ("autumn", 0.7, 4, 0):
        seen = 0.01 * n * np.exp(trend * time - timing * z + noise("omega") + noise("sigma", 7))
        indices.append(Index(name, span, ages[:count], (timing, timing), seen[:, :count]))
    catch = n * f / z * -np.expm1(-z) * np.exp(noise("cv_catch", 7))
    logit = 2.0 - age + rng.normal(0, 0.3, shape)
    weight, maturity = 0.3 * age * ones, np.minimum((age - 1) / 3, 1) * ones
    biology = Biology(0.2 * ones, weight, weight, maturity, 0.2 * ones, 0.2 * ones)
    data = Data(span, ages, True, catch, biology, tuple(indices), catch / (1 + np.exp(-logit)))
    return data, (n * np.exp(-0.2 * z) * weight * maturity).sum(axis=1)
