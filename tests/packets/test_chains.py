"""Packets cross their whole chain, in order."""

import os
import socket

import pytest

from tests.packets.connections import echo, echo_server
from tests.packets.stream import Stream, stamping

pytestmark = pytest.mark.mininet

# a - b - z, with a spur from b to x. The only way through nat is out along the spur and back.
SCENARIO = {
    "nodes": [
        {"name": "a", "capacity": 50},
        {"name": "b", "capacity": 50},
        {"name": "x", "capacity": 50},
        "z",
    ],
    "link_defaults": {"capacity": 20},
    "links": [{"from": u, "to": v} for u, v in ["ab", "bz", "bx"]],
    "functions": {
        "fw": {**stamping("fw", "tcp dport 8023 counter drop", "udp dport 5353 drop"), "nodes": ["b"]},
        "ids": {**stamping("ids"), "nodes": ["b"]},
        "nat": {**stamping("nat"), "nodes": ["x"]},
    },
    "services": {
        "web": {"chain": ["fw", "ids"], "match": {"protocol": "tcp", "dst_port": "8000-8100"}},
        "spur": {"chain": ["ids", "nat", "fw"], "match": {"protocol": "tcp", "dst_port": 81}},
        "twice": {"chain": ["fw", "fw"], "match": {"protocol": "tcp", "dst_port": 82}},
        "empty": {"chain": [], "match": {"protocol": "tcp", "dst_port": 83}},
        "dns": {"chain": ["fw"], "match": {"protocol": "udp", "dst_port": "5300-5399"}},
    },
    "controller": {"driver": "netns"},
}


@pytest.fixture(scope="module")
def lab(make_module_lab):
    return make_module_lab(SCENARIO)


@pytest.mark.parametrize(
    ("source", "target", "port", "chain"),
    [
        ("a", "z", 8000, "fw ids"),
        ("z", "a", 8100, "fw ids"),
        ("a", "z", 8101, ""),
        ("a", "z", 81, "ids nat fw"),
        ("a", "z", 82, "fw fw"),
        ("a", "z", 83, ""),
    ],
)
def test_every_packet_crosses_its_chain_from_the_first(lab, source, target, port, chain):
    with Stream(lab, source, target, port) as stream:
        stream.flows_again()
        stream.assert_lossless(chain)


@pytest.mark.parametrize(("port", "chain"), [(8000, "fw ids"), (9, "")])
def test_source_and_destination_on_one_switch(lab, port, chain):
    with Stream(lab, "a", lab.network.add_host("a"), port) as stream:
        stream.flows_again()
        stream.assert_lossless(chain)


def test_a_route_turns_back_through_its_ingress_port(lab):
    # x, b (ids), back to x (nat), back to b (fw), a: the link from x to b is crossed three times.
    with Stream(lab, "x", "a", 81) as stream:
        stream.flows_again()
        stream.assert_lossless("ids nat fw")


def test_the_firewall_blocks_what_it_is_told_to(lab):
    with echo_server(lab, "z", 8022), echo_server(lab, "z", 8023):
        assert echo(lab, "a", "z", 8022) == b"hello"
        with pytest.raises(socket.timeout):
            echo(lab, "a", "z", 8023, timeout=1.5)
    (firewall,) = lab.vnfs(function="fw")
    assert "dport 8023 counter packets 0 " not in firewall.run("nft", "list", "ruleset")


def test_full_size_tcp_works_at_mtu_1500(lab):
    data = os.urandom(1_000_000)
    with echo_server(lab, "z", 81):
        assert echo(lab, "a", "z", 81) == b"hello"
        (nat,) = lab.vnfs(function="nat")
        before = nat.counters()
        assert echo(lab, "a", "z", 81, data, timeout=30) == data
    assert (nat.counters() - before).bytes_out > len(data)
    assert lab.run("a", "ping", "-c1", "-W5", "-Mdo", "-s1472", lab.address("z")).returncode == 0


def test_fragments_do_not_slip_past_the_chain(lab):
    with lab.on("a"):
        sender = socket.socket(type=socket.SOCK_DGRAM)
    with lab.on("z"):
        allowed, blocked = socket.socket(type=socket.SOCK_DGRAM), socket.socket(type=socket.SOCK_DGRAM)
    with sender, allowed, blocked:
        allowed.bind(("", 5300))
        blocked.bind(("", 5353))
        allowed.settimeout(10)
        sender.sendto(b"small", (lab.address("z"), 5300))
        assert allowed.recv(9000) == b"small"
        (firewall,) = lab.vnfs(function="fw")
        before = firewall.counters()
        for port in (5353, 5300):
            sender.sendto(bytes(4000), (lab.address("z"), port))
        assert allowed.recv(9000) == bytes(4000)
        assert (firewall.counters() - before).bytes_in > 8000
        blocked.setblocking(False)
        with pytest.raises(BlockingIOError):
            blocked.recv(9000)


def test_ipv6_is_dropped(lab):
    assert lab.ping("a", "z")
    with lab.on("z"):
        tap = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, socket.htons(0x86DD))
    with lab.on("a"), socket.socket(socket.AF_PACKET, socket.SOCK_RAW) as sender:
        macs = bytes.fromhex((lab.hosts["z"].MAC() + lab.hosts["a"].MAC()).replace(":", ""))
        sender.sendto(macs + b"\x86\xdd\x60" + bytes(60), (str(lab.hosts["a"].intf()), 0))
    assert lab.ping("a", "z")
    with tap, pytest.raises(BlockingIOError):
        tap.recv(2048, socket.MSG_DONTWAIT)
