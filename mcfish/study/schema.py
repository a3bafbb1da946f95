"""The JSON Schema of a study file, for editors. It checks keys and types; loading checks more."""

import json

from mcfish.advice.loop import LoopSettings
from mcfish.advice.points.settings import PointSettings
from mcfish.advice.rules.registry import RULES
from mcfish.advice.rules.rule import AdviceSettings
from mcfish.assessment.settings import AssessmentSettings
from mcfish.core.settings import Choice, Form, defined
from mcfish.diagnostics.studies import DiagnosticSettings
from mcfish.observation.ageing import Ageing
from mcfish.observation.biology import BiologySampling
from mcfish.observation.indices import Survey
from mcfish.observation.mixed_survey import MixedSurvey
from mcfish.population.mixing import Mixing
from mcfish.population.registry import POPULATIONS
from mcfish.study.conditioning.settings import Conditioning
from mcfish.study.document import NAMED_TABLES
from mcfish.study.experiment import StudyHeading
from mcfish.study.schema_models import Definitions, Schema, closed, removable
from mcfish.study.sections import SECTIONS, SHARED_SECTIONS, STOCK_SECTIONS, Fleet, method_models

# The draft that editors support best.
_DRAFT = "http://json-schema.org/draft-07/schema#"


def _section_forms() -> dict[str, Form]:
    """The model of each section, or of each of its named tables."""
    return {
        "population": defined("population", Choice("model", POPULATIONS)),
        "fleets": Fleet,
        "surveys": Survey,
        "ageing": Ageing,
        "biology": BiologySampling,
        "assessment": defined("assessment", Choice("method", method_models(), AssessmentSettings)),
        "reference_points": PointSettings,
        "advice": defined("advice", Choice("rule", RULES, AdviceSettings)),
        "loop": LoopSettings,
        "diagnostics": DiagnosticSettings,
        "mixing": Mixing,
        "mixed_surveys": MixedSurvey,
    }


def study_schema() -> Schema:
    known, forms = Definitions(), _section_forms()
    sections = {name: known.of(forms[name]) for name in (*STOCK_SECTIONS, *SHARED_SECTIONS)}
    _allow_tables_of_methods(known)
    own = {
        name: removable(
            _each(removable(sections[name])) if name in NAMED_TABLES else sections[name]
        )
        for name in STOCK_SECTIONS
    }
    sections |= {name: _each(sections[name]) for name in NAMED_TABLES if name in sections}
    others = {
        "stocks": _each(closed(own | {"unit": {"type": "string"}})),
        "grid": _grid(),
        "conditioning": _conditioning(known),
    }
    top = closed(known.table(StudyHeading)["properties"] | sections | others)
    return {"$schema": _DRAFT, "title": "mcfish study", **top, "definitions": known.schemas}


def _each(schema: Schema) -> Schema:
    return {"type": "object", "additionalProperties": schema}


def _allow_tables_of_methods(known: Definitions) -> None:
    """`[assessment.NAME]` holds keys for one method, which may be a plug-in of any name."""
    choice = known.schemas["assessment"]
    *cases, untagged = choice["allOf"]
    tables = {name: case["then"] for name, case in zip(method_models(), cases, strict=True)}
    choice["properties"] |= tables
    models = [known.schemas[table["$ref"].rpartition("/")[2]] for table in tables.values()]
    for table in (*models, untagged["else"]):
        table["additionalProperties"] = {"type": "object"}


def _grid() -> Schema:
    path = {"type": "string", "pattern": rf"""^\s*["']?({"|".join(SECTIONS)})\b"""}
    setting = {"anyOf": [path, {"type": "array", "items": path}]}
    listed = closed({"set": setting, "values": {"type": "array", "minItems": 1}})
    levels = _each({"type": "object", "propertyNames": path})
    factor = {
        "description": "A factor: values for some settings, or named levels that change several.",
        "anyOf": [listed | {"required": ["set", "values"]}, levels],
    }
    exclude = {
        "description": "Combinations of levels to leave out.",
        "anyOf": [{"type": "object"}, {"type": "array", "items": {"type": "object"}}],
    }
    return _each(factor) | {"properties": {"exclude": exclude}}


def _conditioning(known: Definitions) -> Schema:
    table = known.table(Conditioning)
    table["properties"]["stocks"] = _each(known.of(Conditioning))
    return table


def schema_text() -> str:
    return _written(study_schema(), "") + "\n"


def _written(value: object, indent: str) -> str:
    """JSON with a line for each key of a study file, so that changes are easy to see."""
    if not isinstance(value, dict) or not value:
        return json.dumps(value)
    lines = []
    for key, each in value.items():
        if key == "properties":
            keys = ",\n".join(
                f"{indent}  {json.dumps(k)}: {json.dumps(v)}" for k, v in each.items()
            )
            text = f"{{\n{keys}\n{indent} }}"
        else:
            text = _written(each, indent + " ")
        lines.append(f"{indent} {json.dumps(key)}: {text}")
    return "{\n" + ",\n".join(lines) + f"\n{indent}}}"
