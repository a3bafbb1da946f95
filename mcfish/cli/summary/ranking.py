"""The ranking of scenarios against their control, for the terminal."""

import textwrap

import xarray as xr

from mcfish.cli.tables import table
from mcfish.reporting.ranking_table import ranking_table
from mcfish.stats.reading import read_if_small
from mcfish.stats.warning_signs import ranking


def ranking_text(ds: xr.Dataset) -> str:
    shown = ranking_table(ds, ranking(read_if_small(ds.drop_dims("age", errors="ignore"))))
    return f"{table(shown.headings, shown.rows)}\n\n{textwrap.fill(shown.caption, 100)}"
