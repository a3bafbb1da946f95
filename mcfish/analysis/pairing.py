"""Which scenario each scenario is compared with."""

import json
from collections.abc import Mapping
from numbers import Integral
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from mcfish.analysis.results import check_name, check_stacked, factor_names
from mcfish.errors import InputError, suggest

Control = int | Mapping[str, Any]
Positions = NDArray[np.intp]

NO_CONTROL = -1


def control_positions(ds: xr.Dataset, control: Control) -> Positions:
    """The position of each scenario's control, or NO_CONTROL where the grid leaves that out."""
    check_stacked(ds, "a control")
    if "scenario" not in ds.dims:
        raise InputError("a control needs several scenarios, and this selection has only one")
    if isinstance(control, Mapping) and control:
        return _by_levels(ds, control)
    if isinstance(control, bool) or not isinstance(control, Integral):
        raise InputError(
            "control should be a scenario's number, or levels of factors such as "
            f"{{'reporting': 'full'}}, not {control!r}"
        )
    numbers = ds["scenario"].values
    if control not in numbers:
        nearest = (
            f"; the nearest is {min(numbers, key=lambda each: abs(each - control), default=0)}"
        )
        raise InputError(f"there is no scenario {control} to be the control{nearest}")
    return np.full(len(numbers), np.argmax(numbers == control))


def study_control(ds: xr.Dataset) -> dict[str, Any] | None:
    """The levels that the study names as its control, if it names one."""
    return json.loads(ds.attrs.get("control", "{}")) or None


def of_control(values: xr.DataArray, at: Positions) -> xr.DataArray:
    """For each scenario, the values of its control, or NaN if it has none."""
    controls = values.isel(scenario=np.maximum(at, 0))
    if values.chunks:
        controls = controls.chunk(values.chunksizes)
    return controls.where(xr.DataArray(at != NO_CONTROL, dims="scenario"))


def _by_levels(ds: xr.Dataset, control: Mapping[str, Any]) -> Positions:
    levels = {name: ds[name].values.tolist() for name in factor_names(ds)}
    for name, level in control.items():
        check_name(name, levels, "factor")
        if np.ndim(level) or level not in levels[name]:
            hint = suggest(str(level), map(str, levels[name]))
            if str(level) in map(str, levels[name]):
                hint = f"give it as {type(levels[name][0]).__name__}"
            raise InputError(f"the factor '{name}' has no level {level!r}; {hint}")
    scenarios = list(zip(*levels.values(), strict=True))
    positions = {scenario: at for at, scenario in enumerate(scenarios)}
    wanted = (
        tuple(control.get(name, own) for name, own in zip(levels, scenario, strict=True))
        for scenario in scenarios
    )
    found = np.array([positions.get(each, NO_CONTROL) for each in wanted])
    if (found == NO_CONTROL).all():
        raise InputError(f"no scenario has the levels {dict(control)!r}")
    return found
