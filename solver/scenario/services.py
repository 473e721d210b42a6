"""Read a scenario's functions, services and demands."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

from solver.model import Demand, Function, Match, Service
from solver.scenario import values
from solver.scenario.matches import read_match, refuse_hidden
from solver.scenario.values import Fields, Mistake, Reader
from solver.scenario.wording import quote

MAX_SERVICES = 1000
MAX_CHAIN_LENGTH = 100

_FUNCTION_KEYS = ("requirement", "requirement_at", "nodes", "scaling", "cost", "kind", "rules", "command")
_DEMAND_KEYS = ("from", "to", "service", "rate", "reply_rate")


def read_functions(value: Any, read_node: Reader[str]) -> dict[str, Function]:
    return values.named(value, values.name, lambda name, entry: _read_function(name, entry, read_node))


def _read_function(name: str, value: Any, read_node: Reader[str]) -> Function:
    fields = Fields(value, _FUNCTION_KEYS)
    implied = "command" if "command" in fields else "firewall" if "rules" in fields else "passthrough"
    kind = fields.get("kind", values.choice("passthrough", "firewall", "command"), implied)
    for key, owner in (("rules", "firewall"), ("command", "command")):
        if key in fields and kind != owner:
            raise Mistake(f"'{key}' is only for kind {owner}, and this function's kind is {kind}", key)
    if kind == "command" and "command" not in fields:
        raise Mistake("kind command needs a 'command' to run", "kind")

    def read_requirements(entries: Any) -> dict[str, float]:
        return values.named(entries, read_node, lambda _, requirement: values.number(requirement))

    def read_sites(entries: Any) -> tuple[str, ...]:
        return tuple(dict.fromkeys(values.one_or_more(entries, read_node)))

    return Function(
        name=name,
        requirement=fields.get("requirement", values.number, 1.0),
        requirement_at=fields.get("requirement_at", read_requirements, {}),
        nodes=fields.get("nodes", read_sites, None),
        scaling=fields.get("scaling", values.positive, 1.0),
        cost=fields.get("cost", values.number, None),
        kind=kind,
        rules=fields.get("rules", _read_rules, ()),
        command=fields.get("command", values.command_line, ()),
    )


def _read_rules(value: Any) -> tuple[str, ...]:
    lines = (line.strip() for text in values.one_or_more(value, values.text) for line in text.split("\n"))
    return tuple(line for line in lines if line and not line.startswith("#"))


def read_services(value: Any, functions: Collection[str]) -> dict[str, Service]:
    known_function = values.name_among(functions, "function")

    def read_chain(entries: Any) -> tuple[str, ...]:
        chain = values.one_or_more(entries, known_function)
        if len(chain) > MAX_CHAIN_LENGTH:
            raise Mistake(f"the chain is longer than the limit of {MAX_CHAIN_LENGTH} functions")
        return chain

    def read(name: str, entry: Any) -> Service:
        fields = Fields(entry, ("chain", "match", "symmetric"))
        return Service(
            name=name,
            chain=fields.get("chain", read_chain, ()),
            match=fields.get("match", read_match, Match()),
            symmetric=fields.get("symmetric", values.truth, False),
        )

    services = values.named(value, values.name, read)
    if len(services) > MAX_SERVICES:
        raise Mistake(f"there are more services than the limit of {MAX_SERVICES:,}")
    refuse_hidden(services.values())
    return services


def read_demands(value: Any, read_node: Reader[str], services: Mapping[str, Service]) -> tuple[Demand, ...]:
    known_service = values.name_among(services, "service")

    def read(entry: Any) -> Demand:
        fields = Fields(entry, _DEMAND_KEYS)
        demand = Demand(
            fields.need("from", read_node),
            fields.need("to", read_node),
            fields.need("service", known_service),
            fields.need("rate", values.number),
            fields.get("reply_rate", values.number, None),
        )
        if demand.reply_rate is not None and not services[demand.service].symmetric:
            raise Mistake(f"only for symmetric services, and {quote(demand.service)} is not", "reply_rate")
        return demand

    totals: dict[tuple[str, str, str], Demand] = {}
    for demand in values.items(value, read):
        triple = demand.source, demand.target, demand.service
        totals[triple] = _add(totals[triple], demand) if triple in totals else demand
    return tuple(totals.values())


def _add(first: Demand, second: Demand) -> Demand:
    total = replace(first, rate=first.rate + second.rate)
    if first.reply_rate is None and second.reply_rate is None:
        return total
    replies = (part.rate if part.reply_rate is None else part.reply_rate for part in (first, second))
    return replace(total, reply_rate=sum(replies))
