"""What a summary adds for a study with `[diagnostics]`."""

from collections.abc import Iterator, Mapping
from typing import Any

import xarray as xr

from mcfish.cli.tables import table
from mcfish.stats.errors import LEVEL, diagnosed_coverage
from mcfish.stats.formatting import percent_and_se
from mcfish.stats.reading import factor_names
from mcfish.stats.warning_signs import FAR_OFF, RHO_LIMIT, detection


def diagnostic_tables(ds: xr.Dataset) -> Iterator[str]:
    if "rho_ssb" in ds:
        found = detection(ds, "ssb").compute()
        names = {
            "rho": "mean_rho",
            "detected": "detection_rate",
            "false alarms": "false_alarm_rate",
        }
        columns = {heading: (found[name], found[f"{name}_se"]) for heading, name in names.items()}
        yield (
            f"{_table(ds, columns)}\n\n"
            f"In %, with (se): mean Mohn's rho of SSB, and how often it is beyond {RHO_LIMIT:.0%} "
            "among fits\n"
            f"whose last SSB is off by over {FAR_OFF:.0%} (detected) and among the rest "
            "(false alarms)."
        )
    columns = {}
    for heading, lazy in diagnosed_coverage(ds):
        found = lazy.compute()
        columns[heading] = found["interval_coverage"], found["interval_coverage_se"]
    if columns:
        yield (
            f"{_table(ds, columns)}\n\n"
            f"In %, with (se): how often {LEVEL:.0%} intervals hold the last SSB. "
            "BC is bias-corrected."
        )


def _table(ds: xr.Dataset, columns: Mapping[str, tuple[xr.DataArray, xr.DataArray]]) -> str:
    dims, factors = [dim for dim in ("scenario", "stock") if dim in ds.dims], factor_names(ds)
    sizes = {dim: ds.sizes[dim] for dim in dims}

    def flat(values: xr.DataArray) -> list[Any]:
        return list(values.variable.compute().set_dims(sizes).values.ravel().tolist())

    labels = [flat(ds[name]) for name in ("scenario", *factors, *dims[1:])]
    cells = [list(map(percent_and_se, flat(value), flat(se))) for value, se in columns.values()]
    return table(["#", *factors, *dims[1:], *columns], list(zip(*labels, *cells, strict=True)))
