"""A study as mcfish runs it: what to simulate, how often, and with which random numbers."""

import functools
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, Self

from pydantic import Field, model_validator

from mcfish.core.schedules.drawn import naming
from mcfish.core.settings import (
    Key,
    SettingError,
    Settings,
    Span,
    dotted,
    from_origin,
    parse,
    plain,
    refuse_unknown,
)
from mcfish.errors import InputError
from mcfish.plugins.plugin import Plugin
from mcfish.study.builder import ScenarioBuilder
from mcfish.study.document import Document, assign, check_plain, first_difference, parse_key
from mcfish.study.draws import DrawsFile
from mcfish.study.faults import StressRecord
from mcfish.study.grid import Grid
from mcfish.study.scenario import Scenario
from mcfish.study.search import Rules, SearchSettings
from mcfish.study.sections import (
    SECTIONS,
    changes_method,
    check_reaches_stocks,
    with_own_keys_apart,
)

MAX_REPLICATES = 10_000_000
MAX_REALISATIONS = 1_000_000_000


class OutputSettings(Settings):
    by_age: bool = True
    """False leaves the arrays by age out of the store."""


class SourceFit(Settings):
    """The fit that is a stock's truth, for reports to show beside it."""

    stock: str = ""
    """Its name, in a study of several."""
    method: str
    years: Span
    until: int
    """The last of them in which it is the truth."""
    ssb: list[float]
    """By year, as is `fbar`. Below zero is unknown."""
    fbar: list[float]

    @model_validator(mode="after")
    def _whole(self) -> Self:
        if not len(self.ssb) == len(self.fbar) == len(self.years):
            raise SettingError((), "should have an ssb and an fbar for each of its years")
        return self


class SourceStock(Settings):
    """The real stock that a study was conditioned on."""

    stock: str
    checksums: dict[str, str] = Field(default_factory=dict)
    fits: list[SourceFit] = Field(default_factory=list)


class StudyHeading(Settings):
    """The keys that hold for every scenario."""

    title: str = ""
    seed: int = Field(1, ge=0, lt=2**63)
    replicates: int = Field(100, ge=1, le=MAX_REPLICATES)
    control: dict[str, Any] = Field(default_factory=dict)
    """Levels of factors. A scenario's control has these, and shares its other levels."""
    output: OutputSettings = OutputSettings()
    source: SourceStock | None = None
    draws: DrawsFile | None = None
    stress: StressRecord | None = None
    search: SearchSettings | None = None
    conditioning: dict[str, Any] = Field(default_factory=dict)
    """Read only by `mcfish init --from`."""


KEYS = (*StudyHeading.model_fields, *SECTIONS, "grid")


class Experiment:
    """A study file with its grid laid out. Users hold it through a `Study`."""

    def __init__(self, document: Document, name: str = "study", origin: str = "study") -> None:
        self.document = document
        self.name = name
        self.origin = origin
        """What messages call the study."""
        with from_origin(origin):
            check_plain(document)
            refuse_unknown(document, KEYS)
            own = {
                key: value for key, value in document.items() if key in StudyHeading.model_fields
            }
            heading = parse(StudyHeading, own)
        with from_origin(origin, "grid"):
            self.grid = Grid(document.get("grid", {}), SECTIONS)
        if len(self) * heading.replicates > MAX_REALISATIONS:
            raise InputError(
                f"{origin}: replicates: {heading.replicates:,} for each of {len(self):,} scenarios "
                f"is over the limit of {MAX_REALISATIONS:,} realisations"
            )
        self.title, self.seed = heading.title or name, heading.seed
        self.replicates, self.output = heading.replicates, heading.output
        self.checksums = heading.source.checksums if heading.source else {}
        self.fits = heading.source.fits if heading.source else []
        self.control, self._draws = heading.control, heading.draws
        with from_origin(origin, "control"):
            self._controls = self.grid.controls(self.control)
        with from_origin(origin, "search"):
            self.rules = Rules.of(self.grid, heading.search) if heading.search else None
            """Those to search among, if the study has a search."""
        self._builder = ScenarioBuilder(document, self.grid)

    def __len__(self) -> int:
        return len(self.grid.scenarios)

    def scenario(self, index: int) -> Scenario:
        scenario = self._build(index)
        return (
            replace(scenario, control=self._build(self._controls[index]))
            if self._controls
            else scenario
        )

    def _build(self, index: int) -> Scenario:
        try:
            with naming(self._draws.tables if self._draws else dict):
                return self._builder.build(index)
        except SettingError as error:
            varies = any(key[:1] == error.key[:1] for f in self.grid.factors for key in f.keys)
            place = f" (in scenario {index}: {self.grid.describe(index)})"
            raise InputError(f"{self.origin}: {error}{place if varies or index else ''}") from None

    @functools.cached_property
    def scenarios(self) -> list[Scenario]:
        """Every scenario, checked."""
        with from_origin(self.origin):
            for factor in self.grid.factors:
                for key in sorted(factor.keys):
                    check_reaches_stocks(self.document, key, f"the factor '{factor.name}'")
        scenarios = [self.scenario(index) for index in range(len(self))]
        if self.rules:
            with from_origin(self.origin, "search"):
                self.rules.check(scenarios)
        return scenarios

    @functools.cached_property
    def plugins(self) -> list[Plugin]:
        """The user's own functions that it names."""
        stocks = (stock for scenario in self.scenarios for stock in scenario.stocks.values())
        return list({plugin.key: plugin for stock in stocks for plugin in stock.plugins}.values())

    def difference_from(self, other: "Experiment", *, in_any_order: bool = False) -> str | None:
        """Why `other` might give other results, whatever its title and number of replicates.

        Some settings pick a table by its position, so their order counts unless `in_any_order`.
        """

        def outline(study: Experiment) -> Document:
            factors = {factor.name: list(factor.labels) for factor in study.grid.factors}
            return {
                "seed": study.seed,
                "control": study.control,
                "output": study.output.dump(),
                "draws": study._draws and study._draws.sha256,
                "grid": factors | {"order": list(factors)},
            }

        if difference := first_difference(outline(other), outline(self)):
            return difference
        if other.grid.scenarios != self.grid.scenarios:
            return "grid.exclude differs"
        found = (first_difference(there, here) for there, here in self._beside(other))
        difference = next(filter(None, found), None)
        if difference or in_any_order:
            return difference
        return next(iter(self.reordered_from(other).values()), None)

    def reordered_from(self, other: "Experiment") -> dict[int, str]:
        """By scenario, the first tables that a study of equal settings has in another order."""
        found = (_first_reordering(there, here) for there, here in self._beside(other))
        return {index: change for index, change in enumerate(found) if change}

    def _beside(self, other: "Experiment") -> Iterator[tuple[Document, Document]]:
        """The settings of each scenario there and here, or none if they are written alike."""
        texts = [
            [repr(each.document.get(key)) for key in (*SECTIONS, "grid")] for each in (other, self)
        ]
        for index in range(len(self) if texts[0] != texts[1] else 0):
            yield other.scenario(index).dump(), self.scenario(index).dump()


def _first_reordering(there: object, here: object, key: Key = ()) -> str | None:
    if isinstance(there, list) and isinstance(here, list):
        there, here = dict(enumerate(there)), dict(enumerate(here))
    if not (isinstance(there, dict) and isinstance(here, dict)):
        return None
    orders = [[name for name in each if name in there and name in here] for each in (there, here)]
    if orders[0] != orders[1]:
        first, second = (", ".join(order) for order in orders)
        return f"the order of {dotted(key)} is {first} there and {second} here"
    found = (_first_reordering(there[name], here[name], (*key, name)) for name in orders[0])
    return next(filter(None, found), None)


def with_changes(document: Document, changes: Mapping[str, Any], origin: str) -> Document:
    """The document with each key, a dotted path, set to its value."""
    with from_origin(origin):
        keys = [parse_key(path) for path in changes]
        if any(map(changes_method, keys)):
            document = with_own_keys_apart(document)
        for key, value in zip(keys, changes.values(), strict=True):
            check_reaches_stocks(document, key, "the change")
            document = assign(document, key, plain(value))
    for factor in Experiment(document, origin=origin).grid.factors:
        for key in filter(factor.always_sets, keys):
            raise InputError(
                f"{origin}: setting {dotted(key)} has no effect, as the factor '{factor.name}' "
                f"sets it in every scenario; change grid.{factor.name}, or set that to false"
            )
    return document
