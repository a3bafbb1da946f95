"""From a real stock to a study that is conditioned on it."""

import warnings
from collections.abc import Mapping
from typing import Any

from mcfish.assessment.estimator import USUAL_METHODS
from mcfish.assessment.settings import AssessmentSettings
from mcfish.core.settings import from_origin
from mcfish.errors import InputError, warn
from mcfish.fits import Fit, settings_for
from mcfish.formats import Stock
from mcfish.study.conditioning.history import with_history
from mcfish.study.conditioning.self_test import self_test
from mcfish.study.conditioning.settings import assessment_for
from mcfish.study.document import Document, assign, parse_key
from mcfish.study.experiment import KEYS, Experiment
from mcfish.study.load import load_experiment


def condition(stock: Stock, changes: Mapping[str, Any]) -> Experiment:
    """Changes to `assessment` apply to the fit to the real data too, and others afterwards."""
    _, document, later = fitted_self_test(stock, changes)
    return load_experiment(Experiment(document, "self-test", stock.name), later)


def fitted_self_test(
    stock: Stock, changes: Mapping[str, Any]
) -> tuple[Fit, Document, dict[str, Any]]:
    """The fit, its self-test, and the changes that are still to be made to that."""
    for_fit: Document = {}
    later = {}
    with from_origin(stock.name, "assessment"):
        for path, value in changes.items():
            if (key := parse_key(path))[0] == "assessment":
                for_fit = assign(for_fit, key, value)
            else:
                later[path] = value
        usual = USUAL_METHODS[stock.structure]
        settings = settings_for(stock, {"method": usual} | for_fit.get("assessment", {}))
        for name in (parse_key(path)[0] for path in later):
            if name in type(settings).model_fields and name not in KEYS:
                raise InputError(f"--set {name}: in a study this setting is assessment.{name}")
        fitted = Fit.of(stock, settings)
    return fitted, self_test(fitted), later


def condition_study(study: Experiment, stocks: Mapping[str, Stock]) -> Experiment:
    """The study, with the history and biology of its stocks taken from fits to real ones."""
    with from_origin(study.origin):
        settings = assessment_for(study.document, [*stocks])
        fits = {name: _fitted(stock, settings[name]) for name, stock in stocks.items()}
        document = with_history(study, fits)
    return load_experiment(Experiment(document, study.name, study.origin))


def _fitted(stock: Stock, settings: AssessmentSettings) -> Fit:
    """With several stocks, a message has to say which one it is about."""
    with from_origin(stock.name, "assessment"), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fitted = Fit.of(stock, settings)
    for each in caught:
        warn(f"{stock.name}: {each.message}", each.category)
    return fitted
