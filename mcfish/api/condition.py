"""From a real stock to a study that is conditioned on it."""

from collections.abc import Mapping
from typing import Any

from mcfish.api.assess import fit_stock
from mcfish.core.settings import SettingError
from mcfish.errors import InputError
from mcfish.formats import Stock
from mcfish.study.conditioning import self_test
from mcfish.study.document import Document, assign, parse_key
from mcfish.study.load import load_study
from mcfish.study.sections import read_assessment
from mcfish.study.study import KEYS, Study


def condition(stock: Stock, changes: Mapping[str, Any]) -> Study:
    """Changes to `assessment` apply to the fit to the real data too, and others afterwards."""
    for_fit: Document = {}
    later = {}
    try:
        for path, value in changes.items():
            if (key := parse_key(path))[0] == "assessment":
                for_fit = assign(for_fit, key, value)
            else:
                later[path] = value
        settings = read_assessment(for_fit.get("assessment"))
        for name in (parse_key(path)[0] for path in later):
            if name in type(settings).model_fields and name not in KEYS:
                raise InputError(f"--set {name}: in a study this setting is assessment.{name}")
        data, fit = fit_stock(stock, settings)
    except SettingError as error:
        raise InputError(f"{stock.name}: {error.under('assessment')}") from None
    document = self_test(stock, settings, data, fit)
    return load_study(Study(document, "self-test", stock.name), later)
