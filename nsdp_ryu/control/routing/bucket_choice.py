"""Decides how many buckets a demand's groups have, and which route each of them takes."""

from __future__ import annotations

import math

from nsdp_ryu.control.network import Network
from nsdp_ryu.control.routing.demand import BucketAssignment, Demand
from nsdp_ryu.rules import buckets
from nsdp_ryu.rules.routes import Routing

# Up to this many demands, each has all its buckets even on one route, so that its flows can be seen.
# Beyond that, a demand's flows are seen once a plan splits it.
_MOST_WATCHED = 256


def choose_buckets(network: Network, demand: Demand, routing: Routing, demands: int) -> BucketAssignment:
    """Return the buckets for a routing, in a network that has so many ``demands``."""
    key, before, planned = demand.key, demand.routes.current, demand.routes.planned
    count = network.buckets(key.source, key.ingress(reply=key.traffic.symmetric))
    if planned and routing is planned.routing:
        if len(planned.slots) == count:
            return planned
    elif before.by_load and len(before.slots) == count and _same_shares(before.routing, routing):
        # A detour round a lost link must not move a large flow to another instance.
        successors = {old: new for (old, _), (new, _) in zip(before.routing, routing)}
        return BucketAssignment(routing, tuple(map(successors.__getitem__, before.slots)), by_load=True)
    slots = buckets.assign(routing, count, before.slots)
    # A group of one bucket stays so, or taking over from an earlier controller would rewrite it.
    if len(slots) == 1 != len(before.slots) and demands <= _MOST_WATCHED and shows_flows(network, demand):
        slots *= count
    return BucketAssignment(routing, slots)


def shows_flows(network: Network, demand: Demand) -> bool:
    """Tell whether each of a demand's flows stays in one bucket, which a plan may move."""
    traffic, classifier = demand.key.traffic, network.classifier
    if network.settings.weights == "native" or not classifier.declares(traffic):
        return False
    return not classifier.segments[traffic].pinned and network.scenario.services[traffic.service].split


def _same_shares(one: Routing, other: Routing) -> bool:
    return len(one) == len(other) and all(math.isclose(a, b) for (_, a), (_, b) in zip(one, other))
