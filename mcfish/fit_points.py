"""The stochastic reference points of a fit to a real stock, for whatever needs them."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from mcfish.advice.points import ices
from mcfish.advice.points.bootstrap import fitted_curves
from mcfish.advice.points.eqsim import PERCENTILES, QUANTITIES
from mcfish.advice.points.ices import EqSimSettings, IcesPoints, Landings
from mcfish.core.records import Array, Estimate, Structure
from mcfish.core.settings import under_key
from mcfish.errors import InputError
from mcfish.fits import Fit, described
from mcfish.numerics.random import Draws

POINTS = {
    "b_lim": ("Blim", "the SSB below which recruitment is impaired"),
    "b_pa": ("Bpa", "the estimate of SSB that is 95% sure to be above Blim"),
    "msy_btrigger": ("MSY Btrigger", "the SSB below which the advice rule lowers F"),
    "f_lim": ("Flim", "the F that has SSB below Blim half of the time"),
    "f_pa": ("Fpa", "Fp05"),
    "fp05": ("Fp05", "the F that has SSB below Blim 5% of the time, under the advice rule"),
    "fmsy": ("FMSY", "the F of the greatest median yield, or Fp05 if that is lower"),
    "fmsy_lower": ("FMSY lower", "the least F with 95% of that yield, or Fp05 if that is lower"),
    "fmsy_upper": ("FMSY upper", "the most F with 95% of that yield, or Fp05 if that is lower"),
}
"""Each as a working group writes it, and what it is."""
WORKINGS = {
    "fmsy_unconstrained": ("Fmsy", "the F of the greatest median yield, whatever its risk"),
    "fmsy_lower_unconstrained": ("Fmsy lower", "the least F with 95% of that yield"),
    "fmsy_upper_unconstrained": ("Fmsy upper", "the most F with 95% of that yield"),
    "msy": ("MSY", "that greatest median yield"),
    "fp05_no_trigger": (
        "Fp05, no trigger",
        "the constant F that has SSB below Blim 5% of the time",
    ),
    "f50": ("F50", "Flim, even if it is below Fpa"),
    "ssb_p05_at_fmsy": (
        "SSB 5% at Fmsy",
        "the 5th percentile of SSB at Fmsy, without advice error",
    ),
}
_SPAWNERS = 101
_FAR_FROM_THE_DATA = 10
_NOTABLE_SHARE = 0.05


def require_ages(name: str, structure: Structure, method: str = "") -> None:
    """`method` is named if it is the fit that lacks ages, and not the data."""
    if structure != "age":
        lacking = f"{method.upper()} gives none" if method else "these data have none"
        remedy = "Choose a method with ages" if method else "mcfish assess can fit them"
        raise InputError(
            f"{name}: stochastic reference points need numbers and F at age, and {lacking}. "
            f"{remedy}; a production model's fit has an FMSY and BMSY of its own"
        )


def points_of(fit: Fit, settings: EqSimSettings | None = None) -> xr.Dataset:
    """The Dataset of `mcfish.reference_points`. A point that cannot be found is NaN.

    It warns of nothing: what the reader should be told is in the attribute `cautions`, a line each.
    """
    settings, view = settings or EqSimSettings(), fit.estimate
    require_ages(fit.stock.name, view.structure, fit.settings.method)
    tables = fit.catch_tables()
    landings = Landings(tables["landings.n"], tables["catch.n"], tables["landings.wt"])
    with under_key("points"), np.errstate(all="ignore"):
        found = IcesPoints.of(view, landings, settings)
        curves, spawners = _recruitment(found, settings)
    history = {
        "fit_ssb": described(("year",), view.ssb[:, 0], "SSB in the fit"),
        "fit_fbar": described(("year",), view.fbar[:, 0], "mean F in the fit"),
        "bloss": described((), ices.lowest_ssb(view), "the lowest SSB"),
    }
    labels = {
        "run": list(ices.RUNS),
        "f": found.targets,
        "percentile": list(PERCENTILES),
        "curve": settings.models,
        "ssb_year": found.pairs.years,
        "spawners": spawners,
        "year": np.array(view.years),
    }
    periods = {key: settings.period(key, view) for key in ("biology_period", "selectivity_period")}
    used = settings.model_copy(update=periods).dump()
    return xr.Dataset(_points(found) | _runs(found) | curves | history, labels).assign_attrs(
        fit.provenance,
        settings=json.dumps({"assessment": fit.settings.dump(), "points": used}),
        maximised=settings.maximise,
        fbar_ages=[view.fbar_ages[0], view.fbar_ages[-1]],
        cautions="\n".join([*_of_biomass(found, view, settings), *_of_f(found)]),
    )


def _points(found: IcesPoints) -> dict[str, xr.Variable]:
    variables = {}
    for name, (_, meaning) in (POINTS | WORKINGS).items():
        value, resampled = found.samples[name][0], found.samples[name][1:]
        known = resampled[np.isfinite(resampled)] - value
        variables[name] = described((), value, meaning)
        se = known.std(ddof=1) if known.size > 1 else np.nan
        variables[f"{name}_se"] = described((), se, "its Monte Carlo standard error")
    for name, basis in found.basis.items():
        variables[name].attrs["basis"] = basis
    return variables


def _runs(found: IcesPoints) -> dict[str, xr.Variable]:
    runs, dims = found.runs.values(), ("run", "f")
    variables = {
        name: described(
            (*dims, "percentile"), [run.percentiles[at] for run in runs], f"{name} in the long run"
        )
        for at, name in enumerate(QUANTITIES)
    }
    errors = [run.risk.influence.std(axis=1, ddof=1) / np.sqrt(found.rho.size) for run in runs]
    return variables | {
        "risk": described(
            dims, [run.risk.values for run in runs], "chance of SSB at or below b_lim"
        ),
        "risk_se": described(dims, errors, "its Monte Carlo standard error"),
    }


def _recruitment(
    found: IcesPoints, settings: EqSimSettings
) -> tuple[dict[str, xr.Variable], Array]:
    pairs, curves, b_lim = found.pairs, found.curves, found.samples["b_lim"][0]
    ssb, recruits = pairs.ssb[pairs.fitted, None], pairs.recruits[pairs.fitted, None]
    fits = [fitted_curves(model, ssb, recruits, b_lim) for model in settings.models]
    spawners = np.linspace(
        0, 1.1 * max(pairs.ssb.max(), found.samples["msy_btrigger"][0]), _SPAWNERS
    )
    sigma = np.array([fit.sigma.item() for fit in fits])
    columns: dict[str, tuple[Any, str]] = {
        "alpha": ([fit.alpha.item() for fit in fits], "alpha of the fit to the pairs"),
        "beta": ([fit.beta.item() for fit in fits], "beta of the fit to the pairs"),
        "sigma": (sigma, "standard deviation of its log residuals"),
        "log_likelihood": (
            -ssb.size / 2 * (np.log(2 * np.pi * sigma**2) + 1),
            "its log likelihood",
        ),
        "share": (
            [np.mean(curves.model == model) for model in settings.models],
            "share of the replicates",
        ),
    }
    z = Draws(settings.seed, range(settings.replicates)).normal("eqsim band", range(20), range(1))
    noise = np.exp(curves.sigma * np.clip(z, -settings.trim, settings.trim))[:, 0]
    band = [np.percentile(row * noise, PERCENTILES) for row in curves.recruits(spawners[:, None])]
    variables = {
        f"curve_{name}": described(("curve",), *column) for name, column in columns.items()
    }
    return variables | {
        "curve_recruits": described(
            ("curve", "spawners"),
            [fit.recruits(spawners[:, None])[:, 0] for fit in fits],
            "median recruits of the fit",
        ),
        "simulated_recruits": described(
            ("spawners", "percentile"), band, "recruits over all replicates' curves"
        ),
        "pair_ssb": described(("ssb_year",), pairs.ssb, "SSB"),
        "pair_recruits": described(("ssb_year",), pairs.recruits, "the recruits that it gave"),
        "pair_fitted": described(
            ("ssb_year",), pairs.fitted, "whether the curves are fitted to it"
        ),
        "breakpoint": described((), ices.breakpoint_of(pairs)[0], "that of a segmented curve"),
        "autocorrelation": described(
            (), np.median(found.rho), "that of recruitment in the median replicate"
        ),
    }, spawners


def _of_biomass(found: IcesPoints, view: Estimate, settings: EqSimSettings) -> Iterator[str]:
    b_lim, trigger = found.samples["b_lim"][0], found.samples["msy_btrigger"][0]
    lowest, highest = ices.lowest_ssb(view), np.nanmax(view.ssb)
    if not lowest / _FAR_FROM_THE_DATA < b_lim < highest * _FAR_FROM_THE_DATA:
        yield f"Blim is far from the fit's SSB, {lowest:,.6g} to {highest:,.6g}; check its unit"
    elif not isinstance(settings.b_lim, float) and np.mean(found.pairs.ssb <= b_lim) > 0.8:
        yield (
            "Blim is among the highest SSBs, as recruitment rises over nearly all that were seen. "
            "Look at the stock-recruit plot, and give points.b_lim"
        )
    if found.doubt > _NOTABLE_SHARE:
        yield (
            "whether MSY Btrigger is Bpa or a percentile of SSB at Fmsy is within Monte Carlo "
            "error, and Fp05 depends on it; raise points.replicates, or give points.msy_btrigger"
        )
    if settings.msy_btrigger is None and trigger > max(found.samples["b_pa"][0], view.ssb[-1, 0]):
        yield (
            "MSY Btrigger is a percentile of simulated SSB, and is above the stock's last SSB; "
            'points.msy_btrigger="b_pa" keeps it at Bpa'
        )
    shape = found.curves.shape
    bends = np.isfinite(shape.breakpoint) | (
        (shape.decline + shape.saturation) * highest > 1 / _FAR_FROM_THE_DATA
    )
    if (straight := 1 - bends.mean()) > _NOTABLE_SHARE:
        yield (
            f"{straight:.0%} of the curves hardly bend within the data, so their stocks grow far "
            "beyond any seen; choose others with points.stock_recruit"
        )


def _of_f(found: IcesPoints) -> Iterator[str]:
    value, top = {name: samples[0] for name, samples in found.samples.items()}, found.targets[-1]
    beyond = f"beyond the highest F that was tried, {top:g}"
    if np.isnan(value["fp05"]) and found.runs["trigger"].risk.values[-1] < ices.RISK:
        yield f"Fp05 and Fpa are {beyond}; raise points.highest_f"
    elif np.isnan(value["fp05"]):
        risk = found.runs["trigger"].risk.values[0]
        yield (
            "there is no Fp05, Fpa or FMSY: even without fishing, "
            f"SSB is below Blim {risk:.0%} of the time"
        )
    if np.isnan(value["f50"]) and found.runs["no_error"].risk.values[-1] < 0.5:
        yield f"Flim is {beyond}; raise points.highest_f"
    elif np.isnan(value["f50"]):
        yield "there is no Flim: even without fishing, SSB is below Blim over half of the time"
    if np.isnan(value["fmsy_unconstrained"]):
        yield "there is no FMSY, as the median yield is nothing at every F"
    elif value["fmsy_unconstrained"] > found.targets[-2]:
        yield (
            f"the yield is still rising at the highest F that was tried, {top:g}, "
            "so the unconstrained Fmsy is only a lower bound"
        )
    elif value["fmsy_upper_unconstrained"] == top:
        yield f"the upper end of the unconstrained range of Fmsy is {beyond}, and is given as that"
    if value["fmsy_unconstrained"] < 5 * found.targets[1]:
        yield (
            f"the steps of F, {found.targets[1]:.3g}, are coarse for this Fmsy; "
            "lower points.highest_f or raise points.f_count"
        )
