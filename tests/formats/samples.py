"""A small invented stock as Lowestoft files, and ways to save and compare it."""

import xarray as xr


def table(code, *rows, layout=1, years="2001 2003", ages="1 3"):
    return "\n".join(["Morue de l'Île", f"1 {code}", years, ages, str(layout), *rows, ""])


def fleet(name, *rows, years="2001 2003", timing="1 1 0.25 0.5", ages="1 2"):
    return "\n".join([name, years, timing, ages, *rows, ""])


def tuning(*fleets, declared=None):
    return f"Tuning\n{100 + (declared or len(fleets))}\n" + "".join(fleets)


CATCH = [[110, 120, 130], [210, 220, 230], [310, 320, 330]]
SURVEY = fleet("Été", "2 10 20", "4 10 20", "5 10 20")
TABLES = {
    "caton.txt": table(1, "400", "700", "900", layout=5),
    "canum.txt": table(2, "110 120 130", "210 220 230", "310 320 330"),
    "weca.txt": table(3, "0.5 1.0 2.0", "0.6 1.1 2.1", "0.7 1.2 2.2"),
    "west.txt": table(4, "0.4 0.9 1.9", "0.5 1.0 2.0", "0.6 1.1 2.1"),
    "natmor.txt": table(5, "0.2", layout=3),
    "matprop.txt": table(6, "0 0.5 1", layout=2),
    "fprop.txt": table(7, "0.1", "0.2", "0.3", layout=5),
    "mprop.txt": table(8, "0", layout=3),
}


def listing(*names):
    return "\n".join(["Morue de l'Île", "1", *names, ""])


FILES = {**TABLES, "fleet.txt": tuning(SURVEY), "index.txt": listing(*TABLES, "fleet.txt")}


def save(folder, changes=None, encode=str.encode):
    """Write the set, with some files replaced or added, and return its index file."""
    folder.mkdir(exist_ok=True)
    for name, content in (FILES | (changes or {})).items():
        (folder / name).write_bytes(encode(content) if isinstance(content, str) else content)
    return folder / "index.txt"


def assert_same_stock(stock, expected):
    assert stock.name == expected.name
    for found, wanted in ((stock.tables, expected.tables), (stock.indices, expected.indices)):
        assert list(found) == list(wanted)
        for name in wanted:
            xr.testing.assert_identical(found[name], wanted[name])
