"""Whoever speaks first, each packet enters a firewall at the right side, by the firewall's own counters."""

import socket
from contextlib import suppress
from typing import NamedTuple

import pytest

from tests.packets.connections import echo_server
from tests.packets.middleboxes import counted

pytestmark = pytest.mark.mininet

# Those of docs/vnfs.md.
RULES = [
    "ct state established,related accept",
    'iifname "vnf-in" tcp dport { 80, 443 } ct state new accept',
    'counter drop comment "refused"',
]


class Case(NamedTuple):
    """A service with a subnet and a firewall of its own, so that no test has spoken before another."""

    number: int
    one_switch: bool
    mode: str = "bridge"
    affinity: bool = True

    @property
    def name(self):
        return f"wall{self.number}"

    @property
    def subnet(self):
        return f"10.1.{self.number}.0/24"

    def __str__(self):
        place = "one switch" if self.one_switch else "two switches"
        return f"{self.mode}, {place}" + ("" if self.affinity else ", no affinity")


OUTSIDERS = [Case(1, False), Case(2, True), Case(3, False, "router"), Case(4, True, "router")]
OUTSIDERS += [Case(5, False, affinity=False)]
PEERS = [Case(11, False), Case(12, True), Case(13, False, "router"), Case(14, True, "router")]


def misdirected(case):
    """Return rules that count the packets which enter at the wrong side."""
    if case in OUTSIDERS:
        requests, replies = [f"ip saddr {case.subnet}"], [f"ip daddr {case.subnet}"]
    else:
        requests = ["tcp dport 80", "udp dport 53", "icmp type echo-request"]
        replies = ["tcp sport 80", "udp sport 53", "icmp type echo-reply"]
    return [
        'chain wrong { counter comment "misdirected"; }',
        *(f'iifname "vnf-out" {request} jump wrong' for request in requests),
        *(f'iifname "vnf-in" {reply} jump wrong' for reply in replies),
    ]


def document():
    others = ['iifname "vnf-in" udp dport 53 accept', 'iifname "vnf-in" icmp type echo-request accept']
    return {
        "nodes": [{"name": "a"}, {"name": "m", "capacity": 1000}, {"name": "z"}],
        "links": [{"from": "a", "to": "m"}, {"from": "m", "to": "z"}],
        "functions": {
            case.name: {"mode": case.mode, "rules": [*misdirected(case), *others, *RULES]}
            for case in OUTSIDERS + PEERS
        },
        "services": {
            case.name: {
                "chain": [case.name],
                "match": {"src": case.subnet},
                "symmetric": True,
                "affinity": case.affinity,
            }
            for case in OUTSIDERS + PEERS
        },
        "controller": {"driver": "netns", "idle_timeout": 600},
    }


@pytest.fixture(scope="module")
def lab(make_module_lab):
    return make_module_lab(document())


@pytest.fixture(scope="module")
def neighbour(lab):
    """A second host on a's switch."""
    return lab.network.add_host("a")


class End(NamedTuple):
    host: object
    address: str


def end_at(lab, host, address):
    assert lab.run(host, "ip", "address", "add", address, "dev", str(host.intf())).returncode == 0
    return End(host, address)


def pings(lab, source, target):
    return lab.run(source.host, "ping", "-c1", "-W0.3", "-I", source.address, target.address).returncode == 0


def connects(lab, source, target, timeout=10.0):
    with echo_server(lab, target.host, 80), suppress(socket.timeout):
        with lab.on(source.host):
            client = socket.create_connection((target.address, 80), timeout, (source.address, 0))
        with client:
            client.sendall(b"hello")
            client.shutdown(socket.SHUT_WR)
            return client.recv(5) == b"hello"
    return False


def asks(lab, source, target):
    """Tell whether a datagram is answered."""
    with lab.on(source.host):
        client = socket.socket(type=socket.SOCK_DGRAM)
    with lab.on(target.host):
        server = socket.socket(type=socket.SOCK_DGRAM)
    with client, server, suppress(socket.timeout):
        for one, address in ((client, (source.address, 0)), (server, (target.address, 53))):
            one.bind(address)
            one.settimeout(10)
        client.sendto(b"hello", (target.address, 53))
        server.sendto(*server.recvfrom(5))
        return client.recv(5) == b"hello"
    return False


@pytest.mark.parametrize("case", OUTSIDERS, ids=str)
def test_an_outsider_that_speaks_first_stays_out_and_the_office_gets_out(lab, neighbour, case):
    office = end_at(lab, lab.hosts["a"], f"10.1.{case.number}.1")
    outsider = end_at(lab, neighbour if case.one_switch else lab.hosts["z"], f"10.2.{case.number}.1")

    def judged():
        assert not pings(lab, outsider, office), "the outsider's ping got in"
        return [vnf for vnf in lab.vnfs(function=case.name) if counted(vnf, "refused")]

    (wall,) = lab.wait_until(judged, "the outsider's ping to reach the firewall")
    refused = counted(wall, "refused")
    assert not connects(lab, outsider, office, timeout=0.3)
    lab.wait_until(lambda: counted(wall, "refused") > refused, "the firewall to refuse the SYN")
    assert connects(lab, office, outsider) and asks(lab, office, outsider)
    assert not connects(lab, outsider, office, timeout=0.3)
    assert counted(wall, "misdirected") == 0


@pytest.mark.parametrize("case", PEERS, ids=str)
def test_where_the_match_fits_both_ways_whoever_opens_a_connection_is_its_client(lab, neighbour, case):
    one = end_at(lab, lab.hosts["a"], f"10.1.{case.number}.1")
    other = end_at(lab, neighbour if case.one_switch else lab.hosts["z"], f"10.1.{case.number}.2")
    for client, server in [(other, one), (one, other)] * 2:
        lab.wait_until(lambda: pings(lab, client, server), f"a ping from {client.address}", 10)  # noqa: B023
        assert connects(lab, client, server) and asks(lab, client, server)
    (wall,) = lab.vnfs(function=case.name)
    assert (counted(wall, "misdirected"), counted(wall, "refused")) == (0, 0)
    assert wall.counters().packets_out >= 4 * 10
