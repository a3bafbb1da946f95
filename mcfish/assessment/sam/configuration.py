"""SAM's settings applied to one form of data: its fleets, their keys, and the parameters.

Only the form of the data matters here, never their values.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import count
from typing import Any, cast

import numpy as np

from mcfish.assessment.checks import too_small
from mcfish.assessment.sam.settings import STARTS, SamSettings, Values
from mcfish.core.records import Array, Data, Index
from mcfish.core.settings import SettingError, describe, overlap, positions
from mcfish.errors import suggest

Parameter = tuple[str, int]
"""Its name and key."""

BY_AGE = -1
"""In place of a code of keyBiomassTreat."""
_MATRICES = ("keyLogFpar", "keyQpow", "keyVarObs", "keyCorObs", "predVarObsLink")
_NAMED_BY = dict(
    zip(
        _MATRICES,
        ("logFpar", "logQpow", "logSdLogObs", "transfIRARdist", "predVarObs"),
        strict=True,
    )
)


@dataclass(frozen=True)
class Fleet:
    """The catch or an index. Each of its observed ages is one *series*."""

    name: str
    number: int
    """Its row in the settings, from 1."""
    position: int | None
    """Among the data's indices; None for the catch."""
    years: range
    ages: range
    """For an index of biomass, the one age -1."""
    time: float
    treatment: int
    plus_group: bool
    structure: str
    variance_is_weight: bool
    keys: dict[str, list[int]]
    """By matrix, for each of its ages; and its `sigmaObsParUS`."""
    series: slice


def model_years(data: Data) -> range:
    """Those of all fleets. Years before the catch count only where the biology covers them."""
    used = [index.years for index in data.indices if index.years and _ages_of(index, data)]
    first = min([data.years.start, *(years.start for years in used)])
    if first < data.years.start:
        wide = data.surveyed
        known = wide is not None and wide.years.start <= first
        if not (
            wide
            and known
            and np.isfinite(
                wide.biology.m[positions(range(first, data.years.start), wide.years)]
            ).all()
        ):
            first = data.years.start
    return range(first, max([data.years.stop, *(years.stop for years in used)]))


def _ages_of(index: Index, data: Data) -> range:
    """Older ages than the model's are added to its plus group."""
    if index.ages is None:
        return range(-1, 0) if index.structure == "biomass" else range(0)
    return overlap(index.ages, data.ages)


class Configuration:
    def __init__(self, data: Data, settings: SamSettings) -> None:
        self.settings, self.ages, self.plus_group = settings, data.ages, data.plus_group
        self.years = model_years(data)
        if len(data.years) < 5 or len(data.ages) < 2:
            raise too_small(data, "SAM", "5 years and 2 ages")
        self._names = settings.fleetNames or [index.name for index in data.indices]
        self._columns = self._check_ages()
        ages = len(data.ages)
        own = self._row("keyLogFsta", 1) or [*range(ages - 1), ages - 2]
        used = sorted(set(own) - {-1})
        self.f_state = [used.index(key) if key >= 0 else -1 for key in own]
        """By age: which of the year's states of F is its own, or -1."""
        self.f_states, self.width = len(used), ages + len(used)
        self._check_f()
        variances = self._row("keyVarF", 1) or [0] * ages
        self.f_sd = [variances[self.f_state.index(k)] for k in range(self.f_states)]
        self.n_sd = self._cut("keyVarLogN", settings.keyVarLogN) or [0] + [1] * (ages - 1)
        for key, keys in ("keyVarF", self.f_sd), ("keyVarLogN", self.n_sd):
            if -1 in keys and (key == "keyVarLogN" or settings.corFlag != 3):
                raise SettingError(key, "has -1 at an age that needs a standard deviation")
        scaled = zip(settings.keyScaledYears, settings.keyParScaledYA, strict=False)
        self.scaled = {
            year: self._cut("keyParScaledYA", keys)
            for year, keys in scaled
            if settings.noScaledYears != 0
        }
        self.fleets = self._fleets(data)
        self.series = self.fleets[-1].series.stop
        self.parameters = self._parameters()
        self.place = {parameter: i for i, parameter in enumerate(self.parameters)}
        self.start, self.fixed = (self._values(key) for key in ("start", "fixed"))
        """By parameter, and NaN where the user gives none."""
        self._check_cells()

    def _check_ages(self) -> slice:
        settings, ages = self.settings, self.ages
        first = ages.start if settings.minAge is None else settings.minAge
        last = ages[-1] if settings.maxAge is None else settings.maxAge
        if first > ages.start or last < ages[-1]:
            raise SettingError(
                "minAge" if first > ages.start else "maxAge",
                f"the keys are for ages {first}-{last}, but the data have {describe(ages)}; "
                "the settings ages and plus_group choose fewer",
            )
        if (
            (settings.maxAgePlusGroup or [0])[0] == 1
            and not self.plus_group
            and settings.plus_group is None
        ):
            raise SettingError(
                "maxAgePlusGroup", "is 1 for the catch, but the data have no plus group"
            )
        return positions(ages, range(first, last + 1))

    def _check_f(self) -> None:
        if not self.f_states:
            raise SettingError("keyLogFsta", "gives no age a state of F")
        if any(key >= 0 for row in (self.settings.keyLogFsta or [])[1:] for key in row):
            problem = "has keys for a second fleet, but mcfish's SAM lacks several catch fleets"
            raise SettingError("keyLogFsta", problem)
        if self.settings.corFlag == 3 and self.f_states < 2:
            raise SettingError("corFlag", "3 needs two states of F or more")

    def _cut(self, key: str, row: list[int] | None) -> list[int]:
        """The assessed ages of a row. Spare columns occur in real files."""
        if row is None:
            return []
        needed = self._columns.stop - (key == "keyCorObs")
        if len(row) < needed:
            raise SettingError(key, f"has a row of {len(row)} keys, but needs {needed}")
        return row[self._columns]

    def _entry(self, key: str, number: int) -> Any:
        """That fleet's in a setting that has one for each, or None if it is not given."""
        if not (values := getattr(self.settings, key)):
            return None
        if len(values) == 1 and key in (
            "fixVarToWeight",
            "maxAgePlusGroup",
            "keyLogFsta",
            "keyVarF",
        ):
            return values[0] if number == 1 or key == "fixVarToWeight" else None
        if len(values) != len(self._names) + 1:
            raise SettingError(
                key,
                f"is for {len(values)} fleets, but there are {len(self._names) + 1}: "
                f"the catch, then {', '.join(self._names)}",
            )
        return values[number - 1]

    def _row(self, key: str, number: int) -> list[int]:
        return self._cut(key, self._entry(key, number))

    def _fleets(self, data: Data) -> list[Fleet]:
        fished = [age for age, state in zip(self.ages, self.f_state, strict=True) if state >= 0]
        if len(fished) <= fished[-1] - fished[0]:
            raise SettingError("keyLogFsta", "has -1 between ages that are fished")
        found: list[tuple[str, int, int | None, range, range, float]] = [
            ("catch", 1, None, data.years, range(fished[0], fished[-1] + 1), 0.0)
        ]
        for at, index in enumerate(data.indices):
            if index.name not in self._names:
                hint = suggest(index.name, self._names)
                raise SettingError("fleetNames", f"lacks the index '{index.name}'; {hint}")
            if ages := _ages_of(index, data):
                number, years = self._names.index(index.name) + 2, overlap(index.years, self.years)
                found.append((index.name, number, at, years, ages, sum(index.timing) / 2))
        if not any(years for _, number, _, years, _, _ in found if number > 1):
            raise SettingError(
                (), "SAM needs an index by age or of biomass within the assessed years and ages"
            )
        fleets: list[Fleet] = []
        unused = {"keyLogFpar": count(), "keyVarObs": count(), "sigmaObsParUS": count()}
        for name, number, position, years, ages, time in found:
            treatment, structure = BY_AGE, self._entry("obsCorStruct", number) or "ID"
            if ages.start < 0:
                treatment = self._entry("keyBiomassTreat", number) or 0
                if treatment == BY_AGE:
                    raise SettingError(
                        "keyBiomassTreat", f"is -1 for {name}, which is an index of biomass"
                    )
            structure = structure if len(ages) > 1 else "ID"
            keys = self._keys(name, number, ages, structure, unused)
            plus = (
                bool(self._entry("maxAgePlusGroup", number))
                and number > 1
                and 0 <= ages[-1] < self.ages[-1]
            )
            first = fleets[-1].series.stop if fleets else 0
            forms = treatment, plus, structure, bool(self._entry("fixVarToWeight", number))
            series = slice(first, first + len(ages))
            fleets.append(Fleet(name, number, position, years, ages, time, *forms, keys, series))
        return fleets

    def _keys(
        self,
        name: str,
        number: int,
        ages: range,
        structure: str,
        unused: Mapping[str, Iterator[int]],
    ) -> dict[str, list[int]]:
        """The defaults are SAM's: one sd for each fleet, and a q for each age but the last."""
        size = len(ages)
        keys = {key: [-1] * size for key in _MATRICES} | {
            "keyVarObs": [next(unused["keyVarObs"])] * size
        }
        if number > 1:
            own = [next(unused["keyLogFpar"]) for _ in range(max(size - 1, 1))]
            keys["keyLogFpar"] = [*own, own[-1]][:size]
        for key in _MATRICES:
            if row := self._row(key, number):
                keys[key] = (
                    self._entry(key, number)[:1]
                    if ages.start < 0
                    else row[positions(ages, self.ages)]
                )
        keys["keyCorObs"] = keys["keyCorObs"][: (size - 1) * (structure == "AR")]
        pairs = size * (size - 1) // 2 * (structure == "US")
        keys["sigmaObsParUS"] = [next(unused["sigmaObsParUS"]) for _ in range(pairs)]
        for key in ("keyVarObs", "keyCorObs"):
            if -1 in keys[key]:
                raise SettingError(
                    key, f"needs a key for {name} at age {ages[keys[key].index(-1)]}"
                )
        # The R package reads these for no other fleets.
        if number == 1:
            keys |= {"keyLogFpar": [-1] * size, "keyQpow": [-1] * size}
        elif ages.start < 0:
            keys["predVarObsLink"] = [-1]
            if self._entry("keyBiomassTreat", number) in (1, 5):
                keys["keyQpow"] = [-1]
        return keys

    def _parameters(self) -> list[Parameter]:
        settings, code = self.settings, self.settings.stockRecruitmentModelCode
        keys: dict[str, set[int]] = {name: set() for name in STARTS}
        for fleet in self.fleets:
            for key, own in fleet.keys.items():
                keys[_NAMED_BY.get(key, key)].update(own)
        keys["logSdLogN"].update(self.n_sd)
        keys["rec_pars"].update(range({0: 0, 3: len(settings.constRecBreaks) + 1}.get(code, 2)))
        keys["logScale"].update(key for row in self.scaled.values() for key in row)
        keys["logXtraSd"].update(row[3] for row in settings.keyXtraSd)
        if settings.corFlag == 3:
            keys |= {
                "sepFalpha": {*range(self.f_states)},
                "sepFlogitRho": {0, 1},
                "sepFlogSd": {0, 1},
            }
        else:
            keys["logSdLogFsta"].update(self.f_sd)
            keys["itrans_rho"].update(range(settings.corFlag > 0 and self.f_states > 1))
        return [(name, key) for name, own in keys.items() for key in sorted(own) if key >= 0]

    def _values(self, setting: str) -> Array:
        """A value for a parameter that there is not is an error, unless data were left out."""
        values, given = (
            np.full(len(self.parameters), np.nan),
            cast(Values, getattr(self.settings, setting)),
        )
        whole = len(self.fleets) == len(self._names) + 1 and self.ages[-1] >= (
            self.settings.maxAge or 0
        )
        for name, own in given.items():
            keys = [str(key) for other, key in self.parameters if other == name]
            if not isinstance(own, dict):
                own = (
                    {str(k): x for k, x in enumerate(own)}
                    if isinstance(own, list)
                    else dict.fromkeys(keys or "0", own)
                )
            for key, value in own.items():
                if key in keys:
                    values[self.place[name, int(key)]] = value
                elif whole and not self._columns.start:
                    had = (
                        f"it has {', '.join(keys)}"
                        if keys
                        else "these settings have no such parameter"
                    )
                    raise SettingError((setting, name), f"has no key {key}; {had}")
        return values

    def _check_cells(self) -> None:
        for key, column in ("weights", 1), ("keyXtraSd", 0):
            for row in getattr(self.settings, key):
                if not 1 <= row[column] <= len(self._names) + 1:
                    known = f"they run from 1, the catch, to {len(self._names) + 1}"
                    raise SettingError(key, f"names fleet {row[column]:g}, but {known}")

    def by_cell(self, rows: Array, otherwise: float) -> Array:
        """(year, series), from rows of year, fleet, age and value. Other cells' are left out."""
        table = np.full((len(self.years), self.series), otherwise)
        year, number, age = rows.reshape(-1, 4)[:, :3].astype(int).T
        for fleet in self.fleets:
            column = np.where(fleet.ages.start < 0, 0, age - fleet.ages.start)
            own = (number == fleet.number) & (column >= 0) & (column < len(fleet.ages))
            own &= (year >= self.years.start) & (year < self.years.stop)
            table[year[own] - self.years.start, fleet.series.start + column[own]] = rows.reshape(
                -1, 4
            )[own, 3]
        return table
