"""SAM's `model.cfg`, and the `weights.csv` and `start.csv` that stand for a group's script."""

import csv
import hashlib
import math
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

from mcfish.errors import InputError
from mcfish.formats.stock import Stock
from mcfish.formats.text import decode, find_beside, is_folder, read_bytes

_SINGLE = ("minAge", "maxAge", "corFlag", "stockRecruitmentModelCode", "noScaledYears")
_MATRICES = (
    *("keyLogFsta", "keyLogFpar", "keyQpow", "keyVarF", "keyVarObs", "keyCorObs"),
    *("keyParScaledYA", "predVarObsLink", "keyXtraSd"),
)
_WORDS = ("obsCorStruct", "obsLikelihoodFlag")
_TRUTHS = {"0": False, "false": False, "no": False, "": False, "1": True, "true": True, "yes": True}


def with_sam_settings(stock: Stock, folder: Path) -> Stock:
    """The stock with whatever settings lie in its folder, in a `conf` folder in or beside that, or
    in the folder above. A fault in them is kept, to be raised when SAM is fitted."""
    reader = _Reader(stock, folder)
    try:
        reader.read()
    except InputError as error:
        return replace(stock, setting_errors={"sam": str(error)}, checksums=reader.checksums)
    if not reader.settings:
        return stock
    # Estimates that lie beside a model.cfg are that model's, and have its ages of mean F.
    ages, fbar_ages = reader.settings.get("fbarRange", ()), stock.fbar_ages
    if "f" in stock.tables and len(ages) == 2 and all(type(age) is int for age in ages):
        fbar_ages = fbar_ages or (ages[0], ages[1])
    return replace(
        stock,
        fbar_ages=fbar_ages,
        settings=stock.settings | {"sam": stock.settings.get("sam", {}) | reader.settings},
        setting_places={"sam": reader.places},
        checksums=reader.checksums,
    )


def _find(name: str, folders: list[Path]) -> Path | None:
    found = [path for folder in folders if is_folder(folder) for path in find_beside(name, folder)]
    if len(found) > 1 and len({read_bytes(path) for path in found}) > 1:
        raise InputError(
            f"SAM's settings could be in any of {', '.join(map(str, found))}; keep one"
        )
    return found[0] if found else None


class _Reader:
    def __init__(self, stock: Stock, folder: Path) -> None:
        self._stock, self._folder, self.checksums = stock, folder, dict(stock.checksums)
        self.settings: dict[str, Any] = {}
        self.places: dict[str, str] = {}

    def read(self) -> None:
        folder = self._folder
        above = folder.parent if folder.name not in ("", "..") else folder / ".."
        near = [folder, folder / "conf"]
        configuration = _find("model.cfg", near) or _find("model.cfg", [above / "conf", above])
        if configuration:
            self._configuration(configuration)
            near = list(dict.fromkeys([configuration.parent, folder]))
        # Other programs' folders have files of these names too, such as weights at age.
        for name, read in ("weights.csv", self._weights), ("start.csv", self._starts):
            if path := _find(name, near):
                read(path, configuration is not None)
        if self.settings:
            self.settings.setdefault("fleetNames", [*self._stock.indices])

    def _lines(self, path: Path) -> list[tuple[int, str]]:
        return list(enumerate(decode(read_bytes(path), path).splitlines(), 1))

    def _used(self, path: Path) -> None:
        self.checksums[path.name] = hashlib.sha256(read_bytes(path)).hexdigest()

    def _configuration(self, path: Path) -> None:
        self._used(path)
        given: dict[str, list[list[Any]]] = {}
        key = None
        for number, line in self._lines(path):
            place, words = f"{path}, line {number}", line.partition("#")[0].split()
            if words and words[0].startswith("$"):
                key = words.pop(0)[1:]
                if key in given:
                    raise InputError(f"{place}: ${key} is given a second time")
                given[key], self.places[key] = [], place
            if words and key is None:
                raise InputError(
                    f"{place}: expected a setting's name, such as $minAge, not {line.strip()!r}"
                )
            if words and key is not None:
                rows = given[key]
                rows.append([_value(word, key, place) for word in words])
                if key in _MATRICES and len(rows[-1]) != len(rows[0]):
                    problem = f"has {len(rows[-1])} values, and its first has {len(rows[0])}"
                    raise InputError(f"{place}: this row of ${key} {problem}")
        if not given:
            raise InputError(f"{path}: holds no setting, such as $minAge")
        for key, rows in given.items():
            values = [value for row in rows for value in row]
            if key in _SINGLE and len(values) > 1:
                raise InputError(
                    f"{self.places[key]}: ${key} should be one number, not {len(values)}"
                )
            # Later versions of SAM have more settings. One that has no key is off in any of them.
            if any(value != -1 for value in values) or (values and key in _MATRICES):
                self.settings[key] = (
                    rows if key in _MATRICES else values[0] if key in _SINGLE else values
                )
        self._check_ages()

    def _check_ages(self) -> None:
        ages = self._stock.tables["catch_n"]["age"].values
        for key, age in ("minAge", ages[0]), ("maxAge", ages[-1]):
            if self.settings.get(key, age) != age:
                raise InputError(
                    f"{self.places[key]}: ${key} is {self.settings[key]}, but the catch has ages "
                    f"{ages[0]}-{ages[-1]}. Give the catch and its weights the model's ages, "
                    "with a catch of 0 where there is none"
                )

    def _table(
        self, path: Path, headings: tuple[str, ...], required: bool
    ) -> list[tuple[str, list[str]]]:
        """Each row's place, and its cells under those headings. Nothing if it is another table."""
        lines = [(number, line) for number, line in self._lines(path) if line.strip(" \t,;")]
        lines = [(number, line) for number, line in lines if not line.startswith(("#", "sep="))]
        for at, (_, header) in enumerate(lines):
            delimiter = max(",;\t", key=header.count)
            rows = [
                [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter))]
                for _, line in lines[at:]
            ]
            names = [name.lower() for name in rows[0]]
            if set(headings) <= set(names):
                break
        else:
            if required:
                wanted = f"found no header with {', '.join(headings)}"
                raise InputError(f"{path}: {wanted}; if it is not for SAM, rename it")
            return []
        self._used(path)
        found, mark = [], "." if delimiter == "," else ","
        for (number, _), cells in zip(lines[at + 1 :], rows[1:], strict=True):
            if any(cells[len(names) :]) or len(cells) <= max(map(names.index, headings)):
                raise InputError(
                    f"{path}, line {number}: has {len(cells)} cells, and the header {len(names)}"
                )
            own = (cells[names.index(name)].replace(mark, ".") for name in headings)
            found.append(
                (f"{path}, line {number}", [re.sub(r"^(\d+)\.0+$", r"\1", x) for x in own])
            )
        return found

    def _weights(self, path: Path, required: bool) -> None:
        weights: dict[tuple[float, ...], float] = {}
        catch, fleets = self._stock.tables["catch_n"], [*self._stock.indices.values()]
        for place, cells in self._table(path, ("year", "fleet", "age", "weight"), required):
            if cells[3].upper() in ("", "NA"):
                continue
            year, fleet, age, weight = (_number(cell, place) for cell in cells)
            if fleet not in range(1, len(fleets) + 2):
                raise InputError(f"{place}: fleets run from 1, the catch, to {len(fleets) + 1}")
            table = [catch, *fleets][int(fleet) - 1]
            labels = table.indexes
            if year not in labels["year"] or (age not in labels["age"] and labels["age"][0] >= 0):
                raise InputError(
                    f"{place}: fleet {fleet:g} has no observation of age {age:g} in {year:g}"
                )
            if weight <= 0 or weights.setdefault((year, fleet, age), weight) != weight:
                raise InputError(f"{place}: an observation should have one weight, above 0")
        if weights:
            self.settings["weights"] = [
                [*map(int, cell), weight] for cell, weight in weights.items()
            ]
            self.places["weights"] = str(path)

    def _starts(self, path: Path, required: bool) -> None:
        seen = set()
        for place, (name, key, value, fixed) in self._table(
            path, ("name", "index", "value", "fixed"), required
        ):
            if fixed.lower() not in _TRUTHS or not key.isdecimal():
                raise InputError(
                    f"{place}: index should be a key from 0, and fixed should be 0 or 1"
                )
            if (name, int(key)) in seen:
                raise InputError(f"{place}: {name} {key} is given a second time")
            seen.add((name, int(key)))
            setting = "fixed" if _TRUTHS[fixed.lower()] else "start"
            self.settings.setdefault(setting, {}).setdefault(name, {})[str(int(key))] = _number(
                value, place
            )
            self.places[setting] = str(path)


def _number(cell: str, place: str) -> float:
    try:
        if math.isfinite(value := float(cell.replace("\N{MINUS SIGN}", "-"))):
            return value
    except ValueError:
        pass
    raise InputError(f"{place}: {cell!r} is not a number")


def _value(word: str, key: str, place: str) -> int | float | str:
    if key in _WORDS:
        return re.sub(
            "[\"'\N{LEFT DOUBLE QUOTATION MARK}\N{RIGHT DOUBLE QUOTATION MARK}]", "", word
        )
    if word.upper() == "NA":
        return -1
    if "," in word:
        raise InputError(f"{place}: values should have blanks between them, not {word!r}")
    value = _number(word, place)
    return int(value) if value.is_integer() else value
