"""Plots of studies and of real fits. Each function returns a matplotlib Figure.

None uses pyplot or changes matplotlib's settings. Show a figure as the last line of a notebook's
cell, or write it with its `savefig`.
"""

from mcfish.plot.comparisons import ranking, risk_yield
from mcfish.plot.errors import bias, convergence, heat_map
from mcfish.plot.fits import assessment, influence, leave_out, medium_term, residuals, retrospective
from mcfish.plot.points import stock_recruit, yield_curve
from mcfish.plot.rules import fans, rule_map
from mcfish.plot.status import confusion, kobe, trajectories

__all__ = [
    "assessment",
    "bias",
    "confusion",
    "convergence",
    "fans",
    "heat_map",
    "influence",
    "kobe",
    "leave_out",
    "medium_term",
    "ranking",
    "residuals",
    "retrospective",
    "risk_yield",
    "rule_map",
    "stock_recruit",
    "trajectories",
    "yield_curve",
]


def __dir__() -> list[str]:
    return __all__
