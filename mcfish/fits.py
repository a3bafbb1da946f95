"""A fit to a real stock, and `assess`, which gives it as a Dataset."""

import json
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from mcfish.advice.points.settings import PointSettings
from mcfish.assessment.checks import require_complete_tables
from mcfish.assessment.registry import Method, estimator_of
from mcfish.assessment.selection import choose_window, select
from mcfish.assessment.settings import AssessmentSettings
from mcfish.core.records import QUANTITIES, Array, Data, Estimate, Status, Structure
from mcfish.core.settings import SettingError, describe, parse, plain, shown, under_key
from mcfish.errors import FitWarning, InputError, warn
from mcfish.formats import Stock, read_stock
from mcfish.formats.fit_dataset import estimate_dataset, structure_attrs
from mcfish.formats.headings import STAGE_WORDS
from mcfish.formats.stock import span_of, table_array
from mcfish.plugins.plugin import PluginSettings
from mcfish.plugins.registry import parse_assessment
from mcfish.version import __version__

StockLike = Stock | str | os.PathLike[str]
Labelled = TypeVar("Labelled", xr.Dataset, xr.DataArray)


@dataclass(frozen=True)
class Fit:
    """A real stock with an estimate of it, for whatever is built on one.

    `of` makes it by fitting. One from another program's output is made from its four parts.
    """

    stock: Stock
    settings: AssessmentSettings
    data: Data
    """Those of the stock that the settings select."""
    estimate: Estimate
    """Of one replicate, with its diagnostics."""

    @classmethod
    def of(cls, stock: Stock, settings: AssessmentSettings) -> "Fit":
        """With every warning that its reader should see."""
        estimator, name = estimator_of(settings), settings.method.upper()
        if estimator.needs_index and not stock.indices:
            raise InputError(
                f"{stock.name}: there is no abundance index; "
                "name a tuning file with --tuning (tuning= in read_stock)"
            )
        data = select(stock.to_data(), settings)
        with _naming_the_file(stock, settings):
            estimator.check(data, settings)
        if estimator.screen:
            estimator.screen(data, settings)
        else:
            require_complete_tables(data, name, estimator.needs_complete_catch)
        estimate = estimator.fit(data, settings, True)
        estimator.review(data, settings, estimate)
        _report_status(estimate, settings)
        return cls(stock, settings, data, estimate)

    @classmethod
    def read(cls, stock: StockLike, method: str, settings: dict[str, Any]) -> "Fit":
        return cls.of(*stock_and_settings(stock, method, settings))

    @property
    def method(self) -> Method:
        return Method(self.settings)

    @property
    def quantities(self) -> tuple[str, ...]:
        """A model of biomass has no recruits."""
        return QUANTITIES[:2] if self.estimate.structure == "biomass" else QUANTITIES

    @property
    def provenance(self) -> dict[str, str]:
        """The attributes of every result that comes from it."""
        return {
            "stock": self.stock.name,
            "method": self.settings.method,
            "mcfish_version": __version__,
            # JSON, because NetCDF attributes cannot nest.
            "settings": json.dumps(self.settings.dump()),
        }

    def position_of(self, year: object) -> int:
        years = self.estimate.years
        if year is not None and (type(plain(year)) is not int or plain(year) not in years):
            raise SettingError("year", f"should be in {describe(years)}, not {shown(year)}")
        return years.index(years[-1] if year is None else plain(year))

    def catch_tables(self) -> dict[str, Array]:
        """The numbers and weights of catch, landings and discards, as (year, age) by FLR's names.

        Landings and discards have the weights of the catch, unless the stock gives their own.
        """
        catch_wt = np.broadcast_to(
            self.estimate.biology.catch_wt[..., 0], self.estimate.n.shape[:2]
        )
        data, tables = self.data, self.stock.tables
        years, ages = (span_of(tables["catch_n"], dim) for dim in ("year", "age"))
        window = choose_window(self.settings, years, ages, self.stock.plus_group)

        def estimated(values: Array) -> Array:
            own = table_array(values[..., 0], data.years, data.ages, "")
            return own.reindex(year=self.estimate.years, age=self.estimate.ages).values

        catch = estimated(data.catch_n)
        discards = catch * 0 if data.discards_n is None else estimated(data.discards_n)
        slots = {"catch.n": catch, "catch.wt": catch_wt}
        slots |= {"landings.n": catch - discards, "landings.wt": catch_wt}
        slots |= {"discards.n": discards, "discards.wt": catch_wt}
        if (discarded := self.stock.discards()) is not None and "landings_wt" in tables:
            landed = self.stock.aligned("catch_n") - discarded
            weight = window.average(self.stock.aligned("landings_wt"), np.nan_to_num(landed))
            slots["landings.wt"] = estimated(weight)
            if "discards_wt" in tables:
                weight = window.average(self.stock.aligned("discards_wt"), np.nan_to_num(discarded))
                slots["discards.wt"] = estimated(weight)
            else:
                rest = catch * catch_wt - np.nan_to_num((catch - discards) * slots["landings.wt"])
                slots["discards.wt"] = np.maximum(rest, 0) / np.where(
                    discards > 0, discards, np.inf
                )
        return slots

    def to_dataset(self) -> xr.Dataset:
        estimate = self.estimate.whole or self.estimate
        fit = estimate_dataset(estimate, self.data).assign_attrs(
            self.provenance, checksums=json.dumps(self.stock.checksums)
        )
        if estimate.structure != "age":
            return fit
        ages = [estimate.fbar_ages[0], estimate.fbar_ages[-1]]
        return fit.assign_attrs(plus_group=int(estimate.plus_group), fbar_ages=ages)

    def dataset(self, variables: dict[str, Any], **attrs: Any) -> xr.Dataset:
        """Other results about it, with its labels and attributes."""
        result = xr.Dataset(variables)
        labels = {
            "year": np.array(self.estimate.years),
            "fleet": np.array([index.name for index in self.data.indices], dtype=object),
            "age": np.array(self.estimate.ages),
        }
        missing = {d: v for d, v in labels.items() if d in result.dims and d not in result.coords}
        result = result.assign_coords(missing)
        if "age" in missing:
            result = in_classes(result, self.estimate.structure)
        if "residuals" in result and self.estimate.residuals is not None:
            result.attrs["residual_kind"] = self.estimate.residuals.kind
        return result.assign_attrs(self.provenance | structure_attrs(self.estimate), **attrs)


def assess(stock: StockLike, method: str = "xsa", **settings: Any) -> xr.Dataset:
    """Fit an assessment method to a real stock.

    Parameters
    ----------
    stock : Stock or path
        A stock from `mcfish.read_stock`, or a path for it to read.
    method : str, default "xsa"
        The assessment method: "xsa", "sca", "ica", "tsa", "sam", "csa", "production", or one marked
        with `mcfish.estimator`.
    **settings
        The keys of a study's `[assessment]` table. Every method takes `years` (or `first_year`
        and `last_year`), `ages`, `plus_group` and `fleets`, which choose the data; `fbar_ages`,
        the ages of mean F; and `m`, a natural mortality in place of the stock's. A span is its
        first and last value, as in ``fbar_ages=[3, 7]``. The other settings are the method's
        own, such as XSA's `qage`, `fse` and `maxit`, and are on its page of the manual.

    Returns
    -------
    xarray.Dataset
        In the units of the stock's files. A method with ages gives:

        - `n`, `f`: numbers and fishing mortality, by `year` and `age`.
        - `ssb`, `biomass`, `fbar`, `recruits`: by `year`.
        - `survivors`: the numbers at the end of the last year, by `age`.
        - `residuals`: those of the indices, by `fleet`, `year` and `age`.
        - `status`: 1 converged, 2 at the iteration limit, 3 on a bound; and `iterations`.

        Without ages, `f` is by `year` alone and there is no `n`. Each method adds its own
        results, such as `log_q`, and a name that ends in `_log_se` is the standard error of a
        logarithm. The attribute `settings` holds every setting as JSON.

    Raises
    ------
    InputError
        If the files or a setting are wrong, or the fit fails.

    Warns
    -----
    FitWarning
        If the fit stops unconverged or on a bound. It is returned all the same.

    Examples
    --------
    A simulated stock stands in for one from `mcfish.read_stock`.

    >>> import mcfish
    >>> _ = mcfish.run("quickstart", replicates=20, progress=False)
    >>> cod = mcfish.replay("quickstart.zarr").data
    >>> fit = mcfish.assess(cod, "xsa", qage=6, fbar_ages=[3, 7])
    >>> fit["n"].dims, fit["n"].shape
    (('year', 'age'), (30, 10))
    >>> fit["fbar"].sel(year=[2018, 2019, 2020]).values.round(2).tolist()
    [0.62, 0.63, 0.63]
    """
    return Fit.read(stock, method, settings).to_dataset()


def stock_and_settings(
    stock: StockLike, method: str, settings: dict[str, Any]
) -> tuple[Stock, AssessmentSettings]:
    """From the arguments that every public function of a real stock takes."""
    stock = as_stock(stock)
    return stock, settings_for(stock, {"method": method, **plain(settings)})


def apart_from_points(settings: dict[str, Any]) -> tuple[dict[str, Any], PointSettings]:
    """The method's own settings, and the reference points that were given beside them."""
    own = plain(settings)
    with under_key("reference_points"):
        points = parse(PointSettings, own.get("reference_points", {}))
    return {key: value for key, value in own.items() if key != "reference_points"}, points


def as_stock(stock: StockLike, tuning: Sequence[Path] = (), all_fleets: bool = False) -> Stock:
    if isinstance(stock, str | os.PathLike):
        return read_stock(stock, tuning, all_fleets=all_fleets)
    if not isinstance(stock, Stock):
        raise InputError(f"the stock should be a Stock or a path, not {type(stock).__name__}")
    return stock


def settings_for(stock: Stock, table: dict[str, Any]) -> AssessmentSettings:
    """The user's settings, over those that the stock's own files give for the method."""
    own = parse_assessment({key: table[key] for key in ("method", "fleets") if key in table})
    # Those are for the built-in method, which a user's own of that name may have replaced.
    built_in = not isinstance(own, PluginSettings)
    if built_in and own.method in stock.setting_errors:
        raise InputError(stock.setting_errors[own.method])
    defaults = stock.settings.get(own.method, {}) if built_in else {}
    if stock.fbar_ages and "fbarRange" not in defaults | table:
        defaults = {"fbar_ages": list(stock.fbar_ages)} | defaults
    if not defaults:
        return parse_assessment(table)
    if own.fleets is not None:
        used = [index.name for index in select(stock.to_data(), own).indices]
        unused = stock.indices.keys() - used
        defaults = {
            key: {name: each for name, each in value.items() if name not in unused}
            if isinstance(value, dict)
            else value
            for key, value in defaults.items()
        }
    try:
        return parse_assessment(defaults | table)
    except SettingError as error:
        if error.key and error.key[0] not in table:
            place = stock.setting_places.get(own.method, {}).get(error.key[0])
            source = f"{place}:" if place else f"{', '.join(stock.checksums)}: the file's"
            raise InputError(f"{source} {error}") from None
        raise


@contextmanager
def _naming_the_file(stock: Stock, settings: AssessmentSettings) -> Iterator[None]:
    """For a setting that is at fault as the stock's own files gave it."""
    try:
        yield
    except SettingError as error:
        key, given = next(iter(error.key), ""), stock.settings.get(settings.method, {})
        place = stock.setting_places.get(settings.method, {}).get(key)
        if place and settings.dump().get(key) == given.get(key):
            raise InputError(f"{place}: {error}") from None
        raise


def _report_status(estimate: Estimate, settings: AssessmentSettings) -> None:
    name, status = settings.method.upper(), estimate.status[0]
    if status == Status.FAILED:
        usual = "it found no finite estimates with these settings"
        cause = usual if estimate.messages is None else estimate.messages[0]
        raise InputError(f"{name} failed: {cause}")
    if status == Status.ITERATION_LIMIT:
        remedy = "; raise maxit to go on" if hasattr(settings, "maxit") else ""
        count = int(estimate.iterations[0])
        warn(f"{name} had not converged when it stopped at iteration {count}{remedy}", FitWarning)
    if status == Status.ON_BOUND:
        warn(f"{name} ended with an estimate on a bound, so the fit is not reliable", FitWarning)


def in_classes(values: Labelled, structure: Structure) -> Labelled:
    """With the age axis as `assess` gives it: as stages, or dropped for biomass."""
    if structure == "stage":
        return values.rename(age="stage").assign_coords(stage=list(STAGE_WORDS))
    return values.isel(age=0, drop=True) if structure == "biomass" else values


def described(dims: tuple[str, ...], values: Any, long_name: str) -> xr.Variable:
    return xr.Variable(dims, values, {"long_name": long_name})
