"""Rates, hosts and cables."""

import random

import pytest

from nsdp_ryu.control import events
from nsdp_ryu.observe import discovery, frames, hosts
from nsdp_ryu.observe.rates import RateMeter
from tests.control.fake_network import Host, arp_frame, packet
from tests.control.scenarios import ring
from tests.control.simulation import Simulation


def test_a_rate_shrugs_off_lagging_counters_and_follows_a_step_in_three_polls():
    rng, meter, counted = random.Random(1), RateMeter(), 0
    for second in range(1, 60):
        total = round(1000 * (second - rng.uniform(0.25, 0.4)))
        meter.record(second, total - counted)
        counted = total
        if second > 8:
            assert meter.bits_per_second == pytest.approx(8000, rel=0.03)
    for start, rate in [(60, 3000), (63, 0)]:
        for second in range(start, start + 3):
            meter.record(second, rate)
        assert meter.bits_per_second == pytest.approx(8 * rate)


def test_no_frame_breaks_the_parser():
    rng = random.Random(0)
    samples = [frames.lldp(b"chassis", 1), bytes(12) + b"\x08\x00" + bytes(30)]
    samples += [
        frames.search(frames.BROADCAST, ip).replace(b"nsdp", b"host") for ip in ("10.0.0.1", "fd00::1")
    ]
    sim = Simulation(ring(ipv6=True))
    sim.settle()
    for _ in range(3000):
        frame = bytearray(rng.choice(samples)[: rng.randint(0, 100)])
        for _ in range(rng.randint(0, 4) if frame else 0):
            frame[rng.randrange(len(frame))] = rng.randrange(256)
        frames.ip_headers(bytes(frame))
        sim.handle(events.PacketIn(*sim.network.place(sim.network.host("a")), bytes(frame), 5))
    headers = sim.flow("c", "e", 80, 1)
    sim.run_until(lambda: sim.works(headers))
    assert len(sim.loop.network.topology.wires) == len(sim.network.cables)


def test_packets_go_to_their_mac_address_whatever_the_subnets_say():
    document = ring()
    document["nodes"][2]["subnets"] = ["10.0.0.0/8"]
    document["nodes"][4]["subnets"] = ["10.7.0.0/16"]
    sim = Simulation(document)
    sender, router = sim.network.host("a"), sim.network.host("c")
    sim.run_until(lambda: sim.loop.settled)
    sim.send_frame(sim.network.place(router), arp_frame(router, 1, sender.ip))
    sim.rates = {packet(sender, router, 80, ipv4_dst="10.200.3.4"): 1}
    sim.settle()
    for address in ("10.201.0.9", "10.7.0.1", "192.0.2.1"):
        fates = sim.fates(packet(sender, router, 80, ipv4_dst=address))
        assert [(fate.host, fate.chain) for fate in fates] == [(router, ("fw", "ids"))]
    # For a trace, an address is where it was heard, or else in the narrowest subnet.
    places = [sim.loop.network.switch_of(ip) for ip in (sender.ip, "10.201.0.9", "10.7.0.1", "192.0.2.1")]
    assert places == [1, 3, 5, None]


def test_a_host_can_leave_its_subnet_and_come_back():
    document = ring()
    document["nodes"][2]["subnets"] = ["10.0.0.0/24"]  # which also covers the other nodes' hosts
    sim = Simulation(document)
    web = sim.flow("a", "c", 80, 1)
    for dpid in (3, 5, 4, 3):
        sim.move_host(sim.network.host("c"), dpid)
        sim.settle()
        assert [(fate.chain, fate.switches[-1]) for fate in sim.fates(web)] == [(("fw", "ids"), dpid)]


def test_a_port_cannot_fill_the_tables_with_hosts(monkeypatch):
    monkeypatch.setattr(hosts, "MAX_PER_PORT", 20)
    sim = Simulation(ring())
    sim.settle()
    place, empty = sim.network.place(sim.network.host("a")), len(sim.network.switches[1].rules)
    for number in range(200):
        sim.send_frame(
            place, arp_frame(Host(f"02:01:00:00:00:{number:02x}", f"10.1.0.{number}"), 2, "10.0.0.9")
        )
    sim.settle()
    assert (
        len(sim.network.switches[1].rules) == empty + 4 * 20 + 1
    )  # admission, delivery, address and zone; the port's zone


def test_a_silent_link_is_caught_during_a_rollout_and_found_again(monkeypatch):
    sim = Simulation(ring())
    sim.settle()
    monkeypatch.setattr(discovery, "_PROBES_PER_TICK", 2)  # few to spare, as in a large network
    sim.loop.scheduler.spawn(iter([None] * 200_000))
    wires, end = sim.loop.network.topology.wires, min(sim.network.cables)
    sim.network.silent = {end}  # one direction is enough
    assert sim.run_until(lambda: end not in wires) < 3
    assert sim.loop.scheduler.has_tasks
    sim.run(10)
    assert end not in wires
    sim.network.silent = set()
    assert sim.run_until(lambda: end in wires) < 2


def test_a_link_stays_while_its_queue_drains_and_goes_if_only_chatter_arrives():
    sim = Simulation(ring())
    sim.settle()
    wires, end = sim.loop.network.topology.wires, min(sim.network.cables)
    dpid, port = sim.network.cables[end]
    arrivals, notes = sim.network.switches[dpid].arrivals, sim.loop.journal.counts["link"]
    sim.congested, arrivals[port] = {end}, 5000

    def receive(packets, every, seconds):
        for _ in range(round(seconds / every)):
            arrivals[port] += packets
            sim.run(every)

    receive(8, every=0.1, seconds=3)
    arrivals[port] -= 3000  # the traffic has moved away, and its labels' counters are gone
    receive(1, every=0.1, seconds=3)
    assert sim.loop.journal.counts["link"] == notes
    receive(1, every=0.5, seconds=3)
    assert end not in wires


def test_a_link_that_loses_its_probes_stays_for_as_long_as_it_carries_traffic():
    sim = Simulation(ring())
    sim.flow("a", "b", 9, 1)
    sim.settle()
    wires = sim.loop.network.topology.wires
    (end,) = (end for end, far in sim.network.cables.items() if sim.network.switches[far[0]].arrivals[far[1]])
    notes = sim.loop.journal.counts["link"]
    sim.congested = {end}
    sim.run(20)
    assert sim.loop.journal.counts["link"] == notes
    sim.network.silent = {end}
    assert sim.run_until(lambda: end not in wires) < 2
