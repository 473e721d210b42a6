"""Which phases of the solver a plan's routes came from, in words."""

from __future__ import annotations

from collections import defaultdict

from solver.plan.records import Plan

_OWNERS = {"qnsd": "QNSD's own", "qnsd-paper": "the paper's QNSD's own", "c-qnsd": "C-QNSD's own"}


def describe_origin(plan: Plan) -> str:
    """Give the share of the flow that each phase found, or nothing if that is not known."""
    shares: dict[str, float] = defaultdict(float)
    for stage in plan.stages:
        shares[stage.name] += stage.flow_share
    parts = [
        (f"{share:.0%}", f"on {_OWNERS[name]} routes" if name in _OWNERS else f"on routes from {name}")
        for name, share in shares.items()
        if round(share, 2)
    ]
    return ", ".join(
        f"{share} {'' if index else 'of the flow is '}{place}" for index, (share, place) in enumerate(parts)
    )
