"""Diagnostics of a fit to real data, for any method: a stock in, an xarray Dataset out.

Each takes a stock, a method and that method's settings as `mcfish.assess` does.
"""

from mcfish.diagnostics.indices import leave_out
from mcfish.diagnostics.intervals import bootstrap, profile
from mcfish.diagnostics.peels import bounding, retrospective
from mcfish.diagnostics.sensitivity import influence

__all__ = ["bootstrap", "bounding", "influence", "leave_out", "profile", "retrospective"]


def __dir__() -> list[str]:
    return __all__
