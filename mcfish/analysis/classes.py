"""How often a stock is put in the wrong status class, and in which direction.

Classes run from 0, the safe side of the precautionary point, to 3, beyond the extreme one.
"""

import numpy as np
import xarray as xr

from mcfish.analysis.comparison import Comparison
from mcfish.analysis.moments import tally
from mcfish.analysis.outputs import Variables, labelled, share_with_se
from mcfish.analysis.pairing import Control
from mcfish.analysis.results import CLASSES, check_name
from mcfish.errors import InputError

LEVELS = np.arange(4)
_DISTANCES = np.arange(-LEVELS[-1], LEVELS[-1] + 1)


def has_classes(ds: xr.Dataset) -> bool:
    return all(f"{name}_{side}" in ds for name in CLASSES for side in ("true", "est"))


def class_pair(compared: Comparison, name: str) -> tuple[xr.DataArray, xr.DataArray]:
    check_name(name, CLASSES, "class")
    if any(f"{name}_{side}" not in compared.ds for side in ("true", "est")):
        raise InputError(f"there is no {name}; it needs [reference_points] in the study")
    return compared.pair(name)


def wrong_status(compared: Comparison) -> xr.DataArray:
    """For each replicate, 1 if either class is not the reference's, and 0 if both are."""
    pairs = (class_pair(compared, name) for name in CLASSES)
    ssb, f = (abs(estimate - reference) for estimate, reference in pairs)
    return (ssb + f).clip(max=1)


def confusion(
    ds: xr.Dataset,
    by: str = "ssb_class",
    control: Control | None = None,
    *,
    converged_only: bool = False,
) -> xr.Dataset:
    """The confusion matrix of "ssb_class" or "f_class", against the truth or a `control`.

    Gives `frequency`, a number of replicates, and its `share` of `n` with `share_se`, along
    `reference_class` and `estimated_class`.
    """
    compared = Comparison.of(ds, control, converged_only, uses_points=True)
    estimate, reference = class_pair(compared, by)
    about = f"replicates by {by} of {compared.against} and of the estimate"
    return _cross(compared, about, reference_class=reference, estimated_class=estimate)


def class_shares(
    ds: xr.Dataset, control: Control | None = None, *, converged_only: bool = False
) -> xr.Dataset:
    """The joint distribution of the reference's classes: the truth's, or a `control`'s.

    Gives `frequency`, and its `share` of `n` with `share_se`, along `ssb_class` and `f_class`.
    """
    compared = Comparison.of(ds, control, converged_only, uses_points=True)
    references = {name: class_pair(compared, name)[1] for name in CLASSES}
    return _cross(compared, f"replicates by the classes of {compared.against}", **references)


def misclassification(
    ds: xr.Dataset, control: Control | None = None, *, converged_only: bool = False
) -> xr.Dataset:
    """Shares of replicates whose classes are not those of the truth, or of a `control`.

    Gives `wrong_ssb_only`, `wrong_f_only`, `wrong_both` and their sum `wrong_any`;
    `ssb_optimistic`, `ssb_pessimistic`, `f_optimistic` and `f_pessimistic`; and `ssb_off_by` and
    `f_off_by` along `distance`, the estimated class minus the reference's, which is negative
    where the estimate is optimistic. Each has its `_se`, and is a share of the same `n`.
    """
    compared = Comparison.of(ds, control, converged_only, uses_points=True)
    pairs = (class_pair(compared, name) for name in CLASSES)
    rows, columns = (estimate - reference + LEVELS[-1] for estimate, reference in pairs)
    size = len(_DISTANCES)
    table = tally(rows * size + columns, compared.in_step, ssb=size, f=size)
    n = table.sum(("ssb", "f"))
    ssb, f = (xr.DataArray(_DISTANCES, dims=dim) for dim in ("ssb", "f"))
    cases = {
        "wrong_ssb_only": ((ssb != 0) & (f == 0), "only the SSB class is wrong"),
        "wrong_f_only": ((ssb == 0) & (f != 0), "only the F class is wrong"),
        "wrong_both": ((ssb != 0) & (f != 0), "both classes are wrong"),
        "wrong_any": ((ssb != 0) | (f != 0), "either class is wrong"),
        "ssb_optimistic": (ssb < 0, "the SSB class is too safe"),
        "ssb_pessimistic": (ssb > 0, "the SSB class is too severe"),
        "f_optimistic": (f < 0, "the F class is too safe"),
        "f_pessimistic": (f > 0, "the F class is too severe"),
    }
    distance = xr.DataArray(_DISTANCES, dims="distance")
    cases["ssb_off_by"] = ssb == distance, "the SSB class is off by the distance"
    cases["f_off_by"] = f == distance, "the F class is off by the distance"
    found: Variables = {}
    for name, (cells, meaning) in cases.items():
        share = (table * cells).sum(("ssb", "f"), skipna=False) / n.where(n > 0)
        about = f"share of replicates in which {meaning}, against {compared.against}"
        found |= share_with_se(name, share, n, about)
    return compared.result(found, n, distance=_DISTANCES)


def _cross(compared: Comparison, about: str, **classes: xr.DataArray) -> xr.Dataset:
    rows, columns = classes.values()
    sizes = dict.fromkeys(classes, len(LEVELS))
    table = tally(rows * len(LEVELS) + columns, compared.in_step, **sizes)
    n = table.sum(list(classes))
    found = {"frequency": labelled(table, about)}
    found |= share_with_se("share", table / n.where(n > 0), n, f"share of {about}")
    return compared.result(found, n, **dict.fromkeys(classes, LEVELS))
