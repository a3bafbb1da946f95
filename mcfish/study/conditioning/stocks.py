"""From real stocks to a study: the fits that it needs, and the study that a stock has by itself."""

import warnings
from collections.abc import Mapping
from typing import Any

from mcfish.assessment.estimator import USUAL_METHODS
from mcfish.assessment.registry import ESTIMATORS, estimator_of
from mcfish.assessment.settings import AssessmentSettings
from mcfish.assessors.registry import assessor_of
from mcfish.core.settings import SettingError, from_origin, plain, under_key
from mcfish.errors import InputError, warn
from mcfish.fits import Fit, settings_for
from mcfish.formats import Stock
from mcfish.population.operating_model import stock_key
from mcfish.study.conditioning.settings import (
    assessment_for,
    conditioning_of,
    fits_data,
    table_at,
    truth_table,
)
from mcfish.study.conditioning.tables import as_span
from mcfish.study.conditioning.truth import with_truth
from mcfish.study.document import Document, assign, parse_key
from mcfish.study.experiment import Experiment
from mcfish.study.load import StudySource, load_experiment, read_experiment
from mcfish.study.sections import DATA_KEYS, own_assessment, read_assessment, stock_tables

COMMENT = """\
The truth is a fit to a real stock: over the fitted years it has that fit's numbers and F, and the
observed weights and maturity. Each replicate draws new indices and catches, with the catchabilities
and errors that the fit found. Tables have a row for each year and a column for each age.
Add a [grid] to ask what a fault in the data would do."""

TRUTH, DRAWS = "conditioning.assessment.method", "conditioning.draws"
"""The keys that `--truth` and `--draws` set."""
_BEFORE_THE_FIT = (("assessment",), ("conditioning",), ("seed",), ("population", "years"))


def condition(stock: Stock, changes: Mapping[str, Any]) -> Experiment:
    """Changes to `assessment` apply to the fit to the real data too, and others afterwards."""
    _, _, document, later = fitted_self_test(stock, changes)
    return load_experiment(Experiment(document, "self-test", stock.name), later)


def fitted_self_test(
    stock: Stock, changes: Mapping[str, Any], *, converge: bool = False
) -> tuple[Fit, AssessmentSettings, Document, dict[str, Any]]:
    """The fit that is the truth, the settings under test as they apply to the real data, their
    study, and the changes that are still to be made to that.

    With `converge`, only a limit that the user has set stops a fit short.
    """
    finished = _converging if converge else lambda table: table
    document: Document = {"title": "", "seed": 1, "replicates": 1000, "assessment": {}}
    later = {}
    with from_origin(stock.name):
        for path, value in changes.items():
            key = parse_key(path)
            if any(key[: len(start)] == start for start in _BEFORE_THE_FIT):
                document = assign(document, key, plain(value))
            else:
                later[path] = value
        asked = {"method": USUAL_METHODS[stock.structure]} | table_at(document, "assessment")
        table_at(document, "conditioning")
        own = conditioning_of(document, "").assessment
        with under_key("assessment"):
            tested = _settings(stock, finished(own_assessment(asked)))
        table = finished(truth_table(asked, own))
        if table["method"] != tested.method:
            table = _on_the_same_ages(table, tested)
        with under_key(*(("conditioning", "assessment") if own else ("assessment",))):
            fitted = Fit.of(stock, settings_for(stock, table))
        document["title"] = titled(stock.name, fitted.settings.method)
        document["assessment"] = _of_files(stock, _on_simulated_data(tested, fitted))
        study = with_truth(Experiment(document, origin=stock.name), {"": fitted}, draws=False)
    return fitted, tested, study.document, later


def _converging(table: Document) -> Document:
    estimator = ESTIMATORS.get(str(table.get("method")))
    enough = estimator.maxit_to_converge if estimator else None
    return {"maxit": enough} | table if enough else table


def titled(stock: str, truth: str | None) -> str:
    name = " ".join(stock.split())
    if truth is None:
        return name
    return f"{name}, with its {'given' if truth == 'given' else truth.upper()} fit as the truth"


def _settings(stock: Stock, table: Document) -> AssessmentSettings:
    return settings_for(stock, table) if fits_data(table) else read_assessment(table)


def _on_simulated_data(tested: AssessmentSettings, fitted: Fit) -> Document:
    """The settings of the method under test, without those that the truth has built in."""
    fit, built_in = fitted.estimate, set(DATA_KEYS)
    if tested.m and (fitted.settings.m is None or tested.m.written != fitted.settings.m.written):
        built_in.remove("m")
    if assessor_of(tested).fits_data and estimator_of(tested).structure == fit.structure:
        built_in.update(estimator_of(tested).real_data_keys)
    table = {key: value for key, value in tested.dump().items() if key not in built_in}
    table.pop("fbar_ages", None)
    if fit.structure == "age":
        table["fbar_ages"] = as_span(tested.fbar_ages or fit.fbar_ages)
    return table


def read_template(
    study: StudySource, changes: Mapping[str, Any]
) -> tuple[Experiment, dict[str, Any]]:
    """A study to condition, and the changes to its fleets or surveys that must wait for them."""
    own = read_experiment(study).document
    with from_origin("--set"):
        absent = [name for name in ("fleets", "surveys") if name not in own and "stocks" not in own]
        later = {path: value for path, value in changes.items() if parse_key(path)[0] in absent}
    return read_experiment(study, {k: v for k, v in changes.items() if k not in later}), later


def condition_study(study: Experiment, stocks: Mapping[str, Stock]) -> Experiment:
    """The study, with the history and biology of its stocks taken from fits to real ones."""
    with from_origin(study.origin):
        tables = assessment_for(study.document, [*stocks])
        fits = {name: _fitted(name, stock, tables[name], study) for name, stock in stocks.items()}
        document = study.document
        for name, fitted in fits.items():
            document = _with_settings_of_files(document, name, fitted)
        return with_truth(Experiment(document, study.name, study.origin), fits, draws=True)


def _of_files(stock: Stock, assessment: Document) -> Document:
    """A study's table, with the settings that the stock's files give each method under its name.

    So the study's methods start from those, as fits to the real data do.
    """
    tables, method = {}, assessment.get("method", "xsa")
    for name, files in stock.settings.items():
        try:
            settings = settings_for(stock, {"method": name})
        except InputError:
            if name == method:
                raise
            continue
        said = (*(assessment if name == method else ()), *DATA_KEYS)
        said += estimator_of(settings).real_data_keys
        kept = {k: v for k, v in settings.dump().items() if k in files and k not in said}
        if kept:
            tables[name] = kept | table_at(assessment, name)
    return assessment | tables


def _on_the_same_ages(truth: Document, tested: AssessmentSettings) -> Document:
    """The truth's mean F is on the ages of the method under test, if that names any."""
    ages = tested.fbar_ages or getattr(tested, "fbarRange", None)
    if ages is None or truth.keys() & {"fbar_ages", "fbarRange"}:
        return truth
    return truth | {"fbar_ages": as_span(ages)}


def _with_settings_of_files(document: Document, name: str, fitted: Fit) -> Document:
    key = (*stock_key(name), "assessment")
    written = table_at(stock_tables(document)[name], "assessment")
    with under_key(*key):
        tables = _of_files(fitted.stock, written)
    if fitted.estimate.structure == "age" and "fbar_ages" not in own_assessment(written):
        tables["fbar_ages"] = as_span(fitted.estimate.fbar_ages)
    for own, value in tables.items():
        if value != written.get(own):
            document = assign(document, (*key, own), value)
    return document


def _fitted(name: str, stock: Stock, table: Document, study: Experiment) -> Fit:
    """With several stocks, a message has to say which one it is about."""
    tested = own_assessment(table_at(stock_tables(study.document)[name], "assessment"))
    if tested.get("method", "xsa") != table.get("method", "xsa"):
        with under_key(*stock_key(name), "assessment"):
            kept = {key: value for key, value in tested.items() if key not in DATA_KEYS}
            table = _on_the_same_ages(table, _settings(stock, kept))
    try:
        settings = settings_for(stock, table)
    except SettingError as error:
        own = table_at(study.document, "conditioning", "assessment")
        is_own = bool(error.key) and error.key[0] in own
        raise error.under(*["conditioning"][:is_own], "assessment") from None
    with from_origin(stock.name, "assessment"), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fitted = Fit.of(stock, settings)
    for each in caught:
        warn(f"{stock.name}: {each.message}", each.category)
    return fitted
