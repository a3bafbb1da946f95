"""Which code and which processors computed a store's results.

A worker notes itself in the run's folder before it writes a block, since the header can have only
one writer. The run then moves those notes into the header.
"""

import hashlib
import json
from contextlib import suppress
from dataclasses import asdict, astuple, dataclass, fields, replace
from typing import Any, Self

from mcfish.store.header import Header, read_header
from mcfish.store.location import RUN_FOLDER, Location
from mcfish.version import __version__


@dataclass(frozen=True)
class Writer:
    """All that might change a number, beside the study. What a release did not record is empty."""

    source: str
    """The version of mcfish, with a hash of its source."""
    processor: str = ""
    packages: str = ""
    """The versions of those that do arithmetic."""
    plugin_imports: str = ""
    """A hash of the modules that the study's plug-ins use."""

    @classmethod
    def of(cls, note: dict[str, Any]) -> Self:
        return cls(*(str(note.get(each.name, "")) for each in fields(cls)))

    @property
    def key(self) -> str:
        return hashlib.sha256(json.dumps(astuple(self)).encode()).hexdigest()[:16]

    def contrast(self, other: "Writer") -> str:
        """Such as 'by mcfish A, and this is B', for the first way in which they differ."""
        if self.source != other.source:
            return f"by mcfish {self.source}, and this is {other.source}"
        if self.plugin_imports != other.plugin_imports:
            return "before a module that its plug-in imports changed"
        if self.processor != other.processor:
            return f"on the processor {self.processor}, and this is {other.processor}"
        return f"with {self.packages}, and this has {other.packages}"


def _notes_of_runs(location: Location) -> list[dict[str, Any]]:
    notes = []
    for name in sorted(location.entries(RUN_FOLDER)):
        if name.startswith("writer-") and name.endswith(".json"):
            with suppress(ValueError):  # then its results count as an unknown writer's
                notes.append(json.loads(location.read(f"{RUN_FOLDER}/{name}") or b""))
    return notes


def _notes(location: Location, header: Header) -> dict[Writer, dict[str, Any]]:
    notes = json.loads(header.attrs.get("writers", "[]")) + _notes_of_runs(location)
    version = header.mcfish_version
    if version != __version__ and all(note["source"].split()[0] != version for note in notes):
        notes.insert(0, asdict(Writer(version)))
    return {Writer.of(note): note for note in notes}


def writers_of(location: Location, header: Header) -> list[Writer]:
    return list(_notes(location, header))


def admitted_to(location: Location, run_id: str) -> list[Writer]:
    """Those that may write in this run."""
    return [Writer.of(each) for each in _notes_of_runs(location) if each.get("run") == run_id]


def note_writer(location: Location, run_id: str, writer: Writer, agreed: int) -> None:
    """`agreed` is the number of stored realisations that it recomputed, and found the same."""
    note = asdict(writer) | {"realisations_agreed": agreed, "run": run_id}
    location.write(f"{RUN_FOLDER}/writer-{writer.key}.json", json.dumps(note).encode())


def goes_first(location: Location, run_id: str, writer: Writer) -> bool:
    """Whether workers of this kind were the first of the run to ask."""
    key = f"{RUN_FOLDER}/first-{run_id}"
    with suppress(FileExistsError):
        location.write(key, writer.key.encode(), only_if_new=True)
    return location.read(key) in (writer.key.encode(), b"", None)


def keep_writers(location: Location) -> None:
    """Move the notes into the header. Only the holder of the claim may."""
    if not _notes_of_runs(location):
        return
    header = read_header(location)
    notes = [
        {key: value for key, value in each.items() if key != "run"}
        for each in _notes(location, header).values()
    ]
    kept = replace(header, attrs=header.attrs | {"writers": json.dumps(notes)})
    if kept != header:
        kept.write(location, preparing=header.preparing)
