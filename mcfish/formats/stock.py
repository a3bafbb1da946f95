"""A real stock as its files give it, and its alignment into `Data`."""

from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np
import xarray as xr

from mcfish.core.records import Array, Biology, Data, Given, Index, Structure, Surveyed
from mcfish.core.replicates import data_of_one
from mcfish.core.settings import describe
from mcfish.errors import warn

BIOMASS_AGES, STAGE_AGES = range(-1, 0), range(-2, 0)
"""The labels that mark an index as one of biomass, or of recruits and the fully recruited."""
TABLE_FOR_FIELD = {part.name: part.name for part in fields(Biology)} | {"m": "natural_mortality"}
_ZERO_WHEN_ABSENT = ("f_before_spawning", "m_before_spawning")
_FOR_BIOMASS = {"natural_mortality": 0.0, "stock_wt": 1.0, "catch_wt": 1.0, "maturity": 1.0}


@dataclass(frozen=True, repr=False, eq=False)
class Stock:
    """The tables and abundance indices of one stock. NaN is missing.

    Every array keeps the years and ages of its own file, which `attrs["file"]` names. A stock
    comes from `mcfish.read_stock` or `mcfish.replay`, or is given to your own estimator. The
    attributes below are public; the constructor and the methods are internal, and may change.

    Attributes
    ----------
    name : str
        The title in its files, or else the name of its file or folder.
    tables : dict of xarray.DataArray
        By role, such as "catch_n", "catch_wt", "stock_wt", "natural_mortality" and "maturity".
        Each is by `year` and `age`, or by `year` for totals in weight. "catch_n" is always there.
        Another program's estimates are "n" and "f", which are also by `iteration` if it gave draws.
    indices : dict of xarray.DataArray
        By name. Each is by `year` and `age`, and is already divided by effort. An index of biomass
        has the age -1, and one of stages -2 and -1.
    checksums : dict of str
        The SHA-256 of each file that was used, by file name.
    structure : {"age", "stage", "biomass"}
        What the tables' age axis holds. With biomass, "catch_n" is the yield.
    settings : dict of dict
        By method, the settings that the files give. They are the defaults of a fit.
    plus_group : bool
        Whether the last age of the catch holds all older fish too.
    spare_files : tuple of str
        If the stock was read from a folder, the files there that were not read.
    setting_places : dict of dict
        By method and setting, the file and line that gave it.
    setting_errors : dict of str
        By method, why its settings could not be read. Fitting that method raises the error.
    fbar_ages : tuple of int or None
        The first and last age of mean F, if the files give them. They are every method's default.
    observations : dict of xarray.DataArray
        From SPiCT's columns: "catch" and each index as given, by `time` in decimal years and with
        the coordinate `stdevfac`. Empty for other files.

    Examples
    --------
    >>> import mcfish
    >>> _ = mcfish.run("quickstart", replicates=20, progress=False)
    >>> stock = mcfish.replay("quickstart.zarr").data
    >>> float(stock.tables["natural_mortality"].sel(year=2020, age=3))
    0.2
    >>> stock.indices["autumn"]["age"].values.tolist()
    [1, 2, 3, 4, 5, 6, 7]
    """

    name: str
    tables: dict[str, xr.DataArray]
    indices: dict[str, xr.DataArray]
    checksums: dict[str, str]
    structure: Structure = "age"
    settings: dict[str, dict[str, Any]] = field(default_factory=dict)
    plus_group: bool = True
    spare_files: tuple[str, ...] = ()
    setting_places: dict[str, dict[str, str]] = field(default_factory=dict)
    setting_errors: dict[str, str] = field(default_factory=dict)
    fbar_ages: tuple[int, int] | None = None
    observations: dict[str, xr.DataArray] = field(default_factory=dict)

    @classmethod
    def of(cls, data: Data, replicate: int) -> "Stock":
        """A copy of one replicate's data, as if it had been read from files."""
        own = data_of_one(data, replicate)
        arrays = {role: getattr(own.biology, key) for key, role in TABLE_FOR_FIELD.items()}
        arrays = {"catch_n": own.catch_n, **arrays, "discards_n": own.discards_n}
        # Copying a table is several times as quick as labelling a new one.
        blank = table_array(own.catch_n[..., 0], data.years, data.ages, "")
        tables = {
            role: blank.copy(False, np.broadcast_to(values[..., 0], blank.shape).copy())
            for role, values in arrays.items()
            if values is not None
        }
        indices = {
            index.name: index_array(
                index.values[..., 0],
                np.ones(len(index.years)),
                index.years,
                ages_of(index),
                index.timing,
                "",
            )
            for index in own.indices
        }
        return cls("stock", tables, indices, {}, data.structure, plus_group=data.plus_group)

    def __dir__(self) -> list[str]:
        """The fields are public. The methods serve the rest of mcfish, and may change."""
        return [part.name for part in fields(self)]

    def __repr__(self) -> str:
        catch = self.tables["catch_n"]
        years, ages = span_of(catch, "year"), span_of(catch, "age")
        held = f"ages {ages[0]}-{ages[-1]}" if self.structure == "age" else f"{self.structure} data"
        return (
            f"<Stock {self.name!r}: years {years[0]}-{years[-1]}, {held}\n"
            f"  tables: {', '.join(self.tables)}\n"
            f"  indices: {', '.join(self.indices) or 'none'}>"
        )

    def to_data(self) -> Data:
        """One replicate on the years and ages of the catch."""
        catch = self.tables["catch_n"]
        for role in _ZERO_WHEN_ABSENT:
            if role not in self.tables and self.structure == "age":
                warn(f"{self.name}: there is no table of {role}, so it is taken to be 0")
        if self.structure == "age" and self.plus_group:
            _warn_of_younger_plus_groups(catch)
        return Data(
            years=span_of(catch, "year"),
            ages=span_of(catch, "age"),
            plus_group=self.plus_group,
            catch_n=self.aligned("catch_n"),
            biology=Biology(**{key: self.aligned(role) for key, role in TABLE_FOR_FIELD.items()}),
            indices=tuple(_index(name, table) for name, table in self.indices.items()),
            discards_n=self.discards(),
            sources=self._sources(),
            structure=self.structure,
            given=self._given(),
            surveyed=self._surveyed(),
        )

    def _given(self) -> Given | None:
        if not self.tables.keys() >= {"n", "f"}:
            return None
        catch = self.tables["catch_n"]
        n, f = self.tables["n"], self.tables["f"]
        last = int(catch["age"][-1])
        if self.plus_group and n["age"][-1] > last:
            # An age that a year lacks lies within that year's own plus group.
            old = n.sel(age=slice(last, None))
            fish = old.sum("age", min_count=1)
            mean = (old * f).sum("age", min_count=1) / (old * (f * 0 + 1)).sum("age")
            n, f = n.where(n["age"] != last, fish), f.where(f["age"] != last, mean)
        tables = (own.reindex(year=catch["year"], age=catch["age"]) for own in (n, f))
        arrays = (np.array(each.transpose("year", "age", ...).values, float) for each in tables)
        return Given(*(each.reshape(*catch.shape, -1) for each in arrays))

    def _surveyed(self) -> Surveyed | None:
        spans = [
            span_of(table, "year") for table in (self.tables["catch_n"], *self.indices.values())
        ]
        years = range(min(span.start for span in spans), max(span.stop for span in spans))
        if years == spans[0] or self.structure != "age":
            return None
        tables = {key: self.aligned(role, years) for key, role in TABLE_FOR_FIELD.items()}
        return Surveyed(years, Biology(**tables))

    def aligned(self, role: str, years: range | None = None) -> Array:
        labels = {dim: self.tables["catch_n"].indexes[dim] for dim in ("year", "age")}
        labels["year"] = labels["year"] if years is None else np.array(years)
        if role not in self.tables:
            usual = _FOR_BIOMASS.get(role, np.nan) if self.structure == "biomass" else np.nan
            shape = (*map(len, labels.values()), 1)
            return np.full(shape, 0.0 if role in _ZERO_WHEN_ABSENT else usual)
        table = self.tables[role]
        rows, columns = (
            table.indexes[dim].get_indexer(
                wanted, method="nearest" if dim in table.attrs.get("constant_over", ()) else None
            )
            for dim, wanted in labels.items()
        )
        values = table.variable.transpose("year", "age").values[rows][:, columns]
        values = np.where((rows >= 0)[:, None] & (columns >= 0), values, np.nan)
        return np.array(values[..., None], dtype=np.float64, order="C")

    def discards(self) -> Array | None:
        if "discards_n" in self.tables:
            return self.aligned("discards_n")
        if "landed_fraction" in self.tables:
            return self.aligned("catch_n") * np.maximum(1 - self.aligned("landed_fraction"), 0)
        return None

    def _sources(self) -> dict[str, str]:
        roles = {"catch_n": "catch_n", "n": "n", "f": "f"} | TABLE_FOR_FIELD
        tables = {key: self.tables[role] for key, role in roles.items() if role in self.tables}
        sources = {key: table.attrs.get("file", "") for key, table in tables.items()}
        if files := dict.fromkeys(index.attrs["file"] for index in self.indices.values()):
            sources["indices"] = ", ".join(files)
        return {key: file for key, file in sources.items() if file}


def _warn_of_younger_plus_groups(catch: xr.DataArray) -> None:
    known = ~np.isnan(catch.values)
    if (short := known.any(axis=1) & ~known[:, -1]).any():
        years = catch["year"].values[short]
        age = catch["age"].values[-1] - known[short, ::-1].argmax(axis=1).max()
        warn(
            f"{catch.attrs['file']}: the oldest ages are missing in {years.size} year(s) of "
            f"{describe(range(years[0], years[-1] + 1))}. With plus_group={age} or less, the last "
            "value of such a year is taken to include them; otherwise it is of that age alone"
        )


def ages_of(index: Index) -> range:
    """As files label them."""
    return index.ages or (STAGE_AGES if index.structure == "stage" else BIOMASS_AGES)


def table_array(values: Array, years: range, ages: range, file: str) -> xr.DataArray:
    """An entry of `Stock.tables`."""
    coords = {"year": np.array(years), "age": np.array(ages)}
    return xr.DataArray(values, dims=("year", "age"), coords=coords, attrs={"file": file})


def index_array(
    values: Array, effort: Array, years: range, ages: range, timing: tuple[float, float], file: str
) -> xr.DataArray:
    """An entry of `Stock.indices`, from values that are already divided by effort."""
    return xr.DataArray(
        values,
        dims=("year", "age"),
        coords={"year": np.array(years), "age": np.array(ages), "effort": ("year", effort)},
        attrs={"file": file, "timing": timing, "biomass": ages == BIOMASS_AGES},
    )


def _index(name: str, table: xr.DataArray) -> Index:
    ages = None if span_of(table, "age").start < 0 else span_of(table, "age")
    return Index(name, span_of(table, "year"), ages, table.attrs["timing"], _one_replicate(table))


def span_of(table: xr.DataArray, dim: str) -> range:
    labels = table.indexes[dim]
    return range(int(labels[0]), int(labels[-1]) + 1)


def _one_replicate(table: xr.DataArray) -> Array:
    return np.array(table.values[..., None], dtype=np.float64, order="C")
