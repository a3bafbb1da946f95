"""What the heading of a column in a yearly table says that it holds."""

import re
from dataclasses import fields
from typing import NamedTuple

from mcfish.core.records import Biology

STAGE_WORDS = ("recruit", "postrecruit")
BIOLOGY = tuple(each.name for each in fields(Biology))
_SEASONS = {"start": (0.0, 0.0), "mean": (0.0, 1.0), "end": (1.0, 1.0)}

_FRACTION = r"\d*[.,]?\d+(?:e-\d+)?"
_TIMING = re.compile(
    rf"\s*@\s*(?:(start|mean|end)|({_FRACTION})(?:\s*-\s*({_FRACTION}))?)$", re.ASCII | re.I
)
_STAGES = (
    re.compile(r"\b(pre ?)?recruit(s|ment)?\b"),
    re.compile(r"\b(post ?recruits?|full(y)? ?recruit(ed|s)?)\b"),
)
_INDEX = {"index", "indices", "idx", "cpue", "lpue", "survey", "biomass", "abundance"}
_PRECISION = {"cv", "se", "sd", "var", "variance", "error", "ci", "lower", "upper", "log", "ln"}
_CATCH = {"catch", "catches", "landings", "removals", "harvest"}
_BIOLOGY = {name.replace("_", " "): name for name in BIOLOGY} | {
    "natural mortality": "m",
    "weight": "stock_wt",
    "stock weight": "stock_wt",
    "catch weight": "catch_wt",
}


class Heading(NamedTuple):
    role: str
    """"index", "catch", "yield", "effort", a field of `Biology`, or "" if it is none of them."""
    stage: int | None = None
    name: str = ""
    """Of an index."""
    timing: tuple[float, float] | None = None


def _timing(found: re.Match[str] | None) -> tuple[float, float] | None:
    if found is None:
        return None
    if found[1]:
        return _SEASONS[found[1].lower()]
    start, end = (float(each.replace(",", ".")) for each in (found[2], found[3] or found[2]))
    return start, end


def _role(words: list[str], stage: int | None) -> str:
    known = set(words)
    if " ".join(words) in _BIOLOGY:
        return _BIOLOGY[" ".join(words)]
    if known & _PRECISION:
        return ""
    if known & _INDEX or known >= {"per", "effort"} or known >= {"catch", "rate"}:
        return "index"
    for role, names in {"effort": {"effort"}, "yield": {"yield"}, "catch": _CATCH}.items():
        if known & names:
            return "" if "per" in known else role
    return "" if stage is None else "index"


def read_heading(text: str) -> Heading:
    """A heading is words for its role, then optionally `: name` and `@ timing`."""
    timing = _TIMING.search(text)
    label = text[: timing.start()] if timing else text
    kind, _, name = label.partition(":")
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", re.sub(r"\(.*?\)|\[.*?]", " ", kind))
    plain, stage = " ".join(re.findall(r"[^\W\d_]+|\d+", spaced.casefold())), None
    for number in (1, 0):
        if stage is None and _STAGES[number].search(plain):
            plain, stage = _STAGES[number].sub("", plain), number
    words = plain.split()
    role = _role(words, stage)
    if stage is not None:
        label = " ".join(word for word in words if word != "index") or "survey"
    return Heading(role, stage, name.strip() or label.strip(), _timing(timing))
