"""`mcfish check`"""

from dask.system import CPU_COUNT

from mcfish.cli.console import printable
from mcfish.cli.tables import duration, table
from mcfish.engine.memory import refuse_if_too_large_here, usual_bytes, workers_that_fit
from mcfish.engine.plan import Plan
from mcfish.numerics.memory import size
from mcfish.store.layout import layout_of
from mcfish.store.location import Location
from mcfish.store.prepare import refuse_unfit_names, warn_if_disk_is_short
from mcfish.study.experiment import Experiment


def print_check(study: Experiment) -> None:
    layout = layout_of(study)
    location = Location.of(f"{study.name}.zarr")
    refuse_unfit_names(study, location, layout)
    refuse_if_too_large_here(study, layout)
    seconds = Plan(study, layout).seconds
    cores = workers_that_fit(study, layout, CPU_COUNT)
    # A block is one worker's work.
    elapsed = seconds / min(cores, layout.scenarios * layout.blocks)
    print(printable(study.title))
    if study.grid.factors:
        rows = [(index, *study.grid.labels(index).values()) for index in range(len(study))]
        print(f"\n{table(['scenario', *study.grid.labels(0)], rows)}")
    print(
        f"\nThe study is valid: {len(study):,} scenario(s) x {study.replicates:,} replicates "
        f"= {layout.realisations:,} realisations.\n"
        f"Time: roughly {duration(seconds)} of CPU, or {duration(elapsed)} "
        f"on the {cores} core(s) here, once started.\n"
        f"Memory: about {size(usual_bytes(study, layout))} for each worker.\n"
        f"Disk: up to {size(layout.disk_bytes)}, "
        f"in {layout.files(len(study.grid.factors)):,} files and folders."
    )
    warn_if_disk_is_short(location, layout)
