"""The coverage that a summary or report shows of a study's bootstraps and profiles."""

from collections.abc import Iterator

import xarray as xr

from mcfish.analysis.statistics import coverage
from mcfish.diagnosis.settings import INTERVALS, level_name

LEVEL = 0.9


def diagnosed_coverage(ds: xr.Dataset) -> Iterator[tuple[str, xr.Dataset]]:
    """For each interval of the last SSB that the study has, a short heading and its coverage."""
    for interval in (each for each in INTERVALS if level_name("ssb", each) in ds):
        heading = interval.replace("bias_corrected", "BC").removesuffix("_percentile")
        yield heading.replace("_", " "), coverage(ds, "ssb", LEVEL, interval=interval)
