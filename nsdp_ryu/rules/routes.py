"""Routes as the controller holds them: the cables and the VNF sites that a packet crosses, in order."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cache
from itertools import repeat
from typing import NamedTuple, Union

from solver.plan import Route


class Wire(NamedTuple):
    """A way out of one port and into another: one direction of a cable, or the way through a VNF."""

    dpid: int
    port: int
    peer: int
    peer_port: int

    def reverse(self) -> Wire:
        return Wire(self.peer, self.peer_port, self.dpid, self.port)


class Site(NamedTuple):
    """A function at a switch. Its ports are known only once an instance runs there."""

    dpid: int
    function: str


Step = Union[Wire, Site]
Steps = tuple[Step, ...]
Routing = tuple[tuple[Steps, float], ...]  # routes with their shares, which add up to 1; empty: drop


def retrace(steps: Steps) -> Steps:
    """Return the route of the replies."""
    return tuple(step.reverse() if isinstance(step, Wire) else step for step in reversed(steps))


def sites_of(routing: Routing) -> set[Site]:
    return {step for steps, _ in routing for step in steps if isinstance(step, Site)}


def normalise(weighted: Sequence[tuple[Steps, float]]) -> Routing:
    """Merge equal routes and scale the weights to shares."""
    totals: dict[Steps, float] = {}
    for steps, weight in weighted:
        totals[steps] = totals.get(steps, 0.0) + weight
    whole = sum(totals.values())
    return tuple((steps, weight / whole) for steps, weight in totals.items() if weight > 0)


class RouteNames:
    """Translates between steps and the solver's routes, given the name of each switch and the wires."""

    def __init__(self, names: Mapping[int, str], wires: Sequence[Wire]) -> None:
        self._names = names
        self._dpids = {name: dpid for dpid, name in names.items()}
        self._parallel: dict[tuple[str, str], list[Wire]] = {}
        self._lanes: dict[Wire, int] = {}
        self._site = cache(lambda name, function: Site(self._dpids[name], function))  # one object for each
        for wire in wires:
            parallel = self._parallel.setdefault((names[wire.dpid], names[wire.peer]), [])
            self._lanes[wire] = len(parallel)
            parallel.append(wire)

    def route(self, source: int, steps: Steps, rate: float) -> Route | None:
        """Return the solver's form of a route, or None if it takes a wire that is not there."""
        path, processing, lanes = [self._names[source]], [], []
        for step in steps:
            if isinstance(step, Site):
                processing.append(len(path) - 1)
            elif step in self._lanes:
                path.append(self._names[step.peer])
                lanes.append(self._lanes[step])
            else:
                return None
        return Route(rate, tuple(path), tuple(processing), tuple(lanes) if any(lanes) else ())

    def steps(self, route: Route, chain: Sequence[str]) -> Steps:
        """Return the steps of one of the solver's routes."""
        hops = map(self._parallel.__getitem__, zip(route.path, route.path[1:]))
        steps: list[Step] = [parallel[lane] for parallel, lane in zip(hops, route.lanes or repeat(0))]
        for position, (function, hop) in enumerate(zip(chain, route.processing)):
            steps.insert(hop + position, self._site(route.path[hop], function))
        return tuple(steps)
