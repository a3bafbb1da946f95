"""Stock quantities and their standard errors, from one replicate's smoothed states."""

import numpy as np

from mcfish.assessment.tsa.filtering import Smoothed
from mcfish.assessment.tsa.model import Inputs
from mcfish.core.records import Array


def _sum_and_log_se(parts: Array, derivatives: Array, p: Array) -> tuple[Array, Array]:
    """By the delta method. `derivatives` (year, state) are those of the sum over ages."""
    value = parts.sum(axis=1)
    variance = np.maximum((derivatives[:, None] @ p @ derivatives[..., None])[:, 0, 0], 0)
    return value, np.where(value == 0, 0.0, np.sqrt(variance) / value)


def summarise(
    smoothed: Smoothed, inputs: Inputs, weight: Array, fbar_ages: slice
) -> dict[str, tuple[Array, Array]]:
    """Each quantity, with the standard error of its logarithm, in every year of the model."""
    ages = inputs.m.shape[1]
    x, p = smoothed.x[:, : 2 * ages], smoothed.p[:, : 2 * ages, : 2 * ages]
    n, f = np.exp(x[:, :ages]), inputs.fished * np.exp(x[:, ages:])
    variance = np.maximum(np.diagonal(p, axis1=1, axis2=2), 0)
    of_n, of_f = variance[:, :ages], inputs.fished * variance[:, ages:]
    between = np.diagonal(p, ages, axis1=1, axis2=2)
    of_survivors = np.maximum(of_n - 2 * f * between + f**2 * of_f, 0)
    early_f = f * inputs.f_before_spawning
    spawning, averaged = n * weight * np.exp(-early_f), np.zeros_like(f)
    averaged[:, fbar_ages] = f[:, fbar_ages] / (fbar_ages.stop - fbar_ages.start)
    return {
        "n": (n, np.sqrt(of_n)),
        "f": (f, np.sqrt(of_f)),
        "ssb": _sum_and_log_se(spawning, np.hstack([spawning, -spawning * early_f]), p),
        "fbar": _sum_and_log_se(averaged, np.hstack([np.zeros_like(n), averaged]), p),
        "recruits": (n[:, 0], np.sqrt(of_n[:, 0])),
        "survivors": (n * np.exp(-f - inputs.m), np.sqrt(of_survivors)),
    }
