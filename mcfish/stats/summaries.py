"""The headline statistics of a study, as tidy tables."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from mcfish.core.variables import SIZES
from mcfish.errors import InputError
from mcfish.stats.classes import effort_deviation, has_classes, has_efforts, misclassification
from mcfish.stats.errors import TRUTH_COUNTS, bias, median_abs_error, quantiles, rmse, scaled_bias
from mcfish.stats.management import median_ratio, performance, risk
from mcfish.stats.outputs import STATUS_COUNTS
from mcfish.stats.periods import Periods
from mcfish.stats.reading import (
    CLASSES,
    by_scenario,
    check_quantity,
    check_results,
    factor_names,
    fits_in_memory,
    is_closed_loop,
    labels_for,
    quantity_names,
    read_if_small,
    with_dims,
)
from mcfish.stats.samples import Years, in_years, shown_years, study_control

T = TypeVar("T")

MISCLASSIFICATION, EFFORT = OUTCOMES = "misclassification", "effort_deviation"
"""What a summary can show besides the relative errors of quantities."""

_OF_THE_STOCK = ("ssb", "fbar", "recruits", "abundance", "msy", "b_bmsy", "f_fmsy")
HEADLINE = (*_OF_THE_STOCK, "target_f", "tac", "tac_year_ssb")
_TAILS = {"error_q05": 0.05, "error_q95": 0.95}
_COUNTS = ("n", *STATUS_COUNTS.values())
_SOME_ROWS = ("control_scenario", "n_reference_failed", "n_scaled", *TRUTH_COUNTS)
"""Whole numbers that must stay whole beside the empty cells of other rows."""
_BRIEF = ("mean_bias", "mean_bias_se", "error_sd")


@dataclass(frozen=True)
class Summary:
    title: str
    factors: dict[str, str]
    """Each factor's name, and the column that holds its levels."""
    axes: tuple[str, ...]
    """The columns, such as age, that divide some quantity's rows further."""
    table: pd.DataFrame
    """One row for each quantity, scenario and place on the axes."""
    control: dict[str, object] | None
    """The levels that OUTCOMES are compared with, or None for the truth."""


def summarise(
    ds: xr.Dataset,
    quantities: Sequence[str] | None = None,
    year: int | None = None,
    *,
    brief: bool = False,
) -> Summary:
    """Relative errors in `year`, or in each scenario's last assessed year.

    A study with reference points also has OUTCOMES, against its control if it names one.
    `brief` keeps to the mean, its standard error, the spread and the counts, which are quickest.
    """
    check_results(ds)
    chosen = _chosen(ds, quantities)
    names = [name for name in chosen if name not in OUTCOMES]
    factors = factor_names(ds)
    control = study_control(ds)
    if "scenario" not in ds.dims:
        ds = with_dims(ds, "scenario")
    levels = {name: by_scenario(ds, name) for name in factors}
    years = shown_years(ds, year)
    dated = {
        name: "year" in ds[f"{name}_est"].dims or "year" not in ds.dims
        for name in quantity_names(ds)
    }

    statuses = read_if_small(in_years(ds, years))

    def errors(name: str) -> xr.Dataset:
        narrow = in_years(ds, years, f"{name}_true", f"{name}_est")
        if fits_in_memory(narrow):
            # Each stored chunk is a file, and reading files is most of the work on a large grid.
            narrow = narrow.assign(statuses.data_vars).compute()
        result = _statistics(narrow, name, brief).compute()
        if not any(result[count].any() for count in TRUTH_COUNTS):
            return result.drop_vars(TRUTH_COUNTS)
        scaled = scaled_bias(narrow, name).compute()
        return result.assign(scaled.drop_vars(_COUNTS).assign(n_scaled=scaled["n"]))

    # One quantity at a time, as the task graph is most of the memory that a large study needs.
    found = {name: errors(name) for name in names}
    if not quantities:
        found = with_biomass(ds, found, errors, lambda result: result["n"])
        # Where nothing has estimates the rows stay, for their counts say why.
        found = {name: each for name, each in found.items() if _has_fits(each)} or found
    results = list(found.items())
    results += [
        (name, each.reset_coords(drop=True).compute())
        for name, each in _outcomes(ds, chosen, control, brief)
    ]

    axes = tuple(dict.fromkeys(str(d) for _, each in results for d in each.dims if d != "scenario"))
    frames = [
        _rows(result, name, years if dated.get(name) else None).assign(
            against="control" if control and name in OUTCOMES else "truth"
        )
        for name, result in results
    ]
    table = pd.concat(frames, ignore_index=True)
    labels = labels_for(factors, table.columns)
    for name, label in labels.items():
        table[label] = levels[name][table["_position"]]
    front = ["scenario", *labels.values(), "quantity", "year", *axes, "against"]
    columns = dict.fromkeys(str(name) for _, each in results for name in each.data_vars)
    counts = {name: "Int64" for name in columns if name in _SOME_ROWS}
    table = table[[*front, *columns]].astype(counts)
    return Summary(str(ds.attrs.get("title", "")), labels, axes, table, control)


def headline_quantities(ds: xr.Dataset) -> list[str]:
    valid = quantity_names(ds)
    return [name for name in HEADLINE if name in valid] or valid


def with_biomass(
    ds: xr.Dataset, found: dict[str, T], compute: Callable[[str], T], used: Callable[[T], Any]
) -> dict[str, T]:
    """Led by biomass, if a method without ages estimates that in place of SSB in some scenario.

    `used` gives the number of fits behind a result, by scenario.
    """
    no_ssb = used(found["ssb"]) == 0 if "ssb" in found else np.True_
    if "biomass" in found or "biomass" not in quantity_names(ds) or not no_ssb.any():
        return found
    biomass = compute("biomass")
    return {"biomass": biomass} | found if (no_ssb & (used(biomass) > 0)).any() else found


def is_scaled(rows: pd.DataFrame) -> bool:
    return "n_scaled" in rows and bool(rows["n_scaled"].notna().any())


def as_shown(table: pd.DataFrame) -> pd.DataFrame:
    """With the scaled bias in place of the relative error, for the quantities that need it."""
    if not is_scaled(table):
        return table
    scaled = table["n_scaled"].notna()
    stand_ins = ("scaled_bias", "scaled_bias_se", "scaled_sd", "n_scaled")
    return table.assign(
        **{
            name: table[other].where(scaled, table[name]).astype(table[name].dtype)
            for name, other in zip((*_BRIEF, "n"), stand_ins, strict=True)
        }
    )


def _has_fits(result: xr.Dataset) -> bool:
    return bool(result.get("n_scaled", result["n"]).any())


def _chosen(ds: xr.Dataset, quantities: Sequence[str] | None) -> list[str]:
    if not quantity_names(ds):
        raise InputError("the Dataset has no pair of variables such as ssb_true and ssb_est")
    held = {MISCLASSIFICATION: has_classes(ds), EFFORT: has_efforts(ds)}
    outcomes = [name for name in OUTCOMES if held[name]]
    if quantities:
        names = [quantities] if isinstance(quantities, str) else list(dict.fromkeys(quantities))
        for name in names:
            check_quantity(ds, name, outcomes)
        return names
    return [*headline_quantities(ds), *(outcomes if has_classes(ds) else [])]


def _outcomes(
    ds: xr.Dataset, chosen: list[str], control: dict[str, object] | None, brief: bool
) -> Iterator[tuple[str, xr.Dataset]]:
    if MISCLASSIFICATION in chosen:
        yield MISCLASSIFICATION, misclassification(ds, control).drop_dims("distance")
    if EFFORT in chosen:
        for by in (None, *(CLASSES if has_classes(ds) and not brief else ())):
            yield EFFORT, effort_deviation(ds, control, by=by)


def _statistics(ds: xr.Dataset, quantity: str, brief: bool) -> xr.Dataset:
    found = bias(ds, quantity)
    if brief:
        return found[[*_BRIEF, *_COUNTS, *TRUTH_COUNTS]]
    result = found.drop_vars(_COUNTS)
    for name, statistic in (("rmse", rmse), ("median_abs_error", median_abs_error)):
        result.update(statistic(ds, quantity)[[name, f"{name}_se"]])
    tails = quantiles(ds, quantity, list(_TAILS.values()))
    for name, probability in _TAILS.items():
        tail = tails.sel(probability=probability, drop=True)
        result[name], result[f"{name}_se"] = tail["quantiles"], tail["quantiles_se"]
    return result.assign(found[list(_COUNTS)])


def _rows(result: xr.Dataset, quantity: str, years: Years | None) -> pd.DataFrame:
    positions = np.arange(result.sizes["scenario"])
    axes = [dim for dim in result.dims if dim != "scenario"]
    result = result.assign(_position=("scenario", positions))
    rows = result.to_dataframe(dim_order=["scenario", *axes]).reset_index()
    year = [None] * len(rows) if years is None else years[rows["_position"]]
    # Whole numbers must stay whole beside the empty cells of quantities that lack the axis.
    whole = {dim: "Int64" for dim in axes if rows[dim].dtype.kind in "iu"}
    return rows.astype(whole).assign(quantity=quantity, year=pd.array(year, dtype="Int64"))


_SPAN = {"from_year": "first_year", "to_year": "last_year", "ssb_from_year": "ssb_first_year"}
_READ = (
    *("status", "fit_status", "advised_catch", "realised_catch", "capped", "fallback"),
    *("b_lim_true", "fbar_true"),
    *(f"{name}_{side}" for name in SIZES for side in ("true", "est")),
)
"""All that a loop's summary reads."""


def summarise_loop(ds: xr.Dataset, periods: Periods | None = None) -> Summary:
    """A row for each scenario, stock and period. Risks need the study's reference points."""
    factors = factor_names(ds)
    ds = with_dims(ds, "scenario")
    levels = {name: by_scenario(ds, name) for name in factors}
    title = str(ds.attrs.get("title", ""))
    ds = ds.drop_vars([name for name in ds.coords if name not in (*ds.dims, "stock")])
    ds = read_if_small(ds[[name for name in _READ if name in ds]])

    done = performance(ds, periods).compute()
    counts = ["n", *STATUS_COUNTS.values()]
    result = done[list(_SPAN)].rename(_SPAN)
    if "b_lim_true" in ds and "ssb_true" in ds:
        risks = risk(ds, periods).rename(n="n_risk", n_unknown="n_risk_unknown")
        result.update(risks.drop_vars([*counts, *_SPAN], errors="ignore").compute())
    result.update(done.drop_vars([*counts, *_SPAN]))
    result.update(_ratios(ds, periods))
    result.update(done[counts])

    axes = tuple(dim for dim in ("stock", "period") if dim in result.dims)
    result["_position"] = "scenario", np.arange(ds.sizes["scenario"])
    table = result.reset_coords(drop=True).to_dataframe(dim_order=["scenario", *axes]).reset_index()
    positions = table.pop("_position")
    labels = labels_for(factors, table.columns)
    for at, (name, label) in enumerate(labels.items(), start=1):
        table.insert(at, label, levels[name][positions])
    return Summary(title, labels, axes, table.astype(dict.fromkeys(_SPAN.values(), "Int64")), None)


def ssb_years_note(rows: pd.DataFrame) -> str:
    """Where risks and SSB start after the catches do."""
    managed = rows[rows["first_year"].notna()]
    later = (managed["ssb_first_year"] != managed["first_year"]).fillna(True)
    if not later.any():
        return ""
    reason = "since no rule can change the SSB at the start of its first year."
    years = managed["ssb_first_year"]
    if years.notna().all() and years.nunique() == 1:
        return f"Risks and SSB are from {years.iloc[0]}, {reason}"
    unless = "" if later.all() else " unless fishing comes before spawning"
    return f"Risks and SSB start a year after the first TAC{unless}, {reason}"


def unknown_risks(rows: pd.DataFrame) -> list[str]:
    """A caution, if replicates are missing from a risk that the others give."""
    if "risk3" not in rows or not (unknown := rows["n_risk_unknown"][rows["n_risk"] > 0]).any():
        return []
    worst = rows.loc[unknown.idxmax()]
    stock = f" of {worst['stock']}" if "stock" in rows else ""
    return [
        f"In scenario {worst['scenario']}, {worst['n_risk_unknown']:,} of {worst['n']:,} replicates"
        f"{stock} have no true SSB or no Blim in some years. Risks leave those years out, and may "
        "be too low."
    ]


def _ratios(ds: xr.Dataset, periods: Periods | None) -> xr.Dataset:
    """The method can be a factor, so each row has its own measure of size, named in `ratio_of`."""
    found = xr.Dataset()
    for name in (size for size in SIZES if size in quantity_names(ds)):
        ratio = median_ratio(ds, name, periods)[["median_ratio", "median_ratio_se", "n_ratios"]]
        ratio = ratio.compute()
        ratio["ratio_of"] = xr.full_like(ratio["n_ratios"], name, dtype=object)
        if found:
            ratio = ratio.where((found["n_ratios"] == 0) & (ratio["n_ratios"] > 0), found)
        found = ratio
        if found["n_ratios"].all():
            break
    return found


@dataclass(frozen=True)
class Headline:
    scenario: int
    stock: str
    """Empty in a study of one stock."""
    statistic: str
    """In words, such as "bias of ssb"."""
    n: int
    """The replicates that it rests on."""
    se: float


def headlines(ds: xr.Dataset) -> list[Headline]:
    """What the summary shows of the stock's size: its bias, or in a loop its median ratio.

    The method and the loop can be factors, so each scenario and stock takes the first that it has.
    """
    found: dict[tuple[int, str], Headline] = {}
    for name in (None, *SIZES) if is_closed_loop(ds) else SIZES:
        for headline in _headline_ratios(ds) if name is None else _biases(ds, name):
            place = headline.scenario, headline.stock
            if place not in found or (headline.n and not found[place].n):
                found[place] = headline
        if found and all(headline.n for headline in found.values()):
            break
    return list(found.values())


def _biases(ds: xr.Dataset, name: str) -> list[Headline]:
    if name not in quantity_names(ds):
        return []
    table = summarise(ds, [name], brief=True).table
    rows, about = (
        as_shown(table).to_dict("records"),
        f"{'scaled ' * is_scaled(table)}bias of {name}",
    )
    return [
        Headline(row["scenario"], row.get("stock", ""), about, row["n"], row["mean_bias_se"])
        for row in rows
    ]


def _headline_ratios(ds: xr.Dataset) -> list[Headline]:
    return [
        Headline(
            row["scenario"],
            row.get("stock", ""),
            f"median ratio of {row['ratio_of']}",
            min(row["n"], row["n_ratios"]),
            row["median_ratio_se"],
        )
        for row in summarise_loop(ds).table.to_dict("records")
    ]
