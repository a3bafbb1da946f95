"""What every estimator has in common: its interface and its result."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mcfish.assessment.observation_model import ObservationModel, from_log_residuals
from mcfish.assessment.settings import AssessmentSettings
from mcfish.core.equations import AGE, spawning_weight, sum_of_products
from mcfish.core.records import (
    ONE_CLASS,
    Array,
    Biology,
    Catchability,
    Data,
    Estimate,
    Labelled,
    Production,
    ResidualKind,
    Residuals,
    Status,
    Structure,
)
from mcfish.core.settings import SettingError, positions
from mcfish.core.surplus import bmsy_over_k
from mcfish.core.variables import CATALOGUE, Variable, declare
from mcfish.errors import InputError
from mcfish.numerics.arrays import mean
from mcfish.numerics.memory import Memory

_DATA_IN_WORDS = {
    "age": "data by age",
    "stage": "numbers of recruits and of older fish",
    "biomass": "data in weight, without ages",
}
USUAL_METHODS = {"age": "xsa", "stage": "csa", "biomass": "production"}


def usual_memory(data: Data, settings: AssessmentSettings) -> Memory:
    """That of a method which holds little but its data and its results."""
    return Memory.of(each=6 * count_cells(data) + 2 * count_index_values(data))


def count_cells(data: Data) -> int:
    return len(data.years) * len(data.ages)


def count_index_values(data: Data) -> int:
    """With each series laid out over all the years of the catch."""
    return len(data.years) * sum(index.values.shape[1] for index in data.indices)


@dataclass(frozen=True)
class Estimator:
    """A method of assessment. Its functions take data that have been through `select`."""

    settings: type[AssessmentSettings]
    fit: Callable[[Data, Any, bool], Estimate]
    """(data, settings, whether to add diagnostics). A failed fit is a status, not an exception."""
    check_form: Callable[[Data, Any], None]
    """The method's own part of `check`."""
    review: Callable[[Data, Any, Estimate], None]
    """Warns of whatever the reader of a single fit to real data should know."""
    seconds: Callable[[Data, Any], float]
    """The rough cost of one fit, for sizing tasks. Only the form of the data may matter."""
    log_se: tuple[str, ...] = ()
    """The quantities for which `fit` gives standard errors."""
    statistics: tuple[str, ...] = ()
    """The names that `fit` fills in `Estimate.statistics`, each a variable of the catalogue."""
    variables: tuple[Variable, ...] = ()
    """Its own entries for that catalogue."""
    needs_complete_catch: bool = True
    needs_index: bool = True
    structure: Structure = "age"
    """That of its estimates. Its data must have this structure or a finer one."""
    screen: Callable[[Data, Any], None] | None = None
    """Raises `InputError` for values in real data that it cannot use. By default, gaps at age."""
    refit: Callable[[Data, Any, Estimate, bool], Estimate] | None = None
    """(data, settings, the fit to an earlier year's data, whether to add diagnostics): as `fit`,
    but started from that one, where that saves time."""
    refit_share: float = 1.0
    """The rough cost of `refit`, as a share of `seconds`."""
    fit_peel: Callable[[Data, Any, int, Estimate, bool], Estimate] | None = None
    """(all the data, settings, years to leave out, the fit with one year more, whether to add
    diagnostics), for a method that has its own way to make a retrospective."""
    draw: Callable[[Data, Any, Estimate, Array], Estimate] | None = None
    """(data, settings, one fit with diagnostics, standard normals as (parameter, replicate)):
    a stock for each replicate, from parameters drawn from the covariance of that fit."""
    count_parameters: Callable[[Data, Any], int] | None = None
    """How many normals `draw` needs for each replicate. Only the form of the data may matter."""
    iterations: Callable[[Data, Any], Estimate] | None = None
    """Of a method that fits nothing: all the sets of estimates that came with the data."""
    log_residuals: bool = False
    """Whether its residuals are ln observed - ln fitted, so that data can be rebuilt from them."""
    observation_model: Callable[[Data, Any, Estimate], ObservationModel] | None = None
    """Of one fit with diagnostics. With `log_residuals` it can be left to follow from those."""
    weights: Callable[[Data, Any], Array] | None = None
    """Of each residual in its sum of squares, on the grid of `diagnosis.observations`.
    Raises `SettingError` if with these settings the fit is not the minimum of that sum."""
    first_age: Callable[[Data, Any], int] | None = None
    """The age of the data that is the first of its estimates, if it need not be the youngest."""
    pooled_indices: Callable[[Data, Any], Mapping[int, Array]] | None = None
    """By position, the indices as it fits them, where it may sum them over ages: each as
    (year from the first of the catch, class, replicate)."""
    real_data_keys: tuple[str, ...] = ()
    """Its settings that describe a real stock's data, and have no place in a self-test."""
    memory: Callable[[Data, Any], Memory] = usual_memory
    """The peak of `fit`, without its data. Only the form of the data may matter."""
    maxit_to_converge: int | None = None
    """For a stress test, where its default `maxit` is another program's and stops fits short."""
    in_lanes: bool = True
    """Whether it fits a pack of replicates at once, so that one costs as much time as all."""

    def __post_init__(self) -> None:
        declare(*self.variables)
        if undeclared := {*self.statistics, *self.log_se} - CATALOGUE.keys():
            raise LookupError(f"these results are not declared: {', '.join(sorted(undeclared))}")

    def check(self, data: Data, settings: AssessmentSettings) -> None:
        """Raise `InputError` if the settings cannot work on this form of data, whatever values."""
        finest_first = list(_DATA_IN_WORDS)
        if finest_first.index(data.structure) > finest_first.index(self.structure):
            raise SettingError(
                "method",
                f"{settings.method} needs {_DATA_IN_WORDS[self.structure]}, but there are only "
                f"{_DATA_IN_WORDS[data.structure]}; use {USUAL_METHODS[data.structure]}",
            )
        self.check_form(data, settings)

    def observations_of(
        self, data: Data, settings: AssessmentSettings, fit: Estimate
    ) -> ObservationModel:
        """How one fit, made with diagnostics, takes its data to have arisen."""
        if self.observation_model is not None:
            return self.observation_model(data, settings, fit)
        if not self.log_residuals:
            raise InputError(
                f"{settings.method} gives no residuals, from which to simulate indices"
            )
        return from_log_residuals(data, fit)


def true_ages(table: Data | Estimate) -> range:
    return table.ages[:-1] if table.plus_group else table.ages


def estimate_from(
    data: Data,
    settings: AssessmentSettings,
    *,
    n: Array,
    f: Array,
    survivors: Array,
    status: NDArray[Any],
    iterations: Array,
    log_se: Mapping[str, Array],
    details: Mapping[str, Labelled],
    statistics: Mapping[str, Labelled],
    residual_kind: ResidualKind = "log",
) -> Estimate:
    """Complete an age-based fit. Failed replicates are blanked in the arrays given.

    A fit with a gap in N or F has failed, whatever its search says.
    """
    with np.errstate(invalid="ignore", over="ignore"):
        sound = np.isfinite(n.sum(axis=(0, 1)) + f.sum(axis=(0, 1)) + survivors.sum(axis=0))
    status = np.where(sound, status, Status.FAILED)
    failed = status == Status.FAILED
    if failed.any():
        measures = (statistic.values for statistic in statistics.values())
        for values in (n, f, survivors, *log_se.values(), *measures):
            values[..., failed] = np.nan
    fbar_ages = settings.mean_f_ages(data.ages, data.plus_group)
    with np.errstate(invalid="ignore", over="ignore"):
        ssb = sum_of_products(n, spawning_weight(f, data.biology))
        biomass = sum_of_products(n, data.biology.stock_wt)
    ssb[:, failed] = biomass[:, failed] = np.nan
    estimate = Estimate(
        years=data.years,
        ages=data.ages,
        plus_group=data.plus_group,
        fbar_ages=fbar_ages,
        n=n,
        f=f,
        survivors=survivors,
        ssb=ssb,
        biomass=biomass,
        fbar=mean(f[:, positions(fbar_ages, data.ages)], AGE),
        recruits=n[:, 0],
        biology=data.biology,
        status=status.astype(np.uint8),
        iterations=iterations,
        log_se=log_se,
        statistics=statistics,
    )
    return with_details(estimate, details, residual_kind)


def biomass_estimate(
    years: range, biomass: Array, f: Array, status: NDArray[Any], iterations: Array
) -> Estimate:
    """`biomass` is (year + 1, replicate), and ends with that after the last year.

    Production is net of natural deaths, and all biomass counts as spawning on 1 January.
    """
    zeros, ones = np.zeros((len(years), 1, 1)), np.ones((len(years), 1, 1))
    return Estimate(
        years=years,
        ages=ONE_CLASS,
        plus_group=True,
        fbar_ages=ONE_CLASS,
        n=biomass[:-1, None],
        f=f[:, None],
        survivors=biomass[-1:],
        ssb=biomass[:-1],
        biomass=biomass[:-1],
        fbar=f,
        recruits=np.full(f.shape, np.nan),
        biology=Biology(zeros, ones, ones, ones, zeros, zeros),
        status=status.astype(np.uint8),
        iterations=iterations,
        structure="biomass",
    )


def production_of(msy: Array, k: Array, exponent: Array) -> Production:
    """Pella and Tomlinson's curve."""
    bmsy = k * bmsy_over_k(exponent)
    return Production(msy, msy / bmsy, bmsy, k, exponent)


def with_production(view: Estimate, own: Production) -> Estimate:
    """With that curve, its reference points, and the stock's history against them."""
    points = {
        "msy": Labelled((), own.msy, "maximum sustainable yield"),
        "fmsy": Labelled((), own.fmsy, "fishing mortality that gives MSY"),
        "bmsy": Labelled((), own.bmsy, "biomass that gives MSY"),
        "k": Labelled((), own.k, "carrying capacity"),
        "exponent": Labelled((), own.exponent, "exponent of the production curve"),
        "b_bmsy": Labelled(("year",), view.biomass / own.bmsy, "biomass on 1 January over BMSY"),
        "f_fmsy": Labelled(("year",), view.fbar / own.fmsy, "fishing mortality over FMSY"),
    }
    return replace(view, production=own, statistics=points | dict(view.statistics))


def with_details(
    estimate: Estimate, details: Mapping[str, Labelled], kind: ResidualKind = "log"
) -> Estimate:
    """With a method's diagnostics. Those with the names that all methods share become fields."""
    if not details:
        return estimate
    others = map(details.get, ("catch_residuals", "next_year_residuals", "ssb_residuals"))
    return replace(
        estimate,
        details=details,
        residuals=Residuals(kind, details["residuals"], *others),
        catchability=Catchability(*map(details.get, ("log_q", "q_power", "ssb_q_power"))),
    )
