"""Small studies that between them use most settings, and ways to spoil them."""

import functools
import warnings
from collections.abc import Mapping
from contextlib import suppress

from hypothesis import strategies as st

from mcfish import InputError, InputWarning
from mcfish.core.schedules import Schedule
from mcfish.core.settings import Settings, plain
from mcfish.simulation import run_block
from mcfish.store.layout import layout_of
from mcfish.study.document import laid_over
from mcfish.study.load import load_experiment
from mcfish.study.schema_models import keys_of
from mcfish.study.sections import STOCK_SECTIONS
from tests.studies import SMALL

NOISE = {"sigma": 0.1, "over": "year"}
SHAPES = [
    {"shape": "constant", "value": 0.3, "noise": NOISE},
    {"shape": "constant", "value": 0.3, "noise": {"cv": 5, "distribution": "normal"}},
    {"shape": "ramp", "from": 0.2, "to": 0.6, "years": [2003, 2009]},
    {"shape": "step", "from": 0.5, "to": 0, "year": 2006},
    {"shape": "step", "from": 0, "to": 1, "age": 3},
    {"shape": "top_hat", "inside": 0, "outside": 1, "years": [2004, 2005]},
    {"shape": "list", "values": [0.2, 0.4], "years": [2005, 2006]},
    {"shape": "drift", "rate": -0.1},
    {"shape": "random_walk", "from": 0.3, "sigma": 0.2},
    {"shape": "logistic", "a50": 2, "a95": 4},
    {"shape": "dome", "peak": 3, "sd_left": 1, "sd_right": 2},
    {"shape": "von_bertalanffy", "w_inf": 1, "k": 0.3},
    {"shape": "weight_power", "scale": 0.3, "power": -0.3},
    {"shape": "resample", "values": [0.1, 0.5]},
    {"shape": "uncertain", "value": 0.3, "modes": [0.1], "source": "a"},
    {"by_age": 0.5, "by_year": {"shape": "drift", "rate": 0.01}},
]
NUMBERS = [
    0,
    1,
    2,
    3,
    5,
    6,
    7,
    -1,
    12,
    2001,
    2002,
    2011,
    2012,
    10**6,
    2**63,
    0.5,
    0.999,
    1e-300,
    1e300,
]
OTHERS = [
    *(
        True,
        False,
        "",
        "x",
        "spring",
        "trawl",
        "north",
        "truth",
        "stage",
        "biomass",
        "fmsy",
        "bmsy",
    ),
    *(
        [],
        [1],
        [0, 0],
        [1, 1],
        [1, 2],
        [6, 6],
        [0, 9],
        [0.5, 0.5],
        [0] * 6,
        [1e300] * 6,
        [[]],
        [{}],
    ),
    *([2001, 2001], [2001, 2002], [2012, 2012], [2010, 2020], ["spring"], ["north"], [[1] * 6] * 6),
    *(
        {},
        {"x": 1},
        {"spring": 0},
        {"spring": {}},
        {"north": 0},
        {"1": 0},
        {"l50": 1, "l75": 2},
        NOISE,
    ),
]
VALUES = st.sampled_from(NUMBERS) | st.sampled_from(OTHERS) | st.sampled_from(SHAPES)

ADVISED = {"reference_points": {"f_lim": {"from": "fmsy", "times": 2}}, "advice": {"f": "fmsy"}}
LOOP = {"advice": {"f": 0.3, "max_increase": 0.2}, "loop": {"first_year": 2011}}
STEPS = {"rule": "steps", "steps": [{"ssb": "b_pa", "f": 0.3}, {"f": 0.1}]}
LENGTHS = {
    "model": "length",
    "growth": {
        "length": [15, 60],
        "sd": [2, 5],
        "k": 0.8,
        "density": {"recruits": [500, 2000], "change": [-0.05, 0.05]},
    },
    "weight": {"a": 1e-5},
    "maturity": {"l50": 30, "l75": 35},
}
SPAWNING = {"model": "beverton_holt", "alpha": 1500, "beta": 500, "sigma": 0.3}
WITHOUT_AGES = {"fleets": {"trawl": {"selectivity": 1, "f": SHAPES[2]}}}
_BASE = laid_over(
    SMALL, {"surveys": {"spring": {"cv": 0.2}}, "population": {"recruitment": {"sigma": 0.3}}}
)


def _study(*changes, **replaced):
    return functools.reduce(laid_over, changes, _BASE) | replaced


def _method(name, **keys):
    return {"assessment": {"method": name, **keys}}


STUDIES = {
    "advised": _study(
        ADVISED,
        {"fleets": {"trawl": {"f": SHAPES[2], "cpue": {"cv": 0.2}, "discards": 0.1}}},
        {"surveys": {"spring": {"ageing": {"cv": 0.1, "year": 2005, "before": {"sd": 0.2}}}}},
        {"assessment": {"fleets": {"spring": {"ages": [1, 5]}, "trawl": {}}, "m": SHAPES[0]}},
        {"grid": {"reporting": {"full": {}, "half": {"fleets.trawl.reported": SHAPES[0]}}}},
        {"control": {"reporting": "full"}, "output": {"by_age": False}},
    ),
    "areas": _study(
        {"population": {"areas": {"north": {"migration": {"south": 0.2}}, "south": {}}}},
        {"population": {"seasons": 2, "process_error": NOISE}, "diagnostics": {"peels": 1}},
        {"fleets": {"trawl": {"areas": {"north": SHAPES[7], "south": 1}, "sample_size": 200}}},
    ),
    "lengths": _study(
        {"population": LENGTHS, "fleets": {"trawl": {"gear": {"l50": 25, "l75": 30}}}},
        {"reference_points": {}, "advice": {"rule": "precautionary"}},
    ),
    "loop": _study(LOOP, advice=STEPS, population=SMALL["population"] | {"recruitment": SPAWNING}),
    "stocks": _study(
        {"stocks": {"north": {"population": {"m": 0.3}}, "south": LOOP}},
        {"mixing": {"availability": {"south": {"north": 0.2}}}},
        {"mixed_surveys": {"both": {"sample_size": 100, "classification": 0.8}}},
    ),
    "sca": _study(_method("sca"), {"advice": {"rule": "hockey_stick"}}),
    "ica": _study(_method("ica", stock_recruit={"weight": 0.1}, indices={"spring": {"weight": 2}})),
    "tsa": _study(_method("tsa", maxit=2, h=[{"ages": [1, 1], "times": 2}])),
    "csa": _study(
        _method("csa"),
        WITHOUT_AGES,
        {"advice": {"rule": "constant_catch", "catch": 100}},
        population={"model": "stage", "years": [2001, 2012], "m": 0.2, "recruitment": SPAWNING},
    ),
    "production": _study(
        _method("production", starts=1),
        WITHOUT_AGES,
        LOOP,
        population={"model": "biomass", "years": [2001, 2012], "r": 0.8, "k": 1000},
    ),
    "replay": _study(
        _method("perfect"),
        WITHOUT_AGES,
        population={"model": "replay", "years": [2001, 2012], "biomass": 100, "catch": 20},
    ),
}


def written_paths(value, above=()):
    """Every key and every place in a list."""
    if isinstance(value, dict | list):
        for key, each in value.items() if isinstance(value, dict) else enumerate(value):
            yield (*above, key)
            yield from written_paths(each, (*above, key))


def _possible_paths(value, above):
    if isinstance(value, Schedule) and isinstance(value.written, dict):
        value = value.shape
    if isinstance(value, Settings):
        for key, name in keys_of(type(value)).items():
            yield (*above, key)
            yield from _possible_paths(getattr(value, name), (*above, key))
    elif isinstance(value, Mapping):
        for key, each in value.items():
            yield from _possible_paths(each, (*above, key))


@functools.cache
def paths_of(name):
    """What the study has, and every other key that its tables could have."""
    stock = load_experiment(STUDIES[name]).scenario(0).stock
    sections = {section: getattr(stock, section) for section in STOCK_SECTIONS}
    return list(dict.fromkeys([*written_paths(STUDIES[name]), *_possible_paths(sections, ())]))


def holder(document, path):
    for key in path[:-1]:
        document = document.setdefault(key, {}) if isinstance(document, dict) else document[key]
    return document


@st.composite
def mutated(draw, name):
    """The study with one or two values set, replaced or removed."""
    document = plain(STUDIES[name])  # a copy
    for _ in range(draw(st.sampled_from([1, 1, 2]))):
        path, value = draw(st.sampled_from(paths_of(name))), draw(VALUES | st.none())
        with suppress(TypeError, LookupError):  # the first change took the place away
            if value is None:
                del holder(document, path)[path[-1]]
            else:
                holder(document, path)[path[-1]] = plain(value)
    return document


def run_or_refuse(source, most_seconds=0.5):
    """Whether it ran. A study that loads must run, with a status for each fit."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InputWarning)
        warnings.simplefilter("ignore", RuntimeWarning)
        try:
            study = load_experiment(source)
            layout_of(study)
        except InputError:
            return False
        if study.scenarios[-1].seconds > most_seconds:
            return False
        for batch in run_block(study.scenarios[-1:], study.seed, range(2)):
            assert all(each["status"].values.all() for each in batch.outputs.values())
    return True
