"""From a real stock to its stress test."""

from collections.abc import Mapping
from typing import Any

from mcfish.api.condition import fitted_self_test
from mcfish.core.records import Data
from mcfish.core.settings import SettingError
from mcfish.diagnosis.cases import Method
from mcfish.diagnosis.retrospective import check_peels
from mcfish.errors import InputError, warn
from mcfish.formats import Stock
from mcfish.study.conditioning.faults import PEELS, with_faults
from mcfish.study.load import load_study
from mcfish.study.study import Study


def stress_study(stock: Stock, changes: Mapping[str, Any]) -> Study:
    """Changes to `assessment` apply to the fit to the real data too, and others afterwards."""
    fitted, document, later = fitted_self_test(stock, changes)
    if not document["surveys"]:
        raise InputError(f"{stock.name}: the fit used no index by age, so none can be simulated")
    peels = _most_peels(Method(fitted.settings), fitted.data)
    if peels < PEELS and not any(key.startswith("diagnostics") for key in later):
        warn(f"the data are too short for {PEELS} peels, so Mohn's rho has {peels or 'none'}")
    return load_study(Study(with_faults(document, fitted.data, peels), "stress", stock.name), later)


def _most_peels(method: Method, data: Data) -> int:
    for peels in range(PEELS, 0, -1):
        try:
            check_peels(method, data, peels)
        except SettingError:
            continue
        return peels
    return 0
