"""A key's one declaration is enough to read, describe and write it, and the manual lists it."""

import re
from dataclasses import dataclass, field
from pathlib import Path

import jsonschema
import pytest

from solver.errors import InputError
from solver.keys import ByName, Choice, ListOf, NameOf, Whole, key, keys_of
from solver.model import Scenario
from solver.scenario import parse_scenario, scenario_to_dict
from solver.scenario.schema import scenario_schema

MANUAL = (Path(__file__).parents[2] / "docs" / "scenario.md").read_text(encoding="utf-8")
HEADINGS = {"": "Top level", "link_defaults": "Links"}


def every_key(record, path=()):
    for name, declared in keys_of(record).items():
        yield (*path, name)
        inner = declared.type
        while isinstance(inner, (ListOf, ByName)):
            inner = inner.item if isinstance(inner, ListOf) else inner.entry
        if isinstance(inner, type):
            yield from every_key(inner, (*path, name))


def is_in_the_manual(path):
    """A key heads a row in its section. One that is nested deeper may stand in its parent's row."""
    section = path[0] if len(path) > 1 else ""
    heading = HEADINGS.get(section, section.capitalize())
    rows = re.findall(r"(?m)^\|(.*?)\|(.*)", MANUAL.partition(f"\n## {heading}\n")[2].partition("\n## ")[0])
    return any(
        f"`{path[-1]}`" in first or (len(path) > 2 and f"`{path[-2]}`" in first and f"`{path[-1]}`" in rest)
        for first, rest in rows
    )


def test_the_manual_has_every_key():
    paths = list(every_key(Scenario))
    assert ("services", "match", "dscp") in paths
    assert [path for path in paths if not is_in_the_manual(path)] == []
    assert not is_in_the_manual(("services", "capacity"))


@dataclass(frozen=True)
class Rack:
    name: str
    holds: tuple = field(metadata=key(ListOf(NameOf("node"), lone=True), "Its switches."))
    power: str = field(default="mains", metadata=key(Choice(("mains", "battery")), "Its supply."))
    fans: int = field(default=0, metadata=key(Whole(1, 9, {"true": 2, "false": 0}), "How many."))


@dataclass(frozen=True)
class WithRacks(Scenario):
    racks: dict = field(default_factory=dict, metadata=key(ByName(Rack), "By name.", after="nodes"))


def test_a_new_section_needs_only_its_declaration(monkeypatch):
    for module in ("records", "schema", "writer"):
        monkeypatch.setattr(f"solver.scenario.{module}.Scenario", WithRacks)
    content = {"nodes": ["a"], "racks": {"left": {"holds": "a", "power": "Battery", "fans": True}}}
    scenario = parse_scenario(content)
    assert scenario.racks == {"left": Rack("left", ("a",), "battery", 2)}
    assert parse_scenario(scenario_to_dict(scenario)) == scenario

    validator = jsonschema.Draft7Validator(scenario_schema())
    validator.validate(content)
    for rack, cause in [
        ({}, "racks.left: 'holds' is missing"),
        ({"holds": "a", "power": "main"}, "racks.left.power: unknown value 'main'; did you mean 'mains'"),
        ({"holds": "a", "fans": 10}, "racks.left.fans: expected a whole number from 1 to 9"),
    ]:
        wrong = {"nodes": ["a"], "racks": {"left": rack}}
        assert not validator.is_valid(wrong)
        with pytest.raises(InputError, match=cause):
            parse_scenario(wrong)
