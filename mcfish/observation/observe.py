"""Gathering all that is recorded of a population into `Data`."""

from collections.abc import Mapping
from dataclasses import fields, replace

import numpy as np

from mcfish.core.pooling import weighted_mean
from mcfish.core.records import Biology, Data, Index, Truth
from mcfish.core.schedules import Scope, check_schedules
from mcfish.core.settings import SettingError
from mcfish.numerics.arrays import stack, total
from mcfish.numerics.random import Draws
from mcfish.observation.catch import Reporting
from mcfish.observation.indices import WHOLE_YEAR, IndexSettings, Survey


def observe(
    truth: Truth,
    fleets: Mapping[str, Reporting],
    surveys: Mapping[str, Survey],
    draws: Draws | None,
) -> Data:
    """The indices come in the order of the study file, surveys before fleets."""
    stock = Scope(truth.years, truth.ages, draws)
    indices = [
        survey.observe(name, truth, stock.at("surveys", name)) for name, survey in surveys.items()
    ]
    catches, discards = [], []
    for name, fleet in fleets.items():
        scope = stock.at("fleets", name)
        records = fleet.record(truth.fleets[name], scope)
        if records.discards is None:
            catches.append(records.landings)
        else:
            catches.append(records.landings + records.discards)
            discards.append(records.discards)
        if fleet.cpue is not None:
            indices.append(fleet.cpue.observe(name, truth, records.declared, scope.at("cpue")))
    catch_n, biology = catches[0], truth.biology
    if len(fleets) > 1:
        by_fleet, weights = stack(catches), stack([truth.fleets[name].catch_wt for name in fleets])
        catch_n = total(by_fleet)
        biology = replace(biology, catch_wt=weighted_mean(weights, by_fleet, 0))
    return Data(
        years=truth.years,
        ages=truth.ages,
        plus_group=truth.plus_group,
        catch_n=catch_n,
        biology=biology,
        indices=tuple(indices),
        discards_n=total(stack(discards)) if discards else None,
    )


IndexForm = tuple[str, range, range, tuple[float, float]]
"""The name, years, ages and season of an index."""


def check_observation(
    stock: Scope, fleets: Mapping[str, Reporting], surveys: Mapping[str, Survey]
) -> tuple[IndexForm, ...]:
    """Show any mistake in these tables, and say which indices they give."""

    def form(
        name: str, index: IndexSettings, scope: Scope, timing: tuple[float, float]
    ) -> IndexForm:
        own = index.own_scope(scope)
        check_schedules(index, own)
        return name, own.years, own.span("age"), timing

    forms = [
        form(name, survey, stock.at("surveys", name), survey.timing)
        for name, survey in surveys.items()
    ]
    for name, fleet in fleets.items():
        scope = stock.at("fleets", name)
        check_schedules(fleet, scope, Reporting.model_fields)
        if fleet.cpue is not None:
            if name in surveys:
                raise SettingError((*scope.key, "cpue"), "a survey has the same name as this fleet")
            forms.append(form(name, fleet.cpue, scope.at("cpue"), WHOLE_YEAR))
    return tuple(forms)


def blank_data(years: range, ages: range, plus_group: bool, forms: tuple[IndexForm, ...]) -> Data:
    """Data of the form that `observe` gives, for checks that need no values."""
    ones = np.ones((len(years), len(ages), 1))
    indices = tuple(
        Index(name, own_years, own_ages, timing, np.ones((len(own_years), len(own_ages), 1)))
        for name, own_years, own_ages, timing in forms
    )
    return Data(years, ages, plus_group, ones, Biology(*[ones] * len(fields(Biology))), indices)
