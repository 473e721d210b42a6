"""The demo: send a scenario's demands, let the controller find them, and set its plan against the packets."""

from __future__ import annotations

import contextlib
import sys
import time
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

from mininet_scenarios.errors import LabError
from mininet_scenarios.lab import Lab
from mininet_scenarios.scenario_file import content_of, covered
from mininet_scenarios.table import format_table
from mininet_scenarios.traffic import Totals, Traffic
from mininet_scenarios.vnfs import Counters
from solver.model import Demand
from solver.scenario.wording import count, printable

_SMOOTHED_POLLS = 8  # enough for the controller's rates to forget the connections' start
_WINDOW_SECONDS = 5.0
_MOST_WINDOWS = 10
_STEADY = 0.03  # the most that a planned load or a rate may stray in a window, as a share of the largest
_SHORT = 0.9  # of its rate: a demand that delivers less gets a warning

Report = dict[str, Any]


@dataclass(frozen=True)
class _Reading:
    time: float
    demands: dict[Demand, Totals]
    vnfs: dict[tuple[str, str, str], Counters]  # by node, function and id
    plan: dict[str, Any]
    status: dict[str, Any]

    @property
    def loads(self) -> dict[tuple[str, str], float]:
        return {(one["node"], one["function"]): one["load"] for one in self.plan["placement"]}


def run_demo(lab: Lab) -> Report:
    """Run the demo in a lab whose controller has not started, and return what ``--json`` prints."""
    hidden = {key: value for key, value in content_of(lab.path).items() if key != "demands"}
    with covered(lab.path, hidden, lab.folder):
        say("Starting the controller. Its first start compiles the solver, which takes a while.")
        lab.start()
        with Traffic(lab) as traffic:
            for reason in traffic.skipped:
                say(f"Cannot generate {reason}")
            if not traffic.totals():
                raise LabError("none of the demands can be generated")
            say(f"Sending {count(len(traffic.totals()), 'demand')} that the controller has not been told of.")
            lab.wait_until(lambda: lab.api("status")["demands"], "the controller to notice the traffic")
            time.sleep(_SMOOTHED_POLLS * lab.scenario.controller.poll_interval)
            say("Measuring inside the VNFs, once the plan holds still.")
            before = _read(lab, traffic)
            for _ in range(_MOST_WINDOWS):
                time.sleep(_WINDOW_SECONDS)
                after = _read(lab, traffic)
                report = _report(lab, before, after)
                if _steady(before, after) and _evenly_sent(report["demands"]):
                    break
                before = after
            return report


def say(text: str) -> None:
    """Tell of progress, apart from the report."""
    print(text, file=sys.stderr, flush=True)


def format_report(report: Report) -> str:
    """Return a report as text."""
    keys = ("node", "function", "planned_load", "measured_load", "measured_mbps")
    table = format_table(
        ("Node", "Function", "Planned load", "Measured load", "Mb/s"),
        [[vnf[key] for key in keys] for vnf in report["vnfs"]],
    )
    asked, sent, delivered, measured = (
        sum(demand[key] for demand in report["demands"]) for key in ("rate", "sent", "delivered", "measured")
    )
    lines = [
        f"Demand in flow units: {asked:.2f} asked for, {sent:.2f} sent, {delivered:.2f} delivered, "
        f"{measured:.2f} measured by the controller.",
        f"Cost {report['cost']:.2f}. No plan for that demand costs less than "
        f"{report['lower_bound']:.2f}: a proven gap of {report['gap']:.2%}.",
        *([f"Installed as weighted groups: {report['origin']}."] if report["origin"] else []),
        *map(printable, report["warnings"]),
    ]
    return "\n".join([table, "", *lines])


def _read(lab: Lab, traffic: Traffic) -> _Reading:
    status, plan, vnfs = lab.api("status"), lab.api("plan"), lab.vnfs()
    demands, now = traffic.totals(), time.monotonic()
    counters = {}
    for vnf in vnfs:
        with contextlib.suppress(OSError, KeyError):  # it has just been stopped
            counters[vnf.node, vnf.function, vnf.id] = vnf.counters()
    return _Reading(now, demands, counters, plan, status)


def _steady(before: _Reading, after: _Reading) -> bool:
    old, new = before.loads, after.loads
    slack = _STEADY * max(new.values(), default=0.0)
    return (
        before.status["settled"]
        and after.status["settled"]
        and before.vnfs.keys() == after.vnfs.keys()
        and all(abs(old.get(site, 0.0) - new.get(site, 0.0)) <= slack for site in {*old, *new})
    )


def _evenly_sent(demands: list[Report]) -> bool:
    """A sender that stalls and catches up sets the window's mean apart from the controller's latest rate."""
    slack = _STEADY * max(demand["rate"] for demand in demands)
    return all(
        abs(demand["sent"] - demand["measured"]) <= slack and abs(demand["sent"] - demand["rate"]) <= slack
        for demand in demands
        if demand["delivered"] >= _SHORT * demand["rate"]  # the others get a warning, and waiting is no cure
    )


def _report(lab: Lab, before: _Reading, after: _Reading) -> Report:
    seconds = after.time - before.time
    to_units = 8 / seconds / lab.scenario.flow_unit
    measured = {(one["from"], one["to"], one["service"]): one["rate"] for one in lab.api("demands")}
    demands = [
        {
            "from": demand.source,
            "to": demand.target,
            "service": demand.service,
            "rate": demand.rate,
            "sent": (totals.sent - before.demands[demand].sent) * to_units,
            "delivered": (totals.delivered - before.demands[demand].delivered) * to_units,
            "measured": measured.get((demand.source, demand.target, demand.service), 0.0),
        }
        for demand, totals in after.demands.items()
    ]
    cost, bound = after.plan["cost"], after.plan["lower_bound"]
    return {
        "cost": cost,
        "lower_bound": bound,
        "gap": max(0.0, 1 - bound / cost) if cost > 0 else 0.0,
        "origin": after.status["plan"]["origin"],
        "seconds": seconds,
        "vnfs": _compare_vnfs(lab, before, after),
        "demands": demands,
        "warnings": _warnings(before, after, demands),
        "plan": after.plan,
    }


def _compare_vnfs(lab: Lab, before: _Reading, after: _Reading) -> list[Report]:
    rates: dict[tuple[str, str], float] = defaultdict(float)
    for key, counters in after.vnfs.items():
        rates[key[:2]] += (
            (counters - before.vnfs.get(key, Counters())).bytes_in * 8 / (after.time - before.time)
        )
    rows = []
    for node, function in sorted({*after.loads, *rates}):
        rate = rates.get((node, function))  # None where a driver of the user's runs it out of our sight
        units = lab.scenario.functions[function].requirement_on(node) / lab.scenario.flow_unit
        rows.append(
            {
                "node": node,
                "function": function,
                "planned_load": float(after.loads.get((node, function), 0.0)),
                "measured_load": None if rate is None else rate * units,
                "measured_mbps": None if rate is None else rate / 1e6,
            }
        )
    return rows


def _warnings(before: _Reading, after: _Reading, demands: list[Report]) -> list[str]:
    status = after.status
    warnings = [f"Fault: {text}" for text in status["faults"]]
    warnings += [f"Bottleneck: {text}" for text in status["bottlenecks"]]
    warnings += [
        "Dropped: {service} from {from} to {to}: {reason}".format_map(one) for one in status["dropped"]
    ]
    if not _steady(before, after):
        warnings.append("The plan was still changing while the VNFs were measured.")
    short = sum(demand["delivered"] < _SHORT * demand["rate"] for demand in demands)
    if short:
        warnings.append(
            f"{short} of {len(demands)} demands arrived at under {_SHORT:.0%} of their rate. The lab carries "
            "about 100 Mb/s in all, and TCP needs its replies to be let through."
        )
    return warnings
