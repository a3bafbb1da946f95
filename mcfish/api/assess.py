"""`assess`: one fit of any registered method to a real stock."""

import json
from typing import Any

import xarray as xr

from mcfish.api.fitting import StockLike, fit_stock, provenance, stock_and_settings
from mcfish.assessment.settings import AssessmentSettings
from mcfish.core.records import Data, Estimate
from mcfish.formats import Stock
from mcfish.formats.fit_dataset import estimate_dataset


def assess(stock: StockLike, method: str = "xsa", **settings: Any) -> xr.Dataset:
    """Fit `method` to a stock, or to the files that `read_stock` finds at a path.

    The keywords are the method's settings, as in the `[assessment]` table of a study. A fit
    that stops unconverged is returned with a `FitWarning`; one that fails raises `InputError`.
    """
    stock, parsed = stock_and_settings(stock, method, settings)
    return as_dataset(stock, parsed, *fit_stock(stock, parsed))


def as_dataset(
    stock: Stock, settings: AssessmentSettings, data: Data, estimate: Estimate
) -> xr.Dataset:
    fit = estimate_dataset(estimate, data).assign_attrs(
        provenance(stock.name, settings), checksums=json.dumps(stock.checksums)
    )
    if estimate.structure != "age":
        return fit
    return fit.assign_attrs(
        plus_group=int(estimate.plus_group),
        fbar_ages=[estimate.fbar_ages[0], estimate.fbar_ages[-1]],
    )
