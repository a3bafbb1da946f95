"""The part of a store that a report uses, read once if it is small enough."""

import xarray as xr

from mcfish.stats.reading import read_if_small

_MOST_BYTES = 2**27
_UNUSED = ("_log_se", "forecast_ssb_true", "forecast_ssb_est")


def for_report(ds: xr.Dataset) -> xr.Dataset:
    """Without the arrays by age or fleet, which are most of a store and have no place here."""
    ds = ds.drop_dims(["age", "fleet"], errors="ignore")
    unused = [name for name in map(str, ds.data_vars) if name.endswith(_UNUSED)]
    ds = ds.drop_vars(name for name in unused if name != "ssb_log_se")
    labels = {name: each.variable.compute() for name, each in ds.coords.items() if each.chunks}
    return read_if_small(ds.assign_coords(labels), _MOST_BYTES)
