"""The attributes of a results Dataset, in forms that each of xarray's writers takes.

Without h5netcdf, `to_netcdf` writes NetCDF-3, which has no lists of text and no integers beyond
32 bits. Scripts read `factors` as a list and `seed` as a number, so these stay what they are, and
take another form only in `numpy.atleast_1d`, through which the writers put such an attribute.
"""

import json
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mcfish.study.draws import as_written

# SciPy's writer keeps attributes as its own, and has one of this name.
_INTERNAL = ("variables",)


class _ForNetcdf:
    def written(self) -> NDArray[Any]:
        raise NotImplementedError

    def __array_function__(
        self, function: Callable[..., Any], _: Any, arguments: Any, options: Any
    ) -> Any:
        if function is np.atleast_1d and len(arguments) == 1:
            return self.written()
        return function._implementation(*arguments, **options)  # type: ignore[attr-defined]


class _Names(_ForNetcdf, list[str]):
    def written(self) -> NDArray[Any]:
        return np.frombuffer(json.dumps(self).encode(), "c")


class _LargeNumber(_ForNetcdf, int):
    def written(self) -> NDArray[Any]:
        return np.array([float(self)])


def dataset_attributes(stored: Mapping[str, Any]) -> dict[str, Any]:
    attrs = {key: value for key, value in stored.items() if key not in _INTERNAL}
    if '"content"' in attrs.get("study", ""):  # megabytes, which would go into every export
        attrs["study"] = json.dumps(as_written(json.loads(attrs["study"])))
    if isinstance(attrs.get("factors"), list):
        attrs["factors"] = _Names(attrs["factors"])
    if 2**31 <= attrs.get("seed", 0) <= 2**53:  # beyond that a float would change it
        attrs["seed"] = _LargeNumber(attrs["seed"])
    return attrs
