"""Signs of over-parameterisation in the refits of a bootstrap (ICES WGMG 2001, section 5.3.3)."""

import numpy as np

from mcfish.core.records import Array, Data, Estimate
from mcfish.numerics.arrays import log

# F and numbers are closely correlated whenever the catch is well known, which does no harm until
# both are also poorly determined.
_CORRELATION, _LOG_SD = 0.95, 0.5
_MOST_NAMED = 3


def log_parameters(data: Data, fit: Estimate) -> dict[str, Array]:
    """What every method estimates in one form or another, each as (replicate,)."""
    labels = {"age": [f" at age {age}" for age in fit.ages], "biomass": [""]}.get(
        fit.structure, [" of recruits", " of older fish"]
    )
    found = {f"fbar in {fit.years[-1]}": log(fit.fbar[-1])}
    # A plus group's survivors follow from the other estimates.
    for at, label in enumerate(labels[: -1 if fit.structure == "age" and fit.plus_group else None]):
        found[f"survivors{label}"] = log(fit.survivors[at])
    for at, index in enumerate(data.indices):
        if "q" in fit.statistics:
            found[f"q of {index.name}"] = log(fit.statistics["q"].values[at])
        elif "log_q" in fit.details:
            by_age = fit.details["log_q"].values[at]
            known = np.isfinite(by_age)
            with np.errstate(invalid="ignore"):
                found[f"q of {index.name}"] = np.where(known, by_age, 0).sum(0) / known.sum(0)
    return found


def correlations(samples: dict[str, Array]) -> tuple[list[str], Array, Array]:
    """The names, correlations and standard deviations of those parameters that vary."""
    kept = {name: each for name, each in samples.items() if np.isfinite(each).mean() > 0.5}
    table = np.array([*kept.values()]).reshape(len(kept), -1 if kept else 0)
    table = table[:, np.isfinite(table).all(axis=0)]
    if table.shape[1] < 3:
        return [], np.empty((0, 0)), np.empty(0)
    # From the middle 68%, since one runaway refit would otherwise condemn a sound model.
    low, high = np.quantile(table, [0.1587, 0.8413], axis=1)
    sd = (high - low) / 2
    varies = sd > 1e-9
    names = [name for name, each in zip(kept, varies, strict=True) if each]
    matrix = np.atleast_2d(np.corrcoef(table[varies])) if names else np.empty((0, 0))
    return names, matrix, sd[varies]


def confounded(names: list[str], correlation: Array, log_sd: Array) -> str:
    """The pairs that the data can hardly tell apart, in words; empty if there are none."""
    loose = log_sd > _LOG_SD
    pairs = np.argwhere(np.triu(abs(correlation) >= _CORRELATION, 1) & loose & loose[:, None])
    worst = sorted(map(tuple, pairs), key=lambda pair: -abs(correlation[pair]))
    text = "; ".join(
        f"{names[i]} and {names[j]} ({correlation[i, j]:+.3f})" for i, j in worst[:_MOST_NAMED]
    )
    return text + (f"; {len(worst)} pairs in all" if len(worst) > _MOST_NAMED else "")
