"""The JSON Schema of a spec. It knows the keys and their forms, but reads no expression."""

from collections.abc import Iterable, Mapping
from typing import Any

from ldqbd_cli.settings import ANY_METHOD, KINDS
from ldqbd_cli.spec import keys

_Schema = dict[str, Any]


def schema() -> _Schema:
    """The JSON Schema of a spec, in draft 7, which editors for YAML and for TOML both read."""
    scalar = {"type": ["string", "number", "boolean"]}
    kinds = {key: KINDS.get(key.replace("-", "_"), ANY_METHOD) for key in keys.SOLVER}
    solver = {key: keys.Key("text", f"As --{key}", kind.words) for key, kind in kinds.items()}
    timings = (*keys.TIMINGS, *keys.DISCRETE_TIMINGS)
    definitions = {
        "text": scalar,
        "switch": {"enum": [True, False, 1, 0, *keys.SWITCH]},
        "expression": {"anyOf": [scalar, {"type": "array", "items": _form("expression")}]},
        "value": {"anyOf": [_form("expression"), _table(keys.MATRIX_FILE, "file")]},
        "variable": {"anyOf": [{"type": "string"}, _form("text[]")["anyOf"][1] | {"minItems": 1}]},
        "event": _table(keys.EVENT) | _one_set_of(timings),
        "component": _component(),
        "entry": _table(keys.ENTRY, "levels"),
        "run": _table(keys.RUN, "values"),
        "expect": {"anyOf": [_form("expression{}"), _form("run[]")]},
        "solver": _table(solver),
    }
    document = _table(keys.SPEC)
    for key, section in document["properties"].items():  # a section may be left empty
        if not keys.SPEC[key].words:
            section["anyOf"] = [*section.pop("allOf"), {"type": "null"}]
    return {
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": "ldqbd spec",
        **document,
        "if": {"required": ["blocks"]},
        "then": {"properties": {key: {"type": "null"} for key in keys.EVENT_FORM}},
        "else": {"required": list(keys.EVENT_FORM[:2])},
        "definitions": definitions,
    }


def _form(name: str) -> _Schema:
    if name.endswith("{}"):
        return {"type": "object", "additionalProperties": _form(name[:-2])}
    if name.endswith("[]"):  # one value counts as a list of one
        return {"anyOf": [_form(name[:-2]), {"type": "array", "items": _form(name[:-2])}]}
    return {"$ref": f"#/definitions/{name}"}


def _table(fields: Mapping[str, keys.Key], *required: str) -> _Schema:
    properties = {
        name: {"description": key.meaning}
        | ({"enum": list(key.words)} if key.words else {"allOf": [_form(key.form)]})
        for name, key in fields.items()
    }
    table = {"type": "object", "properties": properties, "additionalProperties": False}
    return table | ({"required": list(required)} if required else {})


def _one_set_of(sets: Iterable[tuple[str, ...]], every: Iterable[str] = ()) -> _Schema:
    """The schema that asks for exactly one set's keys, among all sets' and ``every``."""
    sets = list(sets)
    known = dict.fromkeys([*(key for group in sets for key in group), *every])
    barred = [(group, {key: False for key in known if key not in group}) for group in sets]
    return {"anyOf": [{"required": list(group), "properties": rest} for group, rest in barred]}


def _component() -> _Schema:
    users: dict[str, dict[str, None]] = {}
    for kind, forms in keys.COMPONENT_FORMS.items():
        for key in (key for form in forms for key in form):
            users.setdefault(key, {})[kind] = None
    own = {key: keys.Key("value", f"For {', '.join(kinds)}") for key, kinds in users.items()}
    table = _table(keys.COMPONENT | own, "type")
    table["properties"]["D1"]["allOf"] = [{"anyOf": [_form("value"), _form("value{}")]}]
    table["allOf"] = [
        {
            "if": {"properties": {"type": {"const": kind}}},
            "then": _one_set_of(forms, [*own, *["active"] * (kind in keys.MAP_TYPES)]),
        }
        for kind, forms in keys.COMPONENT_FORMS.items()
    ]
    return table
