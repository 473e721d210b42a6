"""Traffic that takes capacity and that no plan can move: plain traffic, and open connections."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

from nsdp_ryu.planner.snapshot import MeasuredDemand, Size, Stream
from nsdp_ryu.rules.routes import Routing, Site, Steps, Wire
from solver.model import Scenario

MEASURING_ERROR = 0.02
_HASH_NOISE = 0.2  # of a demand's rate: chance can put this much more on a route than its share


class Background:
    """What some streams take of each link, in flow units, and of each site, in compute units."""

    def __init__(self, network: Scenario, streams: Iterable[Stream]) -> None:
        self._wires: dict[Wire, float] = defaultdict(float)
        self._sites: dict[Site, float] = defaultdict(float)
        names = {node.dpid: node.name for node in network.nodes}
        for steps, rate, reply_rate in streams:
            for step in steps:
                if isinstance(step, Wire):
                    self._wires[step] += rate
                    self._wires[step.reverse()] += reply_rate
                elif step.dpid in names and (function := network.functions.get(step.function)):
                    self._sites[step] += (rate + reply_rate) * function.requirement_on(names[step.dpid])
                    rate *= function.scaling

    def __bool__(self) -> bool:
        return any(self._wires.values()) or any(self._sites.values())

    def subtracted_from(self, network: Scenario, wires: Sequence[Wire]) -> Scenario:
        """Return a network, whose links are ``wires``, with the capacities that are left."""

        def left(capacity: float, load: float) -> float:
            if network.integer and load < MEASURING_ERROR * capacity:
                return capacity  # a few acknowledgements must not cost a whole unit
            return max(0.0, capacity - load)

        at_node: dict[int, float] = defaultdict(float)
        for site, load in self._sites.items():
            at_node[site.dpid] += load
        links = (
            replace(link, capacity=left(link.capacity, load * link.requirement))
            if (load := self._wires[wire])
            else link
            for wire, link in zip(wires, network.links)
        )
        nodes = (
            replace(node, capacity=left(node.capacity, at_node[node.dpid])) if at_node[node.dpid] else node
            for node in network.nodes
        )
        return replace(network, links=tuple(links), nodes=tuple(nodes))

    def added_to(self, sizes: Mapping[Site, Size], integer: bool) -> dict[Site, Size]:
        """Return a plan's sizes, with room for these streams too."""
        result = dict(sizes)
        for site, extra in self._sites.items():
            if extra:
                planned = sizes.get(site, Size(0.0, 0.0))
                load = planned.load + extra
                result[site] = Size(load, max(planned.units, math.ceil(load) if integer else load))
        return result


def unplanned_streams(rows: Iterable[MeasuredDemand]) -> Iterator[Stream]:
    for row in rows:
        for steps, share in () if row.service else row.routing:
            yield Stream(steps, row.rate * share, row.reply_rate * share)


def held_back(row: MeasuredDemand, routing: Routing) -> Iterator[Stream]:
    """Yield what a demand's open connections keep on their instances, beyond the share in ``routing``."""
    total = row.rate + row.reply_rate
    for pinned in row.pinned:
        sites = _sites(pinned.steps)
        share = sum(part for steps, part in routing if _sites(steps)[: len(sites)] == sites)
        rate = pinned.rate + pinned.reply_rate
        surplus = rate - share * total
        if surplus > (_HASH_NOISE * total if share else 0.0):
            yield Stream(pinned.steps, pinned.rate * surplus / rate, pinned.reply_rate * surplus / rate)


def changes_little(row: MeasuredDemand, routing: Routing) -> bool:
    """Tell whether a move is too small to relieve a site that open connections crowd.

    The room that they leave swings with their rates, and new shares would only chase that.
    """
    shares = dict(routing)
    moved = sum(max(0.0, share - shares.get(steps, 0.0)) for steps, share in row.routing)
    return moved <= (_HASH_NOISE if row.pinned else MEASURING_ERROR)


def _sites(steps: Steps) -> list[Site]:
    return [step for step in steps if isinstance(step, Site)]
