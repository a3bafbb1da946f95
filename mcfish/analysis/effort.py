"""How far the effort that takes the advised catch is from the effort that the rule requires."""

import numpy as np
import xarray as xr

from mcfish.analysis.classes import LEVELS, class_pair
from mcfish.analysis.comparison import Comparison
from mcfish.analysis.moments import over_replicates
from mcfish.analysis.outputs import labelled, share_with_se, t_test, with_se
from mcfish.analysis.pairing import Control, control_positions, of_control, study_control
from mcfish.core.records import Array
from mcfish.errors import InputError

_EFFORTS = ("effective_effort", "required_effort")
_SOLVER_ERROR = 1e-9
"""Effective effort is found by iteration, and its last digits must not pass for a bias."""


def has_efforts(ds: xr.Dataset) -> bool:
    return all(name in ds for name in _EFFORTS)


def effort_deviation(
    ds: xr.Dataset,
    control: Control | None = None,
    *,
    by: str | None = None,
    converged_only: bool = False,
) -> xr.Dataset:
    """Effective minus required effort, on the truth or on the assessment of the study's `control`.

    Gives `mean_deviation` and `share_positive`, each with its `_se`; `deviation_sd`; the paired
    `t_statistic` and `p_value`; and `n`. With `by` as "ssb_class" or "f_class", these are along
    that dimension, for the replicates in each class of the reference.
    """
    compared = Comparison.of(ds, control, converged_only, uses_points=True)
    deviation = deviations_by_replicate(compared)
    coords = {}
    if by is not None:
        reference = class_pair(compared, by)[1]
        deviation = deviation.where(reference == xr.DataArray(LEVELS, dims=by))
        coords[by] = LEVELS
    n, mean, sd = over_replicates(deviation, compared.in_step)
    positive = over_replicates((deviation > 0).where(deviation.notnull()), compared.in_step)[1]
    se = sd / np.sqrt(n)
    about = f"effort deviation against {compared.against}"
    found = {
        **with_se("mean_deviation", mean, se, f"mean {about}"),
        "deviation_sd": labelled(sd, f"standard deviation of the {about}"),
        **share_with_se("share_positive", positive, n, f"share with a positive {about}"),
        **t_test(mean, se, n),
    }
    return compared.result(found, n, **coords)


def deviations_by_replicate(compared: Comparison) -> xr.DataArray:
    ds, at = compared.ds, compared.at
    if at is not None:
        own = study_control(ds)
        if own is None or not np.array_equal(at, control_positions(ds, own)):
            named = (
                "name one in the study and run it again" if own is None else f"use control={own!r}"
            )
            raise InputError(
                "efforts are worked out during the run, on the truth and on the study's own "
                f"control only; {named}, or leave out control to compare with the truth"
            )
    names = [name if at is None else f"{name}_control" for name in _EFFORTS]
    for name in names:
        if name not in ds:
            raise InputError(f"there is no {name}; it needs [advice] in the study")
    deviation = compared.sample(_gap, *names)
    if at is None:
        return deviation
    usable = compared.sample(np.zeros_like, "status")
    return deviation.where(of_control(usable, at).notnull())


def _gap(effective: Array, required: Array) -> Array:
    gap = effective - required
    return np.where(np.abs(gap) < _SOLVER_ERROR, 0.0, gap)
