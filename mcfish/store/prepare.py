"""Making a store for a study, or checking and extending the one that is there."""

import re
import shutil
import sys
from collections.abc import Sequence
from typing import Any

import numpy as np
import zarr
from dask.utils import format_bytes
from zarr.codecs import ZstdCodec

from mcfish.core.records import Status
from mcfish.core.variables import VARIABLES
from mcfish.errors import InputError, warn
from mcfish.store.chunks import DECLARED_LEVEL
from mcfish.store.header import Header, find_header
from mcfish.store.layout import LABELS_PER_CHUNK, Layout, layout_of
from mcfish.store.location import PARTIAL, RUN_FOLDER, Location, is_own_partial
from mcfish.store.progress import marked_blocks, read_progress
from mcfish.study.experiment import Experiment

_ADVICE = "choose another store with -o, or delete this one"
_WINDOWS_DEVICE = re.compile(r"con|prn|aux|nul|(com|lpt)[1-9]", re.IGNORECASE)


def header_for(
    study: Experiment,
    location: Location,
    block_size: int | None = None,
    *,
    unfinished: bool = False,
    quiet: bool = False,
) -> Header:
    """What the store should become. It changes nothing, and refuses other settings.

    An `unfinished` store gives up replicates that are neither asked for nor reached.
    """
    stored = find_header(location)
    if stored is None:
        for name in () if quiet else location.entries():
            if name.endswith(PARTIAL) and not is_own_partial(name):
                warn(f"{location} holds {name}, which is left as it is")
        layout = layout_of(study, block_size)
        refuse_unfit_names(study, location, layout)
        return Header.of(study, layout)
    if difference := study.difference_from(stored.study(location), in_any_order=True):
        raise another_study(location, difference)
    if changed := stored.changed_plugin(study):
        raise InputError(f"{location}: the {changed} has changed since it was written; {_ADVICE}")
    layout, replicates = stored.layout, study.replicates
    refuse_unfit_names(study, location, layout)
    if not quiet and block_size not in (None, layout.block_size):
        warn(f"{location} keeps its block size of {layout.block_size}")
    if replicates < layout.replicates:
        kept = read_progress(location, layout).reach if unfinished else layout.replicates
        replicates = max(replicates, kept)
        if not quiet:
            warn(f"{location} {_what_is_kept(layout.replicates, replicates, study.replicates)}")
    return stored.with_replicates(replicates)


def refuse_unfit_names(study: Experiment, location: Location, layout: Layout) -> None:
    """Each factor is a folder of the store, so its name must suit the file system."""
    taken = {name.casefold(): name for name in (RUN_FOLDER, *layout.labels, *layout.variables)}
    for name in (factor.name for factor in study.grid.factors):
        other = taken.setdefault(name.casefold(), name)
        if other != name and location.ignores_case():
            cause = f"the disk that holds {location} cannot tell this name from '{other}'"
        elif sys.platform == "win32" and location.is_local and _WINDOWS_DEVICE.fullmatch(name):
            cause = "Windows keeps this name for a device"
        else:
            continue
        raise InputError(f"{study.origin}: grid.{name}: {cause}; rename the factor")


def another_study(location: Location, difference: str) -> InputError:
    return InputError(f"{location}: holds another study ({difference}); {_ADVICE}")


def _what_is_kept(stored: int, kept: int, asked: int) -> str:
    if kept == stored:
        return f"has {stored:,} replicates, and keeps them all"
    why = ", so as to keep all that are finished" if kept > asked else ""
    return f"stopped short of {stored:,} replicates, and is cut back to {kept:,}{why}"


def warn_if_disk_is_short(location: Location, layout: Layout) -> None:
    if not location.is_local:
        return
    free = shutil.disk_usage(location.nearest_folder).free
    needed = float(layout.disk_bytes)
    if needed > free:
        needed *= 1 - len(marked_blocks(location, layout)) / (layout.scenarios * layout.blocks)
    if needed > free:
        warn(
            f"{location} may need {format_bytes(int(needed))} more, but its disk has "
            f"{format_bytes(free)} free; output.by_age = false makes a store much smaller"
        )


def prepare(study: Experiment, location: Location, header: Header) -> None:
    """Bring the store to `header`, and repair its labels and metadata if they are damaged.

    Every step can be repeated, so a kill does no harm.
    """
    stored = find_header(location)
    changing = stored is None or stored.preparing or stored.layout != header.layout
    if changing:
        header.write(location, preparing=True)
    _write_coordinates(study, location, header.layout)
    for name in header.layout.variables:
        _declare_variable(location, header, name)
    header.write(location, preparing=False)


def _write_array(location: Location, layout: Layout, name: str, **options: Any) -> None:
    """Write what zarr makes of a new array, leaving any other chunks that the array has."""
    files: dict[str, Any] = {}
    codec = ZstdCodec(level=DECLARED_LEVEL, checksum=True)
    zarr.create_array(
        files,
        compressors=codec,
        chunk_key_encoding={"name": "default", "separator": layout.separator},
        config={"write_empty_chunks": True},
        **options,
    )
    for key, content in files.items():
        if location.read(f"{name}/{key}") != content.to_bytes():
            location.write(f"{name}/{key}", content.to_bytes())


def _declare_variable(location: Location, header: Header, name: str) -> None:
    layout, variable = header.layout, VARIABLES[name]
    attributes: dict[str, Any] = {
        "long_name": variable.long_name,
        "units": variable.units,
        "coordinates": " ".join([*header.attrs["factors"], "last_year"]),
    }
    if name.endswith("status"):
        attributes["flag_values"] = [int(each) for each in Status]
        attributes["flag_meanings"] = " ".join(each.name.lower() for each in Status)
    _write_array(
        location,
        layout,
        name,
        shape=(layout.scenarios, layout.replicates, *layout.cell_shape(name)),
        chunks=(1, layout.block_size, *layout.cell_shape(name)),
        dtype=variable.dtype,
        fill_value=variable.fill,
        dimension_names=("scenario", "replicate", *layout.dims_of(name)),
        attributes=attributes,
    )


def _write_coordinates(study: Experiment, location: Location, layout: Layout) -> None:
    def write(name: str, dim: str, labels: Sequence[Any], long_name: str) -> None:
        is_text = isinstance(labels[0], str)
        _write_array(
            location,
            layout,
            name,
            data=np.array(labels, np.dtypes.StringDType() if is_text else None),
            chunks=(LABELS_PER_CHUNK if dim == "replicate" else len(labels),),
            dimension_names=(dim,),
            attributes={"long_name": long_name},
        )

    write("scenario", "scenario", range(layout.scenarios), "scenario")
    write("replicate", "replicate", range(layout.replicates), "replicate")
    for dim in layout.dims:
        write(dim, dim, layout.axis(dim), dim)
    last_years = [scenario.last_year for scenario in study.scenarios]
    write("last_year", "scenario", last_years, "last assessed year")
    for at, factor in enumerate(study.grid.factors):
        labels = [factor.labels[levels[at]] for levels in study.grid.scenarios]
        write(factor.name, "scenario", labels, f"level of the factor {factor.name}")
