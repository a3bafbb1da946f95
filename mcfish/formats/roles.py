"""A stock by age from labelled tables: what each name means, and what follows from the rest."""

import re
import warnings
from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import xarray as xr

from mcfish.core.settings import describe
from mcfish.errors import InputError, warn
from mcfish.formats.by_age import Table, Timing
from mcfish.formats.stock import BIOMASS_AGES, Stock, index_array, span_of

Arrays = dict[str, xr.DataArray]

_NAMES = {
    "catch_n": "catage catchage canum cn cnaa caa catch catches catchn catchno ncatch",
    "catch_wt": "wcatch weca cw catchwt wtcatch cwaa",
    "landings_n": "latage lanum ln laa landings landingsn landingn",
    "landings_wt": "wlandings wela lw landingswt landingwt wtlandings",
    "discards_n": "datage dinum disnum dn daa discards discard discardsn discardn",
    "discards_wt": "wdiscards wedi dw discardswt discardwt wtdiscards",
    "landed_fraction": "landfrac lfrac lf landedprop landingprop proplanded",
    "stock_wt": "wstock west sw stockwt wtstock swaa",
    "weight": "wt waa",
    "natural_mortality": "natmort natmor nm m naturalmortality",
    "maturity": "maturity mat matprop mo propmature maturityogive matogive ogive mature",
    "f_before_spawning": "propf fprop pf harvestspwn fspwn fbeforespawning propfbeforespawning",
    "m_before_spawning": "propm mprop pm mspwn mbeforespawning propmbeforespawning",
    "n": "natage n naa stockn ntable",
    "f": "fatage f faa fishingmortality faytable",
    "harvest": "harvest",
}
"""As TAF, the Lowestoft suite, SAM, FLR and people name each table, with the words joined."""
_ROLE_OF = {name: role for role, names in _NAMES.items() for name in names.split()}
_SPELLINGS = {"weight": "wt", "weights": "wt", "wts": "wt", "number": "n", "numbers": "n"}
_SPELLINGS |= {"num": "n", "nos": "n", "proportion": "prop", "fraction": "prop"}
_FILLERS = frozenset(
    ["at", "age", "ages", "by", "in", "of", "the", "mean", "table", "data", "kg", "thousands"]
)
_SURVEYS = re.compile(
    r"survey\w*|index|indices|idx|[cl]pue|tun|tuning|acoustic|[a-z]*(ibts|gfs)\w*|bts|bits|sns"
)
_GEARS = frozenset(("trawl", "fleet", "groundfish"))
"""These name a survey, unless the name also says catch."""
_NOT_DATA = frozenset(
    [
        "res",
        "resid",
        "residual",
        "residuals",
        "fit",
        "fitted",
        "pred",
        "predicted",
        "hat",
        "cv",
        "cvs",
        "var",
        "variance",
        "sd",
        "se",
        "sigma",
        "log",
        "lo",
        "hi",
        "low",
        "high",
        "lower",
        "upper",
        "effort",
        "sel",
        "selectivity",
        "pattern",
        "ess",
    ]
)
_TIMING = frozenset(("surveytime", "surveytimes", "time", "times", "timing", "timings"))
_IN_NUMBERS = (None, "n", "catch_n")
_IMPLIED_BY_FILE = ("", "n", "wt", "prop", "index", "cpue", "mortality")
"""Headings that leave it to the name of the file to say what the values are."""
CATCHES = ("catch_n", "landings_n")
ESTIMATES = ("n", "f")


class Meaning(NamedTuple):
    role: str | None
    """A key of `_NAMES`, "survey" or "timing"; "" for what is plainly not data; None if unknown."""
    rest: tuple[str, ...] = ()
    """The other words, such as the name of the stock."""


def _words(name: str) -> list[str]:
    bare = re.sub(r"\(.*?\)|\[.*?]|@.*|^(.*\$)?(?i:table [\d.]+)?", " ", name)
    found = re.findall(r"[^\W\d_]+|\d+", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", bare))
    words = (word.casefold() for word in found)
    return [_SPELLINGS.get(word, word) for word in words if word not in _FILLERS]


def meaning_of(name: str) -> Meaning:
    words = _words(name)
    runs = [(at, at + n) for n in range(4, 0, -1) for at in range(len(words) - n + 1)]
    start, stop = next((run for run in runs if "".join(words[slice(*run)]) in _ROLE_OF), (0, 0))
    role, rest = _ROLE_OF.get("".join(words[start:stop])), (*words[:start], *words[stop:])
    if words[-1:] and words[-1] in _TIMING and not role:
        return Meaning("timing")
    if _NOT_DATA & {*words} or words[-2:] == ["index", "q"]:
        return Meaning("")
    if any(map(_SURVEYS.fullmatch, words)) or (not role and _GEARS & {*words}):
        return Meaning("survey" if role in _IN_NUMBERS else "")
    return Meaning(role, rest)


def meaning(table: Table) -> Meaning:
    """By its label, or else by the name of its file, sheet or object."""
    by_file, own = meaning_of(table.origin.name), meaning_of(table.label)
    is_vague = own.role is None or _is_implied(table.label)
    if not table.label or (table.is_alone and by_file.role and is_vague):
        return by_file
    return by_file if own.role is None and by_file.role == "survey" else own


def _is_implied(label: str) -> bool:
    return "".join(_words(label)) in _IMPLIED_BY_FILE


def is_catch(table: Table) -> bool:
    return table.has_ages and meaning(table).role in CATCHES


def as_surveys(tables: list[Table]) -> list[Table]:
    """Those of a file that was given as one of indices, whose names need not say so."""
    tables = [table for table in tables if table.values.notnull().any()]
    found = [
        x for x in tables if x.is_alone or meaning_of(x.label).role in ("survey", *_IN_NUMBERS)
    ]
    named = [table for table in found if meaning_of(table.label).role == "survey"]
    found = [x for x in found if not (named and meaning_of(x.label).role in ("n", "catch_n"))]
    if left_out := [table.place for table in tables if table not in found]:
        warn(f"left out {', '.join(left_out)}, which by name is not an index")
    return found


def surveys_among(tables: list[Table], timings: Mapping[str, Timing]) -> list[Table]:
    """Those that are named as surveys, or have a timing."""
    return [
        table
        for table in tables
        if (role := meaning(table).role) == "survey"
        or (role is None and (table.timing or timing_of(_survey_name(table), timings)))
        if table.values.notnull().any()
    ]


def _survey_name(table: Table) -> str:
    name = table.fleet or (table.origin.name if _is_implied(table.label) else table.label)
    if table.fleet and not (_is_implied(table.label) or table.is_alone):
        name += f" {table.label}"
    return name.partition("@")[0].rpartition("$")[2].strip()


def timing_of(name: str, timings: Mapping[str, Timing]) -> Timing | None:
    """'trawl' in a table of timings stands for 'cod_survey_trawl' and 'trawl survey' too."""

    def own(text: str) -> str:
        before, _, after = re.sub(r"index|[\W_]", "", text.casefold()).rpartition("survey")
        return after or before

    alike = [timing for key, timing in timings.items() if own(key) == own(name)]
    return timings.get(name) or (alike[0] if len(alike) == 1 else None)


def index_of(table: Table, last_age: int, timings: Mapping[str, Timing]) -> xr.DataArray:
    """An entry of `Stock.indices`. `last_age` is that of the catch."""
    name, values = _survey_name(table), _without_iterations(table)
    if values.attrs.get("constant_over"):
        raise InputError(f"{table.place}: this survey has no years")
    if table.has_effort and meaning_of(table.label).role != "survey":
        raise InputError(
            f"{table.place}: the ages may or may not have been divided by the effort already; "
            "give them per unit of effort, and remove that column"
        )
    _refuse_proportions(table, values)
    _report_spare_columns(table)
    ages = span_of(values, "age")
    if table.plus_group and ages[-1] < last_age and len(ages) > 1:
        warn(f"{table.place}: age {ages[-1]}+ is left out, as the catch keeps those ages apart")
        values, ages = values[:, :-1], ages[:-1]
    if not (timing := table.timing or timing_of(name, timings)):
        timing = (0.0, 1.0) if table.has_ages else (0.0, 0.0)
        warn(
            f"{table.origin.path}: '{name}' has no timing, so it is taken "
            f"{'as a mean over the year' if table.has_ages else 'to be at the start of the year'}; "
            "give one in columns 'start' and 'end' (in FLR, startf and endf)"
        )
    # A column of a table of the whole stock has the years and ages of the catch.
    known = values.notnull()
    if table.label and known.any() and not table.fleet:
        years, kept = (np.flatnonzero(known.any(dim)) for dim in ("age", "year"))
        values = values[years[0] : years[-1] + 1, kept[0] : kept[-1] + 1]
    ages = span_of(values, "age") if table.has_ages else BIOMASS_AGES
    effort, file = np.ones(len(values)), table.origin.path.name
    return index_array(values.values, effort, span_of(values, "year"), ages, timing, file).rename(
        name
    )


def _refuse_proportions(table: Table, values: xr.DataArray) -> None:
    sums = values.sum("age").values
    sums = sums[sums > 0]
    is_whole = any(np.allclose(sums, whole, rtol=0.005) for whole in (1, 100))
    if is_whole and values.sizes["age"] > 1 and sums.size > 2:
        raise InputError(
            f"{table.place}: every year adds up to {sums[0]:.0f}, so these are proportions at "
            "age; multiply them by each year's total in numbers"
        )


def _without_iterations(table: Table) -> xr.DataArray:
    values = table.values
    if "iteration" not in values.dims:
        return values
    if (values.max("iteration") > values.min("iteration")).any():
        warn(f"{table.place}: differs between iterations, so their median is used")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        return values.median("iteration", keep_attrs=True)


def table_of(table: Table, role: str) -> xr.DataArray:
    """An entry of `Stock.tables`."""
    values = table.values if role in (*ESTIMATES, "harvest") else _without_iterations(table)
    _report_spare_columns(table)
    return values.assign_attrs(file=table.origin.path.name)


def _report_spare_columns(table: Table) -> None:
    if table.spare_columns:
        warn(f"{table.place}: left out the column(s) {', '.join(map(repr, table.spare_columns))}")


def choose(tables: list[Table]) -> dict[str, Table]:
    """By role. A name with other words in it counts only if the catch's has the same ones."""
    named: dict[str, dict[Table, tuple[str, ...]]] = defaultdict(dict)
    for table in tables:
        role, rest = meaning(table)
        if role in _NAMES and table.has_ages and table.values.notnull().any():
            named[role][table] = rest
    if not (catches := named.get("catch_n") or named.get("landings_n")):
        raise InputError(f"{tables[0].origin.file}: the tables of catch numbers are empty")
    shared = () if () in catches.values() else next(iter(catches.values()))
    chosen = {}
    for role, candidates in named.items():
        best = [table for table, rest in candidates.items() if rest == shared]
        best = best or [table for table, rest in candidates.items() if not rest]
        if candidates is catches and shared:
            best = [*candidates]
        if len(best) > 1:
            if len(origins := dict.fromkeys(x.origin for x in best)) > 1 and best[0].origin.part:
                places = ", ".join(str(origin.path) for origin in origins)
                raise InputError(f"each of {places} holds {role}; give one, named in that way")
            places = " and ".join(table.place for table in best[:4])
            raise InputError(f"{places} could each hold {role}; keep one, or combine them")
        if best:
            chosen[role] = best[0]
        else:
            places = ", ".join(table.place for table in candidates)
            warn(f"left out {places}; if one holds {role}, name it just that")
    return chosen


def stock_of(chosen: dict[str, Table], name: str) -> Stock:
    """Without its indices and checksums."""
    catch = chosen.get("catch_n") or chosen["landings_n"]
    if catch.values.attrs.get("constant_over"):
        raise InputError(f"{catch.place}: the catch has no years")
    tables = {role: table_of(chosen[role], role) for role in _NAMES if role in chosen}
    _refuse_proportions(catch, tables.get("catch_n", tables.get("landings_n")))  # type: ignore[arg-type]
    _add_total_catch(tables, catch)
    # FLR pads the catch to the years of the surveys and the biology.
    years = np.flatnonzero(tables["catch_n"].notnull().any("age"))
    if not years.size:
        raise InputError(f"{catch.place}: the landings and the discards have no year in common")
    tables["catch_n"] = tables["catch_n"][years[0] : years[-1] + 1]
    if (kept := span_of(tables["catch_n"], "year")) != span_of(catch.values, "year"):
        warn(f"{catch.place}: the whole catch is known only in {describe(kept)}, so those are used")
    if (weight := tables.pop("weight", None)) is not None:
        for role in ("catch_wt", "stock_wt"):
            if tables.setdefault(role, weight) is weight:
                warn(f"{chosen['weight'].place}: these weights are used as {role}")
    if (harvest := tables.pop("harvest", None)) is not None and "f" not in tables:
        if _is_f(harvest, chosen["harvest"].units, tables):
            tables["f"] = harvest
        else:
            warn(f"{chosen['harvest'].place}: left out, as its units are not known to be 'f'")
    last_age = span_of(tables["catch_n"], "age")[-1]
    for role, table in chosen.items():
        if catch.plus_group and role not in ESTIMATES and table.values["age"][-1] > last_age:
            warn(f"{table.place}: has ages beyond {last_age}+, for which age {last_age} is used")
    if catch.plus_group is False:
        warn(
            f"{catch.origin.path}: its plusgroup is NA, and the last age is taken to be one; "
            "if it is not, set plus_group=false"
        )
    return Stock(
        (catch.title if catch.label else "") or name,
        {"catch_n": tables["catch_n"], **tables},
        {},
        {},
        fbar_ages=catch.fbar_ages,
    )


def _add_total_catch(tables: Arrays, catch: Table) -> None:
    """From landings and discards, where the catch or its weights are not given."""
    landed, discarded = tables.get("landings_n"), tables.get("discards_n")
    if "catch_n" not in tables:
        assert landed is not None
        if discarded is None:
            warn(f"{catch.place}: with no table of catch or discards, the landings are the catch")
        total = landed if discarded is None else landed + discarded.reindex_like(landed)
        tables["catch_n"] = total.assign_attrs(landed.attrs)
    elif landed is not None and discarded is None and "landed_fraction" not in tables:
        # 'latage' can be length at age too.
        if (landed > 1.1 * tables["catch_n"].reindex_like(landed)).any():
            warn(f"{tables.pop('landings_n').file}: left out, as these landings exceed the catch")
        else:
            discarded = (tables["catch_n"] - landed).clip(min=0).assign_attrs(landed.attrs)
            tables["discards_n"] = discarded
    if "catch_wt" in tables or (weight := tables.get("landings_wt")) is None:
        return
    if landed is not None and discarded is not None and "discards_wt" in tables:
        parts = (landed, weight), (discarded, tables["discards_wt"])
        mass = sum((n * own.reindex_like(n)).where(n != 0, 0) for n, own in parts)
        mean = (mass / (landed + discarded)).fillna(weight.where(landed + discarded == 0))
        weight = mean.assign_attrs(weight.attrs)
    elif discarded is not None and (discarded > 0).any():
        warn(f"{weight.attrs['file']}: these weights of the landings are used for the whole catch")
    tables["catch_wt"] = weight


def _is_f(harvest: xr.DataArray, units: str, tables: Arrays) -> bool:
    """Without units, the catch shows whether FLR's `harvest` is F or a harvest rate."""
    if units.casefold() in ("f", "hr") or not {"n", "natural_mortality"} <= tables.keys():
        return units.casefold() == "f"
    z = harvest + tables["natural_mortality"]
    as_rate = harvest * tables["n"] / tables["catch_n"].where(tables["catch_n"] > 0)
    as_f = as_rate * (1 - np.exp(-z)) / z
    return bool((abs(as_f - 1) < abs(as_rate - 1)).sum() > as_f.count() / 2)
