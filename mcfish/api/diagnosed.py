"""The fit that a diagnostic or a forecast is about, and the labels of their results."""

from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from mcfish.api.fitting import StockLike, fit_stock, provenance, stock_and_settings
from mcfish.assessment.settings import AssessmentSettings
from mcfish.core.records import Data, Estimate, Structure
from mcfish.core.settings import SettingError, describe, plain, shown
from mcfish.diagnosis.cases import QUANTITIES, Method
from mcfish.formats import Stock
from mcfish.formats.fit_dataset import structure_attrs
from mcfish.formats.headings import STAGE_WORDS

Labelled = TypeVar("Labelled", xr.Dataset, xr.DataArray)


@dataclass(frozen=True)
class Fitted:
    """A real stock and the fit that a diagnostic is about."""

    name: str
    method: Method
    data: Data
    fit: Estimate

    @classmethod
    def of(cls, stock: Stock, settings: AssessmentSettings) -> "Fitted":
        return cls(stock.name, Method(settings), *fit_stock(stock, settings))

    @classmethod
    def read(cls, stock: StockLike, method: str, settings: dict[str, Any]) -> "Fitted":
        return cls.of(*stock_and_settings(stock, method, settings))

    @property
    def quantities(self) -> tuple[str, ...]:
        """A model of biomass has no recruits."""
        return QUANTITIES[:2] if self.fit.structure == "biomass" else QUANTITIES

    def position_of(self, year: object) -> int:
        years = self.fit.years
        if year is not None and (type(plain(year)) is not int or plain(year) not in years):
            raise SettingError("year", f"should be in {describe(years)}, not {shown(year)}")
        return years.index(years[-1] if year is None else plain(year))

    def dataset(self, variables: dict[str, Any], **attrs: Any) -> xr.Dataset:
        result = xr.Dataset(variables)
        labels = {
            "year": np.array(self.fit.years),
            "fleet": np.array([index.name for index in self.data.indices], dtype=object),
            "age": np.array(self.fit.ages),
        }
        missing = {d: v for d, v in labels.items() if d in result.dims and d not in result.coords}
        result = result.assign_coords(missing)
        if "age" in missing:
            result = in_classes(result, self.fit.structure)
        about = provenance(self.name, self.method.settings) | structure_attrs(self.fit)
        return result.assign_attrs(about, **attrs)


def in_classes(values: Labelled, structure: Structure) -> Labelled:
    """With the age axis as `assess` gives it: as stages, or dropped for biomass."""
    if structure == "stage":
        return values.rename(age="stage").assign_coords(stage=list(STAGE_WORDS))
    return values.isel(age=0, drop=True) if structure == "biomass" else values


def described(dims: tuple[str, ...], values: Any, long_name: str) -> xr.Variable:
    return xr.Variable(dims, values, {"long_name": long_name})
