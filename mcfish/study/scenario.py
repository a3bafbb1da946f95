"""One cell of a study's grid: its stocks, and what joins them."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from mcfish.advice.advise import ADVISED, JUDGED
from mcfish.advice.loop import LoopSettings
from mcfish.advice.points.settings import PointSettings
from mcfish.advice.rules.rule import AdviceSettings
from mcfish.assessment.settings import AssessmentSettings
from mcfish.assessors.assessor import Assessor
from mcfish.assessors.registry import assessor_of
from mcfish.core.pooling import Window
from mcfish.core.settings import Key, Settings
from mcfish.core.variables import AGAINST_A_CONTROL, OF_A_LOOP, stored_names
from mcfish.diagnostics.studies import DiagnosticSettings
from mcfish.numerics.lanes import WIDTH
from mcfish.numerics.memory import Memory
from mcfish.observation.ageing import Ageing
from mcfish.observation.biology import BiologySampling
from mcfish.observation.indices import Survey
from mcfish.observation.mixed_survey import MixedSurvey
from mcfish.observation.observe import IndexForm, Monitoring
from mcfish.plugins.plugin import Plugin, PluginSettings
from mcfish.population.operating_model import OperatingSettings, stock_key
from mcfish.population.settings import PopulationSettings
from mcfish.study.document import Document
from mcfish.study.sections import STOCK_SECTIONS, Fleet


@dataclass(frozen=True)
class StockPlan:
    """A fishery, how it is monitored and assessed, and the population that it is compared with."""

    name: str
    """Empty in a study of one stock."""
    population: PopulationSettings
    fleets: Mapping[str, Fleet]
    surveys: Mapping[str, Survey]
    ageing: Mapping[str, Ageing]
    biology: BiologySampling
    assessment: AssessmentSettings
    reference_points: PointSettings | None
    advice: AdviceSettings | None
    loop: LoopSettings | None
    diagnostics: DiagnosticSettings | None
    window: Window
    """The years and ages that are assessed."""
    indices: tuple[str, ...]
    """The names of the indices that are assessed."""
    index_forms: tuple[IndexForm, ...]
    """Those of its own surveys and fleets, assessed or not."""
    data_years: range
    """The last data year of each assessment."""
    seconds: float
    """The rough CPU time of one replicate."""
    lane_seconds: float
    """The part of that which an empty lane of a pack of replicates costs too."""
    memory: Memory

    @property
    def key(self) -> Key:
        return stock_key(self.name)

    @property
    def monitoring(self) -> Monitoring:
        return Monitoring(self.fleets, self.surveys, self.ageing, self.biology, self.key)

    @property
    def assessor(self) -> Assessor[Any]:
        return assessor_of(self.assessment)

    @property
    def plugins(self) -> list[Plugin]:
        tables: list[Any] = [self.assessment, self.advice]
        return [table.plugin for table in tables if isinstance(table, PluginSettings)]

    @property
    def fbar_ages(self) -> range:
        """Those of the true mean F. Without ages it is the F of the last class."""
        if self.population.structure != "age":
            return self.window.ages[-1:]
        return self.assessment.mean_f_ages(self.window.ages, self.window.pool)

    def latest_known(self, data_year: int) -> int:
        """The last year of which the assessment of the catches up to `data_year` may see any."""
        last = self.population.years[-1]
        return min(self.loop.latest_known(data_year), last) if self.loop else last

    def index_ends(self, data_year: int) -> dict[str, int]:
        """The last year that it has of each index with a lead."""
        leads = self.monitoring.leads if self.loop else {}
        return {
            name: min(data_year + lead, self.latest_known(data_year))
            for name, lead in leads.items()
            if name in self.indices
        }

    def assessed_after(self, data_year: int) -> int:
        """The year that must have been lived through before it is made."""
        own = min(data_year + self.assessor.lead, self.latest_known(data_year))
        return max([own, *self.index_ends(data_year).values()])

    @property
    def forecast_year(self) -> int | None:
        """Without a loop: the year after the TAC's, if the population lasts that long."""
        if self.advice is None or self.loop is not None:
            return None
        year = self.window.years[-1] + self.advice.intermediate_year + 2
        return year if year in self.population.years else None

    def extra_outputs(self, has_control: bool) -> list[str]:
        """The names of the results that only some studies have."""
        points, advises = self.reference_points, self.advice is not None and self.loop is None
        names = stored_names(*(points.quantities if points else ()), *(ADVISED if advises else ()))
        if points and points.needs_own_fit:
            names.append("reference_status")
        if advises:
            names += ["advised_effort", *JUDGED]
            names += [variable.name for variable in AGAINST_A_CONTROL if has_control]
        names += self.assessor.outputs
        if self.loop or self.forecast_year:
            names += stored_names("forecast_ssb")
        if self.loop:
            names += [variable.name for variable in OF_A_LOOP]
            names += ["start_index_ssq"] if "index_ssq" in names else []
        if self.plugins:
            names.append("message")
        return names + (self.diagnostics.outputs if self.diagnostics else [])

    def dump(self) -> Document:
        return _dump({name: getattr(self, name) for name in STOCK_SECTIONS})


@dataclass(frozen=True)
class Scenario:
    index: int
    stocks: Mapping[str, StockPlan]
    operating: OperatingSettings
    mixed_surveys: Mapping[str, MixedSurvey]
    history_key: str
    """Equal for scenarios whose true populations are the same."""
    has_real_source: bool
    """Whether the study was conditioned on real stocks, and so is in their units."""
    control: "Scenario | None" = None
    """The scenario whose assessment this one's advice is judged on, besides the truth."""

    @property
    def stock(self) -> StockPlan:
        """The first, or only, stock. All have the same years and ages."""
        return next(iter(self.stocks.values()))

    @property
    def last_year(self) -> int:
        """The last that is assessed in every stock."""
        return min(stock.data_years[-1] for stock in self.stocks.values())

    @property
    def is_closed_loop(self) -> bool:
        return any(stock.loop for stock in self.stocks.values())

    @property
    def seconds(self) -> float:
        return sum(stock.seconds for stock in self.stocks.values())

    def block_seconds(self, replicates: int) -> float:
        idle = -replicates % WIDTH * sum(stock.lane_seconds for stock in self.stocks.values())
        return replicates * self.seconds + idle

    @cached_property
    def memory(self) -> Memory:
        """With that of its control, which is worked out while its own results are held."""
        own = sum((stock.memory for stock in self.stocks.values()), Memory())
        if self.control is None or not any(stock.advice for stock in self.stocks.values()):
            return own
        other = self.control.memory
        return Memory(max(own.shared, other.shared), own.each + other.each)

    @property
    def extra_outputs(self) -> tuple[str, ...]:
        stocks = self.stocks.values()
        return tuple(
            name for stock in stocks for name in stock.extra_outputs(self.control is not None)
        )

    def dump(self) -> Document:
        """The scenario as a study file, with every default filled in."""
        if "" in self.stocks:
            return self.stock.dump() | _dump({"mixed_surveys": self.mixed_surveys})
        unit_of = self.operating.unit_of
        stocks = {
            name: {"unit": unit_of[name], **each.dump()} for name, each in self.stocks.items()
        }
        shared = {"mixing": self.operating.mixing, "mixed_surveys": self.mixed_surveys}
        return {"stocks": stocks} | _dump(shared)


def _dump(sections: Mapping[str, Any]) -> Document:
    return {
        name: section.dump() if isinstance(section, Settings) else _dump(section)
        for name, section in sections.items()
        if section
    }
