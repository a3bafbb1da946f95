"""SAM's equations, laid out as the tables that `model.py` runs through. That file names the parts.

A year's states are ln N at each age, then those of ln F. The tables describe one year, and each
group says in which years it holds.
"""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from mcfish.assessment.sam.configuration import BY_AGE, Configuration, Fleet
from mcfish.core.records import Array
from mcfish.core.settings import positions
from mcfish.numerics.arrays import log
from mcfish.numerics.envelope import Envelope, Places, envelope_of, places_of

Record: TypeAlias = Any
"""An element of one of the tables."""
Records: TypeAlias = Any

LINEAR, SURVIVORS, SPAWNERS, CATCH, EXPLOITABLE = range(5)
"""The kinds of cell: factor x state; and n plus -factor Z, -pf F, the log of Baranov's share, or
ln F - factor Z."""
STRAIGHT, AUTOREGRESSIVE, RICKER, BEVERTON_HOLT, HOCKEY_STICK = range(5)
"""The kinds of row. The first's power is exp of its parameter, and the second's tanh."""
EQUAL, BY_LAG, BY_DISTANCE, UNSTRUCTURED = range(4)
"""The kinds of correlation."""
_CURVES = {1: RICKER, 2: BEVERTON_HOLT, 61: HOCKEY_STICK}


def _dtype(
    places: str, flags: str = "", numbers: str = "", whole: type = np.uint32
) -> np.dtype[Any]:
    kinds = (numbers, np.float64), (places, whole), (flags, np.bool_)
    return np.dtype([(name, kind) for names, kind in kinds for name in names.split()], align=True)


_CELL = _dtype("kind entry lag age weight", "fished", "factor")
_ROW = _dtype(
    "kind first_cell end_cell end_entry series power curve", "summed observes leads", "sign"
)
_KEYS = _dtype("intercept minus log_sd extra_sd link", numbers="scale log_scale")
_LINK = _dtype("i j")
_PAIR = _dtype("k l link", numbers="count")
_GROUP = _dtype(
    "first_row end_row first_link end_link first_pair end_pair first_entry end_entry",
    "linear correlated",
)
_STRUCTURE = _dtype("kind rows series", "observed", whole=np.int64)
_BLOCK = _dtype("structure year start", numbers="count", whole=np.int64)


def _table(kind: np.dtype[Any], rows: list[dict[str, Any]]) -> Records:
    names = kind.names or ()
    return np.array([tuple(row[name] for name in names) for row in rows], kind).view(np.recarray)


class Tables(NamedTuple):
    """A parameter's place is one past the last where there is none."""

    cells: Records
    rows: Records
    keys: Records
    """(year, row): its parameters, and what a weight multiplies 1 / sd by."""
    links: Records
    """Those of the diagonal come first, one for each row."""
    pairs: Records
    groups: Records
    schedule: Places
    """Each year and group to work through."""
    state: Places
    """(year, entry)"""
    hessian: Places
    """(year, pair): its place in H."""
    precision: Places
    """(year, link): its place among the precisions, of which the first is one."""
    offset: Places
    """That of H's envelope."""
    f_states: Places
    constant: float


class Blocks(NamedTuple):
    structures: Records
    keys: Places
    """(structure, number): its parameters."""
    blocks: Records
    envelope: Envelope


@dataclass
class Cell:
    kind: int
    state: int
    """Among those of its year."""
    lag: int = 0
    factor: float = 1.0
    weight: str = ""
    """The table of logarithms to add, in a sum of exponentials."""


@dataclass
class Row:
    """Parameters are given by their places, as one number or by year."""

    cells: list[Cell]
    log_sd: Any
    summed: bool = False
    leads: bool = True
    """False if it is added to the row before."""
    kind: int = STRAIGHT
    sign: float = 1.0
    series: int | None = None
    parameters: dict[str, Any] = field(default_factory=dict)
    scale: Any = 1.0


@dataclass
class Group:
    years: range
    """By position among the model's."""
    rows: list[Row]
    correlation: tuple[int, list[int]] | None = None
    """Its kind and parameters."""
    fleet: Fleet | None = None


class Terms:
    """The groups of one configuration, and their tables."""

    def __init__(self, configuration: Configuration) -> None:
        self.configuration, self.none = configuration, len(configuration.parameters)
        self._ages, self._later = len(configuration.ages), range(1, len(configuration.years))
        settings = configuration.settings
        self._weights = configuration.by_cell(np.array(settings.weights), np.nan)
        extra = np.array(settings.keyXtraSd).reshape(-1, 4)[:, [1, 0, 2, 3]]
        self._extra_keys = configuration.by_cell(extra, -1)
        self.groups = [
            *self._recruitment(),
            self._survival(),
            self._separable_f() if settings.corFlag == 3 else self._random_walk_f(),
            *(self._observations(fleet) for fleet in configuration.fleets if fleet.years),
        ]
        self.rows = [row for group in self.groups for row in group.rows]
        weights = {cell.weight for row in self.rows for cell in row.cells}
        self.biology = ["m", *["f_before_spawning"] * (len(weights) > 1), *sorted(weights - {""})]
        """The tables that the kernel needs, in its order."""
        cells, rows, states, slopes = self._cells_and_rows()
        self.entry_states, self.slopes = np.array(states), np.array(slopes)
        self.tables, self.blocks, self.envelope = self._lay_out(cells, rows, states)

    def _place(self, name: str, key: int) -> int:
        return self.configuration.place.get((name, key), self.none)

    def _places(self, name: str, keys: Array) -> NDArray[np.int64]:
        distinct, which = np.unique(keys, return_inverse=True)
        return np.array([self._place(name, int(key)) for key in distinct])[which]

    def _ssb(self, lag: int) -> list[Cell]:
        return [Cell(SPAWNERS, a, lag, weight="spawning") for a in range(self._ages)]

    def _recruitment(self) -> list[Group]:
        own = self.configuration
        code, sd = own.settings.stockRecruitmentModelCode, self._place("logSdLogN", own.n_sd[0])
        recruits = Cell(LINEAR, 0, factor=-1.0)
        if code == 0:
            return [Group(self._later, [Row([Cell(LINEAR, 0, 1), recruits], sd)])]
        if code == 3:
            periods = np.searchsorted(own.settings.constRecBreaks, own.years).astype(float)
            level = {"intercept": self._places("rec_pars", periods)}
            return [Group(self._later, [Row([recruits], sd, parameters=level)])]
        curve = {"intercept": self._place("rec_pars", 0), "curve": self._place("rec_pars", 1)}
        # The first year's SSB stands for that of the years before it.
        age = min(own.ages.start, self._later[-1])
        lags = [(lag, range(lag, lag + 1)) for lag in range(1, age)]
        return [
            Group(
                years,
                [
                    Row(self._ssb(lag), sd, summed=True, kind=_CURVES[code], parameters=curve),
                    Row([recruits], sd, leads=False),
                ],
            )
            for lag, years in (*lags, (age, range(max(age, 1), self._later.stop)))
        ]

    def _survival(self) -> Group:
        rows, last = [], self._ages - 1
        for a in range(1, self._ages):
            sd = self._place("logSdLogN", self.configuration.n_sd[a])
            survivors, found = Cell(SURVIVORS, a - 1, 1), Cell(LINEAR, a, factor=-1.0)
            if a == last and self.configuration.plus_group:
                rows.append(Row([survivors, Cell(SURVIVORS, a, 1)], sd, summed=True))
                rows.append(Row([found], sd, leads=False))
            else:
                rows.append(Row([survivors, found], sd))
        return Group(self._later, rows)

    def _random_walk_f(self) -> Group:
        own, rho = self.configuration, self._place("itrans_rho", 0)
        rows = [
            Row(
                [Cell(LINEAR, k, 1), Cell(LINEAR, k, factor=-1.0)], self._place("logSdLogFsta", key)
            )
            for k, key in enumerate(own.f_sd, self._ages)
        ]
        kind = EQUAL if own.settings.corFlag == 1 else BY_LAG
        return Group(self._later, rows, None if rho == self.none else (kind, [rho] * len(rows)))

    def _separable_f(self) -> Group:
        """V is the mean of the states, and U each but the last less V. Both are AR1."""
        count, rows = self.configuration.f_states, []
        for k in range(count):
            is_v = int(k == count - 1)
            shares = np.full(count, 1 / count) if is_v else np.eye(count)[k] - 1 / count
            before, now = (
                [Cell(LINEAR, self._ages + j, lag, share) for j, share in enumerate(shares)]
                for lag in (1, 0)
            )
            alpha = {"minus" if is_v else "intercept": self._place("sepFalpha", k)}
            parameters, sd = (
                alpha | {"power": self._place("sepFlogitRho", is_v)},
                self._place("sepFlogSd", is_v),
            )
            rows.append(Row(before, sd, kind=AUTOREGRESSIVE, parameters=parameters))
            rows.append(Row(now, sd, leads=False, sign=-1.0))
        return Group(self._later, rows)

    def _cells(self, fleet: Fleet, age: int) -> list[Cell]:
        every = range(self._ages)
        fished = [a for a in every if self.configuration.f_state[a] >= 0]
        if fleet.treatment != BY_AGE:
            return {
                0: self._ssb(0),
                1: [Cell(CATCH, a, weight="catch_wt") for a in fished],
                2: [Cell(EXPLOITABLE, a, 0, 0.5, "catch_wt") for a in fished],
                5: [Cell(SURVIVORS, a, 0, fleet.time, "stock_wt") for a in every],
            }[fleet.treatment]
        a = age - self.configuration.ages.start
        if fleet.position is None:
            return [Cell(CATCH, a)]
        counted = every[a:] if fleet.plus_group and age == fleet.ages[-1] else [a]
        return [Cell(SURVIVORS if fleet.time else LINEAR, a, 0, fleet.time or 1.0) for a in counted]

    def _observations(self, fleet: Fleet) -> Group:
        own, rows, none = self.configuration, [], self.none
        for i, age in enumerate(fleet.ages):
            series, cells = fleet.series.start + i, self._cells(fleet, age)
            parameters: dict[str, Any] = {
                "intercept": self._place("logFpar", fleet.keys["keyLogFpar"][i]),
                "power": self._place("logQpow", fleet.keys["keyQpow"][i]),
                "link": self._place("predVarObs", fleet.keys["predVarObsLink"][i]),
            }
            if fleet.position is None and own.scaled:
                keys = {year: row[age - own.ages.start] for year, row in own.scaled.items()}
                parameters["minus"] = [self._place("logScale", keys.get(y, -1)) for y in own.years]
            # A weight comes before an extra sd, and that before a link to the prediction.
            weight, log_sd = (
                self._weights[:, series],
                self._place("logSdLogObs", fleet.keys["keyVarObs"][i]),
            )
            plain, scale = np.isnan(weight), np.sqrt(np.where(np.isnan(weight), 1.0, weight))
            if own.settings.keyXtraSd and age >= 0:
                extra = self._places("logXtraSd", self._extra_keys[:, series])
                parameters["extra_sd"] = np.where(plain, extra, none)
            unlinked = ~plain | (parameters.get("extra_sd", none) != none)
            parameters["link"] = np.where(unlinked, none, parameters["link"])
            sd = np.where(~plain & fleet.variance_is_weight, none, log_sd)
            scale = 1 / scale if fleet.variance_is_weight else scale
            summed = len(cells) > 1 or age < 0
            rows.append(Row(cells, sd, summed, series=series, parameters=parameters, scale=scale))
            if fleet.treatment == 2:
                states = [Cell(LINEAR, self._ages + k) for k in own.f_state if k >= 0]
                power = {"power": parameters["power"]}
                rows.append(Row(states, sd, True, False, STRAIGHT, -1.0, series, power, scale))
        correlation = {
            "AR": (
                BY_DISTANCE,
                [self._place("transfIRARdist", k) for k in fleet.keys["keyCorObs"]],
            ),
            "US": (
                UNSTRUCTURED,
                [self._place("sigmaObsParUS", k) for k in fleet.keys["sigmaObsParUS"]],
            ),
        }.get(fleet.structure)
        years = range(len(own.years))[positions(fleet.years, own.years)]
        return Group(years, rows, correlation, fleet)

    def _lay_out(
        self, cells: Records, rows: Records, states: list[int]
    ) -> tuple[Tables, Blocks, Envelope]:
        own, years = self.configuration, np.arange(len(self.configuration.years))
        links, pairs, groups = self._links_and_pairs(rows, states)
        state = np.maximum(years[:, None] * own.width + states, 0)
        first = np.arange(years.size * own.width) // own.width * own.width
        active = np.zeros((years.size, len(groups)), bool)
        for at, (group, ends) in enumerate(zip(self.groups, groups, strict=True)):
            active[group.years.start : group.years.stop, at] = True
            own_pairs, own_state = pairs[ends.first_pair : ends.end_pair], state[active[:, at]]
            np.minimum.at(
                first, own_state[:, own_pairs.k].ravel(), own_state[:, own_pairs.l].ravel()
            )
        envelope = envelope_of(first)
        blocks, precision = self._blocks(links, groups)
        keys = np.zeros((years.size, len(rows)), _KEYS)
        for name in ("intercept", "minus", "extra_sd", "link"):
            keys[name] = self.none
        for r, row in enumerate(self.rows):
            for name, value in (
                row.parameters | {"log_sd": row.log_sd, "scale": row.scale}
            ).items():
                if name not in ("power", "curve"):
                    keys[name][:, r] = value
        keys["log_scale"] = log(keys["scale"])
        every = np.arange(first.size, dtype=np.uint32)
        tables = Tables(
            cells,
            rows,
            keys.view(np.recarray),
            links,
            pairs,
            groups,
            schedule=np.ascontiguousarray(np.argwhere(active), np.uint32),
            state=state.astype(np.uint32),
            hessian=(envelope.offset[state[:, pairs.k]] + state[:, pairs.l]).astype(
                np.uint32, order="C"
            ),
            precision=precision,
            offset=envelope.offset,
            f_states=every[every % own.width >= self._ages],
            constant=years.size * math.log(own.f_states) * (own.settings.corFlag == 3),
        )
        return tables, blocks, envelope

    def _cells_and_rows(self) -> tuple[Records, Records, list[int], list[float]]:
        """With each entry's state, counted from its year's first; and its slope, if constant."""
        own, cells, rows = self.configuration, [], []
        states: list[int] = []
        slopes: list[float] = []
        for row in self.rows:
            for cell in row.cells:
                fished = cell.kind != LINEAR and own.f_state[cell.state] >= 0
                weight = self.biology.index(cell.weight) if cell.weight else 0
                place = {"entry": len(states), "age": cell.state, "weight": weight}
                cells.append(vars(cell) | place | {"fished": fished})
                states.append(cell.state - cell.lag * own.width)
                slopes.append(cell.factor if cell.kind == LINEAR else 1.0)
                if fished:
                    states.append(self._ages + own.f_state[cell.state] - cell.lag * own.width)
                    slopes.append(0.0)
            extent = {
                "first_cell": len(cells) - len(row.cells),
                "end_cell": len(cells),
                "end_entry": len(states),
            }
            series = {"series": row.series or 0, "observes": row.series is not None}
            parameters = {name: row.parameters.get(name, self.none) for name in ("power", "curve")}
            rows.append(vars(row) | extent | series | parameters)
        return _table(_CELL, cells), _table(_ROW, rows), states, slopes

    def _links_and_pairs(
        self, rows: Records, states: list[int]
    ) -> tuple[Records, Records, Records]:
        ends = rows.end_entry.tolist()
        entries = [range(start, end) for start, end in zip([0, *ends], ends, strict=False)]
        links, groups, first = [(r, r) for r in range(len(rows))], [], 0
        pairs: list[tuple[float, int, int, int]] = []
        for group in self.groups:
            own, before = range(first, first + len(group.rows)), (len(links), len(pairs))
            links += [(r, r - 1) for r in own if not self.rows[r].leads]
            if group.correlation:
                # The inverse of an AR1 matrix is zero beyond its first diagonal.
                reach = 1 if group.correlation[0] == BY_LAG else len(own)
                links += [(i, j) for i in own for j in own if 0 < i - j <= reach]
            for link in (*own, *range(before[0], len(links))):
                for i, j in dict.fromkeys([links[link], links[link][::-1]]):
                    pairs += [
                        (1.0 + (states[k] > states[m]), k, m, link)
                        for k in entries[i]
                        for m in entries[j]
                        if states[k] >= states[m]
                    ]
            linear = all(
                {cell.kind for cell in row.cells} == {LINEAR}
                and not row.summed
                and row.series is None
                for row in group.rows
            )
            extents = (
                before[0],
                len(links),
                before[1],
                len(pairs),
                entries[first].start,
                ends[own[-1]],
            )
            groups.append((first, own.stop, *extents, linear, group.correlation is not None))
            first = own.stop
        tables = (links, _LINK), (pairs, _PAIR), (groups, _GROUP)
        return tuple(np.array(table, kind).view(np.recarray) for table, kind in tables)  # type: ignore[return-value]

    def _blocks(self, links: Records, groups: Records) -> tuple[Blocks, Places]:
        """With the place of each link's precision in each year."""
        start = np.zeros((len(self.configuration.years), len(groups)), np.int64)
        structures, blocks, first = [], [], [0]
        for at, group in enumerate(self.groups):
            if group.correlation is None:
                continue
            (kind, parameters), size, series = (
                group.correlation,
                len(group.rows),
                group.rows[0].series,
            )
            padded = parameters + [self.none] * (self._ages**2 - len(parameters))
            structures.append((kind, size, series or 0, series is not None, padded))
            for y in group.years[: 1 if series is None else None]:
                start[y:, at] = len(first)
                blocks.append(
                    (len(group.years) if series is None else 1, len(structures) - 1, y, len(first))
                )
                first += [len(first)] * size
        envelope, precision = envelope_of(first), np.zeros((len(start), len(links)), np.uint32)
        for at, ends in enumerate(groups):
            if ends.correlated:
                own = [*range(ends.first_row, ends.end_row), *range(ends.first_link, ends.end_link)]
                i, j = (start[:, at, None] + links[own][side] - ends.first_row for side in "ij")
                precision[:, own] = places_of(envelope, i, j)
        described = _table(
            _STRUCTURE, [dict(zip(_STRUCTURE.names or (), s, strict=False)) for s in structures]
        )
        keys = np.array([s[-1] for s in structures], np.uint32).reshape(
            len(structures), self._ages**2
        )
        return Blocks(
            described, keys, np.array(blocks, _BLOCK).view(np.recarray), envelope
        ), precision
