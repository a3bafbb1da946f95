"""Settings models as JSON Schema of draft 7, in which a table may be partial.

Each field carries its form through pydantic. Pydantic's own generator writes a
later draft, requires keys that a stock or a factor may supply, and changes between releases.
"""

import ast
import functools
import inspect
import itertools
from collections.abc import Iterable, Sequence
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import PlainValidator
from pydantic.fields import FieldInfo

from mcfish.core.schedules.shapes import Shape
from mcfish.core.settings import Choice, Definition, Form, Settings, plain

Schema = dict[str, Any]

_SIMPLE = {bool: "boolean", int: "integer", float: "number", str: "string"}
_BOUNDS = {"ge": "minimum", "gt": "exclusiveMinimum", "le": "maximum", "lt": "exclusiveMaximum"}
_EXACT_IN_JSON = 2**53


class Definitions:
    """Turns forms into schemas, and keeps those that are referred to by name."""

    def __init__(self) -> None:
        self.schemas: dict[str, Schema] = {}

    def of(self, form: Form | Choice, notes: Sequence[object] = ()) -> Schema:
        """`notes` are the annotations of the field or type."""
        origin, parts = get_origin(form), get_args(form)
        if origin is Annotated:
            return self.of(parts[0], [*notes, *parts[1:]])
        for note in notes:
            if isinstance(note, PlainValidator) and note.json_schema_input_type is not Any:
                return self.of(note.json_schema_input_type)
            if isinstance(note, Definition):
                return self.define(note.name, note.forms)
        if origin in (Union, UnionType):
            return any_of(self.of(part, notes) for part in parts if part is not NoneType)
        if origin is Literal:
            return {"enum": list(parts)}
        if origin is list or parts[1:] == (...,):
            return {"type": "array", "items": self.of(parts[0])}
        if origin is tuple:
            return self.of(list[parts[0]]) | {"minItems": len(parts), "maxItems": len(parts)}  # type: ignore[valid-type]
        if origin is dict:
            return {"type": "object", "additionalProperties": self.of(parts[1])}
        if form in _SIMPLE:
            return {"type": _SIMPLE[form], **_bounds(notes)}
        if isinstance(form, Choice):
            return self._choice(form)
        if isinstance(form, type) and issubclass(form, Settings):
            name = name_of(form)
            if name not in self.schemas:
                self.schemas[name] = {}
                self.schemas[name] = self.table(form)
            return _reference(name)
        return {}

    def define(self, name: str, forms: Iterable[Form | Choice]) -> Schema:
        if name not in self.schemas:
            self.schemas[name] = {}  # a shape's parameters are schedules, which are shapes
            self.schemas[name] = any_of(map(self.of, forms))
        return _reference(name)

    def table(self, model: type[Settings]) -> Schema:
        fields = keys_of(model)
        properties = {key: self._field(model, name) for key, name in fields.items()}
        schema = closed(properties) | _described(model.__doc__)
        # Any other table may be completed by a stock or a factor. A shape is always whole.
        needed = [key for key, name in fields.items() if model.model_fields[name].is_required()]
        return schema | ({"required": needed} if needed and issubclass(model, Shape) else {})

    def _field(self, model: type[Settings], name: str) -> Schema:
        field = model.model_fields[name]
        schema = self.of(field.annotation, field.metadata)
        if any(isinstance(x, type) and issubclass(x, Settings) for x in get_args(field.annotation)):
            schema = removable(schema) if field.default is None else schema
        default = None if field.is_required() else field.get_default(call_default_factory=True)
        about = _described(docstring_of(model, name))
        if not (default is None or isinstance(default, Settings) or plain(default) in ([], {})):
            about["default"] = plain(default)
        # In draft 7 a reference hides whatever stands beside it.
        return ({"allOf": [schema]} if about and "$ref" in schema else schema) | about

    def _choice(self, choice: Choice) -> Schema:
        """Without its tag a table may be any of the models: a stock or a factor can name one."""
        tag, names = choice.tag, list(choice.models)
        cases = [
            {"if": _has(tag, {"const": name}), "then": self.of(model)}
            for name, model in choice.models.items()
        ]
        every = closed(self._keys_of_any(choice) | {tag: {"enum": names}})
        if choice.shared is None:
            return every | {"allOf": cases}
        shared = self.table(choice.shared)["properties"]
        return {
            "type": "object",
            "properties": shared | {tag: {"type": "string", "examples": names}},
            "allOf": [*cases, {"if": {"required": [tag]}, "else": every}],
        }

    def _keys_of_any(self, choice: Choice) -> dict[str, Schema]:
        found: dict[str, list[Schema]] = {}
        for model in choice.models.values():
            for key, name in keys_of(model).items():
                schema = self._field(model, name)
                found.setdefault(key, []).append(schema)
        return {
            key: each[0] if each.count(each[0]) == len(each) else any_of(map(_bare, each))
            for key, each in found.items()
        }


def keys_of(model: type[Settings]) -> dict[str, str]:
    """The keys that a file may give, and the field of each."""
    fixed = getattr(model, "fixed_keys", ())
    fields = model.model_fields.items()
    return {field.alias or name: name for name, field in fields if name not in fixed}


def _reference(name: str) -> Schema:
    return {"$ref": f"#/definitions/{name}"}


def closed(properties: dict[str, Schema]) -> Schema:
    return {"type": "object", "properties": properties, "additionalProperties": False}


def removable(schema: Schema) -> Schema:
    """`false` removes a table that stocks would share."""
    return {"anyOf": [schema, {"const": False}]}


def any_of(schemas: Iterable[Schema]) -> Schema:
    distinct: list[Schema] = []
    for schema in schemas:
        for each in schema["anyOf"] if schema.keys() == {"anyOf"} else [schema]:
            distinct += [each] if each not in distinct else []
    return distinct[0] if len(distinct) == 1 else {"anyOf": distinct}


def _has(key: str, schema: Schema) -> Schema:
    return {"required": [key], "properties": {key: schema}}


def _bare(schema: Schema) -> Schema:
    """Without what differs between the models that share a key."""
    kept = {key: value for key, value in schema.items() if key not in ("description", "default")}
    return kept["allOf"][0] if kept.keys() == {"allOf"} else kept


def name_of(model: type[Settings]) -> str:
    """Several packages have a `Step` or a `Constant`."""
    return f"{model.__module__.split('.')[1]}.{model.__name__}"


def _bounds(notes: Sequence[Any]) -> Schema:
    every = [
        x for note in notes for x in (note.metadata if isinstance(note, FieldInfo) else [note])
    ]
    return {
        keyword: getattr(note, name)
        for note in every
        for name, keyword in _BOUNDS.items()
        if abs(getattr(note, name, _EXACT_IN_JSON)) < _EXACT_IN_JSON
    }


def _described(text: str | None) -> Schema:
    return {"description": " ".join(text.split())} if text else {}


def docstring_of(model: type[Settings], name: str) -> str | None:
    owners = (base for base in model.__mro__ if issubclass(base, Settings))
    return next(filter(None, (_docstrings(base).get(name) for base in owners)), None)


@functools.cache
def _docstrings(model: type[Settings]) -> dict[str, str]:
    """From the source. Pydantic would read them on import, which slows every command's start."""
    (definition,) = ast.parse(inspect.getsource(model)).body
    assert isinstance(definition, ast.ClassDef)
    return {
        ast.unparse(field.target): ast.literal_eval(text.value)
        for field, text in itertools.pairwise(definition.body)
        if isinstance(field, ast.AnnAssign) and isinstance(text, ast.Expr)
    }
