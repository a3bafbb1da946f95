"""Plots of studies and of real fits. Each function returns a matplotlib Figure.

None uses pyplot or changes matplotlib's settings. Show a figure as the last line of a notebook's
cell, or write it with its `savefig`.
"""

from mcfish.plotting.bias import bias
from mcfish.plotting.confusion import confusion
from mcfish.plotting.convergence import convergence
from mcfish.plotting.heat_map import heat_map
from mcfish.plotting.kobe import kobe
from mcfish.plotting.risk_yield import risk_yield
from mcfish.plotting.trajectories import trajectories

__all__ = [
    "bias",
    "confusion",
    "convergence",
    "heat_map",
    "kobe",
    "risk_yield",
    "trajectories",
]
