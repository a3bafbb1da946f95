"""How well a threshold on Mohn's rho tells a biased assessment from a sound one."""

from numbers import Real

import numpy as np
import xarray as xr

from mcfish.analysis.moments import over_replicates
from mcfish.analysis.outputs import as_result, labelled, share_with_se, used, with_se
from mcfish.analysis.results import check_quantity
from mcfish.analysis.samples import relative_error, sample, variables
from mcfish.analysis.scaled import truth_counts, unless_truth_crosses_zero
from mcfish.analysis.years import at_last_year
from mcfish.errors import InputError

RHO_LIMIT = 0.2
"""Beyond this, Mohn's rho is by convention a pattern."""
FAR_OFF = 0.2
"""The relative error that such a pattern ought to warn of."""


def last_error(ds: xr.Dataset, quantity: str, converged_only: bool) -> xr.DataArray:
    """In the last assessed year. Biomass stands for SSB where a method gives only that."""
    error = at_last_year(ds, relative_error(ds, quantity, converged_only))
    if quantity != "ssb" or "biomass_est" not in ds:
        return error
    without_ssb = at_last_year(ds, *variables(ds, "ssb_est")).isnull()
    return error.where(~without_ssb, last_error(ds, "biomass", converged_only))


def detection(
    ds: xr.Dataset,
    quantity: str = "ssb",
    threshold: float = RHO_LIMIT,
    tolerance: float = FAR_OFF,
    *,
    converged_only: bool = False,
) -> xr.Dataset:
    """How often an alarm, |rho| > `threshold`, goes with a relative error beyond `tolerance`.

    The error is that of the last assessed year, unless one year is selected. Gives `mean_rho`;
    `alarm_rate`, a share of all `n` fits; `detection_rate`, of the `n_biased`; and
    `false_alarm_rate`, of the rest. Each has its `_se`.
    """
    check_quantity(ds, quantity)
    if f"rho_{quantity}" not in ds:
        raise InputError(
            f"there is no rho_{quantity}; [diagnostics] peels gives that of ssb, fbar and recruits"
        )
    for key, value in {"threshold": threshold, "tolerance": tolerance}.items():
        if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= value < np.inf:
            raise InputError(f"{key} should be a number of at least 0, such as 0.2, not {value!r}")
    error = last_error(ds, quantity, converged_only)
    rho = sample(ds, np.asarray, f"rho_{quantity}", converged_only=converged_only)
    rho = rho.where(error.notnull())
    alarm, biased = (abs(rho) > threshold).where(rho.notnull()), abs(error) > tolerance
    n, mean, sd = over_replicates(rho)
    found = with_se("mean_rho", mean, sd / np.sqrt(n), f"mean of Mohn's rho of {quantity}")
    groups = {
        "alarm_rate": (alarm, "all fits"),
        "detection_rate": (alarm.where(biased), f"fits off by more than {tolerance:g}"),
        "false_alarm_rate": (alarm.where(~biased), f"fits within {tolerance:g} of the truth"),
    }
    sizes = {}
    for name, (alarms, which) in groups.items():
        sizes[name], share, _ = over_replicates(alarms)
        about = f"share of {which} whose rho of {quantity} is beyond {threshold:g}"
        found |= share_with_se(name, share, sizes[name], about)
    found["n_biased"] = labelled(sizes["detection_rate"], groups["detection_rate"][1])
    counts = truth_counts(ds, quantity, converged_only)
    counts = {name: at_last_year(ds, each).fillna(0).astype(int) for name, each in counts.items()}
    return as_result(ds, {**unless_truth_crosses_zero(found, counts), "n": used(n)})
