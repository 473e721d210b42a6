"""Links' delays, which need netem: ``scripts/test-kernel``'s guest has it."""

import re

import pytest

from solver.model import Demand

pytestmark = pytest.mark.mininet

LINE = """
flow_unit: 100 kbps
nodes: [a, b, c, z]
link_defaults: {delay: 20, capacity: 10}
links: [{from: a, to: b}, {from: b, to: c}, {from: c, to: z}]
services: {tcp: {match: {protocol: tcp, src_port: 5000}}, udp: {match: {protocol: udp, src: 10.0.0.1}}}
"""


def is_six_delays(milliseconds):
    """The guest's timers fire late on a busy machine, so anything short of a seventh delay will do."""
    print(f"round trip: {milliseconds} ms")
    return 120 <= milliseconds < 140


def quickest_ping(lab):
    lab.wait_until(lambda: lab.ping("a", "z"), "a first ping", timeout=120)
    return float(re.search(r"= ([\d.]+)/", lab.run("a", "ping", "-c5", "-i0.2", lab.address("z")).stdout)[1])


def test_links_delay_each_way_and_keep_their_capacity(make_lab):
    lab = make_lab(LINE, controller=False)
    assert lab.warnings == []
    for node in lab.switches:
        lab.ofctl("add-flow", node, "actions=flood")
    assert is_six_delays(quickest_ping(lab))

    lab.set_switch("b", up=False)
    lab.set_switch("b", up=True)
    lab.ofctl("add-flow", "b", "actions=flood")
    assert is_six_delays(quickest_ping(lab))

    lab.send([Demand("a", "z", service, 2) for service in ("tcp", "udp")])
    lab.measure(2)  # TCP's slow start holds frames back
    round_trips = [row["rtt_ms"] for row in lab.measure(2).demands]
    assert [is_six_delays(one) for one in round_trips] == [True, True], round_trips

    lab.send([Demand("a", "z", "tcp", 0), Demand("a", "z", "udp", 20)])
    lab.measure(2)  # the burst passes, and the queue fills
    assert lab.measure(2).demands[1]["delivered"] == pytest.approx(10, rel=0.1)
