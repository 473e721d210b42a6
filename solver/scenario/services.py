"""Read a scenario's services and demands."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from solver.model import Demand, Function, Match, Service
from solver.scenario import units, values
from solver.scenario.matches import read_match, refuse_hidden
from solver.scenario.values import Fields, Mistake, Reader
from solver.scenario.wording import quote

MAX_SERVICES = 1000
MAX_CHAIN_LENGTH = 100

_SERVICE_KEYS = ("chain", "match", "symmetric", "max_delay", "split", "affinity")
_DEMAND_KEYS = ("from", "to", "service", "rate", "reply_rate")


def read_services(value: Any, functions: Mapping[str, Function], ipv6: bool) -> dict[str, Service]:
    known_function = values.name_among(functions, "function")

    def read_chain(entries: Any) -> tuple[str, ...]:
        chain = values.one_or_more(entries, known_function)
        if len(chain) > MAX_CHAIN_LENGTH:
            raise Mistake(f"the chain is longer than the limit of {MAX_CHAIN_LENGTH} functions")
        return chain

    def read(name: str, entry: Any) -> Service:
        fields = Fields(entry, _SERVICE_KEYS)
        service = Service(
            name=name,
            chain=fields.get("chain", read_chain, ()),
            match=fields.get("match", read_match, Match()),
            symmetric=fields.get("symmetric", values.truth, False),
            max_delay=fields.get("max_delay", units.milliseconds, None),
            split=fields.get("split", values.truth, True),
            affinity=fields.get("affinity", values.truth, None),
        )
        nats = [function for function in service.chain if functions[function].kind == "nat"]
        if nats and not service.symmetric:
            raise Mistake(f"replies must come back through the NAT {quote(nats[0])}; add 'symmetric: true'")
        return service

    services = values.named(value, values.name, read)
    if len(services) > MAX_SERVICES:
        raise Mistake(f"there are more services than the limit of {MAX_SERVICES:,}")
    refuse_hidden(services.values(), ipv6)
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
