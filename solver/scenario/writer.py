"""Write a scenario in the layout that the reader takes. Keys that have their default are left out."""

from __future__ import annotations

import re
import sys
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import fields, replace
from functools import partial
from ipaddress import IPv4Network, IPv6Network
from typing import Any

import yaml

from solver.model import Demand, Function, Link, LinkDefaults, Match, Node, Scenario, Service
from solver.scenario.functions import implied_mode
from solver.scenario.matches import PROTOCOLS, ip_versions
from solver.scenario.reader import VERSION
from solver.scenario.redaction import redact_command, redact_urls
from solver.settings import ControllerSettings

Entry = dict[str, Any]

_LARGEST_EXACT = 2**53  # JavaScript rounds the whole numbers above this
_LINK_ATTRIBUTES = tuple(field.name for field in fields(LinkDefaults))
_UNITS = {"Gbps": 1e9, "Mbps": 1e6, "kbps": 1e3}
_INVISIBLE = re.compile("[\xa0\u200b\ufeff]")  # the reader takes these for accidents of pasting


def scenario_to_dict(scenario: Scenario) -> Entry:
    """Return plain data, fit for JSON, that ``parse_scenario`` reads to an equal scenario.

    Credentials are the exception: URLs lose their user, password and query, and in commands the
    value of an option such as ``--token`` becomes ``REDACTED``.
    """
    defaults = scenario.link_defaults
    sections = {
        "version": VERSION,
        "flow_unit": _bit_rate(scenario.flow_unit),
        "resources": "integer" if scenario.integer else "fractional",
        "nodes": [_node(node) for node in scenario.nodes],
        "link_defaults": {"capacity": defaults.capacity, **_changed(defaults, LinkDefaults())},
        "links": list(_links(scenario.links, defaults)),
        "functions": {name: _function(function) for name, function in scenario.functions.items()},
        "services": {name: _service(service) for name, service in scenario.services.items()},
        "demands": [_demand(demand) for demand in scenario.demands],
        "controller": _controller(scenario.controller),
    }
    return {key: _plain(section) for key, section in sections.items() if section}


def scenario_to_yaml(scenario: Scenario) -> str:
    """Return ``scenario_to_dict`` as YAML, with one node, link, function, service or demand to a line."""
    lines = []
    for key, section in scenario_to_dict(scenario).items():
        if isinstance(section, list):
            lines += [f"{key}:", *(f"  - {_inline(entry)}" for entry in section)]
        elif key in ("functions", "services", "controller"):
            lines += [f"{key}:", *(f"  {_pair(name, entry)}" for name, entry in section.items())]
        else:
            lines.append(_pair(key, section))
    return "\n".join(lines) + "\n"


def _node(node: Node) -> Entry:
    dpid = node.dpid if node.dpid <= _LARGEST_EXACT else hex(node.dpid)
    entry = {"name": node.name, "dpid": dpid, **_changed(node, Node(node.name, node.dpid))}
    if node.vnfs:
        entry["vnfs"] = {name: {"in": at.in_port, "out": at.out_port} for name, at in node.vnfs.items()}
    return entry


def _links(links: Sequence[Link], defaults: LinkDefaults) -> Iterator[Entry]:
    # Only a reverse that follows at once is merged, because the order of links gives their lanes.
    index = 0
    while index < len(links):
        link = links[index]
        entry = {"from": link.source, "to": link.target}
        for key in _LINK_ATTRIBUTES:
            if getattr(link, key) != getattr(defaults, key):
                entry[key] = getattr(link, key)
        is_two_way = replace(link, source=link.target, target=link.source) in links[index + 1 : index + 2]
        yield entry if is_two_way else {**entry, "directed": True}
        index += 2 if is_two_way else 1


def _function(function: Function) -> Entry:
    entry = _changed(function, Function(function.name, mode=implied_mode(function.kind, function.rules)))
    if function.command:
        entry["command"] = redact_command(function.command)
    return entry


def _service(service: Service) -> Entry:
    entry = _changed(service, Service(service.name))
    if "match" in entry:
        entry["match"] = _match(service.match)
    return entry


def _match(match: Match) -> Entry:
    entry = _changed(match, Match())
    for word, number in PROTOCOLS.items():
        if match.protocol == number and (word != "icmpv6" or 6 in ip_versions(match)):
            entry["protocol"] = word
    for key in entry.keys() & {"src_port", "dst_port"}:
        low, high = entry[key]
        entry[key] = low if low == high else f"{low}-{high}"
    return entry


def _demand(demand: Demand) -> Entry:
    entry = {"from": demand.source, "to": demand.target, "service": demand.service, "rate": demand.rate}
    return entry if demand.reply_rate is None else {**entry, "reply_rate": demand.reply_rate}


def _controller(settings: ControllerSettings) -> Entry:
    redacted = replace(settings, url=redact_urls(settings.url), command=(*redact_command(settings.command),))
    return _changed(redacted, ControllerSettings())


def _changed(value: Any, default: Any) -> Entry:
    """Return the fields in which two dataclasses differ. The model's names are the file's keys."""
    given = {field.name: getattr(value, field.name) for field in fields(value)}
    return {key: item for key, item in given.items() if item != getattr(default, key)}


def _bit_rate(bits: float) -> str | float:
    return next((f"{bits / size:.0f} {unit}" for unit, size in _UNITS.items() if bits % size == 0), bits)


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, (list, tuple)):
        return [_plain(item) for item in value]
    if isinstance(value, (IPv4Network, IPv6Network)):
        return str(value)
    if hasattr(value, "item"):  # one of numpy's numbers
        value = value.item()
    if isinstance(value, float) and value.is_integer() and abs(value) <= _LARGEST_EXACT:
        return int(value)
    return value


def _pair(key: str, value: Any) -> str:
    return f"{_inline(key)}: {_inline(value)}"


def _inline(value: Any) -> str:
    # Inside brackets, so that a lone scalar is quoted as it would be anywhere else and ends no document.
    dump = partial(yaml.safe_dump, [value], default_flow_style=True, sort_keys=False, width=sys.maxsize)
    text = str(dump(allow_unicode=True))
    if _INVISIBLE.search(text):
        text = str(dump(allow_unicode=False))
    return text.strip()[1:-1]
