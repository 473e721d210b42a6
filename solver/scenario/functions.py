"""Read a scenario's functions."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

from solver.model import Function, Node
from solver.scenario import units, values
from solver.scenario.nat import check_pools, read_pool
from solver.scenario.nftables import uses_conntrack
from solver.scenario.values import Fields, Mistake, Reader

KINDS = ("passthrough", "firewall", "command", "nat")
MODES = ("tagged", "bridge", "router", "tap")
# The connection tracker must see plain frames, so a firewall that uses it cannot be tagged.
CT_FIREWALL_MODE = "bridge"

_KEYS = (
    *("requirement", "requirement_at", "nodes", "scaling", "cost", "delay"),
    *("kind", "mode", "rules", "command", "addresses"),
)
_KIND_OF_KEY = {"command": "command", "rules": "firewall", "addresses": "nat"}


def read_functions(value: Any, read_node: Reader[str], nodes: Sequence[Node]) -> dict[str, Function]:
    functions = values.named(value, values.name, lambda name, entry: _read_function(name, entry, read_node))
    check_pools(functions, nodes)
    return functions


def implied_mode(kind: str, rules: Iterable[str]) -> str:
    """Return the mode of a function that names none."""
    if kind == "nat":
        return "router"
    return CT_FIREWALL_MODE if uses_conntrack(rules) else "tagged"


def _read_function(name: str, value: Any, read_node: Reader[str]) -> Function:
    fields = Fields(value, _KEYS)
    kind = _read_kind(fields)
    rules = fields.get("rules", _read_rules, ())
    mode = _read_mode(fields, kind, rules)
    scaling = fields.get("scaling", values.positive, 1.0)
    if mode == "tap" and scaling != 1:
        raise Mistake("a tap gets a copy and cannot change the traffic; leave 'scaling' out", "scaling")

    def read_requirements(entries: Any) -> dict[str, float]:
        return values.named(entries, read_node, lambda _, requirement: values.number(requirement))

    def read_sites(entries: Any) -> tuple[str, ...]:
        return tuple(dict.fromkeys(values.one_or_more(entries, read_node)))

    return Function(
        name=name,
        requirement=fields.get("requirement", values.number, 1.0),
        requirement_at=fields.get("requirement_at", read_requirements, {}),
        nodes=fields.get("nodes", read_sites, None),
        scaling=scaling,
        cost=fields.get("cost", values.number, None),
        kind=kind,
        rules=rules,
        command=fields.get("command", values.command_line, ()),
        delay=fields.get("delay", units.milliseconds, 0.0),
        mode=mode,
        addresses=fields.get("addresses", read_pool, None),
    )


def _read_kind(fields: Fields) -> str:
    implied = next((kind for key, kind in _KIND_OF_KEY.items() if key in fields), "passthrough")
    kind = fields.get("kind", values.choice(*KINDS), implied)
    for key, owner in _KIND_OF_KEY.items():
        if key in fields and kind != owner:
            raise Mistake(f"'{key}' is only for kind {owner}, and this function's kind is {kind}", key)
    if kind == "command" and "command" not in fields:
        raise Mistake("kind command needs a 'command' to run", "kind")
    if kind == "nat" and "addresses" not in fields:
        raise Mistake("kind nat needs 'addresses' for its instances, such as 10.0.9.0/28", "kind")
    return kind


def _read_mode(fields: Fields, kind: str, rules: Iterable[str]) -> str:
    mode = fields.get("mode", values.choice(*MODES), implied_mode(kind, rules))
    if kind == "nat" and mode != "router":
        raise Mistake(f"a NAT routes, so its mode cannot be {mode}; leave 'mode' out", "mode")
    return mode


def _read_rules(value: Any) -> tuple[str, ...]:
    lines = (line.strip() for text in values.one_or_more(value, values.text) for line in text.split("\n"))
    return tuple(line for line in lines if line and not line.startswith("#"))
