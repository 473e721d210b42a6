"""How large each VNF instance should be."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

from nsdp_ryu.planner.snapshot import Size
from nsdp_ryu.rules.routes import Site
from solver.model import Node

_LEAST_SHARE = 0.1  # of its node, for an instance that no plan has sized
_DRIFT, _MOVING_DRIFT = 1.2, 1.02  # the factors by which a size may be off
_TRICKLE = 0.01  # of a node's capacity: a load or a change of load below this is not worth an instruction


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


def outgrown(have: Allowance, best: Allowance, size: Size, node: Node, headroom: float, moving: bool) -> bool:
    """Tell whether a difference in size matters to the VNF. Traffic that is ``moving`` is no noise."""
    drift, trickle = _MOVING_DRIFT if moving else _DRIFT, min(_TRICKLE * node.capacity, 1.0)
    tight = size.load > have.limit * (1 - headroom / (1 if moving else 4)) and best.limit > have.limit * 1.01
    whole = best.units >= 1 and float(best.units).is_integer() and best.units != have.units
    units = _differ(have.units, best.units, drift) and abs(have.units - best.units) > trickle
    # Trickles divide the spare capacity differently at every solve, and come near no limit.
    limit = _differ(have.limit, best.limit, drift) and size.load > trickle
    return tight or whole or units or limit


def _differ(one: float, other: float, factor: float) -> bool:
    return one > other * factor or other > one * factor
