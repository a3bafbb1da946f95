"""A truth that is written down as its years pass, so that no year is worked out twice."""

from collections.abc import Mapping
from dataclasses import is_dataclass, replace
from typing import Any

import numpy as np

from mcfish.core.records import Truth
from mcfish.core.replicates import with_rows
from mcfish.core.settings import positions


def extended(history: Truth | None, latest: Truth, years: range) -> Truth:
    """The truth over all `years`, with NaN in those after `latest`.

    The arrays of `history` are filled in place, so its years to come do not stay NaN.
    """
    if latest.years == years:
        return latest
    rows = positions(latest.years, years)

    def join(past: Any, new: Any) -> Any:
        if isinstance(new, np.ndarray):
            return with_rows(past, rows, new, len(years))
        if isinstance(new, Mapping):
            return {key: join(past and past[key], each) for key, each in new.items()}
        if is_dataclass(new) and not isinstance(new, type):
            parts = vars(new).items()
            return type(new)(
                **{key: join(past and getattr(past, key), each) for key, each in parts}
            )
        return new

    return replace(join(history, latest), years=years)
