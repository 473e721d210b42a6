"""A plan: the routes of every demand, what they load, what they cost and how good that is."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

from solver.plan import rows


@dataclass(frozen=True, init=False)
class Route:
    """A share of a demand. Function ``i`` of the chain runs at ``path[processing[i]]``."""

    rate: float  # measured at the source
    path: tuple[str, ...]
    processing: tuple[int, ...]
    lanes: tuple[int, ...] = ()  # which parallel link each hop takes; empty when all take the first
    delay: float = 0.0  # milliseconds, one way, over its links and functions

    # Plans hold thousands of these, and a frozen dataclass's own __init__ takes over twice as long.
    def __init__(
        self,
        rate: float,
        path: tuple[str, ...],
        processing: tuple[int, ...],
        lanes: tuple[int, ...] = (),
        delay: float = 0.0,
    ) -> None:
        own = self.__dict__
        own["rate"], own["path"], own["processing"] = rate, path, processing
        own["lanes"], own["delay"] = lanes, delay


@dataclass(frozen=True, init=False)
class DemandPlan:
    """How one demand is served."""

    source: str
    target: str
    service: str
    rate: float
    unserved: float
    routes: tuple[Route, ...]
    reply_rate: float = 0.0  # shared among the routes as ``rate`` is
    least_delay: float | None = None  # only where even the quickest route exceeds max_delay: its delay

    def __init__(
        self,
        source: str,
        target: str,
        service: str,
        rate: float,
        unserved: float,
        routes: tuple[Route, ...],
        reply_rate: float = 0.0,
        least_delay: float | None = None,
    ) -> None:
        own = self.__dict__
        own["source"], own["target"], own["service"] = source, target, service
        own["rate"], own["unserved"], own["routes"], own["reply_rate"] = rate, unserved, routes, reply_rate
        own["least_delay"] = least_delay


@dataclass(frozen=True)
class Placement:
    """A function at a node. With integer resources ``units`` is ``load`` rounded up."""

    node: str
    function: str
    load: float
    units: float


@dataclass(frozen=True)
class NodeUse:
    """A node's load. ``price`` is the saving per extra unit of capacity."""

    name: str
    load: float
    units: float
    price: float


@dataclass(frozen=True)
class LinkUse:
    """A link's load. ``price`` is the saving per extra unit of capacity."""

    source: str
    target: str
    load: float
    units: float
    price: float
    lane: int = 0


@dataclass(frozen=True)
class Stage:
    """What one phase of a method did. ``Plan.stages`` lists them in order."""

    name: str
    iterations: int
    seconds: float
    lower_bound: float
    flow_share: float = 0.0  # of the plan's flow: what is on routes that this phase was the first to find


class TracePoint(NamedTuple):
    """How far an iteration has converged. Flows that are not conserved may cost less than the bound."""

    stage: str
    iteration: int
    cost: float
    violation: float  # the largest excess of a commodity's flow into a node over its flow out
    bound: float


@dataclass(frozen=True)
class Plan:
    """The answer to a scenario. ``demands``, ``nodes`` and ``links`` are in the scenario's order."""

    status: str  # feasible, or partial when some demand is unserved
    method: str  # one of METHODS, or "none" when there was nothing to route
    cost: float
    lower_bound: float
    solve_seconds: float
    demands: tuple[DemandPlan, ...]
    placement: tuple[Placement, ...]
    nodes: tuple[NodeUse, ...]
    links: tuple[LinkUse, ...]
    stages: tuple[Stage, ...] = ()
    bottlenecks: tuple[str, ...] = ()  # why demand is unserved, in words
    notes: tuple[str, ...] = ()  # where the method could not do as usual, and why

    @property
    def gap(self) -> float:
        """The most that a better plan could save, as a share. Only a false bound makes it negative."""
        return 1 - self.lower_bound / self.cost if self.cost > 0 else 0.0

    def to_dict(self) -> dict[str, Any]:
        """Return the plan as JSON data, which ``load_plan`` reads back."""
        parallel = {(link.source, link.target) for link in self.links if link.lane}
        return {
            "version": 1,
            "status": self.status,
            "method": self.method,
            "cost": self.cost,
            "lower_bound": self.lower_bound,
            "gap": self.gap,
            "solve_seconds": self.solve_seconds,
            "bottlenecks": list(self.bottlenecks),
            "notes": list(self.notes),
            "demands": [_demand_to_dict(demand) for demand in self.demands],
            "placement": [dict(vars(placed)) for placed in self.placement],
            "nodes": [dict(vars(node)) for node in self.nodes],
            "links": [_link_to_dict(link, (link.source, link.target) in parallel) for link in self.links],
            "stages": [asdict(stage) for stage in self.stages],
        }

    def placement_rows(self) -> list[dict[str, Any]]:
        """Return a row for each VNF, as ``pandas.DataFrame`` takes them: node, function, load and units."""
        return rows.placement_rows(self)

    def route_rows(self) -> list[dict[str, Any]]:
        """Return a row for each route: from, to, service, rate, share, path, sites and delay."""
        return rows.route_rows(self)

    def _repr_html_(self) -> str:
        return rows.plan_html(self)


def _demand_to_dict(demand: DemandPlan) -> dict[str, Any]:
    return {
        "from": demand.source,
        "to": demand.target,
        "service": demand.service,
        "rate": demand.rate,
        **({"reply_rate": demand.reply_rate} if demand.reply_rate else {}),
        "unserved": demand.unserved,
        **({} if demand.least_delay is None else {"least_delay": demand.least_delay}),
        "routes": [
            {
                "rate": route.rate,
                "path": list(route.path),
                "processing": list(route.processing),
                **({"lanes": list(route.lanes)} if any(route.lanes) else {}),
                "delay": route.delay,
            }
            for route in demand.routes
        ],
    }


def _link_to_dict(link: LinkUse, parallel: bool) -> dict[str, Any]:
    return {
        "from": link.source,
        "to": link.target,
        **({"lane": link.lane} if parallel else {}),
        "load": link.load,
        "units": link.units,
        "price": link.price,
    }
