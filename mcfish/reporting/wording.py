"""Numbers and scenarios in sentences, and comparisons that claim only what is clear."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

from mcfish.core.records import Array
from mcfish.stats.contrasts import Contrast, Effect, Means, effects, pairs_among
from mcfish.stats.formatting import capitalised, level_text, levels_text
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


@dataclass(frozen=True)
class Measure:
    """Something that each replicate of one stock has a value of."""

    ds: xr.Dataset
    name: str
    """Such as "the bias in SSB"."""
    means: Means
    unit: CountedUnit
    scaled: bool = False
    """Whether its errors are over the mean truth, for want of relative ones."""

    @cached_property
    def effects(self) -> list[Effect]:
        return effects(self.means, {**levels_of(self.ds)})

    @property
    def known(self) -> list[int]:
        return np.flatnonzero(self.means.known).tolist()

    @property
    def sizes(self) -> Array:
        """How far each scenario is from zero."""
        return np.where(self.means.known, np.abs(self.means.mean), np.nan)

    def value(self, at: int) -> str:
        return self.unit.of(self.means.mean[at], self.means.se[at])

    def is_clear(self, effect: Effect) -> bool:
        return self.means.is_clear(effect.change, effect.pairs * len(self.effects))


def extremes(measure: Measure) -> str:
    """The scenarios furthest from zero and nearest to it."""
    name, known, means = capitalised(measure.name), measure.known, measure.means
    if len(known) < 2:
        return "".join(f"{name} is {_alone(measure, at)}." for at in known)
    low, high = (pick(known, key=lambda at: means.mean[at]) for pick in (min, max))
    if measure.value(low) == measure.value(high):
        return f"{name} is {measure.value(low)} in every scenario that has a result."
    ends = [int(pick(measure.sizes)) for pick in (np.nanargmax, np.nanargmin)]
    gaps = [means.gaps_from(at, np.where(means.mean < 0, -1.0, 1.0)) for at in ends]
    among = pairs_among(len(known))
    if ends[0] == ends[1] or not any(means.is_clear(g[at], among) for g in gaps for at in known):
        verdict = (
            "Its size is the same" if means.single else "These replicates cannot rank its size"
        )
        return f"{name} runs from {measure.value(low)} to {measure.value(high)}. {verdict}."
    most, least = (_end(measure, at, own) for at, own in zip(ends, gaps, strict=True))
    return f"{name} is largest in {most}. It is smallest in {least}."


def largest(measure: Measure) -> tuple[int, str]:
    """The position of the scenario with the greatest mean, and words for it and its rivals."""
    at = max(measure.known, key=lambda each: measure.means.mean[each])
    return at, _end(measure, at, measure.means.gaps_from(at, np.ones(len(measure.means.n))))


def _alone(measure: Measure, at: int) -> str:
    means = measure.means
    where = f" in {scenario_name(measure.ds, at)}" if len(means.n) > 1 else ""
    unclear = measure.unit.sign and not means.single and not means.is_clear(means.of(at))
    return measure.value(at) + where + (", within Monte Carlo error of zero" if unclear else "")


def _end(measure: Measure, at: int, gaps: list[Contrast]) -> str:
    """A scenario and its value, with the others that could as well have had its place."""
    others = [each for each in measure.known if each != at]
    ties = [other for other in others if not measure.means.is_clear(gaps[other], len(others))]
    text = f"{scenario_name(measure.ds, at)}, at {measure.value(at)}"
    if not ties:
        return text
    one = len(ties) == 1
    who = f"scenario {measure.ds['scenario'].values[ties[0]]}" if one else f"{len(ties):,} others"
    if measure.means.single:
        return f"{text}, level with {who}"
    return f"{text}, though {who} {'is' if one else 'are'} too close to tell apart"


def factors(measure: Measure) -> str:
    """Which factor matters most, and by how much. With one factor, `extremes` has said it."""
    if len(levels_of(measure.ds)) < 2 or not measure.effects:
        return ""
    clear = [effect for effect in measure.effects if measure.is_clear(effect)]
    if not clear:
        changes = "changes" if measure.means.single else "clearly changes"
        return f"Averaged over the others, no factor {changes} {measure.name}."
    return " ".join([*_leaders(measure, clear), *_unclear(measure)])


def _leaders(measure: Measure, clear: list[Effect]) -> Iterator[str]:
    first, rest = clear[0], clear[1:2]
    rivals = [effect for effect in measure.effects if effect is not first]
    if rivals and all(_outweighs(measure, first, rival) for rival in rivals):
        yield (
            f"Over the levels tried, the factor that matters most for {measure.name} "
            f"is {first.factor}."
        )
    elif rivals:
        yield f"No one factor clearly matters most for {measure.name}."
    else:
        yield f"Only the factor {first.factor} can be compared for {measure.name}."
    changes = (_change(measure, each) for each in (first, *rest))
    yield f"Other factors being equal, on average it goes {'; and '.join(changes)}."


def _change(measure: Measure, effect: Effect) -> str:
    """With both ends, as a lower bias can be a worse one."""
    sides = effect.weights < 0, effect.weights > 0
    low, high = (measure.unit.of(measure.means.mean[side].mean()) for side in sides)
    size = measure.unit.gap(effect.change.value, effect.change.se)
    return (
        f"from {low} with {effect.factor} = {effect.low} to {high} with {effect.high}, "
        f"a difference of {size}"
    )


def _outweighs(measure: Measure, first: Effect, second: Effect) -> bool:
    sizes = [each.weights * np.sign(each.change.value) for each in (first, second)]
    lead = measure.means.weighted(sizes[0] - sizes[1])
    return lead.value > 0 and measure.means.is_clear(lead, first.pairs * second.pairs)


def _unclear(measure: Measure) -> Iterator[str]:
    names = [effect.factor for effect in measure.effects if not measure.is_clear(effect)]
    if names:
        who = listed(names) if len(names) < 5 else count_of(len(names), "other factor")
        verdict = "is nil" if measure.means.single else "cannot be told from Monte Carlo error"
        yield f"The average effect of {who} {verdict}."
