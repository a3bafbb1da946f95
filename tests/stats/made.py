"""Results Datasets with known errors, laid out as a store is."""

import json
from functools import partial

import numpy as np
import xarray as xr

from mcfish import stats

DIMS = ("scenario", "replicate", "year", "age")

EVERY_STATISTIC = {
    name: partial(getattr(stats, name), quantity="ssb")
    for name in ("bias", "rmse", "median_abs_error", "quantiles", "coverage")
} | {"difference": partial(stats.difference, quantity="ssb", control=0)}


def results(errors, status=None, factors=None, quantities=("ssb",), title="A study"):
    """`errors` are the relative errors of each quantity, over the leading ones of DIMS."""
    errors = np.asarray(errors, dtype=float)
    dims = DIMS[: errors.ndim]
    starts = {"scenario": 0, "replicate": 0, "year": 2018, "age": 1}
    coords = {dim: starts[dim] + np.arange(n) for dim, n in zip(dims, errors.shape, strict=True)}
    coords |= {name: ("scenario", levels) for name, levels in (factors or {}).items()}
    if "year" in dims:
        coords["last_year"] = ("scenario", np.full(len(errors), coords["year"][-1]))
    status = np.ones(errors.shape[:2]) if status is None else status
    variables = {"status": (dims[:2], np.asarray(status, dtype=np.uint8))}
    # Powers of two differ between cells, yet divide out without rounding.
    true = 2.0 ** (np.arange(errors.size).reshape(errors.shape) % 7)
    for name in quantities:
        about = {"long_name": name, "units": "t"}
        variables[f"{name}_true"] = (dims, true.copy(), about)
        variables[f"{name}_est"] = (dims, true * (1 + errors), about)
    return xr.Dataset(variables, coords, {"title": title, "factors": list(factors or {})})


def noise(*shape, seed=1, sd=0.2):
    return np.expm1(np.random.default_rng(seed).normal(0, sd, shape))


def with_log_se(ds, value):
    return ds.assign(ssb_log_se=xr.full_like(ds["ssb_est"], value))


def with_values(ds, **values):
    """Add variables that have one value to a realisation."""
    return ds.assign({name: (DIMS[:2], np.asarray(each)) for name, each in values.items()})


def loop(errors, fit_status=1, status=None, factors=None, start=0, **series):
    """A closed loop from the year at `start`. `series` are by year, and replace the defaults."""
    ds = results(errors, status, factors, ("ssb", "fbar"))
    shape = ds["ssb_true"].shape
    unset = np.where(np.arange(shape[2]) < start, np.nan, 0.0)
    values = {"advised_catch": unset + 1, "realised_catch": 1.0, "capped": unset, "fallback": unset}
    values |= {"fit_status": np.asarray(fit_status, np.uint8), **series}
    return ds.assign({k: (DIMS[:3], np.broadcast_to(v, shape).copy()) for k, v in values.items()})


def of_stocks(**stocks):
    """One Dataset from one for each stock."""
    joined = xr.concat(list(stocks.values()), "stock", data_vars="all", coords="minimal")
    names = np.array(list(stocks), dtype=np.dtypes.StringDType())
    return joined.assign_coords(stock=names).transpose(*DIMS[:2], "stock", ...)


def with_advice(ds, control=None):
    """Add random classes and efforts, and name a control."""
    rng, shape = np.random.default_rng(3), ds["status"].shape
    classes = [f"{name}_class_{side}" for name in ("ssb", "f") for side in ("true", "est")]
    efforts = [
        f"{name}_effort{end}" for name in ("effective", "required") for end in ("", "_control")
    ]
    values = {name: rng.integers(0, 4, shape).astype("f4") for name in classes}
    values |= {name: rng.uniform(0.2, 1, shape) for name in efforts}
    return with_values(ds, **values).assign_attrs(control=json.dumps(control or {}))
