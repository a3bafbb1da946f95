"""The ranking of scenarios against their control, for the terminal."""

import textwrap

import xarray as xr

from mcfish.analysis.ranking import ranking
from mcfish.cli.tables import table
from mcfish.report.ranking import explanation, ranking_table


def ranking_text(ds: xr.Dataset) -> str:
    ranked = ranking(ds)
    shown = ranking_table(ds, ranked)
    return f"{table(shown.headings, shown.rows)}\n\n{textwrap.fill(explanation(ranked), 100)}"
