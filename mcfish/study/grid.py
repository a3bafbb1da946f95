"""Factors, and the scenarios that crossing them gives."""

import itertools
import json
import math
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from mcfish.core.settings import Key, SettingError, dotted, refuse_unknown, shown, under_key
from mcfish.errors import suggest
from mcfish.study.document import SCHEDULE_KEYS, Document, assign, parse_key

MAX_SCENARIOS = 100_000
MAX_FACTORS = 200

Label = str | int | float | bool
Change = tuple[Key, Any]
Levels = tuple[int, ...]
"""A scenario, as the position of its level in each factor."""

# A table with one of these keys is a whole value; any other only leads to the keys inside it.
_WHOLE_VALUE = {"model", *SCHEDULE_KEYS}


@dataclass(frozen=True)
class Factor:
    name: str
    labels: tuple[Label, ...]
    changes: tuple[tuple[Change, ...], ...]
    """What each level sets."""

    @property
    def keys(self) -> set[Key]:
        return {key for level in self.changes for key, _ in level}

    def always_sets(self, key: Key) -> bool:
        return all(any(_covers(own, key) for own, _ in level) for level in self.changes)


def _covers(outer: Key, inner: Key) -> bool:
    pairs = zip(outer, inner, strict=False)
    return len(outer) <= len(inner) and all(a in (b, "*") for a, b in pairs)


def _labels(values: list[Any]) -> tuple[Label, ...]:
    """Values of one simple kind label themselves. Any others are written out as text."""
    kinds = {type(value) for value in values}
    if kinds in ({bool}, {str}) or (kinds == {int} and max(map(abs, values)) < 2**63):
        return tuple(values)
    if kinds <= {int, float}:
        return tuple(map(float, values))
    return tuple(v if isinstance(v, str) else json.dumps(v, ensure_ascii=False) for v in values)


def _named_labels(names: list[str]) -> tuple[Label, ...]:
    """Levels that are all named by numbers are those numbers."""
    if all(re.fullmatch(r"-?(0|[1-9]\d{0,14})(\.\d+)?", name, re.ASCII) for name in names):
        numbers = _labels([json.loads(name) for name in names])
        if len(set(numbers)) == len(numbers):
            return numbers
    return tuple(names)


def _listed_factor(name: str, table: Document) -> Factor:
    refuse_unknown(table, ("set", "values"))
    paths, values = table.get("set"), table.get("values")
    paths = [paths] if isinstance(paths, str) else paths
    if not (isinstance(paths, list) and paths and all(isinstance(path, str) for path in paths)):
        raise SettingError(
            "set", f'should name a setting, such as "population.m", not {shown(paths)}'
        )
    if not isinstance(values, list) or not values:
        raise SettingError("values", f"should be a list of values, not {shown(values)}")
    labels, keys = _labels(values), [parse_key(path) for path in paths]
    if len(set(labels)) < len(labels):
        repeated = next(label for label, count in Counter(labels).items() if count > 1)
        raise SettingError("values", f"holds {shown(repeated)} twice")
    return Factor(name, labels, tuple(tuple((key, value) for key in keys) for value in values))


def _changes(table: Document, above: Key = ()) -> Iterator[Change]:
    """A quoted path is given its value. An unquoted one, which TOML nests, is followed first."""
    for name, value in table.items():
        key = (*above, name) if above else parse_key(name)
        leads_on = isinstance(value, dict) and value and len(key) == len(above) + 1
        whole_population = (
            key == ("population",) and leads_on and {"model", "years"} <= value.keys()
        )
        if leads_on and not (whole_population or (len(key) > 1 and _WHOLE_VALUE & value.keys())):
            yield from _changes(value, key)
        else:
            yield key, value


def _factor(name: str, table: object) -> Factor:
    if not re.fullmatch(r"[^\W\d_][\w-]{0,63}", name):
        raise SettingError((), "a factor's name should be letters, digits, _ and -, from a letter")
    if not isinstance(table, dict) or not table:
        example = '{ set = "population.m", values = [0.1, 0.2] }'
        raise SettingError((), f"should be like {example} or hold named levels, not {shown(table)}")
    if any(not isinstance(table.get(key, {}), dict) for key in ("set", "values")):
        return _listed_factor(name, table)
    for level, changes in table.items():
        if not isinstance(changes, dict):
            raise SettingError(
                level, f"a level should be a table of settings, not {shown(changes)}"
            )
    return Factor(
        name, _named_labels([*table]), tuple(tuple(_changes(each)) for each in table.values())
    )


class Grid:
    """The scenarios in order: the last factor varies fastest."""

    def __init__(self, table: object, sections: tuple[str, ...]) -> None:
        """`sections` are the parts of the study that a factor may change."""
        if not isinstance(table, dict):
            raise SettingError((), f"should be a table, not {shown(table)}")
        self.factors: list[Factor] = []
        if len(table.keys() - {"exclude"}) > MAX_FACTORS:
            raise SettingError((), f"has more factors than the limit of {MAX_FACTORS}")
        for name in (name for name in table if name != "exclude"):
            with under_key(name):
                self._add(_factor(name, table[name]), sections)
        count = math.prod(len(factor.labels) for factor in self.factors)
        if count > MAX_SCENARIOS:
            raise SettingError((), f"has {count:,} scenarios, over the limit of {MAX_SCENARIOS:,}")
        rules = table.get("exclude", [])
        excluded = [self._rule(rule) for rule in (rules if isinstance(rules, list) else [rules])]
        self.scenarios: list[Levels] = [
            levels
            for levels in itertools.product(*(range(len(factor.labels)) for factor in self.factors))
            if not any(all(levels[at] in chosen for at, chosen in rule) for rule in excluded)
        ]
        if not self.scenarios:
            raise SettingError("exclude", "leaves no scenario")

    def _add(self, factor: Factor, sections: tuple[str, ...]) -> None:
        for key in sorted(factor.keys):
            if key[0] not in sections:
                problem = f"a factor cannot set {dotted(key)}; {suggest(key[0], sections)}"
                raise SettingError((), problem)
        for earlier in self.factors:
            if earlier.keys and all(factor.always_sets(key) for key in earlier.keys):
                raise SettingError((), f"undoes all that the factor '{earlier.name}' sets")
        self.factors.append(factor)

    def _rule(self, rule: object) -> list[tuple[int, set[int]]]:
        """For each factor that an exclusion names, its position and those of the levels."""
        if not isinstance(rule, dict) or not rule:
            raise SettingError(
                "exclude", f"should hold tables of factors' levels, not {shown(rule)}"
            )
        with under_key("exclude"):
            return [self._positions(name, levels) for name, levels in rule.items()]

    def _positions(self, name: str, levels: object) -> tuple[int, set[int]]:
        names = [factor.name for factor in self.factors]
        if name not in names:
            raise SettingError(name, f"is not a factor; {suggest(name, names)}")
        labels = self.factors[names.index(name)].labels
        chosen = levels if isinstance(levels, list) else [levels]
        for level in (level for level in chosen if level not in labels):
            problem = f"has no level {shown(level)}; {suggest(str(level), map(str, labels))}"
            raise SettingError(name, problem)
        return names.index(name), {labels.index(level) for level in chosen}

    def controls(self, control: dict[str, Any]) -> list[int]:
        """For each scenario, the one with these levels that shares its others. Empty for none."""
        found = (self._positions(name, [level]) for name, level in control.items())
        fixed = {at: level for at, (level,) in found}
        if not fixed:
            return []
        numbers = {levels: number for number, levels in enumerate(self.scenarios)}
        wanted = [tuple(fixed.get(*each) for each in enumerate(own)) for own in self.scenarios]
        for number in (number for number, levels in enumerate(wanted) if levels not in numbers):
            raise SettingError((), f"the grid excludes the control of {self.describe(number)}")
        return [numbers[levels] for levels in wanted]

    def labels(self, scenario: int) -> dict[str, Label]:
        levels = zip(self.factors, self.scenarios[scenario], strict=True)
        return {factor.name: factor.labels[level] for factor, level in levels}

    def describe(self, scenario: int) -> str:
        return ", ".join(f"{name}={label}" for name, label in self.labels(scenario).items())

    def apply(self, document: Document, scenario: int) -> Document:
        for factor, level in zip(self.factors, self.scenarios[scenario], strict=True):
            for key, value in factor.changes[level]:
                document = assign(document, key, value)
        return document
