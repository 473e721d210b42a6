"""The second demo: move the load to other sites under open connections, and count those that break."""

from __future__ import annotations

import contextlib
import time
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from mininet_scenarios import sandbox
from mininet_scenarios.connections import MESSAGE_BYTES, Connections
from mininet_scenarios.demo import Report, say
from mininet_scenarios.errors import LabError
from mininet_scenarios.flows import TCP, FlowChooser
from mininet_scenarios.lab import Lab
from mininet_scenarios.table import format_table
from solver.errors import InputError
from solver.model import Demand, Node, Scenario
from solver.scenario import scenario_to_yaml
from solver.scenario.wording import printable

_CONNECTIONS = 200
_DEARER = 10  # times the price
_FRAME_OVERHEAD = 100  # a message's headers, and its share of the acknowledgements
_WINDOW_SECONDS = 3.0
_MOST_WINDOWS = 6
_CLOSE = 0.05  # planned and measured loads this near, as a share of all the load, need no further window

_Site = tuple[str, str]  # node and function


def demand_to_move(lab: Lab) -> Demand:
    """Return the first demand that can be sent as TCP connections through a chain."""
    for demand in lab.scenario.demands:
        service = lab.scenario.services[demand.service]
        if demand.rate > 0 and service.chain and service.match.protocol in (None, TCP):
            return demand
    raise InputError(f"{lab.path}: the demo needs a demand whose service has a chain and matches TCP")


def run_moving_demo(lab: Lab) -> Report:
    """Run the demo in a lab whose controller has not started, and return what ``--json`` prints."""
    demand = demand_to_move(lab)
    flow = FlowChooser(lab.scenario, lab.network).choose(demand, 1)[0]
    bits_a_round = _CONNECTIONS * (MESSAGE_BYTES + _FRAME_OVERHEAD) * 8
    period = bits_a_round / (demand.rate * lab.scenario.flow_unit)
    connections = Connections(lab, demand.source, demand.target, (str(flow.dst), flow.dst_port), period)
    scenario = replace(lab.scenario, demands=())
    with _stand_in(lab, scenario) as file, connections:
        say("Starting the controller. Its first start compiles the solver, which takes a while.")
        lab.start()
        say(f"Opening {_CONNECTIONS} connections. On half of them the server speaks first.")
        connections.open(_CONNECTIONS)
        if not connections:
            raise LabError(f"the first connection {connections.broken[0]}")
        steps = [_measure(lab, connections, "All connections open")]

        used = sorted({vnf["node"] for vnf in steps[0]["vnfs"] if vnf["planned_load"]})
        say(printable(f"Making compute {_DEARER} times dearer at {', '.join(used)}."))
        nodes = tuple(_dearer(node) if node.name in used else node for node in scenario.nodes)
        file.write_text(scenario_to_yaml(replace(scenario, nodes=nodes)), encoding="utf-8")
        lab.controller.reload()
        steps.append(_measure(lab, connections, "Prices raised"))

        for title in ("Half replaced", "All replaced"):
            say(f"Closing the oldest {_CONNECTIONS // 2} connections, and opening as many new ones.")
            connections.close(_CONNECTIONS // 2)
            connections.open(_CONNECTIONS // 2)
            steps.append(_measure(lab, connections, title))
        faults = lab.api("status")["faults"]
        connections.close(len(connections))
    return {
        "steps": steps,
        "opened": connections.opened,
        "broken": len(connections.broken),
        "source_addresses": sorted(set(connections.callers)),
        "warnings": [f"Fault: {text}" for text in faults],
    }


def format_moving_report(report: Report) -> str:
    """Return a report as text."""
    rows = []
    for step in report["steps"]:
        for index, vnf in enumerate(step["vnfs"]):
            title, counts = ("", ["", ""]) if index else (step["step"], [step["open"], step["broken"]])
            function = vnf["function"] + (" (draining)" if vnf["draining"] else "")
            rows.append([title, vnf["node"], function, vnf["planned_load"], vnf["measured_load"], *counts])
    headings = ("Step", "Node", "Function", "Planned load", "Measured load", "Connections", "Broken")
    summary = (
        f"{report['broken']} of {report['opened']} connections broke. "
        f"The server saw them come from {', '.join(report['source_addresses'])}."
    )
    note = "While instances drain, the others are planned for all the load, which comes with new connections."
    return "\n".join([format_table(headings, rows), "", note, summary, *map(printable, report["warnings"])])


@contextlib.contextmanager
def _stand_in(lab: Lab, scenario: Scenario) -> Iterator[Path]:
    """Cover the scenario file with one that the demo may rewrite. The mount is private to the sandbox."""
    file = lab.folder / "scenario.yaml"
    file.write_text(scenario_to_yaml(scenario), encoding="utf-8")
    with sandbox.mounted("--bind", str(file), str(lab.path)):
        yield file


def _dearer(node: Node) -> Node:
    if isinstance(node.cost, tuple):
        return replace(node, cost=tuple(_DEARER * price for price in node.cost))
    return replace(node, cost=_DEARER * node.cost)


def _measure(lab: Lab, connections: Connections, title: str) -> Report:
    """Set the plan against the VNFs' own counters, giving the controller a few windows to catch up."""
    for _ in range(_MOST_WINDOWS):
        measured = _measured_loads(lab)
        instances = {(one["node"], one["function"]): one for one in lab.api("placement")}
        planned = {site: one["planned_load"] for site, one in instances.items()}
        loads = {site: (planned.get(site, 0.0), measured.get(site, 0.0)) for site in {*planned, *measured}}
        draining = {site for site, one in instances.items() if one["draining"]}
        if lab.api("status")["settled"] and _plan_has_caught_up(loads, draining):
            break
    vnfs = [
        {
            "node": node,
            "function": function,
            "draining": (node, function) in draining,
            "planned_load": float(plan),
            "measured_load": real,
        }
        for (node, function), (plan, real) in sorted(loads.items())
    ]
    return {"step": title, "vnfs": vnfs, "open": len(connections), "broken": len(connections.broken)}


def _plan_has_caught_up(loads: dict[_Site, tuple[float, float]], draining: set[_Site]) -> bool:
    """Draining instances are planned for what they keep, and the others together for all the traffic."""
    total = sum(measured for _, measured in loads.values())
    pairs = [loads[site] for site in draining]
    pairs.append((sum(planned for site, (planned, _) in loads.items() if site not in draining), total))
    return total > 0 and all(abs(planned - measured) <= _CLOSE * total for planned, measured in pairs)


def _measured_loads(lab: Lab) -> dict[_Site, float]:
    def bytes_taken() -> dict[tuple[str, str, int], int]:
        counts = {}
        for vnf in lab.vnfs():
            with contextlib.suppress(OSError, KeyError):  # it has just been stopped
                counts[vnf.node, vnf.function, vnf.holder.pid] = vnf.counters().bytes_in
        return counts

    before, began = bytes_taken(), time.monotonic()
    time.sleep(_WINDOW_SECONDS)
    after, seconds = bytes_taken(), time.monotonic() - began
    loads: dict[_Site, float] = defaultdict(float)
    for (node, function, pid), count in after.items():
        rate = (count - before.get((node, function, pid), 0)) * 8 / seconds / lab.scenario.flow_unit
        loads[node, function] += rate * lab.scenario.functions[function].requirement_on(node)
    return loads
