"""The API's documents. Long arrays are iterators, so that they can be written a row at a time."""

from __future__ import annotations

import json
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

from nsdp_ryu.control.network import Network
from nsdp_ryu.control.routing.demand import BucketAssignment, Demand
from nsdp_ryu.control.routing.demands import Listing
from nsdp_ryu.control.view import View
from nsdp_ryu.control.vnfs.instance import Instance, InstanceState
from nsdp_ryu.rules.routes import Site, Steps
from nsdp_ryu.web.draining import Draining, draining_sites
from nsdp_ryu.web.jobs import Job
from nsdp_ryu.web.shares import installed_shares, measured_shares
from solver.errors import InputError
from solver.plan.accounting import link_keys
from solver.scenario.wording import quote

Row = dict[str, Any]


def status(view: View) -> Job[Row]:
    draining = yield from draining_sites(view)
    network, plan = view.network, view.plan
    replan = view.last_replan
    return {
        "ready": view.ready,
        "settled": view.settled,
        "solver": view.solver.value,
        "flow_unit": network.scenario.flow_unit,
        "switches": sum(switch.online for switch in network.topology.switches.values()),
        "absent": [node.name for node in network.scenario.nodes if not network.topology.online(node.dpid)],
        "links": len(network.topology.watched_wires()) // 2,
        "hosts": len(network.hosts),
        "demands": view.demand_count,
        "vnfs": sum(instance.state is InstanceState.READY for instance in view.instances()),
        "replans": view.event_counts["replan"],
        "last_replan": replan and replan._asdict(),
        "plan": plan and json.loads(plan.documents["appraisal"]),
        "faults": view.faults,
        "warnings": view.warnings,
        "draining": [
            {"node": network.name(site.dpid), "function": site.function, **_draining(one)}
            for site, one in sorted(draining.items())
        ],
        "drops": _drops(view),
        "dropped": ({**_ends(network, d), "reason": d.problem} for d in view.demands(Listing.DROPPED)),
        "bottlenecks": list(plan.bottlenecks) if plan else [],
    }


def _draining(draining: Draining) -> Row:
    return {**vars(draining), "reason": draining.reason}


def _drops(view: View) -> Iterator[Row]:
    """Yield the drops that matter before the harmless ones, and otherwise the latest first."""
    for tally in sorted(view.drops(), key=lambda tally: (tally.reason.harmless, -tally.last_at)):
        yield {
            "reason": tally.reason.name,
            "node": view.network.name(tally.dpid),
            "packets": tally.packets,
            "what": tally.reason.what,
            "advice": tally.reason.advice,
            "examples": tally.examples,
            "harmless": tally.reason.harmless,
            "seconds_ago": round(view.now - tally.last_at, 1),
        }


def topology(view: View) -> Job[Row]:
    network = view.network
    loads: dict[int, float] = defaultdict(float)
    for instance in view.instances():
        loads[instance.site.dpid] += view.instance_load(instance)
        yield
    hosts = (
        {"address": address, "node": network.name(dpid), "port": port}
        for address, (dpid, port) in network.hosts.addresses().items()
    )
    return {"nodes": _nodes(view, loads), "links": _links(view), "hosts": hosts}


def _nodes(view: View, loads: Mapping[int, float]) -> Iterator[Row]:
    network, plan = view.network, view.plan
    for dpid in [*network.nodes, *sorted(network.topology.switches.keys() - network.nodes.keys())]:
        node = network.node(dpid)
        yield {
            "name": node.name,
            "dpid": f"{dpid:016x}",  # as text, because JavaScript's numbers hold only 53 bits
            "position": node.position,
            "up": network.topology.online(dpid),
            "capacity": node.capacity,
            "load": loads.get(dpid, 0.0),
            "price": plan.node_prices.get(dpid, 0.0) if plan else 0.0,
        }


def _links(view: View) -> Iterator[Row]:
    """Yield both directions of each cable found, then the scenario's links that were not."""
    network, plan, found = view.network, view.plan, set()
    for wire in network.topology.watched_wires():
        link, lane = network.link(wire), network.topology.lane(wire)
        found.add((link.source, link.target, lane))
        yield {
            "from": link.source,
            "to": link.target,
            "lane": lane,
            "ports": [wire.port, wire.peer_port],
            "up": True,
            "capacity": link.capacity,
            "load": view.link_load(wire),
            "price": plan.wire_prices.get(wire, 0.0) if plan else 0.0,
        }
    for key, link in zip(link_keys(network.scenario.links), network.scenario.links):
        if key not in found:
            ends = dict(zip(("from", "to", "lane"), key))
            yield {**ends, "ports": None, "up": False, "capacity": link.capacity, "load": 0.0, "price": 0.0}


def demands(view: View, query: Mapping[str, str]) -> Job[Iterator[Row]]:
    """List the dropped demands first and plain traffic last, and otherwise the fastest first."""
    limit = whole_number(query, "limit", 10**9)
    exact = {key: query[key] for key in ("from", "to", "service") if key in query}
    words = query.get("search", "").lower().split()
    ranks: list[dict[Demand, float]] = [{}, {}, {}]
    for demand in view.demands():
        ends = {key: name or "" for key, name in _ends(view.network, demand).items()}
        text = " ".join(ends.values()).lower()
        if exact.items() <= ends.items() and all(word in text for word in words):
            ranks[0 if demand.problem else 1 if ends["service"] else 2][
                demand
            ] = -demand.measured.bits_per_second()
        yield
    chosen = [demand for rates in ranks for demand in sorted(rates, key=rates.__getitem__)]
    return (_demand(view.network, demand) for demand in chosen[:limit])


def _demand(network: Network, demand: Demand) -> Row:
    planned = dict((demand.routes.planned or demand.routes.current).routing)
    installed, measured = (
        installed_shares((demand.routes.installed or BucketAssignment()).slots),
        measured_shares(demand),
    )
    return {
        **_ends(network, demand),
        "chain": demand.key.traffic.chain,
        "rate": demand.measured.bits_per_second() / network.scenario.flow_unit,
        "reply_rate": demand.measured.bits_per_second(reply=True) / network.scenario.flow_unit,
        "dropped": demand.problem or None,
        "max_delay": network.max_delay(demand.key.traffic),
        "routes": [
            {
                **_path(network, demand.key.source, steps),
                "delay": network.delay(steps),
                "planned": planned.get(steps, 0.0),
                "installed": installed.get(steps, 0.0),
                "measured": measured and measured.get(steps, 0.0),
            }
            for steps in {**planned, **installed}
        ],
    }


def _path(network: Network, source: int, steps: Steps) -> Row:
    path, processing, lanes = [network.name(source)], [], []
    for step in steps:
        if isinstance(step, Site):
            processing.append(len(path) - 1)
        else:
            path.append(network.name(step.peer))
            lanes.append(network.topology.lane(step))
    return {"path": path, "processing": processing, "lanes": lanes}


def placement(view: View) -> Job[Iterator[Row]]:
    draining = yield from draining_sites(view)
    return (_instance(view, one, draining.get(one.site)) for one in view.instances())


def _instance(view: View, instance: Instance, draining: Draining | None) -> Row:
    network, plan, site = view.network, view.plan, instance.site
    node, size, ports = network.name(site.dpid), instance.given or instance.wanted, instance.ports
    return {
        "id": instance.id,
        "node": node,
        "function": site.function,
        "units": size.units,
        "planned_load": plan.sizes[site].load if plan and site in plan.sizes else 0.0,
        "load": view.instance_load(instance),
        "max_rate_bps": instance.max_rate_bps(size, network),
        "state": instance.state.value,
        "health": view.health(instance),
        "draining": draining and _draining(draining),
        "mode": instance.function.mode,
        "address": instance.address,
        "ports": ports and {"in": ports.in_port, "out": ports.out_port},
    }


def events(view: View, query: Mapping[str, str]) -> Iterator[Row]:
    after = whole_number(query, "after", 10**18) or 0
    return (entry._asdict() for entry in view.events() if entry.number > after)


def whole_number(query: Mapping[str, str], name: str, most: int) -> int | None:
    """Return a parameter's value, or None if it is not given."""
    text = query.get(name)
    if text is not None and not (text.isdecimal() and len(text) < 20 and int(text) <= most):
        raise InputError(f"{name}: expected a whole number from 0 to {most}, not {quote(text)}")
    return None if text is None else int(text)


def _ends(network: Network, demand: Demand) -> Row:
    source, target, traffic = demand.key
    return {"from": network.name(source), "to": network.name(target), "service": traffic.service or None}
