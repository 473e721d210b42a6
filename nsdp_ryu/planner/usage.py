"""The load that traffic on a route puts on links and sites."""

from __future__ import annotations

from collections import defaultdict
from typing import Protocol

from nsdp_ryu.rules.routes import Step, Steps, Wire
from solver.model import Link, Scenario


class DescribedNetwork(Protocol):
    scenario: Scenario

    def name(self, dpid: int) -> str: ...

    def link(self, wire: Wire) -> Link: ...


def usage(network: DescribedNetwork, steps: Steps, rate: float, reply_rate: float = 0.0) -> dict[Step, float]:
    """Return the units of capacity taken at each step. Replies take the reverse wires, and are not scaled."""
    loads: dict[Step, float] = defaultdict(float)
    for step in steps:
        if isinstance(step, Wire):
            loads[step] += rate * network.link(step).requirement
            if reply_rate:
                loads[step.reverse()] += reply_rate * network.link(step.reverse()).requirement
        else:
            function = network.scenario.functions[step.function]
            loads[step] += (rate + reply_rate) * function.requirement_on(network.name(step.dpid))
            rate *= function.scaling
    return loads
