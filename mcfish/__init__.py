"""Monte Carlo simulation testing of fish stock assessments, on Dask.

The names in `__all__` are public. Everything else is internal, and may change in any release.
"""

import importlib
from typing import TYPE_CHECKING, Any

from mcfish.errors import FitWarning, InputError, InputWarning, RunError
from mcfish.version import __version__

if TYPE_CHECKING:
    from mcfish import diagnostics, plot, stats
    from mcfish.assessing import write_assessment
    from mcfish.checking import check
    from mcfish.conditioning import condition, mse, stress
    from mcfish.fits import assess
    from mcfish.forecasting import forecast, write_forecast
    from mcfish.formats import Stock, read_stock, write_stock
    from mcfish.plugins.registry import estimator, harvest_rule
    from mcfish.referencing import reference_points, write_reference_points
    from mcfish.replaying import replay
    from mcfish.results import cancel, export, report, status, summary
    from mcfish.running import run
    from mcfish.store.results import open_results
    from mcfish.study import Study, load_study
    from mcfish.study.spelling import read_settings

__all__ = [
    "FitWarning",
    "InputError",
    "InputWarning",
    "RunError",
    "Stock",
    "Study",
    "__version__",
    "assess",
    "cancel",
    "check",
    "condition",
    "diagnostics",
    "estimator",
    "export",
    "forecast",
    "harvest_rule",
    "load_study",
    "mse",
    "open_results",
    "plot",
    "read_settings",
    "read_stock",
    "reference_points",
    "replay",
    "report",
    "run",
    "stats",
    "status",
    "stress",
    "summary",
    "write_assessment",
    "write_forecast",
    "write_reference_points",
    "write_stock",
]

# Imported at first use, so that `mcfish --help` need not wait for numba and xarray.
_HOMES = {
    "Stock": "formats",
    "Study": "study",
    "assess": "fits",
    "cancel": "results",
    "check": "checking",
    "condition": "conditioning",
    "estimator": "plugins.registry",
    "export": "results",
    "forecast": "forecasting",
    "harvest_rule": "plugins.registry",
    "load_study": "study",
    "open_results": "store.results",
    "read_settings": "study.spelling",
    "read_stock": "formats",
    "reference_points": "referencing",
    "replay": "replaying",
    "report": "results",
    "run": "running",
    "status": "results",
    "mse": "conditioning",
    "stress": "conditioning",
    "summary": "results",
    "write_assessment": "assessing",
    "write_forecast": "forecasting",
    "write_reference_points": "referencing",
    "write_stock": "formats",
}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(importlib.import_module(f"mcfish.{_HOMES[name]}"), name)
    if name in __all__:
        return importlib.import_module(f"mcfish.{name}")
    raise AttributeError(f"module 'mcfish' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
