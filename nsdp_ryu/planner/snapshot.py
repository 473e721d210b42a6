"""What the control loop sends to the solver's process, and what comes back."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from nsdp_ryu.rules.buckets import Slots
from nsdp_ryu.rules.routes import Routing, Site, Steps, Wire
from solver.model import Scenario

Ends = tuple[int, int, str]  # of a demand: its source, target and service


class Stream(NamedTuple):
    """Traffic on one route."""

    steps: Steps
    rate: float
    reply_rate: float


class MeasuredDemand(NamedTuple):
    """A demand and the routes it has, or is moving to. What the solver is not to plan has no service."""

    source: int
    target: int
    service: str
    rate: float
    reply_rate: float
    routing: Routing
    pinned: Sequence[Stream] = ()  # where its open connections are, if they keep their instances
    error: float = 0.0  # how far its total may be off
    bucket_loads: Sequence[float] = ()  # each bucket's share of the rates, if large flows make them uneven
    slots: Slots = ()  # with those: the route of each bucket

    @property
    def total(self) -> float:
        return self.rate + self.reply_rate

    def scaled(self, share: float) -> MeasuredDemand:
        return self._replace(rate=self.rate * share, reply_rate=self.reply_rate * share)


class Size(NamedTuple):
    """What a plan asks of a site, in compute units."""

    load: float
    units: float


@dataclass(frozen=True)
class Snapshot:
    network: Scenario  # the switches, links and sites that can be used now; no demands
    wires: Sequence[Wire]  # one for each of its links
    rows: Sequence[MeasuredDemand]
    force: bool = False  # move to the best plan, however small the saving
    time: float = 0.0  # in seconds, on any steady clock


@dataclass(frozen=True)
class PlanSummary:
    """A plan as the control loop needs it. The bulky forms are ready to serve, as JSON."""

    status: str
    cost: float
    lower_bound: float
    gap: float
    solve_seconds: float
    bottlenecks: Sequence[str]
    sizes: Mapping[Site, Size]
    wire_prices: Mapping[Wire, float]  # those above 0
    node_prices: Mapping[int, float]
    documents: Mapping[str, bytes]
    wire_loads: Mapping[Wire, float] = field(default_factory=dict)  # those above 0
    usual_rates: Mapping[str, tuple[float, float]] = field(default_factory=dict)  # medians, by service
    held: Mapping[Ends, Routing] = field(default_factory=dict)  # a plan file's, for demands yet to come too


@dataclass(frozen=True)
class ReplanResult:
    """The plan to publish, and the moves that lead to it."""

    summary: PlanSummary | None  # None if the solver's plan was refused
    why: str = ""  # why routes move; empty if none does
    moves: Sequence[tuple[int, Routing]] = ()  # position among the rows, and the new routing
    slots: Mapping[int, Slots] = field(default_factory=dict)  # for the moves that go by bucket loads
    provisional: bool = False  # time alone may change the decision, so ask again
    refusal: str = ""  # why there is no new plan
    traceback: str = ""  # of someone's own method, if it failed
    warning: str = ""  # what is amiss with a plan that is installed all the same
