"""The Prometheus metrics."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from prometheus_client import generate_latest
from prometheus_client.metrics_core import Metric

from nsdp_ryu.control.view import View
from nsdp_ryu.rules.routes import Site
from nsdp_ryu.web import documents
from nsdp_ryu.web.jobs import Job

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"

# Each name follows "nsdp_". Those that end in "_total" are counters, and the rest are gauges.
_HELP = {
    "ready": "1 once there is a plan and the switches' old rules are taken over.",
    "settled": "1 while no solve, update or reload is under way.",
    "switches": "Connected switches.",
    "links": "Working cables between switches.",
    "hosts": "IP addresses learnt.",
    "faults": "Faults that status shows now.",
    "warnings": "Warnings that status shows now.",
    "dropped_packets_total": "Packets dropped by the switches' rules or by the controller, by reason.",
    "solves_total": "Solves finished.",
    "replans_total": "Solves that moved routes.",
    "events_total": "Events, by kind.",
    "longest_turn_seconds": "The longest that one round of the event loop has taken.",
    "plan_cost": "The cost of the installed plan.",
    "plan_lower_bound": "The proven least cost of any plan.",
    "plan_gap_ratio": "The share of the cost that a better plan could save at most.",
    "plan_partial": "1 if the plan leaves some demand unserved.",
    "plan_solve_seconds": "How long the plan took to solve.",
    "plan_served_ratio": "The share of the demand that the plan serves.",
    "plan_baseline_served_ratio": "The share served with each demand in turn on its cheapest chain.",
    "plan_baseline_cost": "The cost of that baseline.",
    "plan_first_fit_cost": "The baseline's cost, when it serves as much as the plan.",
    "demands": "Demands, by service.",
    "demands_dropped": "Demands that are dropped, by service.",
    "demand_bits_per_second": "Measured traffic with its replies, by service.",
    "longest_delay_seconds": "The one-way delay of the slowest route, by service.",
    "route_delay_seconds": "The one-way delay of each route of a service that has a max_delay.",
    "switch_up": "1 if the switch is connected.",
    "node_load": "Compute units in use.",
    "node_capacity": "Compute units.",
    "node_price": "The saving per extra compute unit.",
    "link_up": "1 if the link works.",
    "link_load": "Link units in use.",
    "link_capacity": "Link units.",
    "link_price": "The saving per extra link unit.",
    "vnf_up": "1 if the VNF is ready.",
    "vnf_draining": "1 if the VNF has left the plan, and runs on for its open connections.",
    "vnf_hangs_total": "Times that a VNF stopped forwarding with its ports up.",
    "vnf_load": "Compute units in use at the VNF.",
    "vnf_units": "Compute units that the VNF was given.",
}
_SAMPLES_AT_ONCE = 100

_Sample = tuple[str, Mapping[str, str], float]


class _Part(NamedTuple):
    """Some samples of one metric, as a collector."""

    metric: Metric

    def collect(self) -> list[Metric]:
        return [self.metric]


def metrics(view: View, longest_turn: float) -> Job[list[bytes]]:
    topology = yield from documents.topology(view)
    overall = _overall(view, (yield from documents.status(view)), longest_turn)
    resources = _resource_samples(topology, (yield from documents.placement(view)))
    by_service, delays = (yield from _demand_samples(view)), (yield from _delay_samples(view))
    parts: dict[str, list[Metric]] = defaultdict(list)
    for samples in (overall, by_service, delays, resources):
        for name, labels, value in samples:
            if not parts[name] or len(parts[name][-1].samples) == _SAMPLES_AT_ONCE:
                kind = "counter" if name.endswith("_total") else "gauge"
                parts[name].append(Metric(f"nsdp_{name.removesuffix('_total')}", _HELP[name], kind))
            parts[name][-1].add_sample(f"nsdp_{name}", dict(labels), value)
            yield
    chunks = []
    for name in _HELP:
        for position, metric in enumerate(parts.pop(name, ())):
            part: Any = _Part(metric)  # older releases of the library ask for a whole registry
            text = generate_latest(part)
            chunks.append(text.split(b"\n", 2)[2] if position else text)  # HELP and TYPE may come only once
            yield
    return chunks


def _overall(view: View, status: documents.Row, longest_turn: float) -> Iterator[_Sample]:
    values = {name: status[name] for name in ("ready", "settled", "switches", "links", "hosts")}
    values.update(
        faults=len(status["faults"]),
        warnings=len(status["warnings"]),
        solves_total=view.solves,
        replans_total=status["replans"],
        longest_turn_seconds=longest_turn,
    )
    if plan := status["plan"]:
        values.update(
            plan_cost=plan["cost"],
            plan_lower_bound=plan["lower_bound"],
            plan_gap_ratio=plan["gap"],
            plan_partial=plan["status"] == "partial",
            plan_solve_seconds=plan["solve_seconds"],
            plan_served_ratio=plan["served"],
            plan_baseline_served_ratio=plan["baseline"]["served"],
            plan_baseline_cost=plan["baseline"]["cost"],
            plan_first_fit_cost=plan["first_fit"]["cost"],
        )
    yield from ((name, {}, float(value)) for name, value in values.items() if value is not None)
    for kind, count in sorted(view.event_counts.items()):
        yield "events_total", {"kind": kind}, count
    for drop in status["drops"]:
        labels = {"node": drop["node"], "reason": drop["reason"], "harmless": str(drop["harmless"]).lower()}
        yield "dropped_packets_total", labels, drop["packets"]
    for site, count in view.hangs().items():
        yield "vnf_hangs_total", {"node": view.network.name(site.dpid), "function": site.function}, count


def _demand_samples(view: View) -> Job[Iterator[_Sample]]:
    totals: dict[str, Counter[str]] = {name: Counter() for name in (*view.network.scenario.services, "")}
    for demand in view.demands():
        total = totals.setdefault(demand.key.traffic.service, Counter())
        total["demands"] += 1
        total["demands_dropped"] += bool(demand.problem)
        total["demand_bits_per_second"] += round(
            demand.measured.bits_per_second() + demand.measured.bits_per_second(True)
        )
        yield
    names = "demands", "demands_dropped", "demand_bits_per_second"
    return ((name, {"service": service}, total[name]) for service, total in totals.items() for name in names)


def _delay_samples(view: View) -> Job[list[_Sample]]:
    """Single routes are many, so only those that have a bound to keep get a series of their own."""
    network, scenario = view.network, view.network.scenario
    delays = [scenario.link_defaults.delay, *(link.delay for link in scenario.links)]
    delayed = any(delays) or any(function.delay for function in scenario.functions.values())
    longest: dict[str, float] = {}
    bounded: dict[tuple[str, ...], float] = {}
    for demand in view.demands() if delayed else ():
        source, target, traffic = demand.key
        for steps, _ in demand.routes.current.routing:
            seconds = network.delay(steps) / 1000
            longest[traffic.service] = max(seconds, longest.get(traffic.service, 0.0))
            if network.max_delay(traffic) is not None:
                stops = (s.function if isinstance(s, Site) else network.name(s.peer) for s in steps)
                key = traffic.service, network.name(source), network.name(target), " > ".join(stops)
                bounded[key] = max(seconds, bounded.get(key, 0.0))  # routes may differ only in their lanes
        yield
    samples: list[_Sample] = [
        ("longest_delay_seconds", {"service": s}, value) for s, value in longest.items()
    ]
    names = "service", "from", "to", "route"
    return samples + [("route_delay_seconds", dict(zip(names, key)), value) for key, value in bounded.items()]


def _resource_samples(topology: documents.Row, placement: Iterator[documents.Row]) -> Iterator[_Sample]:
    for node in topology["nodes"]:
        labels = {"node": node["name"]}
        yield "switch_up", labels, float(node["up"])
        yield from ((f"node_{key}", labels, node[key]) for key in ("load", "capacity", "price"))
    for link in topology["links"]:
        labels = {key: str(link[key]) for key in ("from", "to", "lane")}
        yield from ((f"link_{key}", labels, float(link[key])) for key in ("up", "load", "capacity", "price"))
    for vnf in placement:
        labels = {key: vnf[key] for key in ("node", "function", "id")}
        yield "vnf_up", labels, float(vnf["state"] == "ready")
        yield "vnf_draining", labels, float(vnf["draining"] is not None)
        yield from ((f"vnf_{key}", labels, vnf[key]) for key in ("load", "units"))
