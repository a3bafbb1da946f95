"""What the heading of a column in a yearly table says that it holds."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import fields
from typing import NamedTuple

from mcfish.core.records import Biology

STAGE_WORDS = ("recruit", "postrecruit")
BIOLOGY = tuple(field.name for field in fields(Biology))
_SEASONS = {"start": (0.0, 0.0), "mean": (0.0, 1.0), "end": (1.0, 1.0)}

_FRACTION = r"\d*[.,]?\d+(?:e-\d+)?"
_TIMING = re.compile(
    rf"\s*@\s*(?:(start|mean|end)|({_FRACTION})(?:\s*-\s*({_FRACTION}))?)$", re.ASCII | re.I
)
_STAGES = (
    re.compile(r"\b(pre ?)?recruit(s|ment)?\b"),
    re.compile(r"\b(post ?recruits?|full(y)? ?recruit(ed|s)?)\b"),
)


def _set(words: str) -> frozenset[str]:
    return frozenset(words.split())


_INDEX = _set("index indices idx cpue lpue survey biomass abundance")
_CATCH = _set("catch catches landings removals harvest")
_FILLERS = _set("of the for in on by and per total mean avg obs observed value i decimal")
_GENERIC = _INDEX | _FILLERS | _set("ssb catch rate")
_BIOLOGY = {name.replace("_", " "): name for name in BIOLOGY} | {
    "natural mortality": "m",
    "weight": "stock_wt",
    "stock weight": "stock_wt",
    "catch weight": "catch_wt",
}

DATE = "a date"
_ERROR, _LIMIT, _FITTED = "a measure of error", "a limit", "a fitted or transformed value"
_WEIGHT, _COUNT, _EFFORT = "a weight", "a count", "effort"
_LABEL, _OTHER = "a label", "another quantity"


def _meanings(words: dict[str, str]) -> dict[str, str]:
    return {word: meaning for meaning, each in words.items() for word in each.split()}


_ALWAYS = _meanings(
    {
        _ERROR: "cv cvs se sem rse pse sd sdev stdev stddev stdv stderr sterr stdevfac sigma var "
        "variance variation error errors err deviation dev uncertainty precision dispersion "
        "rmse mse moe percent pct sdlog cov uncert unc rsd spread mad iqr",
        _LIMIT: "ci lci uci lcl ucl lcb ucb lower upper lwr upr limit limits bound bounds conf "
        "confidence confint interval quantile percentile",
        _FITTED: "pred predicted prediction predictions fit fits fitted hat expected modelled "
        "modeled smooth smoothed smoother loess lowess resid residual residuals log ln projected "
        "bmsy fmsy msy",
        _WEIGHT: "weighting weightings lambda multiplier",
        _COUNT: "hauls tows stations samples nobs nhauls ntows nsamples ess neff",
        DATE: "date dates month months timing doy yday julian startf endf",
    }
)
"""Words that no name of an index has."""
_QUALIFIERS = _meanings(
    {
        _LIMIT: "low high lo hi min max minimum maximum lb ub lim inf sup",
        _ERROR: "sig prec tau",
        _FITTED: "exp model mod calc trend res",
        _WEIGHT: "weight weights wt wts wgt",
        _COUNT: "n nr count counts sample sets trips vessels boats hooks records observations",
        _EFFORT: "effort days hours duration",
        DATE: "time times mon",
        _LABEL: "id code flag name unit units type source note notes comment comments use used",
        _OTHER: "depth temp temperature lat lon latitude longitude coverage catchability",
    }
)
"""Words that can be part of a name, as in 'high seas cpue', but not its end."""
_NOUNS = _meanings(
    {
        _ERROR: "std",
        _LIMIT: "cl",
        _FITTED: "est",
        _COUNT: "no haul tow station vessel boat ship",
        DATE: "year years yr season quarter qtr week day start end fraction frac period cohort",
        _LABEL: "area gear fleet stratum strata",
        _OTHER: "age length q",
    }
)
"""Words that are often part of a name, as in 'vessel cpue' or 'cpue autumn season'."""
_TWINS = _meanings(
    {
        _FITTED: "estimate estimated estimates",
        _COUNT: "number num",
        _LIMIT: "l u ll ul up",
        _WEIGHT: "w",
    }
)
"""Words that count only beside the same heading without them."""
_AMBIGUOUS = _set("std weight wt n count counts")
"""These can also mean standardised, or say what a survey measures."""
_NOT_SURVEYS = _CATCH | _set(
    "yield discards discard tac advice quota f fbar z m mortality maturity r rec price sst"
)
_NAMES = _set(
    "spring summer autumn fall winter q north south east west northern southern eastern western "
    "inshore offshore trawl longline gillnet seine pot acoustic commercial old new a b c ii iii"
)
_VOCABULARY = _INDEX | _CATCH | {"ssb", "effort", "yield", *_ALWAYS, *_QUALIFIERS, *_NOUNS}
_GLUED = sorted(_ALWAYS.keys() | _set("low high std time year weight n index"), key=len)[::-1]

_MOST_WORDS = 40
_BRACKETS = re.compile(r"\(.*?\)|\[.*?]")
_AMOUNT = r"(kgs?|g|t|mt|kt|tonnes?|tons?|lbs?)"
_UNITS = re.compile(
    r"\b((n|no|nr|nos|numbers?|num|counts?|weight|wt) )?per "
    r"((unit|of|std|standard|fishing|trawling|vessel|boat|kw|\d+) )*\w+"
    rf"|\b{_AMOUNT}( (\d+ )?(h|hr|hours?|days?|tows?|hauls?|hooks|sets?|trips?|km)( [12])?)?\b"
    r"|\b(000 ?s?|1000s?|thousands?|millions?|swept area|(?<=abundance )n)\b"
    r"|\b(mid|(start|end|young) of( the)?|calendar) year\b"
)
_PHRASES = {
    "0?025|975|[qp] (0?5|10|25|75|90|95)|(l|u|lo|hi|low|high|up) (80|90|95)": _LIMIT,
    r"(running|moving|rolling|\d+ (yr|year)) (mean|average|avg)|ma \d": _FITTED,
    "sample size|(number|no|n) of (sets|trips|vessels|boats|hooks|days|records)": _COUNT,
    "(days|hours) (fished|fishing|trawled)": _EFFORT,
}
_PLUS = r"(?P<plus> ?\+|[ ._]?(plus|pg|p)\b|\.$)?"
_BARE_AGE = re.compile(rf"(?P<letter>[xan][ ._]?)?(?P<age>\d\d?)([.,]0+(e\+?0+)?)?{_PLUS}", re.I)
_WORDED_AGES = (
    re.compile(
        rf"((?<![a-z])(?i:age|âge|edad|alter|alder|wr)|Age)[ ._=-]*(?P<age>\d\d?)"
        rf"(?!\d|[ ._]?(-|to|_)[ ._]?\d){_PLUS}"
    ),
    re.compile(
        rf"(?<![\d-])(?P<age>\d\d?){_PLUS}[ ._-]?(group|gp|wr|ringers?|years?[ ._-]olds?|yo)\b",
        re.I,
    ),
)


class Heading(NamedTuple):
    role: str
    """"index", "catch", "yield", "effort", a field of `Biology`, or "" if it is none of them."""
    stage: int | None = None
    name: str = ""
    """Of an index."""
    timing: tuple[float, float] | None = None
    words: tuple[str, ...] = ()
    """All of them, in brackets too, but for units and the stage."""
    explicit: bool = False
    """Whether it has the form `index: NAME`."""

    @property
    def own_words(self) -> frozenset[str]:
        """Those that tell one index from another."""
        return frozenset(self.words) - _GENERIC


class Doubt(NamedTuple):
    meaning: str
    """What the heading says that the column holds."""
    certain: bool = True
    """If not, the column is the index of a file that has no other."""


class AgeHeading(NamedTuple):
    survey: str
    age: int
    plus: bool
    worded: bool


def read_headings(texts: Sequence[str]) -> list[Heading]:
    """A heading is words for its role, then optionally `: name` and `@ timing`."""
    whole = {"".join(_tokens(_BRACKETS.sub(" ", text))).casefold() for text in texts}
    stems = _INDEX | _CATCH | {"ssb"} | {word for word in whole if len(word) > 2}
    return [_heading(text, stems) for text in texts]


def doubt_about(heading: Heading, others: Sequence[Heading]) -> Doubt | None:
    """Why the words of a heading, among those of the `others`, are not those of an index."""
    words = heading.words
    if found := [_ALWAYS[word] for word in words if word in _ALWAYS]:
        return Doubt(found[0])
    if found := [
        _PHRASES[phrase] for phrase in _PHRASES if re.search(rf"\b({phrase})\b", " ".join(words))
    ]:
        return Doubt(found[0])
    peers = [other for other in others if other.stage == heading.stage and other.words != words]
    for word in words:
        rest = frozenset(words) - {word}
        twin = any(rest == frozenset(other.words) for other in peers if other.words)
        own = {word for word in rest - _GENERIC if not word.isdigit()}
        akin = not own or any(own <= other.own_words for other in peers)
        last = word == words[-1]
        numbered = words[-1].isdigit() and word == words[-2:][0]
        if word in _QUALIFIERS and (last or numbered or akin):
            # 'cpue N' beside 'cpue S' is the north.
            if word == "n" and any(rest | {"s"} == frozenset(other.words) for other in peers):
                continue
            measured = word in _AMBIGUOUS and not rest & {"index", "cpue", "lpue"}
            return Doubt(_QUALIFIERS[word], certain=not measured)
        placed = (last or words[0] == word == "year") and akin
        if word in _NOUNS and (twin or placed or (last and word == "std")):
            return Doubt(_NOUNS[word], certain=word not in _AMBIGUOUS)
        if word in _TWINS and twin:
            return Doubt(_TWINS[word])
    if heading.role == "index":
        return None
    named = {word for word in words if not word.isdigit()} - _FILLERS
    if heading.role or (named and named <= _NOT_SURVEYS):
        return Doubt(_EFFORT if heading.role == "effort" else _OTHER)
    return None


def qualified(text: str, heading: Heading, *, has_twin: bool) -> str | None:
    """What a heading for catch, effort or biology holds in their place.

    Brackets and loose words count only beside a twin: alone, 'catch (high seas)' is the catch.
    """
    meanings = [_ALWAYS.get(word) for word in read_headings([_BRACKETS.sub(" ", text)])[0].words]
    meanings = [meaning for meaning in meanings if meaning != DATE]
    if has_twin:
        meanings += [_ALWAYS.get(word) for word in heading.words]
        meanings += [(_QUALIFIERS | _NOUNS).get(heading.words[at]) for at in (0, -1)]
    return next(
        (meaning for meaning in meanings if meaning in (_ERROR, _LIMIT, _FITTED, DATE)), None
    )


def is_plain(heading: Heading) -> bool:
    """Whether it says that it is an index, and has no word that could say otherwise."""
    return heading.role == "index" and not {*heading.words} & {*_QUALIFIERS, *_NOUNS, *_TWINS}


def is_name(words: frozenset[str]) -> bool:
    """Whether they are the usual words for telling one survey from another."""
    return all(word.isdigit() or word in _NAMES for word in words)


def ends_as_index(heading: Heading) -> bool:
    """As 'trawl cpue' and 'index 2' do. A last word of any other kind could qualify the rest."""
    return is_name(frozenset(heading.words[-1:]) - _GENERIC)


def names_date(heading: Heading) -> bool:
    return words_of_date(heading) != frozenset(heading.words) - _FILLERS


def words_of_date(heading: Heading) -> frozenset[str]:
    """What is left of a date's heading to show which index it belongs to."""
    known = _ALWAYS | _QUALIFIERS | _NOUNS
    return frozenset(w for w in heading.words if known.get(w) != DATE) - _FILLERS


def read_age(heading: Heading) -> AgeHeading | None:
    """The age in a heading such as '3', 'X3', 'age_3', '6+' or 'IBTS 1-group'."""
    text = _BRACKETS.sub(lambda m: m[0] if re.search("(?i)age", m[0]) else "", heading.name).strip()
    if not heading.explicit and (found := _BARE_AGE.fullmatch(text)):
        return AgeHeading("", int(found["age"]), bool(found["plus"]), not found["letter"])
    for pattern in _WORDED_AGES:
        if found := pattern.search(text):
            rest = (
                re.sub(r"(?i)(?<![a-z])at[ ._]*$", "", text[: found.start()]) + text[found.end() :]
            )
            survey = " ".join(re.sub(r"\(\s*\)|\[\s*]", "", rest).split()).strip("._-:, ")
            return AgeHeading(survey, int(found["age"]), bool(found["plus"]), True)
    return None


def _timing(found: re.Match[str] | None) -> tuple[float, float] | None:
    if found is None:
        return None
    if found[1]:
        return _SEASONS[found[1].lower()]
    start, end = (float(time.replace(",", ".")) for time in (found[2], found[3] or found[2]))
    return start, end


def _role(words: list[str], stage: int | None) -> str:
    known = set(words)
    if " ".join(words) in _BIOLOGY:
        return _BIOLOGY[" ".join(words)]
    if known & _INDEX or known >= {"per", "effort"} or known >= {"catch", "rate"}:
        return "index"
    for role, names in {"effort": {"effort"}, "yield": {"yield"}, "catch": _CATCH}.items():
        if known & names:
            return "" if "per" in known else role
    return "" if stage is None else "index"


def _tokens(text: str) -> list[str]:
    return re.findall(r"[^\W\d_]+|\d+", unicodedata.normalize("NFC", text))


def _split(token: str, stems: frozenset[str]) -> list[str]:
    """The words of 'cpueCV', 'CPUEse', 'seindex' or 'IBTSIndex'."""
    word = token.casefold()
    if word in _VOCABULARY:
        return [word]
    for part in _GLUED:
        if word.endswith(part) and (stem := word.removesuffix(part)) in stems:
            return [*_split(token[: len(stem)], stems), part]
        if word.startswith(part) and word.removeprefix(part) in stems and len(word) > len(part) + 2:
            return [part, *_split(token[len(part) :], stems)]
    parts = re.split(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", token)
    return [word] if len(parts) == 1 else [piece for part in parts for piece in _split(part, stems)]


def _staged(text: str, stems: frozenset[str]) -> tuple[str, int | None]:
    """The words without those for a stage, and that stage."""
    plain = " ".join(word for token in _tokens(text) for word in _split(token, stems))
    for stage in (1, 0):
        if _STAGES[stage].search(plain):
            return " ".join(_STAGES[stage].sub("", plain).split()), stage
    return plain, None


def _heading(text: str, stems: frozenset[str]) -> Heading:
    timing = _TIMING.search(text)
    label = text[: timing.start()] if timing else text
    kind, _, name = label.partition(":")
    ratio = re.sub(r"(?i)/(?=\s*effort)", " per ", _BRACKETS.sub(" ", kind))
    plain, stage = _staged(ratio, stems)
    role = _role(plain.split(), stage)
    signs = {"/": " per ", "%": " percent ", "±": " error ", "\u03c3": " sigma "}
    spelt = re.sub(r"(?<!\d)(0?2|97)[.,]5(?!\d)", "%", label.replace("+/-", "±"))
    spelt = _staged(spelt.translate(str.maketrans(signs)), stems)[0]
    spelt = re.sub(r"\b(s) ([ed])\b|\b(c) ([vil])\b", r"\1\2\3\4", _UNITS.sub(" ", spelt))
    if stage is not None:
        label = " ".join(word for word in plain.split() if word != "index") or "survey"
    explicit = plain == "index" and bool(name.strip())
    name = name.strip() or label.strip()
    return Heading(
        role, stage, name, _timing(timing), tuple(spelt.split()[-_MOST_WORDS:]), explicit
    )
