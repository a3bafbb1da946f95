"""The rows of ICES's table of catch options: each a basis for the F of the TAC year."""

from collections.abc import Iterator, Mapping

import numpy as np

from mcfish.advice.advise import advise
from mcfish.advice.forecast.basis import ForecastBasis
from mcfish.advice.forecast.projection import (
    ForecastSettings,
    Projection,
    StockForecast,
    at_multiple,
    taking,
)
from mcfish.advice.points.reference_points import ReferencePoints
from mcfish.advice.points.settings import PointSettings
from mcfish.advice.rules.standard import Ices
from mcfish.core.records import Array, Data, Estimate
from mcfish.core.settings import parse
from mcfish.numerics.roots import falling_root

RULE = "Advice rule"
F_POINTS = {
    "fmsy": "FMSY",
    "fmsy_lower": "FMSY lower",
    "fmsy_upper": "FMSY upper",
    "f_pa": "Fpa",
    "f_lim": "Flim",
}
B_POINTS = {"b_lim": "Blim", "b_pa": "Bpa", "msy_btrigger": "MSY Btrigger"}


def at_f(ahead: StockForecast, f: float | Array) -> Projection:
    return ahead.short_term(lambda _: np.reshape(f, 1))


def scenarios(
    data: Data,
    fit: Estimate,
    ahead: StockForecast,
    settings: ForecastSettings,
    points: Mapping[str, float],
) -> Iterator[tuple[str, float]]:
    """Each basis with its F, which is NaN where none up to `max_f` leaves the SSB in question."""
    if "fmsy" in points:
        yield RULE, _advised_f(data, fit, settings, points)
    yield from ((f"F = {name}", points[key]) for key, name in F_POINTS.items() if key in points)
    yield "F = 0", 0.0
    yield "F = current F", ahead.short_term(at_multiple(1)).fbar[1, 0]
    if settings.tac_in_force:
        yield (
            "TAC unchanged",
            ahead.short_term(taking(settings.tac_in_force, settings.max_f)).fbar[1, 0],
        )

    def f_leaving(ssb: float | None) -> float:
        def excess(f: Array) -> Array:
            path = at_f(ahead, f).ssb
            return path[2] - (path[1] if ssb is None else ssb)

        return falling_root(excess, 0.0, settings.max_f).item()

    yield from ((f"Next SSB = {name}", f_leaving(points[key])) for key, name in B_POINTS.items())
    yield "SSB unchanged", f_leaving(None)


def _advised_f(
    data: Data, fit: Estimate, settings: ForecastSettings, points: Mapping[str, float]
) -> float:
    table = {key: getattr(settings, key) for key in ForecastBasis.model_fields}
    table |= {"f": points["fmsy"], "trigger": points["msy_btrigger"], "b_lim": points["b_lim"]}
    fixed, catch = ReferencePoints(fit, PointSettings(), 1), settings.intermediate_catch
    advice = advise(
        lambda: data,
        fit,
        lambda: fixed,
        parse(Ices, table),
        ["current_f" if catch is None else np.full(1, catch)],
    )
    return advice.target_f.item()
