"""Mends a route by going round its lost links, and leaves the rest of it as it is.

That keeps the route's VNF instances, and the labels of all beyond the break, so it is far less work
than a new route. The solver finds the best one afterwards.
"""

from __future__ import annotations

from collections.abc import Callable
from itertools import groupby

from nsdp_ryu.rules.routes import Step, Steps, Wire

Between = Callable[[int, int], "Steps | None"]  # finds links from one switch to another


def with_detours(steps: Steps, works: Callable[[Step], bool], between: Between) -> Steps | None:
    """Return the mended route, or None if a site has failed or cannot be reached."""
    mended: list[Step] = []
    for _, run in groupby(steps, key=type):
        leg = list(run)
        broken = [position for position, step in enumerate(leg) if not works(step)]
        if broken:
            first, last = leg[broken[0]], leg[broken[-1]]
            detour = between(first.dpid, last.peer) if isinstance(last, Wire) else None
            if detour is None:
                return None
            leg = _without_loops([*leg[: broken[0]], *detour, *leg[broken[-1] + 1 :]])
        mended += leg
    return tuple(mended)


def _without_loops(wires: list[Step]) -> list[Step]:
    kept: list[Step] = []
    for wire in wires:
        kept.append(wire)
        left = [earlier.dpid for earlier in kept]
        if isinstance(wire, Wire) and wire.peer in left:
            del kept[left.index(wire.peer) :]
    return kept
