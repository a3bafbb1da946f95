"""From a real stock and a table of settings to a checked fit, for whatever is built on one."""

import json
import os
from typing import Any

from mcfish.assessment.real_data import require_complete_tables
from mcfish.assessment.registry import estimator_of
from mcfish.assessment.selection import select
from mcfish.assessment.settings import AssessmentSettings
from mcfish.core.records import Data, Estimate, Status
from mcfish.core.settings import SettingError, plain
from mcfish.errors import FitWarning, InputError, warn
from mcfish.formats import Stock, read_stock
from mcfish.plugins.registry import parse_assessment
from mcfish.version import __version__

StockLike = Stock | str | os.PathLike[str]


def stock_and_settings(
    stock: StockLike, method: str, settings: dict[str, Any]
) -> tuple[Stock, AssessmentSettings]:
    """From the arguments that every public function of a real stock takes."""
    stock = _as_stock(stock)
    return stock, settings_for(stock, {"method": method, **plain(settings)})


def _as_stock(stock: StockLike) -> Stock:
    if isinstance(stock, str | os.PathLike):
        return read_stock(stock)
    if not isinstance(stock, Stock):
        raise InputError(f"the stock should be a Stock or a path, not {type(stock).__name__}")
    return stock


def settings_for(stock: Stock, table: dict[str, Any]) -> AssessmentSettings:
    """The user's settings, over those that the stock's own files give for the method."""
    own = parse_assessment({key: table[key] for key in ("method", "fleets") if key in table})
    if not (defaults := stock.settings.get(own.method)):
        return parse_assessment(table)
    if own.fleets is not None:
        used = [index.name for index in select(stock.to_data(), own).indices]
        defaults = {
            key: {name: each for name, each in value.items() if name in used}
            if isinstance(value, dict)
            else value
            for key, value in defaults.items()
        }
    try:
        return parse_assessment(defaults | table)
    except SettingError as error:
        if error.key and error.key[0] not in table:
            raise InputError(f"{', '.join(stock.checksums)}: the file's {error}") from None
        raise


def fit_stock(stock: Stock, settings: AssessmentSettings) -> tuple[Data, Estimate]:
    """The selected data and the fit to them, with every warning that its reader should see."""
    estimator, name = estimator_of(settings), settings.method.upper()
    if estimator.needs_index and not stock.indices:
        raise InputError(
            f"{stock.name}: there is no abundance index; "
            "name a tuning file with --tuning (tuning= in read_stock)"
        )
    data = select(stock.to_data(), settings)
    estimator.check(data, settings)
    if estimator.screen:
        estimator.screen(data, settings)
    else:
        require_complete_tables(data, name, estimator.needs_complete_catch)
    estimate = estimator.fit(data, settings, True)
    estimator.review(data, settings, estimate)
    _report_status(estimate, settings)
    return data, estimate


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


def provenance(stock: str, settings: AssessmentSettings) -> dict[str, str]:
    """The attributes of every result that comes from a fit to a real stock."""
    return {
        "stock": stock,
        "method": settings.method,
        "mcfish_version": __version__,
        # JSON, because NetCDF attributes cannot nest.
        "settings": json.dumps(settings.dump()),
    }
