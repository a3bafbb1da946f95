"""Gathering all that is recorded of a population into `Data`."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from mcfish.core.pooling import weighted_mean
from mcfish.core.records import Array, Biology, Data, Index, Structure, Truth
from mcfish.core.schedules import Scope, check_schedules
from mcfish.core.settings import Key, SettingError, within
from mcfish.errors import suggest
from mcfish.numerics.arrays import stack, total
from mcfish.numerics.random import Draws
from mcfish.observation.ageing import Ageing, matrices_for
from mcfish.observation.biology import BiologySampling, stock_biology
from mcfish.observation.catch import Reporting
from mcfish.observation.indices import WHOLE_YEAR, IndexSettings, Survey
from mcfish.observation.sampling import Sampling

IndexForm = tuple[str, range, range | int, tuple[float, float]]
"""The name, years, ages and season of an index. One without ages has its number of classes."""


@dataclass(frozen=True)
class Monitoring:
    """The tables of a study that decide what is recorded."""

    fleets: Mapping[str, Reporting]
    surveys: Mapping[str, Survey]
    ageing: Mapping[str, Ageing]
    biology: BiologySampling
    key: Key = ()
    """That of the stock."""

    def observe(self, truth: Truth, draws: Draws | None) -> Data:
        """The indices come in the order of the study file, surveys before fleets."""
        return self.observe_in(truth, Scope(truth.years, truth.ages, draws, self.key))

    def observe_in(self, truth: Truth, stock: Scope) -> Data:
        """The scope's wanted years, which are those of `truth`. An index with none is left out."""
        readers = stock.once("readers", self._matrices).items()
        matrices = {key: None if read is None else stock.cut(read) for key, read in readers}
        indices = [
            survey.observe(name, truth, matrices["surveys", name], stock.at("surveys", name))
            for name, survey in self.surveys.items()
            if survey.own_scope(stock).wanted
        ]
        catches, discards, weights = [], [], []
        for name, fleet in self.fleets.items():
            scope, read = stock.at("fleets", name), matrices["fleets", name]
            records = fleet.record(name, truth, read, scope)
            weights.append(records.catch_wt)
            if records.discards is None:
                catches.append(records.landings)
            else:
                catches.append(records.landings + records.discards)
                discards.append(records.discards)
            if fleet.cpue is not None and fleet.cpue.own_scope(scope).wanted:
                indices.append(
                    fleet.cpue.observe(name, truth, records.declared, read, scope.at("cpue"))
                )
        by_fleet = stack(catches)
        biology = stock_biology(truth, [matrices[key] for key in self._samplers()])
        return Data(
            years=truth.years,
            ages=truth.ages,
            plus_group=truth.plus_group,
            catch_n=total(by_fleet),
            biology=replace(biology, catch_wt=weighted_mean(stack(weights), by_fleet, 0)),
            indices=tuple(indices),
            discards_n=total(stack(discards)) if discards else None,
            structure=truth.structure,
        )

    @property
    def leads(self) -> dict[str, int]:
        """By name, of the indices that in a loop do not end with the catch."""
        cpue = {name: fleet.cpue for name, fleet in self.fleets.items() if fleet.cpue}
        indices: dict[str, IndexSettings] = {**self.surveys, **cpue}
        return {name: index.lead for name, index in indices.items() if index.lead}

    def _matrices(self, stock: Scope, years: int | None = None) -> dict[Key, Array | None]:
        choices = {("surveys", name): each.ageing for name, each in self.surveys.items()}
        choices |= {("fleets", name): each.ageing for name, each in self.fleets.items()}
        return {
            key: matrices_for(each, self.ageing, stock.at(*key), years)
            for key, each in choices.items()
        }

    def _samplers(self) -> list[Key]:
        known = {name: ("fleets", name) for name in self.fleets}
        known |= {name: ("surveys", name) for name in self.surveys}
        names = self.biology.sampled_by
        for name in (name for name in names or () if name not in known):
            problem = f"there is no survey or fleet '{name}'; {suggest(name, known)}"
            raise SettingError((*self.key, "biology", "sampled_by"), problem)
        return [known[name] for name in ((self.surveys or self.fleets) if names is None else names)]

    def check(
        self, stock: Scope, areas: tuple[str, ...], structure: Structure
    ) -> tuple[IndexForm, ...]:
        """Show any mistake in these tables, and say which indices they give."""

        def form(name: str, index: IndexSettings, scope: Scope, timing: Any) -> IndexForm:
            own = index.own_scope(scope)
            classes = index.classes(structure, own)
            check_schedules(index, index.scope_of_q(own), ("q", "power", "recruit_q"))
            index.check_sampling(replace(own, ages=classes))
            if isinstance(index, Survey) and index.areas is not None:
                index.areas.on(areas, own, years=1)
            return (
                name,
                own.years,
                classes if index.structure(structure) == "age" else len(classes),
                timing,
            )

        for name in self.ageing:
            matrices_for(name, self.ageing, stock, years=1)
        self._matrices(stock, years=1)
        self._samplers()
        key = (*self.key, "biology", "mean_period")
        within(self.biology.mean_period, stock.years, key, "the population's years")
        forms = [
            form(name, survey, stock.at("surveys", name), survey.reported_timing or survey.timing)
            for name, survey in self.surveys.items()
        ]
        for name, fleet in self.fleets.items():
            scope = stock.at("fleets", name)
            check_schedules(
                fleet, scope, Reporting.model_fields.keys() - Sampling.model_fields.keys()
            )
            fleet.check_sampling(scope)
            if fleet.cpue is not None:
                if name in self.surveys:
                    raise scope.at("cpue").fail("a survey has the same name as this fleet")
                forms.append(form(name, fleet.cpue, scope.at("cpue"), WHOLE_YEAR))
        return tuple(forms)


def blank_data(
    years: range, ages: range, plus_group: bool, forms: tuple[IndexForm, ...], structure: Structure
) -> Data:
    """Data of the form that `Monitoring.observe` gives, for checks that need no values."""
    ones, indices = np.ones((len(years), len(ages), 1)), blank_indices(forms)
    biology = Biology(*[ones] * len(fields(Biology)))
    return Data(years, ages, plus_group, ones, biology, indices, structure=structure)


def blank_indices(forms: tuple[IndexForm, ...]) -> tuple[Index, ...]:
    def index(name: str, own: range, classes: range | int, timing: tuple[float, float]) -> Index:
        by_age = classes if isinstance(classes, range) else None
        width = len(classes) if isinstance(classes, range) else classes
        return Index(name, own, by_age, timing, np.ones((len(own), width, 1)))

    return tuple(index(*form) for form in forms)
