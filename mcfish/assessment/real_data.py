"""Gaps in real tables, which simulated ones never have."""

import numpy as np

from mcfish.assessment.cells import list_cells
from mcfish.assessment.checks import source_of
from mcfish.core.records import Data
from mcfish.errors import InputError, warn

_TABLE_NAMES = {
    "stock_wt": "stock weight",
    "maturity": "maturity",
    "f_before_spawning": "the share of F before spawning",
    "m_before_spawning": "the share of M before spawning",
}


def require_complete_tables(data: Data, method: str, catch_too: bool) -> None:
    """Refuse gaps that the method cannot bear, and warn of those that only leave SSB unknown."""
    missing_m = np.isnan(data.biology.m[..., 0])
    if missing_m.any():
        where = "" if missing_m.all() else f" in {list_cells(missing_m, data.years, data.ages)}"
        raise InputError(
            f"{source_of(data, 'm')}natural mortality is missing{where}; "
            "give it with the setting m, such as m=0.2 (for init and stress, assessment.m=0.2)"
        )
    missing = np.isnan(data.catch_n[..., 0])
    if missing.any() and catch_too:
        raise InputError(
            f"{source_of(data, 'catch_n')}catch is missing in "
            f"{list_cells(missing, data.years, data.ages)}, and {method} needs a full table; "
            "the settings years and ages can leave those cells out"
        )
    for table, name in _TABLE_NAMES.items():
        missing = np.isnan(getattr(data.biology, table)[..., 0])
        if missing.any():
            cells = list_cells(missing, data.years, data.ages)
            warn(f"{source_of(data, table)}{name} is missing in {cells}, so SSB is unknown there")
