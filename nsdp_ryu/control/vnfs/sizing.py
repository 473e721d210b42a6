"""How large each VNF instance should be."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

from nsdp_ryu.planner.snapshot import Size
from nsdp_ryu.rules.routes import Site
from solver.model import Node
from solver.settings import ControllerSettings

_LEAST_SHARE = 0.1  # of its node, for an instance that no plan has sized
_DRIFT = 1.2


class Allowance(NamedTuple):
    """``units`` are paid for. An instance may use up to ``limit``, so rising demand can show itself."""

    units: float
    limit: float

    def exceeds(self, other: Allowance) -> bool:
        return self.units > other.units or self.limit > other.limit


def allowances(nodes: Mapping[int, Node], sizes: Mapping[Site, Size]) -> dict[Site, Allowance]:
    """Divide each node's capacity among its functions: half the spare by load, half evenly."""
    by_node: dict[int, dict[Site, Size]] = {}
    for site, size in sizes.items():
        if site.dpid in nodes:
            by_node.setdefault(site.dpid, {})[site] = size
    result = {}
    for dpid, here in by_node.items():
        load = sum(size.load for size in here.values())
        spare = max(0.0, nodes[dpid].capacity - load)
        for site, size in here.items():
            share = (size.load / load + 1 / len(here)) / 2 if load else 1 / len(here)
            result[site] = Allowance(float(f"{size.units:.6g}"), size.load + spare * share)
    return result


def first_allowance(node: Node, sizes: Mapping[Site, Size]) -> Allowance:
    """Size an instance whose traffic is not measured yet: it may have all that the plan leaves."""
    spare = node.capacity - sum(size.load for site, size in sizes.items() if site.dpid == node.dpid)
    return Allowance(min(1.0, node.capacity), max(spare, node.capacity * _LEAST_SHARE))


def outgrown(have: Allowance, best: Allowance, size: Size, settings: ControllerSettings) -> bool:
    """Tell whether a difference in size is more than noise."""
    tight = size.load > have.limit * (1 - settings.headroom / 4) and best.limit > have.limit * 1.01
    whole = float(best.units).is_integer() and best.units != have.units
    return tight or whole or any(a > b * _DRIFT or b > a * _DRIFT for a, b in zip(have, best))
