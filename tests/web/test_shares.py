"""Measured shares, from the counters of both kinds of group."""

import pytest

from nsdp_ryu.control.routing.demand import BucketAssignment, Demand, Measurement, RouteState
from nsdp_ryu.rules.routes import Wire
from nsdp_ryu.rules.traffic import PLAIN, DemandKey, Segment
from nsdp_ryu.web.shares import measured_shares

EAST, WEST = (Wire(1, 2, 2, 1),), (Wire(1, 3, 2, 2),)
LAYOUT = BucketAssignment(((EAST, 0.75), (WEST, 0.25)), (WEST, EAST, EAST, (Wire(1, 2, 2, 1),)))


@pytest.mark.parametrize(
    ("counters", "sent", "shares"),
    [
        ([40, 10, 20, 30], LAYOUT, {WEST: 0.4, EAST: 0.6}),
        ([10, 90], LAYOUT, {WEST: 0.1, EAST: 0.9}),  # native weights
        ([0, 0, 0, 0], LAYOUT, None),
        ([1, 2, 3], LAYOUT, None),  # of an earlier group
        ([40, 10, 20, 30], BucketAssignment(((EAST, 1.0),), (EAST,)), None),  # the group is being changed
    ],
)
def test_measured_shares(counters, sent, shares):
    measured, routes = Measurement(bucket_bytes=counters), RouteState(sent=sent, installed=LAYOUT)
    demand = Demand(DemandKey(1, 2, PLAIN), Segment(PLAIN), measured=measured, routes=routes)
    assert measured_shares(demand) == shares
