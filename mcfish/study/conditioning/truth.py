"""The one step that makes fits the truth of a study, whatever else the study says."""

import difflib
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from pydantic import Field

from mcfish.assessment.observation_model import ObservationModel, completed
from mcfish.assessors.shortcut import USUAL_SIGMA, error_of_peels
from mcfish.core.records import Estimate
from mcfish.core.settings import (
    Key,
    SettingError,
    Settings,
    Span,
    describe,
    dotted,
    overlap,
    parse,
    shown,
    under_key,
)
from mcfish.diagnostics.peels import check_peels, peels_from
from mcfish.errors import warn
from mcfish.fits import Fit
from mcfish.population.operating_model import stock_key
from mcfish.population.recruitment import MODELS as CURVES
from mcfish.study.conditioning.histories import draw_histories, with_fit_first, with_later_states
from mcfish.study.conditioning.monitoring import catch_keys, on_ages, survey_keys, survey_name
from mcfish.study.conditioning.population import MODELS, population_and_fleet
from mcfish.study.conditioning.recruitment import (
    Assessed,
    curve_keys,
    warn_of_no_curve,
    with_curves_of_units,
)
from mcfish.study.conditioning.settings import (
    PERIODS,
    Conditioning,
    conditioning_of,
    fits_data,
    table_at,
)
from mcfish.study.conditioning.tables import Schedules, as_span, rounded
from mcfish.study.document import SCHEDULE_KEYS, Document
from mcfish.study.draws import MAX_BYTES, draws_section
from mcfish.study.experiment import Experiment
from mcfish.study.sections import own_assessment, stock_tables

_SCALES_OF_ERROR = ("sigma", "cv", "sample_size")
_EXTENTS = ("years", "first_year")
_USUAL_PEELS = 10


def with_truth(study: Experiment, fits: Mapping[str, Fit], *, draws: bool) -> Experiment:
    """`fits` are by stock. With `draws`, a study with later years draws unless it says not to."""
    document, tables, assessed = study.document, stock_tables(study.document), {}
    if "draws" in document:
        raise SettingError("draws", "are those of an earlier fit; start from a study without them")
    drawn: dict[str, Any] = {}
    records = []
    for name, fitted in fits.items():
        choices = conditioning_of(document, name)
        stock = _Stock(name, tables[name], fitted, choices, study, draws)
        for key, value in stock.values("mixed_surveys" in document).items():
            document = _with_value(document, (*stock_key(name), *key), value)
        drawn |= stock.write.draws
        records.append(_record(fitted, stock.write, choices.scale))
        if stock.write.has_future and fitted.estimate.structure == "age":
            assessed[name] = Assessed(fitted.estimate, fitted.data, choices)
    document = {key: value for key, value in document.items() if key != "conditioning"}
    document["source"] = _source(fits) | {"fits": records}
    if sum(table.nbytes for table in drawn.values()) > 0.99 * MAX_BYTES:
        raise SettingError(("conditioning", "draws"), f"would take over {MAX_BYTES // 10**6} MB")
    if drawn:
        document["draws"] = draws_section(drawn)
    if assessed:
        document = with_curves_of_units(Experiment(document, study.name, study.origin), assessed)
    return Experiment(document, study.name, study.origin)


def _with_value(table: Document, key: Key, value: object) -> Document:
    """Unlike `assign`, it makes the fleets and surveys that are not there."""
    own = _with_value(table.get(key[0], {}), key[1:], value) if key[1:] else value
    return table | {key[0]: own}


def _record(fitted: Fit, write: Schedules, scale: float) -> Document:
    fit = fitted.estimate
    return ({"stock": write.stock} if write.stock else {}) | {
        "method": fitted.settings.method,
        "years": as_span(fit.years),
        "until": write.until,
        "ssb": rounded(np.nan_to_num(scale * fit.ssb[:, 0], nan=-1)),
        "fbar": rounded(fit.fbar[:, 0]),
    }


def _source(fits: Mapping[str, Fit]) -> Document:
    checksums = {
        f"{name}/{file}".lstrip("/"): digest
        for name, each in fits.items()
        for file, digest in each.stock.checksums.items()
    }
    return {
        "stock": "; ".join(each.stock.name for each in fits.values()),
        "checksums": checksums,
    }


def _error_of(fitted: Fit, peels: int | None) -> Document:
    """Unless a number is asked for, as many of the usual peels as the data bear."""
    method, found = fitted.method, Document()
    for count in [peels] if peels else range(_USUAL_PEELS, 2, -1):
        try:
            with under_key("conditioning"):
                check_peels(method, fitted.data, count)
        except SettingError:
            if peels:
                raise
            continue
        if method.estimator.iterations is None:
            found = error_of_peels(peels_from(method, fitted.data, fitted.estimate, count))
        break
    if not found:
        warn(
            f"{fitted.stock.name}: too few peels of {method.name} could be fitted to give the "
            f"shortcut its error, so its sigma is {USUAL_SIGMA}; set assessment.sigma and ar1"
        )
    return found


class _Extent(Settings):
    """The keys that have to be read before the rest of a table can be written."""

    years: Span | None = None
    ages: Span | None = None
    first_year: int | None = None
    lag: int | None = Field(None, ge=0)


class _Stock:
    """One stock of a study, with its fit."""

    def __init__(
        self,
        name: str,
        tables: Document,
        fitted: Fit,
        choices: Conditioning,
        study: Experiment,
        draws: bool,
    ) -> None:
        self._key, self._tables, self._choices = stock_key(name), tables, choices
        self._varied = {key for factor in study.grid.factors for key in factor.keys}
        self._name, self._data, fit = name, fitted.data, fitted.estimate
        own = fitted.method.estimator.observations_of(fitted.data, fitted.settings, fit)
        asked = self._extent("population").years
        self._continues = bool(choices.future_years) or bool(asked and asked.stop > fit.years.stop)
        self._observations = self._in_all_years(own, fitted)
        self.write = self._schedules(fit, asked)
        if choices.past_data == "real" and fit.structure != "age":
            raise SettingError(("conditioning", "past_data"), "can be real only with a fit by age")
        histories, wanted = None, choices.draws
        if wanted is None:
            wanted = draws and (self._continues or bool(tables.get("loop")))
        if wanted:
            histories = draw_histories(fitted, self._observations, wanted, study.seed, name)
        if choices.draws and histories is None:
            problem = "the stock's numbers and F have no iterations to draw from"
            raise SettingError(("conditioning", "draws"), problem)
        self._fit = fit if histories is None else with_fit_first(fit, histories)
        self._fitted, self._states, self._write_states = fitted, self._fit, self.write
        # Units that mix are rebuilt from the years of their catches.
        if self.write.until == fit.years[-1] and "mixing" not in study.document:
            self._states = with_later_states(self._fit, self.write.years[-1])
            years = self._states.years
            self._write_states = replace(self.write, fitted=years, until=years[-1])

    def _table(self, *key: str) -> Document:
        with under_key(*self._key):
            return table_at(self._tables, *key)

    def _extent(self, *key: str) -> _Extent:
        table = self._table(*key)
        with under_key(*self._key, *key):
            return parse(_Extent, {k: v for k, v in table.items() if k in _Extent.model_fields})

    def _in_all_years(self, own: ObservationModel, fitted: Fit) -> ObservationModel:
        """A survey of the year after the catch is kept wherever some fit may use it."""
        fit = fitted.estimate
        if fit.structure != "age":
            return own
        used = any(model.years.stop > fit.years.stop for model in own.indices.values())
        other = self._table("assessment").get("method", "xsa") != fitted.settings.method
        return completed(own, fitted.data, fit, next_year=used or other or self._continues)

    def _schedules(self, fit: Estimate, years: range | None) -> Schedules:
        key, added = (*self._key, "population"), self._choices.future_years
        if years and added and years.stop != fit.years.stop + added:
            problem = f"would end in {fit.years[-1] + added}, but population.years in {years[-1]}"
            raise SettingError(("conditioning", "future_years"), problem)
        surveyed = (model.years.stop for model in self._observations.indices.values())
        years = years or range(fit.years.start, max([fit.years.stop + added, *surveyed]))
        if years.start not in fit.years:
            problem = f"should start in the fit's years, {describe(fit.years)}"
            raise SettingError((*key, "years"), problem)
        own, model = self._table("population"), MODELS[fit.structure]
        if own.get("model", model) != model or self._extent("population").ages not in (
            None,
            fit.ages,
        ):
            ages = f" on the fit's ages, {describe(fit.ages)}" if model == "age" else ""
            raise SettingError(key, f'should have the model "{model}"{ages}')
        until = min(fit.years[-1], years[-1])
        if self._tables.get("loop") and (first := self._extent("loop").first_year):
            if first >= years.stop:
                problem = f"{first} is after the last year, {years[-1]}; add years with --future"
                raise SettingError((*self._key, "loop", "first_year"), problem)
            until = max(min(until, first - 1), years.start)
        return Schedules(self._name, fit.years, years, until)

    def values(self, has_mixed_surveys: bool) -> dict[Key, Any]:
        """By key, from the stock's own table."""
        fleets = self._table("fleets")
        if len(fleets) > 1:
            raise SettingError((*self._key, "fleets"), "a fit gives F for one fleet, not several")
        name = next(iter(fleets), "catch")
        own = self._table("fleets", name)
        choices, write = self._choices, self._write_states
        if self._states is not self._fit:
            periods = {key: choices.period(key, self._fit.years) for key in PERIODS}
            choices = choices.model_copy(update=periods)
        population, fleet = population_and_fleet(self._states, self._data, write, choices)
        if "f" in own and write.has_future and not self._tables.get("loop"):
            fleet["f"]["by_age"]["then"] = own["f"]
        if self._fit.structure == "age":
            sampling = catch_keys(
                self._observations, self._fit, self._data, self.write, self._choices
            )
            fleet |= self._lacking("fleets", name, sampling)
        values = self._shortcut()
        if choices.told_biology == "mean" and write.has_future:
            period = choices.period("biology_period", self._fit.years)
            period = overlap(period, range(write.until + 1)) or period
            values["biology", "mean_period"] = as_span(period)
            values["biology", "known_until"] = max(write.until, period[-1])
        if not self._continues and self.write.years.stop > self._fit.years.stop:
            values["assessment", "last_year"] = self._fit.years[-1]
            values["assessment", "index_lead"] = 1
        if "recruitment" in population:
            population["recruitment"] = self._recruitment(population["recruitment"])
        # What the study says already stays where it is, which may be in a table that stocks share.
        said = self._table("population")
        values |= {("population", k): each for k, each in population.items() if each != said.get(k)}
        values |= {("fleets", name, key): value for key, value in fleet.items()}
        return values | self._surveys(has_mixed_surveys or "cpue" in own)

    def _shortcut(self) -> dict[Key, Any]:
        """Those of its keys that the study leaves unsaid, from the fit's own peels."""
        table, fitted = self._table("assessment"), self._fitted
        named, peels = table.get("method") == "shortcut", self._choices.peels
        if fits_data({"method": "shortcut"}) or not (named or peels):
            return {}
        said = own_assessment(table) if named else self._table("assessment", "shortcut")
        found: Document = {"next_year": True} if self._states is not self._fit else {}
        if "sigma" not in said:
            found |= _error_of(fitted, peels)
        place = ("assessment",) if named else ("assessment", "shortcut")
        return {(*place, key): value for key, value in found.items() if key not in said}

    def _recruitment(self, fitted: Document) -> Document:
        """The fit's recruits, and after them a curve."""
        key, fit, write = ("population", "recruitment"), self._states, self._write_states
        own = self._table("population").get("recruitment")
        if own is None and not write.has_future:
            return fitted
        if not isinstance(own, dict) or own.keys() & SCHEDULE_KEYS:
            own = {} if own is None else {"recruits": own}
        spawn_at_once = fit.ages[0] == 0 and (fit.biology.maturity[:, 0] > 0).any()
        with under_key(*self._key, *key):
            lag = parse(_Extent, {"lag": own.get("lag")}).lag
        chosen = self._choices.recruitment if self._continues else "constant"
        keys = own | {
            "model": own.get("model", "constant" if "recruits" in own else chosen),
            "lag": fit.ages[0] + int(spawn_at_once) if lag is None else lag,
        }
        model = keys["model"]
        if not isinstance(model, str) or model not in CURVES:
            problem = f"should be one of {', '.join(CURVES)}, not {shown(model)}"
            raise SettingError((*self._key, *key, "model"), problem)
        ssb, recruits = (self._choices.scale * each for each in (fit.ssb, fit.recruits))
        curve = curve_keys(keys, fit.years, ssb, recruits, write, self._choices)
        if curve is None and "alpha" not in own:
            problem = (
                f"no {model} curve fits the stock's recruits; choose another, or give its keys"
            )
            raise SettingError(("conditioning", "recruitment"), problem)
        if curve is None:
            warn_of_no_curve(model, self._name)
        return keys | (curve or {}) | {"known_until": write.until, "known": fitted["recruits"]}

    def _surveys(self, has_other_indices: bool) -> dict[Key, Any]:
        """All the fit's, or in a study that has indices, those that it names and gives no q."""
        named, values = self._table("surveys"), dict[Key, Any]()
        real = [survey_name(index, at) for at, index in enumerate(self._data.indices)]
        for name in named:
            meant = difflib.get_close_matches(name, real, 1)
            if meant and name not in real and "q" not in self._table("surveys", name):
                warn(
                    f"{dotted((*self._key, 'surveys', name))}: is no index of the stock, so it "
                    f"takes nothing from the fit; did you mean '{meant[0]}'?"
                )
        for position, model in self._observations.indices.items():
            index = self._data.indices[position]
            name = real[position]
            own = self._table("surveys", name)
            if (named or has_other_indices) and (name not in named or "q" in own):
                continue
            extent, write = self._extent("surveys", name), self.write
            model = on_ages(model, extent.ages, (*self._key, "surveys", name))
            if extent.years or extent.first_year:
                first = extent.years.start if extent.years else extent.first_year
                write = replace(write, years=range(first or 0, (extent.years or write.years).stop))
            keys = survey_keys(
                name,
                model,
                index,
                position,
                self._fit,
                write,
                self._choices,
                self._continues,
                self._write_states.until,
            )
            values |= {
                ("surveys", name, key): each
                for key, each in self._lacking("surveys", name, keys or {}).items()
            }
        return values

    def _lacking(self, section: str, name: str, keys: Document) -> Document:
        """Those that a fleet or survey leaves unsaid, in any of the ways to say them."""
        said = set(self._table(section, name))
        if said.intersection(_SCALES_OF_ERROR):
            said |= {"sigma", "age_correlation", "total_noise"}
        if any(key[-3:] in [(section, each, "cv") for each in (name, "*")] for key in self._varied):
            said.add("sigma")
        if said.intersection(_EXTENTS):
            said |= set(_EXTENTS)
        return {key: value for key, value in keys.items() if key not in said}
