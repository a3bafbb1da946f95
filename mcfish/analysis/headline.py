"""How precisely a study's first result is known, in each scenario and stock."""

from dataclasses import dataclass

import xarray as xr

from mcfish.analysis.loop_summary import summarise_loop
from mcfish.analysis.results import SIZES, is_closed_loop, quantity_names
from mcfish.analysis.summary import as_shown, is_scaled, summarise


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
        for each in _ratios(ds) if name is None else _biases(ds, name):
            place = each.scenario, each.stock
            if place not in found or (each.n and not found[place].n):
                found[place] = each
        if found and all(each.n for each in found.values()):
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


def _ratios(ds: xr.Dataset) -> list[Headline]:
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
