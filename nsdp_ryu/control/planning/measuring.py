"""Describes one demand to the planner."""

from __future__ import annotations

from nsdp_ryu.control.network import Network
from nsdp_ryu.control.routing.bucket_choice import shows_flows
from nsdp_ryu.control.routing.demands import Demand
from nsdp_ryu.planner.snapshot import MeasuredDemand, Stream
from nsdp_ryu.rules import buckets


def measure(network: Network, demand: Demand, service: str) -> MeasuredDemand:
    """Return a demand's rates in flow units, with the routes that it has or is moving to."""
    unit = network.scenario.flow_unit
    rate, reply = demand.bits_per_second() / unit, demand.bits_per_second(reply=True) / unit
    pinned = [
        Stream(pin.slots[0], pin.bits_per_second() / unit, pin.bits_per_second(reply=True) / unit)
        for pin in demand.pins.values()
        if pin.slots
    ]
    error = sum(meter.error for meter in demand.meters.values()) / unit
    routing, slots, by_load = demand.assignment
    if demand.planned:
        routing, by_load = demand.planned, bool(demand.planned_slots)
    loads = demand.bucket_loads() if demand.bucket_meters and shows_flows(network, demand) else []
    demand.solved_loads = loads
    if demand.planned and (loads or by_load):
        slots = demand.planned_slots or buckets.assign(routing, len(slots), slots)
    if loads:
        slots = (slots * len(loads))[: len(loads)]  # a single route has one slot for all
    elif by_load:  # its large flows have ended
        routing = buckets.shares_by_load(slots, [1.0] * len(slots))
    # Replies follow the requests' shares, so there must be some requests to share out.
    rates = max(rate, reply / 1000), reply
    return MeasuredDemand(
        *demand.key[:2], service, *rates, routing, pinned, error, loads, slots if loads else ()
    )
