"""Read a scenario's records, key by key, as their dataclasses declare them."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sized
from typing import Any

from solver.keys import ByName, ListOf, NameOf, Size, ValueType, keys_of
from solver.model import Scenario
from solver.scenario import values
from solver.scenario.consistency import RECORD_RULES, SECTION_RULES, Given
from solver.scenario.matches import refuse_hidden
from solver.scenario.notations import notation
from solver.scenario.values import Fields, Mistake, Reader


def read_scenario(content: Any) -> Scenario:
    """Read the sections in order, so that each can refer to those before it."""
    if not isinstance(content, Mapping):
        found = values.describe(content)
        raise Mistake(f"a scenario has keys such as 'nodes' and 'links' at the top, found {found}")
    # The version goes first: a newer file's keys would be unknown here.
    if not values.is_blank(content.get("version")):
        values.at("version", notation("version").read, content["version"])
    fields = Fields(content, keys_of(Scenario))
    # Nodes and functions refer to each other, so the functions' names are read ahead.
    earlier: Given = {"functions": fields.section("functions", values.named, values.name, lambda *_: None)}
    for key in keys_of(Scenario).values():
        read = _reader(key.type, earlier)
        if isinstance(key.type, (type, ListOf, ByName)):
            earlier[key.field] = fields.section(key.name, read)
        elif key.field:
            earlier[key.field] = fields.get(key.name, read, key.default)
        if rule := SECTION_RULES.get(key.name):
            with values.inside(key.name):
                earlier[key.field] = rule(earlier[key.field], earlier)
    scenario = Scenario(**earlier)
    with values.inside("services"):
        refuse_hidden(scenario.services.values(), scenario.controller.ipv6)
    return scenario


def _reader(declared: ValueType, earlier: Given) -> Reader[Any]:
    if isinstance(declared, type):
        return _record_reader(declared, earlier)
    if isinstance(declared, ListOf):
        return _list_reader(declared, earlier)
    if isinstance(declared, ByName):
        return _mapping_reader(declared, earlier)
    if isinstance(declared, NameOf):
        section = earlier[f"{declared.noun}s"]
        names = section if isinstance(section, Mapping) else dict.fromkeys(each.name for each in section)
        return values.name_among(names, declared.noun)
    return _read_one_price if declared == "cost" and not earlier["integer"] else notation(declared).read


def _read_one_price(value: Any) -> float:
    if values.is_list(value):
        raise Mistake("a list of costs needs 'resources: integer'")
    return values.number(value)


def _record_reader(record: type, earlier: Given) -> Callable[..., Any]:
    keys = keys_of(record)
    readers = [
        (key.name, key.field or key.name, key.required, _reader(key.type, earlier)) for key in keys.values()
    ]
    bare = next((name for name, key in keys.items() if key.bare), None)
    rule = RECORD_RULES.get(record)

    def read(value: Any, **given: Any) -> Any:
        if bare and not (value is None or isinstance(value, (Mapping, list))):
            if isinstance(value, str) and value.startswith(f"{bare}:"):
                raise Mistake(f"put a space after '{bare}:'")
            value = {bare: value}
        fields = Fields(value, keys)
        for name, field, required, read_value in readers:
            if required or name in fields:
                given[field] = fields.need(name, read_value)
        return rule(given, fields, earlier) if rule else record(**given)

    return read


def _list_reader(declared: ListOf, earlier: Given) -> Reader[Any]:
    read_item = _reader(declared.item, earlier)

    def read(value: Any) -> Sized:
        items = (values.one_or_more if declared.lone else values.items)(value, read_item)
        return _sized(tuple(dict.fromkeys(items)) if declared.unique else items, declared.size)

    return read


def _mapping_reader(declared: ByName, earlier: Given) -> Reader[Any]:
    read_name = _reader(declared.names, earlier)
    read_entry: Callable[..., Any] = _reader(declared.entry, earlier)
    takes_name = "name" in getattr(declared.entry, "__dataclass_fields__", ())

    def read(name: str, entry: Any) -> Any:
        return read_entry(entry, name=name) if takes_name else read_entry(entry)

    return lambda value: _sized(values.named(value, read_name, read), declared.size)


def _sized(entries: Sized, size: Size | None) -> Sized:
    if size and (len(entries) < size.least or (size.most is not None and len(entries) > size.most)):
        raise Mistake(size.complaint)
    return entries
