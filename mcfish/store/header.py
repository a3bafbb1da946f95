"""The store's own attributes: which study it holds, and what made it."""

import json
import platform
from contextlib import suppress
from dataclasses import dataclass, replace
from importlib import metadata
from pathlib import Path
from typing import Any

from mcfish.errors import InputError
from mcfish.plugins.fingerprint import fingerprint
from mcfish.store.layout import Layout
from mcfish.store.location import PARTIAL, RUN_FOLDER, Location, is_of_a_run
from mcfish.study.experiment import Experiment
from mcfish.version import __version__

FORMAT_VERSION = 2
GROUP_FILE = "zarr.json"
_PACKAGES = ("numpy", "numba", "zarr", "xarray", "dask")
# Finder and Explorer leave these in a folder that looks empty.
_OF_DESKTOPS = (".DS_Store", "desktop.ini", "Thumbs.db")


class SavedByXarray(InputError):
    """Results that a user saved with `to_zarr`. They can be read, but not run into."""


@dataclass(frozen=True)
class Header:
    """Nothing here records a time or a place, so equal runs give equal stores."""

    attrs: dict[str, Any]

    @classmethod
    def of(cls, study: Experiment, layout: Layout) -> "Header":
        versions = {"mcfish": __version__, "python": platform.python_version()}
        # Text, where the value nests: NetCDF and R's readers take only flat attributes.
        attrs = {
            "title": study.title,
            "format_version": FORMAT_VERSION,
            "name": study.name,
            "study": json.dumps(study.document),
            "settings": json.dumps(study.scenario(0).dump()),
            "seed": study.seed,
            "factors": [factor.name for factor in study.grid.factors],
            "control": json.dumps(study.control),
            "versions": json.dumps(versions | {name: metadata.version(name) for name in _PACKAGES}),
            "input_checksums": json.dumps(study.checksums),
            "plugins": json.dumps({plugin.key: fingerprint(plugin) for plugin in study.plugins}),
            "writers": "[]",
            "block_size": layout.block_size,
            "years": [layout.years[0], layout.years[-1]],
            "ages": [layout.ages[0], layout.ages[-1]],
            "fleets": json.dumps(layout.fleets),
            "stocks": json.dumps(layout.stocks),
            "scenarios": layout.scenarios,
            "variables": list(layout.variables),
        }
        return cls(attrs).with_replicates(study.replicates)

    def with_replicates(self, replicates: int) -> "Header":
        document = json.loads(self.attrs["study"]) | {"replicates": replicates}
        return replace(
            self, attrs=self.attrs | {"study": json.dumps(document), "replicates": replicates}
        )

    @property
    def preparing(self) -> bool:
        """Whether the arrays may not yet exist, or not yet be as long as the layout says."""
        return bool(self.attrs.get("preparing"))

    @property
    def mcfish_version(self) -> str:
        return str(json.loads(self.attrs["versions"])["mcfish"])

    @property
    def layout(self) -> Layout:
        attrs = self.attrs
        years, ages = (range(attrs[axis][0], attrs[axis][1] + 1) for axis in ("years", "ages"))
        sizes = attrs["scenarios"], attrs["replicates"], attrs["block_size"]
        fleets, stocks = (tuple(json.loads(attrs[axis])) for axis in ("fleets", "stocks"))
        layout = Layout(*sizes, years, ages, tuple(attrs["variables"]), fleets, stocks)
        return replace(layout, separator="/") if attrs["format_version"] == 1 else layout

    def changed_plugin(self, study: Experiment) -> str | None:
        """One of the study's own functions that is not as it was when the store was made.

        It may also have taken the place of a built-in one of its name, or given way to that.
        """
        own = {plugin.key: fingerprint(plugin) for plugin in study.plugins}
        known = json.loads(self.attrs["plugins"]) if "plugins" in self.attrs else own
        return next((key for key in own | known if known.get(key) != own.get(key)), None)

    def study(self, location: Location) -> Experiment:
        return Experiment(json.loads(self.attrs["study"]), self.attrs["name"], str(location))

    def write(self, location: Location, *, preparing: bool) -> None:
        """Arrays change length only while `preparing`, so only then is their metadata left out."""
        attrs = {key: value for key, value in self.attrs.items() if key != "preparing"}
        if preparing:
            content = group_file(attrs | {"preparing": True})
        else:
            copies = {"kind": "inline", "must_understand": False, "metadata": _members(location)}
            content = group_file(attrs, consolidated_metadata=copies)
        if location.read(GROUP_FILE) != content:
            location.write(GROUP_FILE, content, flush=True)


def group_file(attrs: dict[str, Any], **others: Any) -> bytes:
    group = {"zarr_format": 3, "node_type": "group", "attributes": attrs}
    return json.dumps(group | others, indent=2).encode()


def _members(location: Location, group: str = "") -> dict[str, Any]:
    """The metadata of all in the store but the run, with anything that a user has added."""
    members = {}
    for path in (f"{group}{name}" for name in sorted(location.entries(group))):
        with suppress(ValueError, LookupError, TypeError):
            member = json.loads(location.read(f"{path}/{GROUP_FILE}") or b"")
            if member["node_type"] == "array":
                members[path] = member
            elif path != RUN_FOLDER:
                members |= {path: member} | _members(location, f"{path}/")
    return members


def find_header(location: Location) -> Header | None:
    """None where nothing is stored yet. Anything other than a store of ours is refused."""
    if location.is_local and Path(location.url).is_file():
        raise InputError(f"{location}: this is a file, and a store is a folder")
    try:
        content = location.read(GROUP_FILE)
        others = [] if content is not None else location.entries()
    except InputError:
        raise
    except Exception as error:  # each kind of remote store has exceptions of its own
        raise InputError(f"{location}: cannot be read ({cause_of(error)})") from None
    if content is None:
        others = [name for name in others if not (name.endswith(PARTIAL) or name in _OF_DESKTOPS)]
        if not others or (others == [RUN_FOLDER] and _holds_only_a_claim(location)):
            return None
        problem = "this folder holds other files, and is not an mcfish store"
        hint = "; the store in it is results.zarr" * ("results.zarr" in others)
        raise InputError(f"{location}: {problem}{hint}")
    try:
        header = Header(json.loads(content)["attributes"])
        version = header.attrs["format_version"]
        saved = version <= FORMAT_VERSION and _is_selection(location, header)
        if version <= FORMAT_VERSION and not saved:
            _ = header.layout, header.mcfish_version
            _ = [header.attrs[key] for key in ("name", "title", "study", "factors")]
            return header
    except (ValueError, LookupError, TypeError):
        raise InputError(f"{location}: not an mcfish store, or its zarr.json is damaged") from None
    if saved:
        raise SavedByXarray(
            f"{location}: holds results that xarray saved, which can be opened, summarised, "
            "reported and exported; for this, use the store that they came from"
        )
    raise InputError(
        f"{location}: has store format {version}, and this mcfish reads up to {FORMAT_VERSION}; "
        "upgrade mcfish"
    )


def _holds_only_a_claim(location: Location) -> bool:
    """A run that was killed at its very start leaves its claim, part of it, or an empty folder."""
    claim = location.read(f"{RUN_FOLDER}/claim.json")
    names = location.entries(RUN_FOLDER)
    return all(map(is_of_a_run, names)) and (not claim or b'"updated"' in claim)


def rewritten_by_xarray(location: Location) -> bool:
    """It gives each array of floats a `_FillValue`, and leaves out chunks that hold only that."""
    return b'"_FillValue"' in (location.read("iterations/zarr.json") or b"")


def _is_selection(location: Location, header: Header) -> bool:
    """Whether xarray has kept these attributes on arrays that they do not describe."""
    if "variables" not in header.attrs:  # `open_results` leaves it out
        return True
    if not rewritten_by_xarray(location):
        return False
    layout, found = header.layout, json.loads(location.read("ssb_true/zarr.json") or b"{}")
    cells = layout.cell_shape("ssb_true")
    return bool(
        found.get("shape") != [layout.scenarios, layout.replicates, *cells]
        or found["chunk_key_encoding"]["configuration"]["separator"] != layout.separator
        or found["chunk_grid"]["configuration"]["chunk_shape"] != [1, layout.block_size, *cells]
    )


def read_header(location: Location) -> Header:
    header = find_header(location)
    if header is None:
        raise InputError(f"{location}: there is no store here")
    return header


def cause_of(error: BaseException) -> str:
    return str(getattr(error, "strerror", None) or error) or type(error).__name__
