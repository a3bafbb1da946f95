"""Numbers, lists and scenarios in sentences."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import xarray as xr

from mcfish.stats.formatting import level_text, levels_text
from mcfish.stats.reading import factor_names

_MOST_DECIMALS = 6


@dataclass(frozen=True)
class CountedUnit:
    scale: float = 1
    suffix: str = ""
    gap_suffix: str = ""
    """The unit of a difference."""
    sign: str = ""
    decimals: int = 1

    def of(self, value: float, se: float = math.nan) -> str:
        """Such as "+2.4% (±0.1)"."""
        return self._text(value, se, self.sign, self.suffix)

    def gap(self, value: float, se: float) -> str:
        return self._text(abs(value), se, "", self.gap_suffix)

    def _text(self, value: float, se: float, sign: str, suffix: str) -> str:
        value, se = value * self.scale, se * self.scale
        # Enough decimals that a standard error, or a value with none, does not read as zero.
        finest = se if se > 0 else abs(value)
        needed = -math.floor(math.log10(finest * 1.05)) if 1e-7 < finest < math.inf else 0
        decimals = min(max(self.decimals, needed), _MOST_DECIMALS)
        form = f",.{decimals}f" if abs(value) < 1e9 else ".2e"
        error = f" (±{se:{form}})" if se > 1e-7 else ""
        return f"{value:{sign if value else ''}z{form}}{suffix}{error}"


SHARE = CountedUnit(100, "%", " percentage points")
SIGNED_SHARE = CountedUnit(100, "%", " percentage points", "+")


def count_of(count: int | np.integer, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def some_of(count: int | np.integer, total: int | np.integer, noun: str) -> str:
    """Such as "2 of 6 scenarios" or "all 6 scenarios"."""
    if total == 1 and count == 1:
        return f"the one {noun}"
    if count == total:
        return f"both {noun}s" if total == 2 else f"all {total:,} {noun}s"
    return f"{count:,} of {count_of(total, noun)}"


def listed(items: Iterable[str]) -> str:
    *most, last = items
    return f"{', '.join(most)} and {last}" if most else last


def levels_of(ds: xr.Dataset) -> dict[str, list[str]]:
    """Each factor's level in each scenario, for the factors that vary."""
    varying = (name for name in factor_names(ds) if ds[name].dims == ("scenario",))
    return {name: list(map(level_text, ds[name].values.tolist())) for name in varying}


def scenario_name(ds: xr.Dataset, at: int | np.integer) -> str:
    """Such as "scenario 3 (reporting = hidden, cv = 0.1)", from its position in `ds`."""
    levels = levels_text({name: each[at] for name, each in levels_of(ds).items()})
    return f"scenario {ds['scenario'].values[at]}" + (f" ({levels})" if levels else "")


def stocks_of(ds: xr.Dataset) -> Iterator[tuple[str, xr.Dataset]]:
    """Each stock's name and results. A study's only stock has no name."""
    if "stock" not in ds.dims:
        yield "", ds
        return
    for at, name in enumerate(ds["stock"].values.tolist()):
        yield str(name), ds.isel(stock=at)


def about(stock: str, text: str) -> str:
    return f"{stock}: {text}" if stock and text else text
