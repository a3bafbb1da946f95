"""Plots of studies and of real fits. Each function returns a matplotlib Figure.

None uses pyplot or changes matplotlib's settings. Show a figure as the last line of a notebook's
cell, or write it with its `savefig`.
"""

from mcfish.plotting.assessment import assessment, retrospective
from mcfish.plotting.bias import bias
from mcfish.plotting.bubbles import influence, residuals
from mcfish.plotting.confusion import confusion
from mcfish.plotting.convergence import convergence
from mcfish.plotting.heat_map import heat_map
from mcfish.plotting.kobe import kobe
from mcfish.plotting.medium_term import medium_term
from mcfish.plotting.ranking import ranking
from mcfish.plotting.risk_yield import risk_yield
from mcfish.plotting.trajectories import trajectories

__all__ = [
    "assessment",
    "bias",
    "confusion",
    "convergence",
    "heat_map",
    "influence",
    "kobe",
    "medium_term",
    "ranking",
    "residuals",
    "retrospective",
    "risk_yield",
    "trajectories",
]
