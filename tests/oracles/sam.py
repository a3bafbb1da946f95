"""Data from SAM's own model, with the parameters and first year of a fit.

It covers random walks in recruitment and in F with corFlag 2, and indices by age or of exploitable
biomass.
"""

from dataclasses import replace

import numpy as np

from mcfish.assessment.sam.configuration import Configuration
from mcfish.assessment.sam.data import biology_over
from mcfish.core.settings import positions


def simulate(fitted, replicates, seed):
    """The data, and the true N, F and SSB over the model's years, with replicates last."""
    rng, data, fit = np.random.default_rng(seed), fitted.data, fitted.estimate
    own, values = (
        Configuration(data, fitted.settings),
        fitted.to_dataset()["parameters"].to_series(),
    )
    biology, years, ages = biology_over(data, own.years), len(own.years), len(own.ages)

    def normals(sigma, correlation):
        root = np.eye(sigma.shape[1]) if correlation is None else np.linalg.cholesky(correlation)
        return sigma[..., None] * (root @ rng.normal(size=(*sigma.shape, replicates)))

    k = np.arange(own.f_states)
    sd = np.exp([values[f"logSdLogFsta_{key}"] for key in own.f_sd])
    steps = normals(np.tile(sd, (years, 1)), np.tanh(values["itrans_rho_0"]) ** abs(k[:, None] - k))
    f = fit.f[0] * np.exp(steps.cumsum(axis=0) - steps[0])[:, own.f_state]
    z, n = f + biology.m, np.tile(fit.n[0], (years, 1, replicates))
    for y in range(1, years):
        survivors = n[y - 1] * np.exp(-z[y - 1])
        n[y, 0], n[y, 1:] = n[y - 1, 0], survivors[:-1]
        n[y, -1] += survivors[-1]
        n[y] *= np.exp(fit.process_sigma * rng.normal(size=(ages, replicates)))
    early = f * biology.f_before_spawning + biology.m * biology.m_before_spawning
    ssb = (n * np.exp(-early) * biology.maturity * biology.stock_wt).sum(axis=1)

    errors = fitted.method.estimator.observations_of(data, fitted.settings, fit)
    catch = (n * f / z * -np.expm1(-z))[positions(data.years, own.years)]
    catch *= np.exp(normals(errors.catch_sigma, errors.catch_correlation))
    catch *= 1 if errors.catch_reported is None else errors.catch_reported[..., None]
    indices = []
    for position, model in errors.indices.items():
        if model.measure == "exploitable":
            share = f / f.sum(axis=1, keepdims=True)
            seen = (share * n * np.exp(-z / 2) * biology.catch_wt).sum(axis=1, keepdims=True)
        else:
            alive, columns = n * np.exp(-model.timing[0] * z), positions(model.ages, own.ages)
            seen = alive[:, columns].copy()
            seen[:, -1] += alive[:, columns.stop :].sum(axis=1) * model.plus_group
        seen = model.q[..., None] * seen[positions(model.years, own.years)]
        seen *= np.exp(normals(model.sigma, model.correlation))
        indices.append(replace(data.indices[position], values=seen))
    return replace(data, catch_n=catch, discards_n=None, indices=tuple(indices)), n, f, ssb
