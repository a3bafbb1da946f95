"""`mcfish check`"""

from typing import Any

from mcfish.numerics.memory import size
from mcfish.reporting.text import duration, table
from mcfish.shell import printable


def print_check(found: dict[str, Any]) -> None:
    scenarios = found["scenarios"]
    print(printable(found["title"]))
    if scenarios[0]:
        rows = [(index, *levels.values()) for index, levels in enumerate(scenarios)]
        print(f"\n{table(['scenario', *scenarios[0]], rows)}")
    print(
        f"\nThe study is valid: {len(scenarios):,} scenario(s) x {found['replicates']:,} "
        f"replicates = {found['realisations']:,} realisations.\n"
        f"Time: roughly {duration(found['cpu_seconds'])} of CPU, or {duration(found['seconds'])} "
        f"on the {found['cores']} core(s) here, once started.\n"
        f"Memory: about {size(found['worker_bytes'])} for each worker.\n"
        f"Disk: up to {size(found['disk_bytes'])}, in {found['files']:,} files and folders."
    )
