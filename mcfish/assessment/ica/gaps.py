"""Stand-ins for missing catches."""

from dataclasses import replace

import numpy as np

from mcfish.assessment.ica.settings import IcaSettings
from mcfish.core.records import Array, Data


def _nearest_earlier(values: Array) -> tuple[Array, Array]:
    """The last known value at or before each year, NaN if there is none, and its distance."""
    years = np.arange(len(values))[:, None, None]
    source = np.maximum.accumulate(np.where(np.isnan(values), 0, years), axis=0)
    return np.take_along_axis(values, source, axis=0), (years - source).astype(float)


def with_stand_ins(data: Data, settings: IcaSettings) -> Data:
    """If the settings ask, each age's gaps are bridged by a straight line, or a level at an end."""
    if not settings.interpolate_catch or (data.catch_n >= 0).all():
        return data
    catch = np.where(data.catch_n >= 0, data.catch_n, np.nan)
    before, since = _nearest_earlier(catch)
    after, until = (each[::-1] for each in _nearest_earlier(catch[::-1]))
    line = before + (after - before) * (since / np.maximum(since + until, 1))
    return replace(data, catch_n=np.where(np.isnan(line), np.fmax(before, after), line))
