"""Routes a chain's later segments the way that the plan sends them.

A switch cannot tell which packet went into the function that ends a segment from the packet that comes out.
So the next segment is a demand of its own from that function's switch, which is split over the remainders of
all the routes that lead through there to the same target.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator

from nsdp_ryu.control.routing.demand import Demand
from nsdp_ryu.rules.routes import Routing, Steps, normalise
from nsdp_ryu.rules.traffic import DemandKey


def onward_routes(demand: Demand) -> Iterator[tuple[DemandKey, Steps, float]]:
    """Yield what each of a demand's routes leaves to the next segment: its demand, steps and share."""
    if successor := demand.segment.successor:
        for steps, share in demand.routes.current.routing:
            part = demand.segment.part_of(steps)
            yield DemandKey(part[-1].dpid, demand.key.target, successor), steps[len(part) :], share


def inherited_routing(key: DemandKey, feeders: Iterable[Demand], usable: Callable[[Steps], bool]) -> Routing:
    """Return the routes that earlier segments leave to a demand."""
    return normalise(
        [
            (steps, share * max(feeder.measured.bits_per_second(), 1.0))
            for feeder in feeders
            for fed, steps, share in onward_routes(feeder)
            if fed == key and usable(steps)
        ]
    )
