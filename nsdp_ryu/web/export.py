"""The running network as a scenario: the switches and cables that were found, and the measured demands."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace
from itertools import count
from typing import Any

from nsdp_ryu.control.view import View
from nsdp_ryu.web.jobs import Job
from solver.model import Demand, Service
from solver.scenario import scenario_to_dict

_AT_ONCE = 200  # demands written between two pauses


def running_scenario(view: View) -> Job[dict[str, Any]]:
    network, scenario = view.network, view.network.scenario
    services = dict(scenario.services)
    # Plain traffic takes room on the links too, so it becomes a last service, with no chain.
    plain = next(name for n in count() if (name := f"plain-{n}" if n else "plain") not in services)
    rates: dict[tuple[int, int, str], list[float]] = defaultdict(lambda: [0.0, 0.0])
    classifier = network.classifier
    for demand in view.demands():
        source, target, traffic = demand.key
        if traffic in classifier.segments and demand.segment.is_first:  # later ones are the same traffic
            declared = classifier.declares(traffic)
            rates[source, target, traffic.service if declared else plain][0] += (
                demand.measured.bits_per_second()
            )
            replies = (source, target, traffic.service) if declared else (target, source, plain)
            rates[replies][1 if declared else 0] += demand.measured.bits_per_second(reply=True)
        yield
    demands, unit = [], scenario.flow_unit
    for (source, target, name), (rate, reply_rate) in rates.items():
        if rate or reply_rate:
            symmetric = services.setdefault(name, Service(name)).symmetric
            # Replies follow the requests' shares, so there must be some requests to share out.
            flows = _rounded(max(rate, reply_rate / 1000) / unit), _rounded(reply_rate / unit)
            ends = network.name(source), network.name(target)
            demands.append(Demand(*ends, name, flows[0], flows[1] if symmetric else None))
        yield
    dpids = {*network.topology.switches, *(dpid for key in rates for dpid in key[:2])} - network.nodes.keys()
    found = replace(
        scenario,
        nodes=(*scenario.nodes, *map(network.node, sorted(dpids))),
        links=tuple(map(network.link, network.topology.usable_wires())),
        services=services,
        demands=(),
        timeline=(),  # it may name links that are down, and so left out
    )
    yield
    document, rows = scenario_to_dict(found), []
    for start in range(0, len(demands), _AT_ONCE):
        yield
        some = replace(found, nodes=(), links=(), demands=tuple(demands[start : start + _AT_ONCE]))
        rows += scenario_to_dict(some)["demands"]
    return {**document, "demands": iter(rows)}


def _rounded(value: float) -> float:
    return float(f"{value:.4g}")
