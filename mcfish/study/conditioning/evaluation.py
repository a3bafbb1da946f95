"""The study that `mse` makes of a real stock: a closed loop over a grid of target F and trigger."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from mcfish.errors import InputError
from mcfish.fits import Fit
from mcfish.formats import Stock
from mcfish.study.conditioning.stocks import DRAWS, TRUTH, fitted_self_test, titled
from mcfish.study.document import Document
from mcfish.study.experiment import Experiment
from mcfish.study.load import load_experiment

COMMENT = """\
A management strategy evaluation. Each replicate has a history drawn from the fit to a real stock,
and the real data up to now. Then each year is observed, assessed and fished under a harvest rule.
[search] looks through the rules of [grid] for the most catch at an acceptable risk; without it,
all are run. Another factor in [grid], such as hidden catch, gives further operating models."""

MANAGED_YEARS, LONG_TERM = 20, 10
_USUAL = {
    "conditioning.draws": True,
    "conditioning.future_years": MANAGED_YEARS + 1,
    "conditioning.past_data": "real",
    "conditioning.residuals": "resampled",
    "conditioning.told_biology": "mean",
}
_METHOD = "assessment.method"
_F_LEVELS, _TRIGGER_LEVELS, _MOST_F = 41, 11, 2.0

FindPoints = Callable[[Fit, Mapping[str, Any]], Mapping[str, float]]
"""From a fit and the study's keys: `b_lim`, `b_pa`, `msy_btrigger` and `fmsy`, which may be NaN."""


def _round_levels(lowest: float, highest: float, most: int) -> list[float]:
    """In the shortest step of 1, 2 or 5 times a power of ten that takes no more levels."""
    least = (highest - lowest) / (most - 1)
    power = math.floor(math.log10(least))
    step = next(size * 10.0**power for size in (1, 2, 5, 10) if size * 10.0**power >= least)
    levels = np.arange(max(round(lowest / step), 1), round(highest / step) + 1) * step
    return [round(level) if step >= 1 else round(level, -power) for level in levels.tolist()]


def _levels(name: str, given: Sequence[float]) -> list[float]:
    if not given or not all(
        type(level) in (int, float) and 0 <= level < math.inf for level in given
    ):
        raise InputError(f"{name} should be a list of numbers from 0, not {list(given)!r}")
    return sorted(
        {round(level) if level == round(level) and level >= 10 else level for level in given}
    )


def _methods(stock: Stock, changes: Mapping[str, Any], shortcut: bool) -> dict[str, Any]:
    """The changes, with the method and the truth that the user can be taken to mean."""
    has_sam = "sam" in stock.settings or "sam" in stock.setting_errors
    method, truth = changes.get(_METHOD), changes.get(TRUTH)
    if method == "given" and not shortcut:
        raise InputError(
            "given is the stock's own N and F, and cannot assess simulated data; "
            "make it the truth and name another method, or take the shortcut"
        )
    own: dict[str, Any] = {_METHOD: method or ("sam" if has_sam else "xsa")}
    if "given" in (method, truth):
        own |= {DRAWS: "iteration" in stock.tables.get("n", stock.tables["catch_n"]).dims}
    if shortcut and (method or truth) == "given":
        # There is no fit to peel, so the shortcut has its usual error.
        return own | dict(changes) | {_METHOD: "shortcut", TRUTH: truth or "given"}
    return own | ({"conditioning.peels": 10} if shortcut else {}) | dict(changes)


def evaluation_study(
    stock: Stock,
    changes: Mapping[str, Any],
    f: Sequence[float] | None,
    trigger: Sequence[float] | None,
    shortcut: bool,
    find_points: FindPoints,
) -> Experiment:
    """Changes to `assessment` apply to the fit to the real data too, and others afterwards."""
    if stock.structure != "age":
        raise InputError(
            f"{stock.name}: has no ages; for such a stock, write a study with a [loop]"
        )
    f, trigger = (
        None if given is None else _levels(name, given)
        for name, given in (("f", f), ("trigger", trigger))
    )
    own = {key: value for key, value in changes.items() if not key.startswith("points.")}
    fitted, _, document, later = fitted_self_test(
        stock, _USUAL | _methods(stock, own, shortcut), converge=True
    )
    points: Document = {}
    found: dict[str, float] = {}
    if f is None or trigger is None or "reference_points.b_lim" not in later:
        found = dict(find_points(fitted, changes))
        points = {name: float(f"{found[name]:.4g}") for name in ("b_lim", "b_pa")}
    if f is None:
        # A stock that no F keeps safe has no FMSY, and the grid then reaches its recent F.
        centre = found["fmsy"] if found["fmsy"] > 0 else fitted.estimate.fbar[-5:].mean() / 2
        f = _round_levels(centre / 4, 2 * centre, _F_LEVELS)
    if trigger is None:
        trigger = _round_levels(found["b_lim"], 1.6 * found["msy_btrigger"], _TRIGGER_LEVELS)
    first, last = fitted.data.years[-1] + 2, document["population"]["years"][-1]
    if last < first + 1:
        raise InputError("conditioning.future_years: an evaluation needs 3 or more")
    document |= {
        "title": f"Harvest rules for {titled(stock.name, None)}",
        "output": {"by_age": False},
        "reference_points": points,
        "advice": {"rule": "ices", "f": f[0], "trigger": trigger[0], "max_f": _MOST_F},
        "loop": {"first_year": first, "last_tac": "catch"},
        "search": {
            "along": "f",
            "across": "trigger",
            "period": [max(last - LONG_TERM + 1, first + 1), last],
            "b_lim_estimated": "reference_points.b_lim" not in later,
        },
        "grid": {
            "f": {"set": "advice.f", "values": f},
            "trigger": {"set": "advice.trigger", "values": trigger},
        },
    }
    if shortcut:
        later["assessment.method"] = "shortcut"
    return load_experiment(Experiment(document, "mse", stock.name), later)
