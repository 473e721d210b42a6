"""The JSON Schema of a scenario file, for editors to complete and check it with.

It covers keys, types and ranges. What depends on other parts of the file, such as whether a node
exists, is left to the reader.
"""

from __future__ import annotations

from dataclasses import MISSING

from solver.keys import ByName, Key, ListOf, Size, ValueType, keys_of
from solver.model import Scenario
from solver.scenario.notations import Schema, notation
from solver.scenario.writer import write_value


def scenario_schema() -> Schema:
    """Return the schema, in draft 7, which editors support best."""
    return {
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": "nsdp-ryu scenario",
        "description": "A network, its service chains and the demand for them.",
        **_schema(Scenario),
    }


def _schema(declared: ValueType) -> Schema:
    if isinstance(declared, type):
        return _record(declared)
    if isinstance(declared, ListOf):
        item = _schema(declared.item)
        items = {"type": "array", "items": item, **_limits(declared.size, "Items")}
        return {"anyOf": [items, item]} if declared.lone else items
    if isinstance(declared, ByName):
        # An empty list passes for an empty mapping, and a name alone for an entry with every default.
        entry = _schema(declared.entry)
        if entry.get("type") == "object" and "required" not in entry:
            entry = _or_blank(entry)
        limits = _limits(declared.size, "Properties")
        return {"type": ["object", "array"], "maxItems": 0, "additionalProperties": entry, **limits}
    return notation(declared).schema


def _record(record: type) -> Schema:
    keys = keys_of(record)
    properties = {name: _key(key) for name, key in keys.items()}
    schema: Schema = {"type": "object", "properties": properties, "additionalProperties": False}
    if required := [name for name, key in keys.items() if key.required]:
        schema["required"] = required
    bare = [_schema(key.type) for key in keys.values() if key.bare]
    return {"anyOf": [*bare, schema]} if bare else schema


def _key(key: Key) -> Schema:
    schema = {"description": key.description, **_schema(key.type)}
    if not key.implied and key.default not in (MISSING, None, "", (), {}) and not isinstance(key.type, type):
        schema["default"] = write_value(key.type, key.default)
    return schema if key.required else _or_blank(schema)


def _limits(size: Size | None, noun: str) -> Schema:
    limits = {f"min{noun}": size.least, f"max{noun}": size.most} if size else {}
    return {word: limit for word, limit in limits.items() if limit}


def _or_blank(schema: Schema) -> Schema:
    """Allow a key with no value, which stands for its default."""
    if "anyOf" in schema:
        return {**schema, "anyOf": [*schema["anyOf"], {"type": "null"}]}
    if "enum" in schema:
        return {**schema, "enum": [*schema["enum"], None]}
    types = schema["type"] if isinstance(schema["type"], list) else [schema["type"]]
    return {**schema, "type": [*types, "null"]}
