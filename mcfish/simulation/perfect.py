"""The truth as an assessment with perfect knowledge would report it."""

import functools
from dataclasses import replace

import numpy as np

from mcfish.core.equations import AGE, in_stages, sum_of_products
from mcfish.core.pooling import Window
from mcfish.core.records import Array, Estimate, Labelled, Status, Truth
from mcfish.core.settings import positions
from mcfish.core.surplus import ProductionCurve, bmsy_over_k
from mcfish.numerics.arrays import exp, exprel, log, mean, ratio, total


def perfect_view(truth: Truth, window: Window, fbar_ages: range) -> Estimate:
    """The truth on an assessment's years and ages. SSB and biomass are still those of all ages."""
    years = positions(window.years, truth.years)
    n, f = window.sum(truth.n), window.average(truth.f, truth.n)
    return Estimate(
        years=window.years,
        ages=window.ages,
        plus_group=window.pool,
        fbar_ages=fbar_ages,
        n=n,
        f=f,
        survivors=window.sum(truth.survivors)[-1],
        ssb=truth.ssb[years],
        biomass=sum_of_products(truth.n, truth.biology.stock_wt)[years],
        fbar=mean(f[:, positions(fbar_ages, window.ages)], AGE),
        recruits=np.full((len(n), 1), np.nan) if truth.structure == "biomass" else n[:, 0],
        biology=window.biology(truth.biology, truth.n, _catch(truth)),
        status=np.full(1, Status.CONVERGED, np.uint8),
        iterations=np.zeros(1),
        statistics=_labelled({"abundance": n[:, 1]} if truth.structure == "stage" else {}),
        structure=truth.structure,
    )


def _catch(truth: Truth) -> Array:
    return functools.reduce(np.add, (fleet.catch_n for fleet in truth.fleets.values()))


def _labelled(arrays: dict[str, Array]) -> dict[str, Labelled]:
    return {
        name: Labelled(("year",) * (each.ndim - 1), each, name) for name, each in arrays.items()
    }


def with_true_curve(view: Estimate, curve: ProductionCurve) -> Estimate:
    """A biomass population's own reference points, from one year's parameters without noise."""
    r, k, exponent = (np.atleast_1d(np.asarray(each, float)) for each in curve)
    fmsy, bmsy = r / exponent, k * bmsy_over_k(exponent)
    points = {"fmsy": fmsy, "bmsy": bmsy, "msy": fmsy * bmsy, "k": k, "exponent": exponent}
    ratios = {"b_bmsy": view.biomass / bmsy, "f_fmsy": view.fbar / fmsy}
    return replace(view, statistics=_labelled(points | ratios))


def as_biomass(view: Estimate, truth: Truth) -> Estimate:
    """With F as a production model means it: yield over the mean biomass in the year."""
    in_sea = truth.n * exprel(-truth.f - truth.biology.m)
    yields = sum_of_products(_catch(truth), truth.biology.catch_wt)
    f = ratio(yields, sum_of_products(in_sea, truth.biology.stock_wt))
    return replace(view, fbar=f[positions(view.years, truth.years)])


def as_stages(view: Estimate, truth: Truth, recruit_age: int) -> Estimate:
    """With recruits, biomass and F as catch-survey analysis means them.

    Its F is over both stages: all the loss that M does not account for.
    """
    first, years = truth.ages.index(recruit_age), positions(view.years, truth.years)

    def over_stages(numbers: Array) -> Array:
        return total(in_stages(numbers, truth.recruited, first)[years], AGE)

    stages = in_stages(truth.n, truth.recruited, first)[years]
    unfished = over_stages(truth.n * exp(-truth.biology.m))
    return replace(
        view,
        recruits=stages[:, 0],
        biomass=over_stages(truth.n * truth.biology.stock_wt),
        fbar=log(ratio(unfished, over_stages(truth.survivors))),
        statistics=_labelled({"abundance": stages[:, 1]}),
    )
