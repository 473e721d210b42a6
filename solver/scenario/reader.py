"""Load a scenario from a file or a dict, and word its mistakes."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from solver.errors import InputError
from solver.model import Scenario
from solver.scenario import values
from solver.scenario.bundled import find_scenario
from solver.scenario.document import Place, parse_document
from solver.scenario.records import read_scenario
from solver.scenario.text import read_text
from solver.scenario.values import Mistake
from solver.scenario.wording import printable, some_of


def load_scenario(path: str | os.PathLike[str]) -> Scenario:
    """Read a YAML or JSON scenario file. A text that names no file may name a bundled scenario.

    Raises ``InputError``, with the file, the line and the cause, if it cannot be used.

    >>> len(load_scenario("abilene").nodes)
    11
    """
    if isinstance(path, str) and (found := find_scenario(path)) != Path(path):
        path = found
    return _load(path, [])[0]


def parse_scenario(mapping: Mapping[str, Any], source: str = "scenario") -> Scenario:
    """Validate a dict laid out as a scenario file is. Names may be any objects; their ``str`` is used.

    Raises ``InputError``, whose message starts with ``source``, if it cannot be used.

    >>> parse_scenario({"nodes": [{"name": 7, "capacity": 2}]}).nodes[0].name
    '7'
    """
    try:
        return read_scenario(mapping)
    except Mistake as mistake:
        raise InputError(f"{source}: {_spell(mistake.place)}{mistake.cause}") from None


def load_with_notes(path: str | os.PathLike[str]) -> tuple[Scenario, list[str]]:
    """Read a scenario file, and say what was assumed that its author may not expect."""
    notes: list[str] = []
    scenario, content = _load(path, notes)
    notes += _default_capacity_notes(content, scenario)
    if blanks := [_spell(place).removesuffix(": ") for place in _blank_places(content, ())]:
        notes.append(f"a key with no value gets its default: {some_of(blanks)}")
    return scenario, notes


def _load(path: str | os.PathLike[str], notes: list[str]) -> tuple[Scenario, Any]:
    source = printable(os.fspath(path))
    document = parse_document(read_text(path, notes), source)
    if document.content is None:
        raise InputError(f"{source}: the file is empty but for comments")
    try:
        return read_scenario(document.content), document.content
    except Mistake as mistake:
        line = document.line_of(mistake.place)
        raise InputError(f"{source}, line {line}: {_spell(mistake.place)}{mistake.cause}") from None


def _spell(place: Place) -> str:
    """Write a place as ``nodes[2].capacity: ``."""
    steps = (f"[{step}]" if isinstance(step, int) else f".{printable(step[:60])}" for step in place)
    return "".join(steps).removeprefix(".") + ": " if place else ""


def _default_capacity_notes(content: Mapping[str, Any], scenario: Scenario) -> list[str]:
    def has_capacity(entry: Any) -> bool:
        return isinstance(entry, dict) and not values.is_blank(entry.get("capacity"))

    if has_capacity(content.get("link_defaults")):
        return []
    subject = "discovered links"
    if scenario.links:
        count = sum(not has_capacity(link) for link in content["links"])
        if not count:
            return []
        subject = f"links with no capacity ({count} of {len(content['links'])})"
    capacity = scenario.link_defaults.capacity
    return [f"{subject} are taken to carry 1 Gb/s, {capacity:g} flow units; set link_defaults.capacity"]


def _blank_places(value: Any, place: Place) -> Iterator[Place]:
    if isinstance(value, (dict, list)):
        for step, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _blank_places(item, (*place, step))
    # An empty section, function or service is a normal thing to write.
    elif value is None and len(place) > (2 if place[0] in ("functions", "services") else 1):
        yield place
