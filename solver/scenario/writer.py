"""Write a scenario in the layout that the reader takes. Keys that have their default are left out."""

from __future__ import annotations

import re
import sys
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import MISSING, replace
from functools import partial
from typing import Any

import yaml

from solver.keys import ByName, ListOf, ValueType, keys_of
from solver.model import VERSION, Function, Link, LinkDefaults, Match, Scenario
from solver.scenario.consistency import implied_min_saving, implied_mode
from solver.scenario.matches import ip_versions
from solver.scenario.notations import notation
from solver.settings import ControllerSettings

Entry = dict[str, Any]

_INVISIBLE = re.compile("[\xa0\u200b\ufeff]")  # the reader takes these for accidents of pasting


def scenario_to_dict(scenario: Scenario) -> Entry:
    """Return plain data, fit for JSON, that ``parse_scenario`` reads to an equal scenario.

    Credentials are the exception: URLs lose their user, password and query, and in commands the
    value of an option such as ``--token`` becomes ``REDACTED``.
    """
    sections: Entry = {"version": VERSION}
    for name, key in keys_of(Scenario).items():
        if name == "links":
            sections[name] = list(_links(scenario.links, scenario.link_defaults))
        elif key.field:
            sections[name] = write_value(key.type, getattr(scenario, key.field))
    return {name: section for name, section in sections.items() if section}


def scenario_to_yaml(scenario: Scenario) -> str:
    """Return ``scenario_to_dict`` as YAML, with one node, link, function, service or demand to a line."""
    lines = []
    for key, section in scenario_to_dict(scenario).items():
        if isinstance(section, list):
            lines += [f"{key}:", *(f"  - {_inline(entry)}" for entry in section)]
        elif isinstance(section, dict) and key != "link_defaults":
            lines += [f"{key}:", *(f"  {_pair(name, entry)}" for name, entry in section.items())]
        else:
            lines.append(_pair(key, section))
    return "\n".join(lines) + "\n"


def write_value(declared: ValueType, value: Any) -> Any:
    """Return a value of a key's type as plain data."""
    if isinstance(declared, type):
        return _record(declared, value, {})
    if isinstance(declared, ListOf):
        return [write_value(declared.item, item) for item in value]
    if isinstance(declared, ByName):
        return {name: write_value(declared.entry, entry) for name, entry in value.items()}
    return notation(declared).write(value)


def _record(record: type, value: Any, implied: Mapping[str, Any]) -> Entry:
    """Write the fields that differ from what the reader would assume: ``implied``, or else the default."""
    if isinstance(value, Function):
        implied = {"mode": implied_mode(value.kind, value.rules)}
    elif isinstance(value, ControllerSettings):
        implied = {"min_saving": implied_min_saving(value.method)}
    entry = {}
    for name, key in keys_of(record).items():
        assumed = implied.get(key.field, MISSING if key.implied else key.default)
        if key.field and getattr(value, key.field) != assumed:
            entry[name] = write_value(key.type, getattr(value, key.field))
    if isinstance(value, Match) and entry.get("protocol") == "icmpv6" and 6 not in ip_versions(value):
        entry["protocol"] = value.protocol  # the reader refuses the word beside IPv4 addresses
    return entry


def _links(links: Sequence[Link], defaults: LinkDefaults) -> Iterator[Entry]:
    # Only a reverse that follows at once is merged, because the order of links gives their lanes.
    index = 0
    while index < len(links):
        link = links[index]
        entry = _record(Link, link, vars(defaults))
        is_two_way = replace(link, source=link.target, target=link.source) in links[index + 1 : index + 2]
        yield entry if is_two_way else {**entry, "directed": True}
        index += 2 if is_two_way else 1


def _pair(key: str, value: Any) -> str:
    return f"{_inline(key)}: {_inline(value)}"


def _inline(value: Any) -> str:
    # Inside brackets, so that a lone scalar is quoted as it would be anywhere else and ends no document.
    dump = partial(yaml.safe_dump, [value], default_flow_style=True, sort_keys=False, width=sys.maxsize)
    text = str(dump(allow_unicode=True))
    if _INVISIBLE.search(text):
        text = str(dump(allow_unicode=False))
    return text.strip()[1:-1]
