"""Keeping results that other code or another processor would not repeat out of one store."""

import functools
import hashlib
import time
from collections.abc import Mapping
from importlib import metadata
from pathlib import Path

from mcfish.core.variables import AGAINST_A_CONTROL
from mcfish.engine.sample import recompute_sample
from mcfish.errors import InputError, warn
from mcfish.numerics.kernel_cache import processor
from mcfish.plugins.fingerprint import imports_fingerprint
from mcfish.simulation import Realisations
from mcfish.simulation.outputs import outputs
from mcfish.store.chunks import damage_in
from mcfish.store.claim import holds_claim
from mcfish.store.comparing import difference_from_stored
from mcfish.store.contents import describe_damage, read_contents
from mcfish.store.header import Header, read_header
from mcfish.store.location import Location
from mcfish.store.progress import marked_blocks
from mcfish.store.writers import Writer, admitted_to, goes_first, note_writer, writers_of
from mcfish.study.experiment import Experiment
from mcfish.version import __version__

_ARITHMETIC = ("numpy", "numba", "scipy")
_WAIT_SECONDS, _POLL_SECONDS = 120.0, 0.5


class OtherNumbers(InputError):
    """This process does not compute what the store holds."""


@functools.cache
def code_version() -> str:
    """The version with a hash of the source, since two checkouts can share a version."""
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parents[1].rglob("*.py"), key=Path.as_posix):
        digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return f"{__version__} (source {digest.hexdigest()[:8]})"


@functools.cache
def _packages() -> str:
    return ", ".join(f"{name} {metadata.version(name)}" for name in _ARITHMETIC)


def this_writer(study: Experiment) -> Writer:
    return Writer(code_version(), processor(), _packages(), imports_fingerprint(study.plugins))


def has_other_code(study: Experiment, location: Location, header: Header) -> bool:
    """Whether none of the store's writers had this source and these modules for its plug-ins."""
    own = this_writer(study)
    codes = {(each.source, each.plugin_imports) for each in writers_of(location, header)}
    return (own.source, own.plugin_imports) not in codes


def how_written(study: Experiment, location: Location, header: Header) -> str:
    own = this_writer(study)
    others = [each for each in writers_of(location, header) if each != own]
    return f"was written {others[0].contrast(own) if others else 'by code that it does not name'}"


def check_sample(study: Experiment, location: Location, header: Header) -> int:
    """How many stored realisations this process repeats; none need be, if it wrote them all."""
    if writers_of(location, header) == [this_writer(study)]:
        return 0
    verdict = recompute_sample(study, location, header.layout)
    if verdict.difference:
        raise OtherNumbers(
            f"{location}: {how_written(study, location, header)}. Their numbers differ "
            f"({verdict.difference}), so they will not be mixed. What is stored can still be read. "
            "To compute it all anew, choose another store with -o; to add to this one or repair "
            "it, use what wrote it"
        )
    return verdict.realisations


def admit(study: Experiment, location: Location, run_id: str) -> None:
    """Note this process as a writer in this run, or raise `OtherNumbers`."""
    own = this_writer(study)
    if own in admitted_to(location, run_id):
        return
    header = read_header(location)
    if writers_of(location, header) != [own] and not goes_first(location, run_id, own):
        # Two kinds of worker that start on an empty store would have nothing to compare.
        deadline = time.monotonic() + _WAIT_SECONDS
        while not marked_blocks(location, header.layout) and time.monotonic() < deadline:
            if not holds_claim(location, run_id):
                raise InputError("found that the run has lost its claim on the store")
            time.sleep(_POLL_SECONDS)
    note_writer(location, run_id, own, check_sample(study, location, header))


def warn_of_other_code(study: Experiment, location: Location, header: Header) -> None:
    """For a finished store that is returned as it is."""
    try:
        verdict = recompute_sample(study, location, header.layout)
    except Exception as error:  # the results are there, whether or not they can be computed here
        finding = f"it could not be recomputed ({type(error).__name__}: {error})"
    else:
        finding = f"a sample of {verdict.realisations:,} realisations is the same when recomputed"
        if verdict.difference:
            finding = (
                f"the numbers differ ({verdict.difference}). To compute them anew, choose "
                "another store with -o"
            )
    how = how_written(study, location, header)
    warn(f"{location} {how}. It is finished, and is returned as it is; {finding}")


def check_replay(
    location: Location,
    header: Header,
    scenario: int,
    replicate: int,
    results: Mapping[str, Realisations],
) -> None:
    """Warn if the store is damaged, or holds other numbers for this realisation."""
    layout, damage = header.layout, []
    if not header.preparing:
        contents, block = (
            read_contents(location, header),
            (scenario, replicate // layout.block_size),
        )
        damage = contents.damage + contents.lost_marks
        if block in contents.marked:
            damage += damage_in(location, layout, *block)
    if damage:
        warn(describe_damage(location, list(dict.fromkeys(damage))))
    given = {name: outputs(each) for name, each in results.items()}
    of_control = [one.name for one in AGAINST_A_CONTROL if one.name in layout.variables]
    if found := difference_from_stored(
        location, layout, scenario, range(replicate, replicate + 1), given, of_control
    ):
        warn(f"this replay is not the realisation that {location} holds: {found}")
