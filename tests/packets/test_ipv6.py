"""IPv6 is split, measured and traced like IPv4."""

import pytest

from tests.packets.scenarios import diamond, wait_for_plan
from tests.packets.stream import Stream

pytestmark = pytest.mark.mininet


def test_a_service_for_an_ipv6_subnet_is_measured_split_and_traced(make_lab):
    document = diamond(capacity=2, ipv6=True, headroom=0)  # b has room for a third of the traffic
    document["services"]["web"]["match"]["dst"] = "fd77::/64"
    document["link_defaults"]["delay"] = 2
    lab = make_lab(document)
    for number, node in enumerate("az", 1):
        address = f"fd77::{number}/64"
        lab.run(node, "ip", "address", "add", address, "dev", str(lab.hosts[node].intf()), "nodad")
    with Stream(lab, "a", "z", per_second=300, address="fd77::2") as stream:
        wait_for_plan(lab, "b", "c")

        def planned():
            return [demand["rate"] for demand in lab.api("plan")["demands"]] == [pytest.approx(3, rel=0.1)]

        lab.wait_until(planned, "the plan to have the rate that is sent")
        lab.wait_settled()
        trace = lab.api("trace?from=fd77::1&to=fd77:0::2&protocol=tcp&dst_port=80")
        assert (trace["service"], trace["outcome"], trace["to"]["node"]) == ("web", "installed", "z")
        assert [route["delay"] for route in trace["routes"]] == [4, 4]

        firewalls = [lab.vnfs(node, "fw")[0] for node in "bc"]
        before = [firewall.counters() for firewall in firewalls]
        stream.flows_again(600)
        at_b, at_c = ((f.counters() - earlier).packets_out for f, earlier in zip(firewalls, before))
        assert at_b / (at_b + at_c) == pytest.approx(1 / 3, abs=0.1)
        stream.assert_lossless("fw ids")
    # The subnet is one of IPv6, so the same port is plain traffic in IPv4.
    with Stream(lab, "a", "z") as stream:
        stream.assert_lossless("")
