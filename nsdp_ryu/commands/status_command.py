"""``nsdp status``: what a running controller is doing."""

from __future__ import annotations

import argparse
import json
import time
from collections.abc import Iterator
from typing import Any

from nsdp_ryu.web.client import add_client_arguments, ask
from solver.scenario.wording import count, printable, some_of

_MOST_LINES = 10  # of one kind


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_client_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    status = ask(arguments.http, "status")
    if arguments.json:
        print(json.dumps(status))
        return 0
    for title, lines in _sections(status):
        rest = len(lines) - _MOST_LINES
        for position, line in enumerate(lines[:_MOST_LINES] + [f"and {rest:,} more"] * (rest > 0)):
            print(f"{'' if position else title:<13}{printable(line)}")
    return 0


def _sections(status: dict[str, Any]) -> Iterator[tuple[str, list[str]]]:
    """An older controller, which may still run after an upgrade, lacks the keys read with ``get``."""
    state = "settled" if status["settled"] else "updating" if status["ready"] else "starting"
    yield "State", [f"{state}; the solver is {status['solver']}"]
    switches = f"{status['switches']:,} switch{'' if status['switches'] == 1 else 'es'}"
    yield "Network", [f"{switches}, {count(status['links'], 'link')}, {count(status['hosts'], 'host')}"]
    if status["absent"]:
        yield "Waiting for", [some_of(status["absent"])]
    yield "Traffic", [f"{count(status['demands'], 'demand')}, {count(status['vnfs'], 'VNF')}"]
    if status["plan"]:
        yield from _plan_sections(status["plan"])
    if last := status["last_replan"]:
        when = time.strftime("%H:%M:%S", time.localtime(last["time"]))
        yield "Re-plans", [f"{status['replans']:,}, the last at {when}: {last['text']}"]
    yield "Draining", [f"{d['function']} at {d['node']}: {d['reason']}" for d in status.get("draining", [])]
    yield "Faults", status["faults"]
    yield "Warnings", status.get("warnings", [])
    yield "Bottlenecks", status["bottlenecks"]
    dropped = [
        f"{one['service'] or 'plain traffic'} from {one['from']} to {one['to']}: {one['reason']}"
        for one in status["dropped"]
    ]
    yield "Dropped", dropped
    yield "Drops", list(_drop_lines(status.get("drops", [])))


def _drop_lines(drops: list[dict[str, Any]]) -> Iterator[str]:
    """Yield a line for each reason, with the switch that dropped last named first."""
    by_reason: dict[str, list[dict[str, Any]]] = {}
    for drop in drops:
        by_reason.setdefault(drop["reason"], []).append(drop)
    for same in by_reason.values():
        latest, packets = same[0], sum(drop["packets"] for drop in same)
        where = some_of([drop["node"] for drop in same])
        examples = f" ({', '.join(latest['examples'])})" if latest["examples"] else ""
        when = f"the last {latest['seconds_ago']:,.0f} s ago"
        yield f"{packets:,} {latest['what']} dropped at {where}{examples}, {when}; {latest['advice']}"


def _plan_sections(plan: dict[str, Any]) -> Iterator[tuple[str, list[str]]]:
    solved = f"; solved by {', then '.join(plan['stages'])}" if plan.get("stages") else ""
    headline = f"{plan['status']}; cost {plan['cost']:.6g}, proven gap {plan['gap']:.2%}{solved}"
    yield "Plan", [headline, *filter(None, [plan.get("origin"), *plan.get("notes", ())])]
    baseline = plan.get("baseline")
    if baseline and baseline["cost"] is None:
        yield "Saving", [f"no figure: {baseline['reason']}"]
    elif baseline and plan["cost"]:
        saving = baseline["reason"] or f"{round(baseline['saving'], 3) or 0.0:.1%}"  # never -0.0%
        ours = f"the plan serves {plan['served']:.1%} at a cost of {plan['cost']:.6g}"
        theirs = f"serves {baseline['served']:.1%} at a cost of {baseline['cost']:.6g}"
        yield (
            "Saving",
            [saving, ours, f"the baseline, each demand in turn on its cheapest chain with room, {theirs}"],
        )
    yield "Upgrade", [f"{_resource(one)}: another unit saves {one['price']:.3g}" for one in plan["upgrades"]]


def _resource(upgrade: dict[str, Any]) -> str:
    if "node" in upgrade:
        return f"compute at {upgrade['node']}"
    lane = f" (lane {upgrade['lane']})" if upgrade["lane"] else ""
    return f"link {upgrade['from']} -> {upgrade['to']}{lane}"
