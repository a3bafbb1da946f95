"""Estimates beside the truth or a control: in status, in effort and in trend."""

from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from mcfish.core.records import Array, Status
from mcfish.errors import InputError
from mcfish.stats.moments import over_replicates, tally
from mcfish.stats.outputs import (
    Variables,
    as_result,
    compared_with,
    fit_counts,
    labelled,
    share_with_se,
    t_test,
    with_se,
)
from mcfish.stats.reading import CLASSES, UNCONVERGED, check_name, check_quantity, check_results
from mcfish.stats.samples import (
    Control,
    Positions,
    control_positions,
    of_control,
    sample,
    study_control,
    variables,
)


@dataclass(frozen=True)
class Comparison:
    ds: xr.Dataset
    at: Positions | None
    """Where each scenario's control is, or None against the truth."""
    converged_only: bool
    reference_fit: bool
    """Whether the values also rest on a separate fit, made for the reference points."""

    @classmethod
    def of(
        cls, ds: xr.Dataset, control: Control | None, converged_only: bool, *, uses_points: bool
    ) -> "Comparison":
        check_results(ds)
        at = None if control is None else control_positions(ds, control)
        return cls(ds, at, converged_only, uses_points and "reference_status" in ds)

    @property
    def against(self) -> str:
        return "the truth" if self.at is None else "the control"

    @property
    def in_step(self) -> str | None:
        return None if self.at is None else "scenario"

    def sample(self, function: Callable[..., Array], *names: str) -> xr.DataArray:
        """`function` of each scenario's own variables, where its fits are usable."""
        if not self.reference_fit:
            return sample(self.ds, function, *names, converged_only=self.converged_only)
        # "Not run" is no fault here: some scenarios of a grid may need no second fit.
        unusable = (Status.FAILED, *(UNCONVERGED if self.converged_only else ()))

        def masked(status: Array, *arrays: Array) -> Array:
            return np.where(np.isin(status, unusable), np.nan, function(*arrays))

        names = ("reference_status", *names)
        return sample(self.ds, masked, *names, converged_only=self.converged_only)

    def pair(self, stem: str) -> tuple[xr.DataArray, xr.DataArray]:
        """The estimates and their reference, each NaN where it is not usable."""
        estimate = self.sample(np.asarray, f"{stem}_est")
        if self.at is None:
            return estimate, self.sample(np.asarray, f"{stem}_true")
        return estimate, of_control(estimate, self.at)

    def result(self, found: Variables, n: xr.DataArray, **coords: ArrayLike) -> xr.Dataset:
        found = found | {"n": labelled(n, f"replicates compared with {self.against}")}
        if self.reference_fit:
            (status,) = variables(self.ds, "reference_status")
            failed = (status == int(Status.FAILED)).sum("replicate")
            about = "replicates in which the fit for the reference points failed"
            found["n_reference_failed"] = labelled(failed, about)
        return as_result(self.ds, found | compared_with(self.ds, self.at), **coords)


# How often a stock is put in the wrong status class, and in which direction.
#
# Classes run from 0, the safe side of the precautionary point, to 3, beyond the extreme one.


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
    """Count the replicates by their true status class and their estimated one.

    Class 0 is the safe side of the precautionary point, 1 lies between it and the limit, 2
    between the limit and the extreme point, and 3 beyond.

    Parameters
    ----------
    ds : xarray.Dataset
        Results from `mcfish.run` or `mcfish.open_results`, or a selection of them that keeps
        `status`. The study needs `[reference_points]`.
    by : {"ssb_class", "f_class"}, default "ssb_class"
        Whether to class the stock by its SSB or by its F.
    control : int or mapping, optional
        Compare with this scenario's estimates in place of the truth: a scenario's number, or
        levels such as ``{"reporting": "full"}``, which pair each scenario with the one that has
        those levels and shares its other factors.
    converged_only : bool, default False
        Leave out the fits that stopped at the iteration limit or on a bound. Failed fits are
        always left out.

    Returns
    -------
    xarray.Dataset
        Along `scenario`, and `stock` if there are several. It is lazy if `ds` is.

        - `frequency`: replicates by `reference_class` and `estimated_class`.
        - `share`, `share_se`: the same as shares of `n`.
        - `n`: the replicates compared.
        - `control_scenario`, with a control: its number, or -1 where there is none.

        A name that ends in `_se` is a Monte Carlo standard error. The fits are also counted by
        status, as by `counts`.

    Examples
    --------
    >>> import mcfish
    >>> ds = mcfish.run("ageing-error", replicates=20, progress=False)
    >>> found = mcfish.stats.confusion(ds, "f_class", control={"ageing": "control"})
    >>> found["frequency"].dims
    ('scenario', 'reference_class', 'estimated_class')
    >>> found["frequency"].sel(scenario=3).values.tolist()
    [[8, 1, 0, 0], [2, 7, 0, 0], [0, 0, 2, 0], [0, 0, 0, 0]]
    """
    compared = Comparison.of(ds, control, converged_only, uses_points=True)
    estimate, reference = class_pair(compared, by)
    about = f"replicates by {by} of {compared.against} and of the estimate"
    return _cross(compared, about, reference_class=reference, estimated_class=estimate)


def class_shares(
    ds: xr.Dataset, control: Control | None = None, *, converged_only: bool = False
) -> xr.Dataset:
    """Count the replicates by their true classes of SSB and F together.

    Class 0 is the safe side of the precautionary point, 1 lies between it and the limit, 2
    between the limit and the extreme point, and 3 beyond.

    Parameters
    ----------
    ds : xarray.Dataset
        Results from `mcfish.run` or `mcfish.open_results`, or a selection of them that keeps
        `status`. The study needs `[reference_points]`.
    control : int or mapping, optional
        Count this scenario's estimated classes in place of the true ones: a scenario's number,
        or levels such as ``{"reporting": "full"}``, which pair each scenario with the one that
        has those levels and shares its other factors.
    converged_only : bool, default False
        Leave out the fits that stopped at the iteration limit or on a bound. Failed fits are
        always left out.

    Returns
    -------
    xarray.Dataset
        Along `scenario`, and `stock` if there are several. It is lazy if `ds` is.

        - `frequency`: replicates by `ssb_class` and `f_class`.
        - `share`, `share_se`: the same as shares of `n`.
        - `n`: the replicates compared.
        - `control_scenario`, with a control: its number, or -1 where there is none.

        A name that ends in `_se` is a Monte Carlo standard error. The fits are also counted by
        status, as by `counts`.

    Examples
    --------
    >>> import mcfish
    >>> ds = mcfish.run("ageing-error", replicates=20, progress=False)
    >>> found = mcfish.stats.class_shares(ds)
    >>> found["frequency"].dims
    ('scenario', 'ssb_class', 'f_class')
    >>> found["frequency"].sel(scenario=0).values.tolist()
    [[8, 4, 0, 0], [0, 4, 0, 0], [1, 1, 0, 0], [0, 0, 2, 0]]
    """
    compared = Comparison.of(ds, control, converged_only, uses_points=True)
    references = {name: class_pair(compared, name)[1] for name in CLASSES}
    return _cross(compared, f"replicates by the classes of {compared.against}", **references)


def misclassification(
    ds: xr.Dataset, control: Control | None = None, *, converged_only: bool = False
) -> xr.Dataset:
    """Give the shares of replicates that are put in the wrong status class.

    Class 0 is the safe side of the precautionary point, 1 lies between it and the limit, 2
    between the limit and the extreme point, and 3 beyond.

    Parameters
    ----------
    ds : xarray.Dataset
        Results from `mcfish.run` or `mcfish.open_results`, or a selection of them that keeps
        `status`. The study needs `[reference_points]`.
    control : int or mapping, optional
        Compare with this scenario's estimates in place of the truth: a scenario's number, or
        levels such as ``{"reporting": "full"}``, which pair each scenario with the one that has
        those levels and shares its other factors.
    converged_only : bool, default False
        Leave out the fits that stopped at the iteration limit or on a bound. Failed fits are
        always left out.

    Returns
    -------
    xarray.Dataset
        Along `scenario`, and `stock` if there are several. It is lazy if `ds` is.

        - `wrong_ssb_only`, `wrong_f_only`, `wrong_both`, and their sum `wrong_any`.
        - `ssb_optimistic`, `f_optimistic`: the estimated class is too safe.
        - `ssb_pessimistic`, `f_pessimistic`: it is too severe.
        - `ssb_off_by`, `f_off_by`: along `distance`, the estimated class minus the reference's,
          which is negative where the estimate is optimistic.
        - `n`: the replicates compared.
        - `control_scenario`, with a control: its number, or -1 where there is none.

        Every share is of the same `n`, and has its Monte Carlo standard error in `<name>_se`.
        The fits are also counted by status, as by `counts`.

    Examples
    --------
    >>> import mcfish
    >>> ds = mcfish.run("ageing-error", replicates=20, progress=False)
    >>> found = mcfish.stats.misclassification(ds, control={"ageing": "control"})
    >>> found["wrong_any"].values.round(2).tolist()
    [0.0, 0.1, 0.15, 0.25]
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
    """Give the effort that takes the advised catch, minus the effort that the rule requires.

    If it is positive, taking the advised catch needs more effort than the rule allows.

    Parameters
    ----------
    ds : xarray.Dataset
        Results from `mcfish.run` or `mcfish.open_results`, or a selection of them that keeps
        `status`. The study needs `[advice]`.
    control : int or mapping, optional
        Work out the efforts on this scenario's assessment in place of the truth. That is done
        during the run, so it can only be the `control` that the study names.
    by : {"ssb_class", "f_class"}, optional
        Divide the replicates by that class of the truth or the control, which becomes a
        dimension of the result.
    converged_only : bool, default False
        Leave out the fits that stopped at the iteration limit or on a bound. Failed fits are
        always left out.

    Returns
    -------
    xarray.Dataset
        Along `scenario`, and `stock` if there are several. It is lazy if `ds` is.

        - `mean_deviation`, `mean_deviation_se`, `deviation_sd`.
        - `share_positive`, `share_positive_se`.
        - `t_statistic`, `p_value`: a two-sided test of no mean deviation.
        - `n`: the replicates compared.
        - `control_scenario`, with a control: its number, or -1 where there is none.

        A name that ends in `_se` is a Monte Carlo standard error. The fits are also counted by
        status, as by `counts`.

    Examples
    --------
    >>> import mcfish
    >>> ds = mcfish.run("ageing-error", replicates=20, progress=False)
    >>> found = mcfish.stats.effort_deviation(ds, control={"ageing": "control"})
    >>> found["mean_deviation"].values.round(2).tolist()
    [0.0, 0.03, -0.03, 0.01]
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


_OUTCOMES = {"lower": "lower than", "neither": "on neither side of", "higher": "higher than"}


def consistent_difference(
    ds: xr.Dataset,
    quantity: str,
    control: Control | None = None,
    *,
    share_of_years: float = 0.8,
    converged_only: bool = False,
) -> xr.Dataset:
    """Give the shares of replicates whose estimates stay below, or above, the truth.

    Parameters
    ----------
    ds : xarray.Dataset
        Results from `mcfish.run` or `mcfish.open_results`, or a selection of them that keeps
        `status`.
    quantity : str
        The stem of a pair of variables, such as "ssb" for `ssb_true` and `ssb_est`. It must be
        by year.
    control : int or mapping, optional
        Compare with this scenario's estimates in place of the truth: a scenario's number, or
        levels such as ``{"reporting": "full"}``, which pair each scenario with the one that has
        those levels and shares its other factors.
    share_of_years : float, default 0.8
        A series stays on one side if it is there in at least this share of the years that both
        series have. It must be above 0.5 and at most 1.
    converged_only : bool, default False
        Leave out the fits that stopped at the iteration limit or on a bound. Failed fits are
        always left out.

    Returns
    -------
    xarray.Dataset
        Along `scenario`, and `stock` if there are several. It is lazy if `ds` is.

        - `lower`, `higher`, `neither`: shares of `n`, each with its `_se`.
        - `n`: the replicates compared.
        - `control_scenario`, with a control: its number, or -1 where there is none.

        A name that ends in `_se` is a Monte Carlo standard error. The fits are also counted by
        status, as by `counts`.

    Examples
    --------
    >>> import mcfish
    >>> ds = mcfish.run("quickstart", replicates=20, progress=False)
    >>> found = mcfish.stats.consistent_difference(ds.sel(year=slice(2012, 2020)), "ssb")
    >>> found["lower"].values.round(2).tolist()
    [0.0, 0.0, 0.0, 1.0, 1.0, 1.0]
    """
    check_quantity(ds, quantity)
    if "year" not in ds[f"{quantity}_est"].dims:
        raise InputError(f"a trend needs a series of years, and '{quantity}' has none here")
    # At a half or less a series could be both lower and higher.
    if not isinstance(share_of_years, Real) or not 0.5 < share_of_years <= 1:
        raise InputError(
            f"share_of_years should be above 0.5 and at most 1, not {share_of_years!r}"
        )
    compared = Comparison.of(ds, control, converged_only, uses_points=False)
    estimate, reference = compared.pair(quantity)
    gap = estimate - reference
    years = gap.count("year")
    # Dividing rounds 14 / 25 to the same float as 0.56, whereas 0.56 * 25 exceeds 14.
    lower, higher = (
        side.sum("year") / np.maximum(years, 1) >= share_of_years for side in (gap < 0, gap > 0)
    )
    codes = (1 - lower + higher).where(years > 0)
    table = tally(codes, compared.in_step, outcome=len(_OUTCOMES))
    n = table.sum("outcome")
    found: Variables = {}
    for at, (name, words) in enumerate(_OUTCOMES.items()):
        about = f"share of replicates with {quantity} consistently {words} {compared.against}"
        found |= share_with_se(name, table.isel(outcome=at) / n.where(n > 0), n, about)
    return compared.result(found | fit_counts(ds), n)
