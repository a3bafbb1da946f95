"""R's saved objects: FLR's stocks and indices, data frames, matrices and SPiCT's input."""

import bz2
import gzip
import hashlib
import io
import lzma
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import zip_longest
from pathlib import Path
from typing import Any

import numpy as np

from mcfish.errors import InputError, warn
from mcfish.formats.by_age import Table, labelled
from mcfish.formats.grid import Grid, Origin
from mcfish.formats.lowestoft import AGES, YEARS, excerpt
from mcfish.formats.stock import BIOMASS_AGES
from mcfish.formats.text import read_bytes

_MOST_BYTES, _MOST_UNPACKED = 2**28, 2**30
_MOST_CELLS = 5_000_000
_DEEPEST = 3
_SLOTS = (
    *(f"{part}.{x}" for part in ("catch", "landings", "discards", "stock") for x in ("n", "wt")),
    *("m", "mat", "harvest", "harvest.spwn", "m.spwn"),
)
_PACKINGS: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh": bz2, b"\xfd7zXZ": lzma}
_SAM_EXPORT = (
    'library(stockassessment); dir.create("stock"); setwd("stock")\n  write.data.files({data})'
)
_FITS = {
    "sam": (
        "a fit of SAM",
        _SAM_EXPORT.format(data="fit$data") + '; saveConf(fit$conf, "model.cfg")\n'
        '  write.csv(ntable(fit), "n.csv"); write.csv(faytable(fit), "f.csv")',
    ),
    "sam_data": ("SAM's data", _SAM_EXPORT.format(data="data")),
    "spictcls": (
        "a fit of SPiCT",
        'saveRDS(fit$inp[c("obsC", "timeC", "stdevfacC", "obsI", "timeI", "stdevfacI")], '
        '"stock.rds")',
    ),
    **{
        name: (
            f"a fit of class {name}",
            'save(stock, indices, file = "stock.RData")  # after stock <- stock + fit',
        )
        for name in ("FLSAM", "FLXSA", "a4aFit", "a4aFitSA")
    },
}
"""By class: what it is, and the lines of R that export it."""


@dataclass(frozen=True)
class _Object:
    """One node of what `rdata` parses. Its own conversion drops the units of an FLQuant."""

    node: Any

    @classmethod
    def of(cls, node: Any) -> "_Object":
        return cls(node.referenced_object or node)

    @property
    def type(self) -> str:
        return str(self.node.info.type.name)

    def pairs(self) -> dict[str, "_Object"]:
        found, link = {}, self
        while link.type == "LIST" and link.node.tag:
            name = _text(_Object.of(link.node.tag).node.value.value)
            found[name], link = map(_Object.of, link.node.value)
        return found

    @cached_property
    def slots(self) -> dict[str, "_Object"]:
        return _Object.of(self.node.attributes).pairs() if self.node.attributes else {}

    def texts(self, slot: str) -> list[str]:
        return [str(cell or "") for cell in self.slots[slot].cells()] if slot in self.slots else []

    def items(self) -> list[tuple[str, "_Object"]]:
        """Of a list."""
        parts = [_Object.of(part) for part in self.node.value] if self.type == "VEC" else []
        return list(zip(self.texts("names") + [""] * len(parts), parts, strict=False))

    def numbers(self) -> np.ndarray:
        return np.asarray(np.ma.filled(np.ma.asarray(self.node.value).astype(float), np.nan))

    def cells(self) -> list[Any]:
        """Of a vector or a factor."""
        if self.type == "STR":
            return [None if x.value is None else _text(x.value) for x in self.node.value]
        if self.type not in ("REAL", "INT", "LGL"):
            return []
        values = self.numbers().tolist()
        if levels := self.texts("levels"):
            return [None if np.isnan(code) else levels[int(code) - 1] for code in values]
        return [int(x) if x.is_integer() and abs(x) < 1e15 else x for x in values]

    def dimnames(self) -> list[list[str]]:
        labels = self.slots["dimnames"].items() if "dimnames" in self.slots else []
        return [[str(label) for label in own.cells()] for _, own in labels]


def _text(raw: bytes) -> str:
    try:
        return raw.decode()
    except UnicodeDecodeError:
        return raw.decode("latin-1")


@dataclass
class RFile:
    """What a file of R holds that could be part of a stock."""

    tables: list[Table] = field(default_factory=list)
    """The slots of its FLStock objects."""
    surveys: list[Table] = field(default_factory=list)
    grids: list[Grid] = field(default_factory=list)
    unread: dict[str, str] = field(default_factory=dict)
    """The class of each other object, by name."""


def read_r_file(path: Path, only: str = "") -> RFile:
    """With `only`, just the object of that name. Nothing in the file is run."""
    raw = read_bytes(path, _MOST_BYTES)
    origin, found = Origin(path, hashlib.sha256(raw).hexdigest()), RFile()
    root = _parse(raw, path)
    objects = root.pairs() or {"": root}
    faults = []
    try:
        for name, item in _walk(objects):
            if not only or only == name or name.startswith(f"{only}$"):
                try:
                    _add(found, replace(origin, part=name), item)
                except InputError as error:
                    faults.append(error)
    except (KeyError, IndexError, ValueError, TypeError, AttributeError):
        raise InputError(f"{path}: an object in it is damaged; save it again from R") from None
    for fault in faults:
        if not found.tables:
            raise fault
        warn(f"{fault}; it is left out")
    if not (found.tables or found.surveys):
        for name, kind in found.unread.items():
            if kind in _FITS:
                raise _is_fit(path, kind, name)
    if not (found.tables or found.surveys or found.grids):
        held = ", ".join(f"{name} ({kind})".strip() for name, kind in [*found.unread.items()][:5])
        wanted = (
            f"nothing called '{only}'" if only and not held else "no FLStock, FLIndices or table"
        )
        raise InputError(
            f"{path}: holds {wanted}; it has {held or ', '.join(objects) or 'nothing'}"
        )
    return found


def _parse(raw: bytes, path: Path) -> _Object:
    import rdata

    try:
        for signature, packing in _PACKINGS.items():
            if raw.startswith(signature):
                raw = packing.open(io.BytesIO(raw)).read(_MOST_UNPACKED)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return _Object.of(rdata.parser.parse_data(raw).object)
    except Exception:  # The parser raises many kinds, for damage and for what it does not know.
        # A fit holds compiled code, but the name of its class can still be seen.
        seen = [x for x in ("FLStock", *_FITS) if len(x).to_bytes(4) + x.encode() in raw]
        if seen and seen[0] in _FITS:
            raise _is_fit(path, seen[0], "") from None
        raise InputError(
            f"{path}: is damaged, or holds a fit or a function; save the stock alone, as with "
            'save(stock, indices, file = "stock.RData")'
        ) from None


def _is_fit(path: Path, kind: str, name: str) -> InputError:
    what, lines = _FITS[kind]
    called = f" ('{name}')" if name else ""
    return InputError(
        f"{path}: this holds {what}{called}, which mcfish does not read. Export it from R, and "
        f"give mcfish the 'stock' that this writes:\n  {lines}"
    )


def _walk(objects: dict[str, _Object], depth: int = 0) -> Iterator[tuple[str, _Object]]:
    """Plain lists are opened, as a stock and its indices are often saved in one."""
    for name, item in objects.items():
        is_list = item.type == "VEC" and item.texts("class") in ([], ["FLStocks"], ["FLQuants"])
        if is_list and depth < _DEEPEST and not {"obsC", "logobs"} & {*item.texts("names")}:
            inner = {
                f"{name}${own or at}".lstrip("$"): part
                for at, (own, part) in enumerate(item.items(), start=1)
            }
            yield from _walk(inner, depth + 1)
        else:
            yield name, item


def _add(found: RFile, origin: Origin, item: _Object) -> None:
    classes = ["sam_data"] if "logobs" in item.texts("names") else item.texts("class")
    if {"catch.n", "stock.wt", "harvest", "range"} <= item.slots.keys():
        found.tables += _stock_tables(origin, item)
    elif classes == ["FLIndices"] or _is_index(item):
        for name, index in item.items() or [("", item)]:
            found.surveys += _survey(origin, name, index)
    elif classes == ["FLQuant"] and _has_ages(item):
        found.grids.append(Grid.of_cells(origin, _quant_rows(item)))
    elif rows := _rows(item):
        found.grids.append(Grid.of_cells(origin, rows))
    else:
        found.unread[origin.part] = classes[0] if classes else item.type.lower()


def _is_index(item: _Object) -> bool:
    return {"index", "effort", "range"} <= item.slots.keys() and "harvest" not in item.slots


def _has_ages(quant: _Object) -> bool:
    return quant.slots["dimnames"].texts("names")[:1] != ["len"]


def _quant_rows(quant: _Object) -> list[list[object]]:
    labels = quant.dimnames()
    if np.prod([len(own) for own in labels]) > _MOST_CELLS:
        return []
    places = np.unravel_index(np.arange(quant.node.value.size), [*map(len, labels)], order="F")
    columns = [np.array(own)[at].tolist() for own, at in zip(labels, places, strict=True)]
    header: list[object] = ["age", "year", "unit", "season", "area", "iter", "data"]
    return [header, *map(list, zip(*columns, quant.cells(), strict=True))]


def _rows(item: _Object) -> list[list[object]]:
    """A data frame, a matrix or SPiCT's list as R would write it to CSV."""
    columns: dict[str, list[Any]] = {}
    labels = item.dimnames()
    if "data.frame" in item.texts("class"):
        row_names = item.slots.get("row.names")
        # Plain row numbers are stored as NA and their count.
        if row_names and (row_names.type == "STR" or not np.isnan(row_names.numbers()).any()):
            columns[""] = row_names.cells()
        columns |= {name: column.cells() for name, column in item.items()}
    elif len(labels) == 2 and all(labels) and item.type in ("REAL", "INT"):
        cells, height = item.cells(), len(labels[0])
        columns[""] = labels[0]
        columns |= {x: cells[at * height : (at + 1) * height] for at, x in enumerate(labels[1])}
        # SAM keeps a survey's timing with its matrix.
        if len(times := item.texts("time")) == 2:
            columns |= {"start": [times[0] or 0] * height, "end": [times[1] or 0] * height}
    elif "obsC" in item.texts("names") and not item.texts("class"):
        for name, part in item.items():
            if name[:-1] in ("obs", "time", "stdevfac"):
                series = {f"{name}{at}": own for at, (_, own) in enumerate(part.items(), start=1)}
                columns |= {key: own.cells() for key, own in (series or {name: part}).items()}
    if not columns or sum(map(len, columns.values())) > _MOST_CELLS:
        return []
    return [[*columns], *map(list, zip_longest(*columns.values()))]


def _range(item: _Object) -> dict[str, float]:
    own = item.slots["range"]
    return dict(zip(own.texts("names"), own.numbers().tolist(), strict=True))


def _table(origin: Origin, quant: _Object, what: str) -> Table:
    ages, years, *parts, iterations = quant.dimnames()
    if not _has_ages(quant):
        raise InputError(f"{origin.path}: {what} is by length, and mcfish reads stocks by age")
    for dim, labels in zip(("unit", "season", "area"), parts, strict=True):
        if len(labels) > 1:
            raise InputError(
                f"{origin.path}: {what} has {len(labels)} {dim}s ({excerpt(', '.join(labels))}), "
                "and mcfish reads one; combine them in R, as simplify(stock) does"
            )
    pooled = len(ages) == 1 and not ages[0].isdecimal()
    first_age = BIOMASS_AGES[0] if pooled else _first(origin, ages, AGES, f"the ages of {what}")
    values = quant.numbers().reshape(len(iterations), len(years), len(ages)).transpose(1, 2, 0)
    values = np.where(np.isinf(values), np.nan, values)
    table = labelled(values, _first(origin, years, YEARS, f"the years of {what}"), first_age)
    return Table(origin, table, units="".join(quant.texts("units")))


def _first(origin: Origin, labels: list[str], allowed: range, what: str) -> int:
    first = int(labels[0]) if labels[0].isdecimal() else -1
    if first not in allowed or labels != [str(first + step) for step in range(len(labels))]:
        raise InputError(
            f"{origin.path}: {what} are not in steps of one: {excerpt(' '.join(labels))}"
        )
    return first


def _stock_tables(origin: Origin, stock: _Object) -> list[Table]:
    limits = _range(stock)
    low, high = limits.get("minfbar", np.nan), limits.get("maxfbar", np.nan)
    # All the ages are what FLR puts there until someone chooses.
    is_chosen = 0 <= low <= high < np.inf and (low, high) != (limits["min"], limits["max"])
    return [
        replace(
            _table(origin, quant, "the stock"),
            label=slot,
            plus_group=not np.isnan(limits.get("plusgroup", 0)),
            title="".join(stock.texts("name")).strip(),
            fbar_ages=(int(low), int(high)) if is_chosen else None,
        )
        for slot, quant in stock.slots.items()
        if slot in _SLOTS
    ]


def _survey(origin: Origin, name: str, index: _Object) -> list[Table]:
    """An index's `plusgroup` is passed over, since FLR fills it in whether or not there is one."""
    name = " ".join((name or "".join(index.texts("name")) or origin.name).split())
    table, kind = _table(origin, index.slots["index"], f"'{name}'"), "".join(index.texts("type"))
    if kind == "partial" or (kind == "biomass" and table.values.sizes["age"] > 1):
        warn(f"{origin.path}: '{name}' is left out, as no method fits its type, '{kind}' by age")
        return []
    values = table.values
    if values.isnull().all():
        catch, effort = (_table(origin, index.slots[x], f"'{name}'") for x in ("catch.n", "effort"))
        per_unit = effort.values.isel(age=0, drop=True)
        values = catch.values / per_unit.where(per_unit > 0)
    if kind == "biomass":
        values = values.assign_coords(age=[*BIOMASS_AGES])
    limits = _range(index)
    start, end = limits.get("startf", np.nan), limits.get("endf", np.nan)
    if not (0 <= start <= end <= 1 or np.isnan(start + end)):
        raise InputError(
            f"{origin.path}: startf and endf of '{name}' should be from 0 to 1, in order"
        )
    return [Table(origin, values, "index", name, timing=(start, end) if start <= end else None)]
