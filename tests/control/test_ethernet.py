"""Ageing, questions for addresses, flooding over cables not yet found, and the two IP versions."""

from ipaddress import ip_network

import pytest

from nsdp_ryu.control.ethernet import ageing, neighbours
from nsdp_ryu.control.view import View
from nsdp_ryu.observe import frames
from nsdp_ryu.rules.classifier import Classifier
from nsdp_ryu.web.trace import trace
from solver.errors import InputError
from solver.model import Match
from solver.scenario import parse_scenario
from tests.control.fake_network import Host, arp_frame, packet
from tests.control.scenarios import ring
from tests.control.simulation import Simulation


def settled(document):
    sim = Simulation(document)
    sim.run_until(
        lambda: len(sim.loop.network.topology.wires) == len(sim.network.cables) and sim.loop.settled
    )
    return sim


def ask(sim, asker, address):
    """Return the hosts that hear one ARP request."""
    sim.heard.clear()
    sim.send_frame(sim.network.place(asker), arp_frame(asker, 1, address))
    sim.run(0.2)
    return sorted(host for host, frame in sim.heard if frame.neighbour.wanted == address)


def test_a_silent_host_is_forgotten_and_a_busy_one_is_not(monkeypatch):
    monkeypatch.setattr(ageing, "AGEING_SECONDS", 50)
    sim = settled(ring())
    busy, silent = sim.network.host("a"), sim.network.host("b")
    ask(sim, silent, "10.0.0.99")
    sim.flow("a", "c", 9, 1)  # after its first packets, it never comes to the controller
    sim.run(45)
    assert sim.loop.network.hosts.port_of(silent.ip)
    start = len(sim.changes)
    sim.run(50)
    assert sim.loop.network.hosts.port_of(silent.ip) is None
    assert not any(silent.mac in str(rule) for rule in sim.network.switches[2].rules.values())
    assert not any(busy.mac in str(change) for change in sim.changes[start:])


def test_a_restarted_controller_knows_the_hosts_addresses():
    sim = settled(ring())
    ask(sim, sim.network.host("a"), "10.0.0.3")
    sim.restart()
    sim.run(1)
    assert sim.loop.network.hosts.addresses().keys() == {"10.0.0.1", "10.0.0.3"}


def test_only_the_owner_answers_and_every_host_hears_the_question():
    sim = settled(ring())
    asker, owner = sim.network.host("a"), sim.network.host("c")
    for _ in range(2):
        assert ask(sim, asker, owner.ip) == [sim.network.host(node) for node in "bcde"]
        assert [host for host, frame in sim.heard if frame.source == owner.mac] == [asker]
    sim.network.hosts[sim.network.place(owner)] = owner._replace(ip="10.0.0.77")
    ask(sim, asker, owner.ip)
    assert not any(host == asker for host, _ in sim.heard)


def test_a_busy_controller_asks_the_last_owner_first_and_then_everyone(monkeypatch):
    monkeypatch.setattr(neighbours, "_SPARE_PACKET_OUTS", 0)
    sim = settled(ring())
    asker, owner = sim.network.host("a"), sim.network.host("c")
    assert len(ask(sim, asker, owner.ip)) == 4
    assert ask(sim, asker, owner.ip) == [owner]
    sim.network.hosts[sim.network.place(owner)] = owner._replace(ip="10.0.0.77")
    assert len(ask(sim, asker, owner.ip)) == 1
    sim.run(0.8)
    assert len(ask(sim, asker, owner.ip)) == 4


def test_a_broadcast_does_not_circle_on_cables_that_have_not_been_found():
    sim = settled(ring())
    for near, far in (1, 3), (3, 5), (5, 1):
        one, other = sim.network.new_port(near), sim.network.new_port(far)
        sim.network.cables.update({one: other, other: one})
        sim.set_port(one, True)
    sim.loop._probing.probe_soon = lambda port: None  # so that they stay unknown
    sim.run(1)
    sender = sim.network.host("a")
    sim.send(packet(sender, Host(frames.BROADCAST, "10.0.0.255"), 9))
    sim.run(5)
    assert sorted(fate.host for _, fate in sim.delivered) == [sim.network.host(node) for node in "bcde"]
    assert sim.loop.network.hosts.port_of_mac(sender.mac) == sim.network.place(sender)


@pytest.mark.parametrize(
    ("match", "version", "protocol", "taken"),
    [
        ({}, 6, 17, True),
        ({"protocol": "icmp"}, 6, 58, True),
        ({"protocol": "icmp"}, 4, 58, False),
        ({"dst": "0.0.0.0/0"}, 6, 17, False),
        ({"dst": "fd00::/16"}, 6, 17, True),
        ({"dst": "fd01::/16"}, 6, 17, False),
        ({"dst": "::/0"}, 4, 17, False),
        ({"protocol": "tcp"}, 6, 17, False),
        ({"protocol": "tcp"}, 6, 44, True),
    ],
)
def test_a_match_covers_the_ip_versions_that_its_addresses_allow(match, version, protocol, taken):
    document = {**ring(ipv6=True), "services": {"one": {"chain": ["fw"], "match": match}}}
    address = ip_network("10.0.0.1" if version == 4 else "fd00::1")
    direction = Classifier(parse_scenario(document)).classify(Match(protocol, address, address))
    assert direction.chain == (("fw",) if taken else ())


def test_a_trace_says_that_ipv6_is_off_and_refuses_mixed_versions():
    loop = settled(ring()).loop
    assert trace(View(loop), {"from": "a", "to": "fd00::3"})["reason"] == "IPv6 is off; set controller.ipv6"
    with pytest.raises(InputError, match="both"):
        trace(View(loop), {"from": "10.0.0.1", "to": "fd00::3"})
