"""The history of a unit, written down as its years pass."""

from collections.abc import Mapping
from dataclasses import fields, is_dataclass, replace
from typing import Any

import numpy as np

from mcfish.core.equations import AGE
from mcfish.core.pooling import weighted_mean
from mcfish.core.records import Areas, Array, Biology, Fishery, Lengths, Truth
from mcfish.core.replicates import with_rows
from mcfish.core.settings import Key, positions
from mcfish.numerics.arrays import ratio, stack, total
from mcfish.population.settings import PopulationSettings
from mcfish.population.unit import Conditions, Year

# A truth that is written down as its years pass, so that no year is worked out twice.


def extended(history: Truth | None, latest: Truth, years: range) -> Truth:
    """The truth over all `years`, with NaN in those after `latest`.

    The arrays of `history` are filled in place, so its years to come do not stay NaN.
    """
    if latest.years == years:
        return latest
    rows = positions(latest.years, years)

    def join(past: Any, new: Any) -> Any:
        if isinstance(new, np.ndarray):
            return with_rows(past, rows, new, len(years))
        if isinstance(new, Mapping):
            return {key: join(past and past[key], each) for key, each in new.items()}
        if is_dataclass(new) and not isinstance(new, type):
            parts = vars(new).items()
            return type(new)(
                **{key: join(past and getattr(past, key), each) for key, each in parts}
            )
        return new

    return replace(join(history, latest), years=years)


def truth_in(truth: Truth, years: range) -> Truth:
    """Those years of it. Nothing is copied."""
    rows = positions(years, truth.years)

    def cut(whole: object) -> Any:
        if isinstance(whole, np.ndarray):
            return whole[rows]
        if isinstance(whole, Mapping):
            return {key: cut(part) for key, part in whole.items()}
        if is_dataclass(whole) and not isinstance(whole, type):
            return type(whole)(**cut(vars(whole)))
        return whole

    return replace(cut(truth), years=years)


# What became of one unit, year by year, and the records that are made from it.


_OF_STOCK = [each.name for each in fields(Biology) if each.name != "catch_wt"]


class History:
    """Each year is copied in while it is still in the processor's cache, and not kept besides."""

    def __init__(self, settings: PopulationSettings, conditions: Conditions) -> None:
        self._settings, self._conditions = settings, conditions
        self._tables: dict[str, Array] = {}
        self._lengths: Lengths | None = None
        self.passed = 0
        """How many years it holds."""

    def enter(self, year: Year) -> None:
        rates, outcome, by_area = year.rates, year.outcome, self._conditions.by_area
        self._lengths = lengths = rates.lengths
        entries = {
            "n": by_area(year.n),
            "survivors": by_area(outcome.survivors),
            "ssb": total(year.spawners, AGE),
            "f": outcome.f,
            "fleet_f": year.f,
            "catch_n": outcome.catch_n,
            "catch_wt": weighted_mean(rates.catch_wt, outcome.catch_n, axis=1),
            "catch_length": rates.catch_length,
            "length": lengths and lengths.in_stock,
            "mature": lengths and lengths.mature,
            "recruited": rates.recruited,
            **{name: getattr(rates.biology, name) for name in _OF_STOCK},
        }
        for name, values in entries.items():
            if isinstance(values, np.ndarray):
                self._table_for(name, values.shape)[self.passed] = values
        self.passed += 1

    def _table_for(self, name: str, shape: tuple[int, ...]) -> Array:
        """A table is widened in the first year whose values differ between replicates."""
        old = self._tables.get(name)
        if old is not None and old.shape[1:] != shape:
            shape = np.broadcast_shapes(old.shape[1:], shape)
        if old is None or old.shape[1:] != shape:
            self._tables[name] = np.empty((len(self._settings.years), *shape))
            if old is not None:
                self._tables[name][: self.passed] = old[: self.passed]
        return self._tables[name]

    def ssb(self, y: int) -> Array:
        return self._tables["ssb"][y]

    def _since(self, first: int) -> dict[str, Array]:
        return {name: table[first : self.passed] for name, table in self._tables.items()}

    def fisheries(self, since: int) -> dict[Key, Fishery]:
        """What each fleet has taken from this unit, in the years from position `since` on."""
        held, rows = self._since(since), slice(since, self.passed)
        catch, length = held["catch_n"], held.get("catch_length")
        return {
            key: Fishery(
                catch_n=total(catch[:, at], axis=1),
                catch_wt=held["catch_wt"][:, at],
                effort=pressure.effort[rows]
                * ratio(held["fleet_f"][:, at : at + 1], pressure.f[rows], otherwise=1.0),
                catch_by_season=catch[:, at],
                length=None if length is None else length[:, at],
            )
            for at, (key, pressure) in enumerate(self._conditions.pressures.items())
        }

    def truth(self, fleets: dict[str, Fishery], since: int) -> Truth:
        """The unit in those years, beside the fleets of the stock that it is compared with."""
        settings, held = self._settings, self._since(since)
        weights, catches = (
            stack([getattr(fleet, name) for fleet in fleets.values()])
            for name in ("catch_wt", "catch_n")
        )
        return Truth(
            years=settings.years[since : self.passed],
            ages=settings.ages,
            plus_group=settings.plus_group,
            n=total(held["n"], axis=1),
            f=held["f"],
            survivors=total(held["survivors"], axis=1),
            ssb=held["ssb"],
            biology=Biology(
                **{name: held[name] for name in _OF_STOCK},
                catch_wt=weighted_mean(weights, catches, 0),
            ),
            fleets=fleets,
            areas=Areas(settings.area_names, held["n"], held["survivors"]),
            lengths=self._lengths
            and replace(self._lengths, in_stock=held["length"], mature=held["mature"]),
            structure=settings.structure,
            recruited=held.get("recruited"),
        )
