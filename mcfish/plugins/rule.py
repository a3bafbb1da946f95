"""A harvest rule made from a function of one realisation's `Situation`."""

import functools
from typing import Any

import numpy as np
import xarray as xr

from mcfish.advice.points.settings import COMPUTED, THRESHOLDS
from mcfish.advice.rules.rule import AdviceSettings, Decision, RuleInputs
from mcfish.core.records import Array, Status
from mcfish.core.replicates import count_replicates, estimate_of_one
from mcfish.errors import InputError, suggest
from mcfish.formats.fit_dataset import estimate_dataset
from mcfish.formats.stock import Stock
from mcfish.plugins.plugin import FAULTS, Plugin, PluginSettings
from mcfish.plugins.results import WrongResult, on_axes


class Situation:
    """What a harvest rule knows of one realisation. Each part is worked out if it is asked for."""

    def __init__(self, now: RuleInputs, position: int) -> None:
        self._now, self._at = now, position

    def _own(self, values: Array) -> float:
        return float(values[self._at if len(values) > 1 else 0])

    @property
    def year(self) -> int:
        """The year that the advice is for."""
        return self._now.year

    @functools.cached_property
    def fit(self) -> xr.Dataset:
        """The assessment, as `mcfish.assess` returns one."""
        return estimate_dataset(estimate_of_one(self._now.fit, self._at), self._now.data)

    @functools.cached_property
    def stock(self) -> Stock:
        """The data that were assessed."""
        return Stock.of(self._now.data, self._at)

    @property
    def last_tac(self) -> float | None:
        return None if self._now.last_tac is None else self._own(self._now.last_tac)

    @property
    def current_f(self) -> float:
        return self._own(self._now.forecast.current_f)

    def point(self, name: str) -> float:
        """A reference point, such as "fmsy" or "b_lim"."""
        if name not in (names := (*COMPUTED, *THRESHOLDS)):
            raise InputError(f"unknown point '{name}'; {suggest(str(name), names)}")
        return self._own(self._now.points[name])

    def ssb(self, f: float) -> float:
        """The forecast SSB at spawning in `year`, under this mean F."""
        return self._own(self._now.forecast.ssb(np.full(1, float(f))))

    def catch(self, f: float) -> float:
        """The forecast catch in `year`, under this mean F."""
        return self._own(self._now.forecast.catch(np.full(1, float(f))))


class OwnRule(PluginSettings, AdviceSettings, extra="allow"):
    def decide(self, now: RuleInputs) -> Decision:
        """The function is not asked about a fit that has failed."""
        last = 1 if now.last_tac is None else len(now.last_tac)
        count = max(count_replicates(now.data), now.fit.n.shape[-1], last)
        asked = {"f": np.full(count, np.nan), "catch": np.full(count, np.nan)}
        messages = np.full(count, "", object)
        for at in np.flatnonzero(np.broadcast_to(now.fit.status, count) != Status.FAILED):
            try:
                name, value = _f_or_catch(self.call(Situation(now, int(at))))
                asked[name][at] = value
            except WrongResult as error:
                messages[at] = f"{self.plugin.name} {error}"
            except FAULTS as error:
                messages[at] = self.plugin.explain(error)
        return Decision(asked["f"], asked["catch"], ~np.isnan(asked["catch"]), messages)


def _f_or_catch(result: object) -> tuple[str, Array]:
    if not (isinstance(result, dict) and list(result) in (["f"], ["catch"])):
        raise WrongResult('returned neither {"f": ...} nor {"catch": ...}')
    (name,) = result
    return name, on_axes(result, name)


def settings_model(plugin: Plugin) -> type[OwnRule]:
    model: Any = type(plugin.name, (OwnRule,), {"__module__": __name__})
    model.plugin, model.seconds = plugin, plugin.seconds
    return model
