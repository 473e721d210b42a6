"""Describes one demand to the planner."""

from __future__ import annotations

from nsdp_ryu.control.network import Network
from nsdp_ryu.control.routing.bucket_choice import shows_flows
from nsdp_ryu.control.routing.demand import Demand
from nsdp_ryu.planner.snapshot import MeasuredDemand, Stream
from nsdp_ryu.rules import buckets


def measure(network: Network, demand: Demand) -> MeasuredDemand | None:
    """Return a demand's rates in flow units and the routes that it has or is moving to, if a plan has it."""
    (source, target, traffic), classifier = demand.key, network.classifier
    loads = demand.bucket_loads() if demand.measured.bucket_meters and shows_flows(network, demand) else []
    demand.measured.went_into_snapshot(loads)
    current = traffic in classifier.segments and classifier.segments[traffic].is_first
    reachable = network.topology.online(source) and network.topology.online(target)
    if not (
        any(demand.measured.solved_rates) and current and reachable and network.can_steer(source, traffic)
    ):
        return None
    unit = network.scenario.flow_unit
    rate, reply = demand.measured.bits_per_second() / unit, demand.measured.bits_per_second(reply=True) / unit
    pinned = [
        Stream(pin.slots[0], pin.bits_per_second() / unit, pin.bits_per_second(reply=True) / unit)
        for pin in demand.pins.values()
        if pin.slots
    ]
    error = sum(meter.error for meter in demand.measured.meters.values()) / unit
    routing, slots, by_load = demand.routes.current
    if planned := demand.routes.planned:
        routing, by_load = planned.routing, planned.by_load
        if loads or by_load:
            slots = planned.slots or buckets.assign(routing, len(slots), slots)
    if loads:
        slots = (slots * len(loads))[: len(loads)]  # a single route has one slot for all
    elif by_load:  # its large flows have ended
        routing = buckets.shares_by_load(slots, [1.0] * len(slots))
    # Replies follow the requests' shares, so there must be some requests to share out.
    rates = max(rate, reply / 1000), reply
    service = traffic.service if classifier.declares(traffic) else ""
    return MeasuredDemand(
        source, target, service, *rates, routing, pinned, error, loads, slots if loads else ()
    )
