"""The manual's keys and defaults are those of the settings models."""

import re
import tomllib

import pytest

from mcfish.advice.forecast.projection import ForecastSettings
from mcfish.advice.loop import LoopSettings, Transfers
from mcfish.advice.points.ices import EqSimSettings
from mcfish.advice.points.settings import Multiple, PointSettings
from mcfish.advice.rules.registry import RULES
from mcfish.advice.rules.rule import AdviceSettings
from mcfish.advice.rules.standard import LowStock, StepRow
from mcfish.assessment.ica import settings as ica
from mcfish.assessment.registry import ESTIMATORS
from mcfish.assessment.sam import settings as sam
from mcfish.assessment.settings import AssessmentSettings, FleetChoice
from mcfish.assessment.tsa import settings as tsa
from mcfish.assessors.perfect import PerfectKnowledge
from mcfish.assessors.shortcut import ShortcutSettings
from mcfish.core.schedules.noise import LognormalError, Noise
from mcfish.core.schedules.schedule import SHAPES
from mcfish.core.schedules.shapes import Shape
from mcfish.core.settings import plain
from mcfish.diagnostics.studies import BoundingSettings, DiagnosticSettings, InfluenceSettings
from mcfish.engine.batch import ClusterFile
from mcfish.observation.ageing import Ageing
from mcfish.observation.biology import BiologySampling
from mcfish.observation.indices import Cpue, Survey
from mcfish.observation.mixed_survey import MixedSurvey
from mcfish.observation.sampling import Sampling
from mcfish.population import recruitment
from mcfish.population.areas import Area
from mcfish.population.length import DensityDependence, DensityDependentGrowth, Growth, LengthWeight
from mcfish.population.mixing import Mixing
from mcfish.population.ogives import Gear, Ogive
from mcfish.population.registry import POPULATIONS
from mcfish.population.settings import PopulationSettings
from mcfish.study.conditioning.settings import Conditioning
from mcfish.study.draws import DrawsFile
from mcfish.study.experiment import OutputSettings, SourceFit, SourceStock, StudyHeading
from mcfish.study.faults import StressRecord
from mcfish.study.schema import study_schema
from mcfish.study.schema_models import docstring_of, keys_of, name_of
from mcfish.study.search import SearchSettings
from mcfish.study.sections import Fleet
from tests.docs.pages import code_in, section, tables

METHODS = {name: ESTIMATORS[name].settings for name in ("xsa", "sca", "csa", "production")}
POPULATION = [POPULATIONS["age"], PopulationSettings, recruitment.Recruitment]
LENGTHS = [POPULATIONS["length"], Growth, DensityDependentGrowth, DensityDependence, LengthWeight]

# A model's keys may also be documented with a model that it inherits them from. Where several
# models have a key, the default in a table is that of the first.
PLACES = {
    "study-file.md#The study file": [StudyHeading, OutputSettings, SourceStock, SourceFit],
    "stress.md#Changing the test": [StressRecord],
    "study-file.md#Draws": [DrawsFile],
    "study-file.md#Schedules": [Shape, *SHAPES.values(), Noise],
    "study-file.md#Error": [LognormalError, Sampling],
    "study-file.md#[population]": [*POPULATION, *recruitment.MODELS.values()],
    "study-file.md#Areas": [Area],
    "study-file.md#Lengths": [*LENGTHS, Ogive, Gear],
    "study-file.md#[fleets.NAME]": [Fleet, Cpue],
    "study-file.md#[surveys.NAME]": [Survey],
    "study-file.md#Ageing error": [Ageing],
    "study-file.md#[biology]": [BiologySampling],
    "study-file.md#[assessment]": [
        METHODS["xsa"],
        AssessmentSettings,
        PerfectKnowledge,
        FleetChoice,
    ],
    "without-ages.md#Populations": [POPULATIONS[name] for name in ("biomass", "stage", "replay")],
    "advice.md#[reference_points]": [PointSettings, Multiple],
    "advice.md#[advice]": [*RULES.values(), AdviceSettings, StepRow, LowStock],
    "closed-loop.md#The closed loop": [LoopSettings],
    "closed-loop.md#Banking and borrowing": [Transfers],
    "closed-loop.md#The shortcut": [ShortcutSettings, AssessmentSettings],
    "stocks.md#[mixing]": [Mixing],
    "stocks.md#[mixed_surveys.NAME]": [MixedSurvey],
    "diagnostics.md#In a study": [DiagnosticSettings, InfluenceSettings, BoundingSettings],
    "conditioning.md#A study with real history": [Conditioning],
    "forecasts.md#Forecasts of a real stock": [ForecastSettings],
    "points.md#Settings": [EqSimSettings],
    "scale.md#A cluster file": [ClusterFile],
    "ica.md#Settings": [ica.IcaSettings, ica.IcaIndexSettings, ica.StockRecruitTerm],
    "mse.md#The search": [SearchSettings],
    "sam.md#Your settings": [sam.SamSettings],
    "sam.md#The forecast of the R package": [sam.SamForecast, sam.ForecastYear],
    "tsa.md#Settings": [tsa.TsaSettings, tsa.Multiplier, tsa.SurveyMultiplier],
    "tsa.md#Model": [tsa.TsaSettings],
    **{f"{name}.md#Settings": [model] for name, model in METHODS.items()},
}
MODELS = list(dict.fromkeys(model for models in PLACES.values() for model in models))
CHOICES = [
    ("study-file.md#Schedules", "`shape`", SHAPES, Shape),
    (
        "study-file.md#[population]",
        "`recruitment.model`",
        recruitment.MODELS,
        recruitment.Recruitment,
    ),
    ("advice.md#[advice]", "`rule`", RULES, AdviceSettings),
]
PROSE = object()


def test_every_model_of_a_study_has_a_place():
    used = {name for name in study_schema()["definitions"] if "." in name}
    assert used - set(map(name_of, MODELS)) == set()


@pytest.mark.parametrize("model", MODELS, ids=name_of)
def test_every_key_is_documented(model):
    texts = [section(place) for place, models in PLACES.items() if set(models) & set(model.mro())]
    words = set(re.findall(r"\w+", " ".join(code_in("".join(texts)) + toml_in("".join(texts)))))
    assert set(keys_of(model)) - words == set()


def toml_in(text):
    return re.findall(r"```toml\n(.*?)```", text, re.DOTALL)


def default_of(model, key):
    field = model.model_fields[keys_of(model)[key]]
    return None if field.is_required() else plain(field.get_default(call_default_factory=True))


def value_of(text):
    """A default as the tables write it: TOML, a point's name, or a multiple of a point."""
    text = text.strip().replace("`", "").replace("\N{MINUS SIGN}", "-")
    if multiple := re.fullmatch(r"([\d.]+) ([fb]_\w+)", text):
        return {"from": multiple[2], "times": float(multiple[1])}
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return PROSE


def agrees(model, key, cell):
    default, written = default_of(model, key), value_of(cell)
    if written is PROSE:
        return default in (None, "", [], {}) or cell.strip() == f"`{default}`"
    if default is None:  # worked out from the data, as the docstring says
        return cell.strip("` ") in re.findall(r"\w+", docstring_of(model, key) or "")
    return written == default and isinstance(written, bool) == isinstance(default, bool)


def rows_of_keys(place):
    """Each key in the first column of a table of settings, with its part of any default."""
    for headings, *rows in tables(section(place)):
        has_defaults = headings[1] == "Default"
        for row in rows if has_defaults or re.search("key|setting", headings[0], re.I) else ():
            keys = [code.split(" ")[0].split(".")[-1] for code in code_in(row[0])]
            cells = re.split(r", (?![^\[]*\])", row[1]) if has_defaults else [""]
            cells = cells if len(cells) == len(keys) else [", ".join(cells)] * len(keys)
            yield from zip(keys, cells, strict=True)


@pytest.mark.parametrize("place", PLACES)
def test_the_keys_in_tables_exist_and_have_those_defaults(place):
    wrong = []
    for key, cell in rows_of_keys(place):
        model = next((model for model in PLACES[place] if key in keys_of(model)), None)
        if model is None:
            wrong.append(f"{key} does not exist")
        elif cell and not agrees(model, key, cell):
            wrong.append(f"{key} is {default_of(model, key)!r}, not {cell}")
    assert wrong == []


@pytest.mark.parametrize(("place", "heading", "models", "base"), CHOICES, ids=lambda x: str(x)[:12])
def test_a_table_of_choices_has_them_all_with_their_own_keys(place, heading, models, base):
    (rows,) = (rows for headings, *rows in tables(section(place)) if headings[0] == heading)
    listed = {row[0].strip("`"): row[1] for row in rows}
    assert listed.keys() == models.keys()
    for name, cell in listed.items():
        model, keys = models[name], set(re.findall(r"`(\w+)`", cell))
        assert keys == keys_of(model).keys() - keys_of(base).keys() - {"shape"}, name
        written = dict(re.findall(r"`(\w+)` = ([^,]+)", cell))
        defaults = {key: default_of(model, key) for key in keys}
        assert {key: value_of(text) for key, text in written.items()} == {
            key: value for key, value in defaults.items() if value is not None
        }, name
