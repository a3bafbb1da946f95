"""Which faults do most harm, and whether Mohn's rho warns of them."""

from numbers import Real

import numpy as np
import pandas as pd
import xarray as xr

from mcfish.errors import InputError
from mcfish.stats.classes import Comparison, has_classes, wrong_status
from mcfish.stats.errors import (
    errors_and_sizes,
    scaled_errors,
    truth_counts,
    unless_truth_crosses_zero,
)
from mcfish.stats.moments import over_replicates
from mcfish.stats.outputs import (
    Variables,
    as_result,
    compared_with,
    labelled,
    share_with_se,
    used,
    with_se,
)
from mcfish.stats.reading import check_quantity, check_results, factor_names
from mcfish.stats.samples import (
    Control,
    at_last_year,
    control_positions,
    of_control,
    relative_error,
    sample,
    study_control,
    variables,
)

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
    """Show how well Mohn's rho tells a biased assessment from a sound one.

    The error is that of the last assessed year, unless one year is selected.

    Parameters
    ----------
    ds : xarray.Dataset
        Results from `mcfish.run` or `mcfish.open_results`, or a selection of them that keeps
        `status`. The study needs `peels` in `[diagnostics]`.
    quantity : {"ssb", "fbar", "recruits"}, default "ssb"
        Whose rho and error to compare.
    threshold : float, default 0.2
        A Mohn's rho beyond this, in either direction, is an alarm.
    tolerance : float, default 0.2
        A fit whose relative error is beyond this, in either direction, is biased.
    converged_only : bool, default False
        Leave out the fits that stopped at the iteration limit or on a bound. Failed fits are
        always left out.

    Returns
    -------
    xarray.Dataset
        Along `scenario`, and `stock` if there are several. It is lazy if `ds` is.

        - `mean_rho`.
        - `alarm_rate`: the share of all `n` fits that raise an alarm.
        - `detection_rate`: that share of the `n_biased` fits.
        - `false_alarm_rate`: that share of the rest.

        Each statistic has its Monte Carlo standard error in `<name>_se`. The fits are also
        counted by status, as by `counts`.

    Examples
    --------
    >>> import mcfish
    >>> ds = mcfish.run("retrospective", replicates=20, progress=False)
    >>> found = mcfish.stats.detection(ds).isel(scenario=[0, 1, 2])
    >>> found["fault"].values.tolist()
    ['none', 'hidden_catch', 'higher_m']
    >>> found["mean_rho"].values.round(2).tolist()
    [-0.01, 0.15, 0.37]
    >>> found["alarm_rate"].values.round(2).tolist()
    [0.0, 0.15, 1.0]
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


MEASURES = {
    "ssb_bias": "SSB",
    "fbar_bias": "mean F",
    "tac_bias": "advised catch",
    "misclassified": "status",
}


def is_ranked(ds: xr.Dataset) -> bool:
    """Whether the study is a list of alternatives to one control, on one stock and with no loop."""
    alternatives = len(factor_names(ds)) == 1 and ds.sizes.get("scenario", 0) > 2
    return (
        alternatives and bool(study_control(ds)) and not {"stock", "fit_status"} & {*ds.variables}
    )


def ranking(
    ds: xr.Dataset,
    control: Control | None = None,
    threshold: float = RHO_LIMIT,
    *,
    converged_only: bool = False,
) -> xr.Dataset:
    """Rank the scenarios by what they add to the errors of their control.

    The measures are those that the study has of `ssb_bias`, `fbar_bias` and `tac_bias`, which
    are mean relative errors in the last assessment, and `misclassified`, the share of fits in a
    wrong status class. Where a truth is zero or less, the bias is that of `scaled_bias`.

    Parameters
    ----------
    ds : xarray.Dataset
        Results from `mcfish.run` or `mcfish.open_results`, or a selection of them that keeps
        `status`.
    control : int or mapping, optional
        By default the study's own `control`. Otherwise a scenario's number, or levels such as
        ``{"reporting": "full"}``, which pair each scenario with the one that has those levels
        and shares its other factors.
    threshold : float, default 0.2
        A Mohn's rho beyond this, in either direction, is an alarm.
    converged_only : bool, default False
        Leave out the fits that stopped at the iteration limit or on a bound. Failed fits are
        always left out.

    Returns
    -------
    xarray.Dataset
        Along `scenario`, and `stock` if there are several. It is computed at once.

        - `<measure>`: against the truth.
        - `added_<measure>`: its paired difference from the control.
        - `<measure>_rank`: 1 for the greatest addition, and NaN for a control. A bias harms in
          either direction.
        - `rank`: the same for the mean of those additions.
        - `rho_warning`, if the study has peels: the share of fits whose rho of SSB is an alarm.
        - `control_scenario`, and `n`, the fits used.

        The measures, additions and `rho_warning` have their Monte Carlo standard errors in
        `<name>_se`. The fits are also counted by status, as by `counts`.

    Examples
    --------
    >>> import mcfish
    >>> ds = mcfish.run("retrospective", replicates=20, progress=False)
    >>> found = mcfish.stats.ranking(ds, control={"fault": "none"})
    >>> found["fault"].where(found["rank"] == 1, drop=True).item()
    'creep'
    >>> found["added_ssb_bias"].values.round(2).tolist()
    [0.0, -0.05, -0.07, 0.18, 0.09, -0.23]
    """
    check_results(ds)
    control = study_control(ds) if control is None else control
    if control is None:
        raise InputError('the study names no control; give one, such as control={"fault": "none"}')
    at, found = control_positions(ds, control), Variables()
    errors, scaled = _errors(ds, converged_only)
    for name, error in errors.items():
        about = f"mean relative error of {MEASURES[name]}"
        about = f"scaled bias of {MEASURES[name]}" if name in scaled else about
        about = "share of fits in a wrong status class" if name == "misclassified" else about
        for prefix, values in (("", error), ("added_", error - of_control(error, at))):
            n, mean, sd = over_replicates(values, in_step="scenario")
            beyond = ", less the control's" if prefix else ""
            if prefix + name == "misclassified":
                found |= share_with_se(name, mean, n, about)
            else:
                found |= with_se(prefix + name, mean, sd / np.sqrt(n), about + beyond)
            found.setdefault("n", used(n))
    if "rho_ssb" in ds:
        rho = sample(ds, np.asarray, "rho_ssb", converged_only=converged_only)
        n, share, _ = over_replicates((abs(rho) > threshold).where(rho.notnull()))
        found |= share_with_se("rho_warning", share, n, f"share of rho beyond {threshold:g}")
    result = as_result(ds, found | compared_with(ds, at)).compute()
    return result.assign(_ranks(result, list(errors)))


def scaled_quantities(ranked: xr.Dataset) -> list[str]:
    """Those whose truth is zero or less somewhere, so that their measure is `scaled_bias`."""
    scaled = (
        measure
        for measure in known_measures(ranked)
        if ranked[measure].long_name.startswith("scaled")
    )
    return [measure.removesuffix("_bias") for measure in scaled]


def is_control(ranked: xr.Dataset) -> xr.DataArray:
    return ranked["control_scenario"] == ranked["scenario"]


def in_order(ranked: xr.Dataset) -> np.ndarray:
    """Positions: the control first, then by rank, and by SSB within a rank."""
    return np.lexsort((ranked["ssb_bias_rank"], ranked["rank"], ~is_control(ranked)))


def known_measures(ranked: xr.Dataset) -> list[str]:
    return [name for name in MEASURES if name in ranked and ranked[f"added_{name}"].count()]


def _errors(ds: xr.Dataset, converged_only: bool) -> tuple[Variables, list[str]]:
    """By measure, for each replicate; and the measures that are scaled."""
    errors, scaled = {}, []
    for stem in (quantity for quantity in ("ssb", "fbar", "tac") if f"{quantity}_est" in ds):
        counts = truth_counts(ds, stem, converged_only).values()
        if any(at_last_year(ds, count).sum() > 0 for count in counts):
            parts = (at_last_year(ds, part) for part in errors_and_sizes(ds, stem, converged_only))
            errors[f"{stem}_bias"] = scaled_errors(*parts)
            scaled.append(f"{stem}_bias")
        else:
            errors[f"{stem}_bias"] = last_error(ds, stem, converged_only)
    if has_classes(ds):
        compared = Comparison.of(ds, None, converged_only, uses_points=True)
        errors["misclassified"] = wrong_status(compared)
    return errors, scaled


def _ranks(result: xr.Dataset, measures: list[str]) -> Variables:
    """A bias harms in either direction. Ties share the better rank, and a control has none."""
    harms = {}
    for name in measures:
        added = result[f"added_{name}"].where(~is_control(result))
        harms[f"{name}_rank"] = added.clip(min=0) if name == "misclassified" else abs(added)
    harms["rank"] = xr.concat(list(harms.values()), "measure").mean("measure")
    return {name: labelled(_rank_of(each), "place by harm, from 1") for name, each in harms.items()}


def _rank_of(harm: xr.DataArray) -> xr.DataArray:
    by_scenario = harm.transpose("scenario", ...)
    table = pd.DataFrame(by_scenario.values.reshape(harm.sizes["scenario"], -1))
    ranks = table.rank(method="min", ascending=False).to_numpy()
    return by_scenario.copy(data=ranks.reshape(by_scenario.shape))
