"""The `Estimate` of a method that sees only biomass."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mcfish.core.records import ONE_CLASS, Array, Biology, Estimate, Labelled
from mcfish.core.surplus import bmsy_over_k


def biomass_estimate(
    years: range, biomass: Array, f: Array, status: NDArray[Any], iterations: Array
) -> Estimate:
    """`biomass` is (year + 1, replicate), and ends with that after the last year.

    Production is net of natural deaths, and all biomass counts as spawning on 1 January.
    """
    zeros, ones = np.zeros((len(years), 1, 1)), np.ones((len(years), 1, 1))
    return Estimate(
        years=years,
        ages=ONE_CLASS,
        plus_group=True,
        fbar_ages=ONE_CLASS,
        n=biomass[:-1, None],
        f=f[:, None],
        survivors=biomass[-1:],
        ssb=biomass[:-1],
        biomass=biomass[:-1],
        fbar=f,
        recruits=np.full(f.shape, np.nan),
        biology=Biology(zeros, ones, ones, ones, zeros, zeros),
        status=status.astype(np.uint8),
        iterations=iterations,
        structure="biomass",
    )


def reference_points(
    msy: Array, k: Array, exponent: Array, biomass: Array, f: Array
) -> dict[str, Labelled]:
    """Those of a Pella-Tomlinson curve, and the stock's history against them."""
    bmsy = k * bmsy_over_k(exponent)
    return {
        "msy": Labelled((), msy, "maximum sustainable yield"),
        "fmsy": Labelled((), msy / bmsy, "fishing mortality that gives MSY"),
        "bmsy": Labelled((), bmsy, "biomass that gives MSY"),
        "k": Labelled((), k, "carrying capacity"),
        "exponent": Labelled((), exponent, "exponent of the production curve"),
        "b_bmsy": Labelled(("year",), biomass / bmsy, "biomass on 1 January over BMSY"),
        "f_fmsy": Labelled(("year",), f / (msy / bmsy), "fishing mortality over FMSY"),
    }
