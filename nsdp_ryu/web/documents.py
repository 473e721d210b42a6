"""The API's documents, as functions of the control loop."""

from __future__ import annotations

from typing import Any

from nsdp_ryu.control.demands import Demand
from nsdp_ryu.control.loop import ControlLoop


def status(loop: ControlLoop) -> dict[str, Any]:
    world, plan = loop.world, loop.planning.installed
    return {
        "ready": loop.ready,
        "settled": loop.settled,
        "switches": sum(switch.online for switch in world.topology.switches.values()),
        "links": len(world.topology.wires) // 2,
        "hosts": len(world.hosts),
        "demands": len(loop.demands),
        "replans": world.journal.counts["replan"],
        "faults": sorted(set(world.journal.faults.values())),
        "dropped": [{**_ends(loop, d), "reason": d.problem} for d in loop.demands if d.problem],
        "bottlenecks": list(plan.bottlenecks) if plan else [],
    }


def plan(loop: ControlLoop) -> bytes | None:
    return loop.planning.installed.documents["plan"] if loop.planning.installed else None


def demands(loop: ControlLoop) -> list[dict[str, Any]]:
    unit = loop.world.scenario.flow_unit
    return [{**_ends(loop, demand), "rate": demand.bits_per_second() / unit} for demand in loop.demands]


def placement(loop: ControlLoop) -> list[dict[str, Any]]:
    world, rows = loop.world, []
    for instance in loop.placement.instances.values():
        node, size, ports = world.name(instance.site.dpid), instance.given or instance.wanted, instance.ports
        need = instance.function.requirement_on(node)
        rows.append(
            {
                "id": instance.id,
                "node": node,
                "function": instance.site.function,
                "units": size.units,
                "max_rate_bps": round(size.limit / need * world.scenario.flow_unit) if need else None,
                "state": instance.state,
                "ports": ports and {"in": ports.in_port, "out": ports.out_port},
            }
        )
    return rows


def events(loop: ControlLoop) -> list[dict[str, Any]]:
    return [entry._asdict() for entry in loop.world.journal.entries]


def _ends(loop: ControlLoop, demand: Demand) -> dict[str, Any]:
    source, target, traffic = demand.key
    return {
        "from": loop.world.name(source),
        "to": loop.world.name(target),
        "service": traffic.service or None,
    }


DOCUMENTS = {function.__name__: function for function in (status, plan, demands, placement, events)}
