"""A Mininet network that the lab did not build, and that the scenario describes only in part."""

from functools import partial

import pytest

from solver.scenario import parse_scenario
from tests.packets.stream import Stream, stamping

pytestmark = [pytest.mark.mininet, pytest.mark.filterwarnings("ignore::DeprecationWarning")]


def test_a_torus_with_switches_that_the_scenario_leaves_out(make_lab):
    from mininet.net import Mininet
    from mininet.node import OVSSwitch, RemoteController
    from mininet.topolib import TorusTopo

    lab = make_lab(
        {
            "nodes": [{"name": "middle", "dpid": 0x202, "capacity": 10}],
            "functions": {"fw": stamping("fw")},
            "services": {"web": {"chain": ["fw"], "match": {"protocol": "tcp", "dst_port": 80}}},
            "controller": {"driver": "netns"},
        },
        controller=False,
    )
    lab.switches["middle"].stop()  # only the lab's Open vSwitch is wanted
    switch = partial(OVSSwitch, datapath="user", protocols="OpenFlow13", reconnectms=1000)
    controller = partial(RemoteController, ip="127.0.0.1", port=6653)
    net = Mininet(topo=TorusTopo(3, 3), switch=switch, controller=controller)
    try:
        net.start()
        lab.controller.start()
        lab.wait_until(lambda: lab.api("status")["links"] == 18, "the torus to be discovered")
        assert net.pingAll(timeout="5") == 0
        with Stream(lab, net["h1x1"], net["h3x3"]) as stream:
            stream.flows_again()
            stream.assert_lossless("fw")
        exported = parse_scenario(lab.api("scenario"))
        assert (len(exported.nodes), len(exported.links)) == (9, 36)
        assert "switch 0x101 is not in the scenario" in lab.controller.log()
    finally:
        for node in net.values():
            node.shell.kill()
            node.cleanup()
