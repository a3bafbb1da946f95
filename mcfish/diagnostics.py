"""Diagnostics of a fit to real data, for any method: a stock in, an xarray Dataset out.

Each takes a stock, a method and that method's settings as `mcfish.assess` does.
"""

from mcfish.api.intervals import bootstrap, profile
from mcfish.api.retrospective import bounding, retrospective
from mcfish.api.sensitivity import influence

__all__ = ["bootstrap", "bounding", "influence", "profile", "retrospective"]
