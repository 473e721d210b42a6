"""What the planner makes of connections that cannot move, and what is left without a tracker."""

import json

import pytest

from nsdp_ryu.rules.attachments.nat import nat_mac
from tests.control.fake_network import Host, packet
from tests.control.scenarios import middleboxes, ring
from tests.control.simulation import Simulation

B, D = 2, 4


def sites(sim, headers):
    return {vnf.dpid for fate in sim.fates(headers) for vnf in fate.crossed}


def new_connection(sim, port=22):
    return packet(sim.network.host("a"), sim.network.host("c"), port, src_port=50000)


def test_a_draining_instance_is_sized_for_its_connections_and_its_room_goes_to_no_other_demand():
    document = ring()
    document["services"]["ssh"]["chain"] = ["nat"]
    sim = Simulation(document)
    ssh = sim.flow("a", "c", 22, 6)
    sim.settle()
    document["functions"]["nat"] = {"nodes": ["d"]}
    sim.reload(document)
    mail = sim.flow("a", "c", 25, 8)
    sim.hashes.pop(mail, None)
    sim.settle()
    assert sites(sim, ssh) == {B} and sites(sim, new_connection(sim)) == {D}
    sizes = {
        (site.dpid, site.function): size.load for site, size in sim.loop.planning.installed.sizes.items()
    }
    assert sizes[B, "nat"] == pytest.approx(6, rel=0.05)
    assert 3 < sizes[B, "fw"] <= 4, "mail would fit b, but for the connection"
    given = [i.max_rate_bps for i in sim.instructions if (i.dpid, i.function) == (B, "nat")]
    assert given[-1] >= 6e6


def test_a_connection_is_moved_when_connection_drain_has_passed():
    document = ring(connection_drain=30)
    sim = Simulation(document)
    ssh = sim.flow("a", "c", 22, 1)
    sim.settle()
    document["nodes"][1]["cost"] = 20
    sim.reload(document)
    assert sim.run_until(lambda: sites(sim, ssh) == {D}) == pytest.approx(31, abs=1.5)


def test_with_affinity_off_a_connection_moves_with_its_bucket():
    document = ring()
    document["services"]["ssh"]["affinity"] = False
    sim = Simulation(document)
    ssh = sim.flow("a", "c", 22, 1)
    sim.settle()
    document["nodes"][1]["cost"] = 20
    sim.reload(document)
    assert sim.run_until(lambda: sites(sim, ssh) == {D}) < 2
    assert not sim.network.memory


def test_a_switch_without_a_tracker_hosts_only_tagged_vnfs_and_its_connections_follow_the_hash():
    document = middleboxes()
    document["services"]["ssh"] = {"chain": ["tagged"], "match": {"dst_port": 22}, "symmetric": True}
    sim = Simulation(document)
    sim.network.switches[1].has_tracker = sim.network.switches[B].has_tracker = False
    web, ssh, https = (sim.flow("a", "c", port, 1) for port in (80, 22, 443))
    replies = [sim.flow("c", "a", 40000, 1, src_port=port) for port in (80, 22)]
    sim.settle()
    assert all(map(sim.works, [web, ssh, *replies])) and not sim.faults()
    assert sites(sim, web) == sites(sim, replies[0]) == {D} and sites(sim, ssh) == {B}
    assert not sim.works(https)
    assert [d.problem for d in sim.loop.demands if d.problem] == [
        "a has no conntrack, which a chain with a NAT needs"
    ]


def test_what_leaves_a_nat_follows_the_plan_and_its_replies_come_back_through_every_function():
    document = middleboxes()
    document["functions"]["tagged"]["requirement"] = 4
    sim = Simulation(document)
    request = sim.flow("a", "c", 443, 1)
    sim.settle()
    (fate,) = sim.fates(request)
    seen = dict(fate.headers)
    assert fate.chain == ("bridge", "nat", "tagged") and seen["ipv4_src"].startswith("10.0.9.")
    nat = Host(nat_mac(seen["ipv4_src"]), seen["ipv4_src"])
    reply = packet(sim.network.host("c"), nat, seen["tcp_src"], 443)
    sim.rates[reply] = 0.5
    sim.settle()
    (back,) = sim.fates(reply)
    assert back.crossed == fate.crossed[::-1]
    assert back.headers == packet(sim.network.host("c"), sim.network.host("a"), 40000, 443)
    (planned,) = json.loads(sim.loop.planning.installed.documents["plan"])["demands"]
    assert (planned["rate"], planned["reply_rate"]) == pytest.approx((1, 0.5), rel=0.05)

    document["functions"]["tagged"]["nodes"] = ["e"]
    sim.reload(document)
    sim.settle()
    other_server_port = packet(sim.network.host("e"), sim.network.host("c"), 443)
    sim.rates[other_server_port] = 0.1
    sim.settle()
    assert {fate.crossed[-1].dpid for fate in sim.fates(other_server_port)} == {5}
    assert sim.fates(request)[0].crossed == fate.crossed


def test_services_that_share_a_nat_go_on_through_their_own_functions():
    document = middleboxes()
    document["services"]["web"]["chain"] = ["nat", "router"]
    sim = Simulation(document)
    web, https = sim.flow("a", "c", 80, 1), sim.flow("e", "c", 443, 1)
    sim.settle()
    assert [fate.chain for fate in sim.fates(web) if fate.host] == [("nat", "router")]
    assert [fate.chain for fate in sim.fates(https) if fate.host] == [("bridge", "nat", "tagged")]
    unsolicited = sim.flow("c", "a", 40000, 1, src_port=443)
    sim.settle()
    assert not any(fate.host or fate.punt for fate in sim.fates(unsolicited))
    nat = Host(nat_mac("10.0.9.2"), "10.0.9.2")
    error = tuple(f for f in packet(sim.network.host("c"), nat, 0, ip_proto=1) if "tcp" not in f[0])
    assert [fate.punt is not None for fate in sim.fates(error)] == [True], "ICMP to the NAT opens a demand"
