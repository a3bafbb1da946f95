"""What a summary adds for a study with `[diagnostics]`."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr

from mcfish import stats
from mcfish.analysis.formatting import interval_heading, percent
from mcfish.analysis.results import factor_names
from mcfish.cli.tables import table
from mcfish.diagnosis.settings import INTERVALS, level_name

_LEVEL = 0.9


def diagnostic_tables(ds: xr.Dataset) -> Iterator[str]:
    if "rho_ssb" in ds:
        found = stats.detection(ds, "ssb").compute()
        names = {
            "rho": "mean_rho",
            "detected": "detection_rate",
            "false alarms": "false_alarm_rate",
        }
        columns = {heading: (found[name], found[f"{name}_se"]) for heading, name in names.items()}
        yield (
            f"{_table(ds, columns)}\n\n"
            "In %, with (se): mean Mohn's rho of SSB, and how often it is beyond 20% among fits\n"
            "whose last SSB is off by over 20% (detected) and among the rest (false alarms)."
        )
    columns = {}
    for interval in (each for each in INTERVALS if level_name("ssb", each) in ds):
        found = stats.coverage(ds, "ssb", _LEVEL, interval=interval).compute()
        heading = interval_heading(interval)
        columns[heading] = found["interval_coverage"], found["interval_coverage_se"]
    if columns:
        yield (
            f"{_table(ds, columns)}\n\n"
            f"In %, with (se): how often {_LEVEL:.0%} intervals hold the last SSB. "
            "BC is bias-corrected."
        )


def _table(ds: xr.Dataset, columns: Mapping[str, tuple[xr.DataArray, xr.DataArray]]) -> str:
    dims, factors = [dim for dim in ("scenario", "stock") if dim in ds.dims], factor_names(ds)
    sizes = {dim: ds.sizes[dim] for dim in dims}

    def flat(values: xr.DataArray) -> list[Any]:
        return list(values.variable.compute().set_dims(sizes).values.ravel().tolist())

    def cell(value: float, se: float) -> str:
        return "-" if np.isnan(value) else f"{percent(value)} ({percent(se)})"

    labels = [flat(ds[name]) for name in ("scenario", *factors, *dims[1:])]
    cells = [list(map(cell, flat(value), flat(se))) for value, se in columns.values()]
    return table(["#", *factors, *dims[1:], *columns], list(zip(*labels, *cells, strict=True)))
