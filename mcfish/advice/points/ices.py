"""The ICES sequence of reference points, from three runs of EqSim."""

from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator
from scipy import special

from mcfish.advice.exploitation import CLOSED_F
from mcfish.advice.points.bootstrap import (
    AT_B_LIM,
    Curves,
    Pairs,
    bootstrapped_curves,
    fitted_curves,
)
from mcfish.advice.points.eqsim import (
    KEPT_YEARS,
    Conditions,
    Errors,
    LongRun,
    Luck,
    Simulation,
    f_at_risk,
    yield_range,
)
from mcfish.advice.points.stock_recruit import spawners_and_recruits
from mcfish.core.pooling import mean_of_positive
from mcfish.core.records import Array, Estimate
from mcfish.core.settings import (
    SettingError,
    Settings,
    Span,
    describe,
    parsed_by,
    positions,
    shown,
    within,
)
from mcfish.numerics.arrays import dense, ratio
from mcfish.numerics.random import Draws

RUNS = ("no_error", "no_trigger", "trigger")
RISK = 0.05
RECENT_YEARS = 5
_FEWEST_PAIRS = 6
_RESAMPLES = 200
_PILOT_REPLICATES = 96
_MARGIN = 1.3
_TOPS = (0.25, 0.5, 1.0, 1.5, 2.0, 3.0)


def _biomass_or(*names: str) -> Any:
    def read(value: Any) -> Any:
        if type(value) in (int, float) and 0 < value < 1e300:
            return float(value)
        if value is not None and value not in names:
            words = "".join(f' or "{name}"' for name in names)
            raise SettingError((), f"should be a number above 0{words}, not {shown(value)}")
        return value

    return parsed_by(read)


def _autocorrelation(value: Any) -> Any:
    if not (isinstance(value, bool) or (type(value) in (int, float) and -1 < value < 1)):
        raise SettingError((), f"should be true, false or between -1 and 1, not {shown(value)}")
    return value


Model = Literal["ricker", "segmented", "beverton_holt", "segmented_at_b_lim"]


class EqSimSettings(Settings):
    b_lim: Annotated[float | str | None, _biomass_or("breakpoint", "bloss")] = None
    """By default the breakpoint if recruitment is seen to fall, and else the lowest SSB."""
    b_pa: float | None = Field(None, gt=0)
    ssb_log_se: float | None = Field(None, ge=0, le=2)
    """For `b_pa`. By default the fit's own, in its last year."""
    msy_btrigger: Annotated[float | str | None, _biomass_or("b_pa")] = None
    stock_recruit: list[Model] = Field(["ricker", "segmented", "beverton_holt"], min_length=1)
    recruit_periods: list[Span] | None = None
    """The years whose recruits are used at all; by default all."""
    remove_years: list[int] = Field(default_factory=list)
    """Years of SSB that the curves are not fitted to."""
    recruit_shift: int = Field(0, ge=0, le=5)
    """Added to the first age, to give the years from spawning to recruitment."""
    autocorrelation: Annotated[bool | float, parsed_by(_autocorrelation)] = True
    trim: float = Field(3.0, ge=0)
    biology_period: Span | None = None
    """By default the five years before the last, as is `selectivity_period`."""
    selectivity_period: Span | None = None
    constant_biology: bool = False
    constant_selectivity: bool = False
    f_cv: float = Field(0.212, ge=0, le=2)
    f_phi: float = Field(0.423, gt=-1, lt=1)
    ssb_cv: float = Field(0.0, ge=0, le=2)
    maximise: Literal["landings", "catch"] = "landings"
    highest_f: float | None = Field(None, gt=0, le=20)
    """By default one that a small trial finds to be beyond all the points."""
    f_count: int | None = Field(None, ge=3, le=1001)
    simulated_years: int = Field(200, ge=60, le=500)
    replicates: int = Field(1000, ge=10, le=20_000)
    seed: int = Field(1, ge=0, lt=2**63)

    @model_validator(mode="before")
    @classmethod
    def _one_curve(cls, table: Any) -> Any:
        if isinstance(table, dict) and isinstance(table.get("stock_recruit"), str):
            return table | {"stock_recruit": [table["stock_recruit"]]}
        return table

    @model_validator(mode="after")
    def _one_way_to_b_pa(self) -> Self:
        self.at_most_one("b_pa", "ssb_log_se")
        return self

    @property
    def models(self) -> list[str]:
        return list(dict.fromkeys(self.stock_recruit))

    def lag(self, view: Estimate) -> int:
        return view.ages.start + self.recruit_shift

    def period(self, key: str, view: Estimate) -> range:
        usual = view.years[-1 - RECENT_YEARS : -1]
        return within(getattr(self, key) or usual, view.years, key, "the years of the fit")


class Landings(NamedTuple):
    """As (year, age), for the years of a view."""

    n: Array
    catch_n: Array
    weight: Array


def pairs_of(view: Estimate, settings: EqSimSettings) -> Pairs:
    lag = settings.lag(view)
    ssb, recruits = (part[:, 0] for part in spawners_and_recruits(view, lag))
    years = view.years.start + np.arange(ssb.size)
    used = (ssb > 0) & (recruits > 0)
    key = "stock_recruit"
    if settings.recruit_periods is not None:
        key = "recruit_periods"
        used &= [
            any(year + lag in span for span in settings.recruit_periods) for year in years.tolist()
        ]
    for year in settings.remove_years:
        key = "remove_years"
        if year not in view.years:
            raise SettingError(
                key, f"{year} is outside the years of the fit, {describe(view.years)}"
            )
    fitted = ~np.isin(years[used], settings.remove_years)
    if fitted.sum() < _FEWEST_PAIRS:
        problem = f"the curves need at least {_FEWEST_PAIRS} year classes with SSB"
        raise SettingError(key, f"{problem}, and there are {fitted.sum()}")
    return Pairs(years[used], ssb[used], recruits[used], fitted)


def conditions_of(
    view: Estimate, landings: Landings, pairs: Pairs, settings: EqSimSettings
) -> Conditions:
    period = settings.period("biology_period", view)
    rows, biology = positions(period, view.years), view.biology

    def table(values: Array) -> Array:
        return np.broadcast_to(values[..., 0], view.n.shape[:2])

    def weight(values: Array) -> Array:
        """A zero is no sample. It takes its age's mean in the period, or else in all years."""
        own, overall = mean_of_positive(values[rows]), mean_of_positive(values)
        return np.where(values[rows] > 0, values[rows], np.where(own > 0, own, overall))

    parts = {
        "M": table(biology.m)[rows],
        "maturity": table(biology.maturity)[rows],
        "stock weight": weight(table(biology.stock_wt)),
        "catch weight": weight(table(biology.catch_wt)),
        "landings weight": weight(landings.weight),
    }
    for name, values in parts.items():
        if not (np.isfinite(values).all() and (name == "M" or values.any())):
            raise SettingError(
                "biology_period", f"the stock lacks values of {name} in {describe(period)}"
            )
    if settings.constant_biology:
        parts = {name: values.mean(axis=0, keepdims=True) for name, values in parts.items()}
    m, maturity, stock_wt, catch_wt, landings_wt = parts.values()
    fished, selectivity, landed = _fishery(view, landings, settings)
    by_year = m, maturity * stock_wt, catch_wt, landings_wt, selectivity, landed
    shares = table(biology.f_before_spawning)[fished], table(biology.m_before_spawning)[rows]
    tables: list[Any] = [
        *(dense(part.T) for part in by_year),
        *(part.mean(axis=0) for part in shares),
    ]
    return Conditions._make(
        [*tables, view.plus_group, settings.lag(view), float(pairs.recruits.mean())]
    )


def _fishery(
    view: Estimate, landings: Landings, settings: EqSimSettings
) -> tuple[list[int], Array, Array]:
    """The rows of the period's years that were fished, with their selectivity and landed share."""
    period = settings.period("selectivity_period", view)
    rows = [at for at in map(view.years.index, period) if view.fbar[at, 0] > CLOSED_F]
    if not rows:
        raise SettingError(
            "selectivity_period", f"there was no fishing in {describe(period)}; choose other years"
        )
    selectivity = np.maximum(view.f[rows, :, 0], 0) / view.fbar[rows]
    known = np.isfinite(landings.n[rows] + landings.catch_n[rows])
    landed, caught = (np.where(known, part[rows], 0.0) for part in (landings.n, landings.catch_n))
    overall = ratio(landed.sum(axis=0, keepdims=True), caught.sum(axis=0, keepdims=True), 1.0)
    if settings.constant_selectivity:
        return rows, selectivity.mean(axis=0, keepdims=True), overall
    return rows, selectivity, np.where(known, ratio(landed, caught, 1.0), overall)


class Biomass(NamedTuple):
    value: float
    basis: str
    """Where it came from, in words."""


def breakpoint_of(pairs: Pairs) -> tuple[float, bool]:
    """That of the segmented curve, and whether it beats a constant in an F test at 5%."""
    ssb, recruits = pairs.ssb[pairs.fitted, None], pairs.recruits[pairs.fitted, None]
    curve, freedom = fitted_curves("segmented", ssb, recruits), ssb.size - 2
    unexplained = curve.sigma.item() ** 2
    explained = np.log(recruits).var() - unexplained
    falls = explained * freedom > special.fdtri(1, freedom, 0.95) * unexplained + 1e-12
    return curve.beta.item(), bool(falls)


def b_lim_of(view: Estimate, pairs: Pairs, settings: EqSimSettings) -> Biomass:
    if isinstance(settings.b_lim, float):
        return Biomass(settings.b_lim, "as given")
    breakpoint, falls = breakpoint_of(pairs)
    if settings.b_lim == "breakpoint" or (settings.b_lim is None and falls):
        why = "" if settings.b_lim else ", as recruitment falls below it"
        return Biomass(breakpoint, f"the breakpoint of a segmented curve{why}")
    why = "" if settings.b_lim else ", as recruitment is not seen to fall"
    return Biomass(lowest_ssb(view), f"the lowest SSB{why}")


def lowest_ssb(view: Estimate) -> float:
    return float(view.ssb[view.ssb > 0].min())


def _b_pa(view: Estimate, b_lim: float, settings: EqSimSettings) -> Biomass:
    if settings.b_pa is not None:
        if settings.b_pa < b_lim:
            raise SettingError(
                "b_pa",
                f"{settings.b_pa:,.6g} is below b_lim, {b_lim:,.6g}; give both",
            )
        return Biomass(settings.b_pa, "as given")
    if (se := _ssb_log_se(view, settings)) is None:
        return Biomass(1.4 * b_lim, "1.4 Blim, as the fit has no standard error of SSB")
    return Biomass(
        b_lim * float(np.exp(1.645 * se)), f"Blim exp(1.645 x {se:.3g}), from the error of log SSB"
    )


def _ssb_log_se(view: Estimate, settings: EqSimSettings) -> float | None:
    if settings.ssb_log_se is not None:
        return settings.ssb_log_se
    last = [fit.log_se["ssb"][-1, 0] for fit in (view.whole, view) if fit and "ssb" in fit.log_se]
    return next((float(se) for se in last if 0 < se < np.inf), None)


def _highest_f(
    unerring: Simulation,
    advised: Simulation,
    b_lim: float,
    recent_f: float,
    settings: EqSimSettings,
) -> float:
    """Beyond all the points, by a trial with few replicates and targets."""
    trial = np.concatenate([[0.0], np.geomspace(0.02, _TOPS[-1], 40)])

    def run(simulation: Simulation, trigger: float) -> LongRun:
        few = replace(simulation.of_first(_PILOT_REPLICATES), trigger=trigger)
        return LongRun.of(few, trial, b_lim)

    limit, yields = run(unerring, 0), getattr(run(advised, 0), settings.maximise).values
    trigger, best = advised.trigger, yields.argmax()
    if settings.msy_btrigger is None and recent_f <= _MARGIN * trial[best]:
        trigger = max(trigger, limit.low_ssb.values[best])
    within_reach = (limit.risk.values < 0.5) | (run(advised, trigger).risk.values < RISK)
    needed = _MARGIN * trial[within_reach | (yields >= 0.95 * yields[best])].max(initial=0)
    return next((top for top in _TOPS if top >= needed), _TOPS[-1])


@dataclass(frozen=True)
class IcesPoints:
    pairs: Pairs
    curves: Curves
    """Those of the runs with advice error."""
    rho: Array
    targets: Array
    runs: dict[str, LongRun]
    samples: dict[str, Array]
    """Each point's value, and then its values in resamples of the replicates. NaN is missing."""
    basis: dict[str, str]
    """Where each biomass point came from."""
    doubt: float
    """The share of the resamples in which the rule for MSY Btrigger would go the other way."""

    @classmethod
    def of(cls, view: Estimate, landings: Landings, settings: EqSimSettings) -> "IcesPoints":
        pairs = pairs_of(view, settings)
        conditions = conditions_of(view, landings, pairs, settings)
        if settings.simulated_years <= KEPT_YEARS + conditions.lag:
            raise SettingError(
                "simulated_years", f"should be over {KEPT_YEARS + conditions.lag} for this stock"
            )
        b_lim = b_lim_of(view, pairs, settings)
        b_pa = _b_pa(view, b_lim.value, settings)
        draws = Draws(settings.seed, range(settings.replicates))
        normals = Luck.drawn(conditions, settings.simulated_years, draws)

        def simulation(models: list[str], errors: Errors) -> Simulation:
            curves = bootstrapped_curves(pairs, models, b_lim.value, draws)
            rho = np.full(settings.replicates, float(settings.autocorrelation))
            rho = curves.autocorrelation(pairs) if settings.autocorrelation is True else rho
            return Simulation(conditions, curves, rho, normals, settings.trim, errors)

        unerring = simulation([AT_B_LIM], Errors())
        advised = simulation(
            settings.models, Errors(settings.f_cv, settings.f_phi, settings.ssb_cv)
        )
        least = settings.msy_btrigger if isinstance(settings.msy_btrigger, float) else b_pa.value
        recent_f = view.fbar[-RECENT_YEARS:].max()
        top = settings.highest_f or _highest_f(
            unerring, replace(advised, trigger=least), b_lim.value, recent_f, settings
        )
        targets = np.linspace(0, top, settings.f_count or min(max(round(100 * top), 100), 300) + 1)
        reader = _Reader(targets, b_lim.value, _resampling_weights(draws))
        limit, plain = reader.run(unerring), reader.run(advised)
        found = reader.unconstrained(limit, plain, settings.maximise)

        recent = recent_f <= found["fmsy_unconstrained"]
        higher = recent & (found["ssb_p05_at_fmsy"] > least) & (settings.msy_btrigger is None)
        trigger = np.fmax(found["ssb_p05_at_fmsy"], least) if higher[0] else reader.fixed(least)
        ruled = reader.run(replace(advised, trigger=trigger[0]))
        if (
            higher[0]
            and (spread := trigger.std()) > 0
            and np.isfinite(fp05 := reader.f_at(ruled, RISK))[0]
        ):
            # The trigger's own Monte Carlo error moves Fp05 too.
            moved = reader.run(replace(advised, trigger=trigger[0] + spread))
            change = np.nan_to_num(reader.f_at(moved, RISK)[0] - fp05[0])
            found["fp05"] = fp05 + change * (trigger - trigger[0]) / spread
        else:
            found["fp05"] = reader.f_at(ruled, RISK)
        found |= _capped(found, ruled)
        found |= {
            "b_lim": reader.fixed(b_lim.value),
            "b_pa": reader.fixed(b_pa.value),
            "msy_btrigger": trigger,
        }
        basis = {"b_lim": b_lim.basis, "b_pa": b_pa.basis}
        basis["msy_btrigger"] = _trigger_basis(settings, recent[0], higher[0])
        runs = dict(zip(RUNS, (limit, plain, ruled), strict=True))
        doubt = float(np.mean(higher != higher[0]))
        return cls(pairs, advised.curves, advised.rho, targets, runs, found, basis, doubt)


def _resampling_weights(draws: Draws) -> Array:
    """(resample, replicate). Replicates are independent, though the years of one are not."""
    count = len(draws.replicates)
    drawn = (draws.uniform("eqsim resamples", range(_RESAMPLES), range(1))[:, 0] * count).astype(
        int
    )
    return np.array([np.bincount(row, minlength=count) for row in drawn]) / count


@dataclass(frozen=True)
class _Reader:
    """Reads points from runs, each as its value and then its values in the resamples."""

    targets: Array
    b_lim: float
    weights: Array

    def run(self, simulation: Simulation) -> LongRun:
        return LongRun.of(simulation, self.targets, self.b_lim)

    def fixed(self, value: float) -> Array:
        return np.full(1 + len(self.weights), value)

    def f_at(self, run: LongRun, level: float) -> Array:
        return np.array(
            [f_at_risk(self.targets, row, level) for row in run.risk.resampled(self.weights)]
        )

    def unconstrained(self, limit: LongRun, plain: LongRun, maximise: str) -> dict[str, Array]:
        yields = getattr(plain, maximise).resampled(self.weights)
        best, lower, upper = np.array([yield_range(self.targets, row) for row in yields]).T
        low_ssb = zip(best, limit.low_ssb.resampled(self.weights), strict=True)
        return {
            "fmsy_unconstrained": best,
            "fmsy_lower_unconstrained": lower,
            "fmsy_upper_unconstrained": upper,
            "msy": yields.max(axis=1),
            "ssb_p05_at_fmsy": np.array([np.interp(f, self.targets, row) for f, row in low_ssb]),
            "fp05_no_trigger": self.f_at(plain, RISK),
            "f50": self.f_at(limit, 0.5),
        }


def _capped(found: dict[str, Array], ruled: LongRun) -> dict[str, Array]:
    """An Fp05 beyond all the targets caps nothing. Without any safe F, there is no FMSY."""
    fp05 = found["fp05"]
    cap = np.where(np.isnan(fp05) & (ruled.risk.values[-1] < RISK), np.inf, fp05)
    names = "fmsy", "fmsy_lower", "fmsy_upper"
    capped = {name: np.minimum(found[f"{name}_unconstrained"], cap) for name in names}
    return capped | {
        "f_pa": fp05,
        "f_lim": found["f50"] * (np.nan if found["f50"][0] < cap[0] else 1),
    }


def _trigger_basis(settings: EqSimSettings, recent: bool, higher: bool) -> str:
    if settings.msy_btrigger is not None:
        return "Bpa, as asked" if settings.msy_btrigger == "b_pa" else "as given"
    if higher:
        return "the 5th percentile of SSB at Fmsy, as F has not been above that for five years"
    if recent:
        return "Bpa, which is above the 5th percentile of SSB at Fmsy"
    return "Bpa, as F was above Fmsy in one or more of the last five years"
