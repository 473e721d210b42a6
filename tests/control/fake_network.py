"""Fake switches joined by cables, with hosts and VNFs."""

import socket
import struct
from ipaddress import ip_address
from itertools import count
from typing import NamedTuple

from nsdp_ryu.drivers.instruction import GATEWAY_MAC, ROUTER_SIDES
from nsdp_ryu.rules.values import CONTROLLER
from tests.control.fake_switch import FakeSwitch


class Host(NamedTuple):
    mac: str
    ip: str

    @property
    def ipv6(self):
        return f"fd00::{self.ip.rpartition('.')[2]}"


class Vnf(NamedTuple):
    function: str
    dpid: int
    in_port: int
    out_port: int
    mode: str = "tagged"
    address: str = None  # a NAT's

    def process(self, port, headers, label, memory):
        """Return the port that a frame comes back by, its headers, and the NAT's memory; or None."""
        assert bool(label) == (self.mode == "tagged"), f"{self} got a frame with label {label}"
        inside, fields = port == self.in_port, dict(headers)
        back = self.out_port if inside else self.in_port
        if self.mode != "router":
            return (back, headers, memory) if inside or self.mode == "bridge" else None
        if fields["eth_dst"] != ROUTER_SIDES[not inside].mac:
            return None
        fields.update(eth_src=ROUTER_SIDES[inside].mac, eth_dst=GATEWAY_MAC)
        source, target = ("udp_src", "udp_dst") if "udp_src" in fields else ("tcp_src", "tcp_dst")
        if self.address and inside:
            client = {"ipv4_dst": fields["ipv4_src"], target: fields[source]}
            port = next(p for p in count(fields[source]) if memory.get((self, p), client) == client)
            memory = {**memory, (self, port): client}
            fields.update({"ipv4_src": self.address, source: port})
        elif self.address:
            if (self, fields[target]) not in memory:
                return None
            fields.update(memory[self, fields[target]])
        return back, tuple(fields.items()), memory


class Fate(NamedTuple):
    """One way that a packet can end."""

    crossed: tuple  # the VNFs, in order
    host: Host = None  # that received it
    punt: tuple = None  # the dpid, port, table and metadata with which it went to the controller
    switches: tuple = ()
    headers: tuple = ()  # as they are at the end
    sides: tuple = ()  # "in" or "out": where it entered each VNF

    @property
    def chain(self):
        return tuple(vnf.function for vnf in self.crossed)

    def through(self, vnf, port):
        side = "in" if port == vnf.in_port else "out"
        return self._replace(crossed=(*self.crossed, vnf), sides=(*self.sides, side))


def packet(source, target, dst_port, src_port=40000, protocol="tcp", version=4, **more):
    """Return an IP packet's headers as a switch sees them, hashable."""
    headers = {
        "eth_type": {4: 0x0800, 6: 0x86DD}[version],
        "eth_src": source.mac,
        "eth_dst": target.mac,
        f"ipv{version}_src": source.ip if version == 4 else source.ipv6,
        f"ipv{version}_dst": target.ip if version == 4 else target.ipv6,
        "ip_proto": {"tcp": 6, "udp": 17}[protocol],
        "ip_dscp": 0,
        f"{protocol}_src": src_port,
        f"{protocol}_dst": dst_port,
    }
    return tuple({**headers, **more}.items())


def octets(mac):
    return bytes.fromhex(mac.replace(":", ""))


def ip_frame(headers, number):
    fields = dict(headers)
    ethernet = octets(fields["eth_dst"]) + octets(fields["eth_src"]) + struct.pack("!H", fields["eth_type"])
    if "ipv6_src" in fields:
        header = b"\x60" + bytes(7) + b"".join(ip_address(fields[f"ipv6_{e}"]).packed for e in ("src", "dst"))
    else:
        header = (
            b"\x45" + bytes(11) + b"".join(ip_address(fields[f"ipv4_{e}"]).packed for e in ("src", "dst"))
        )
    return ethernet + header + struct.pack("!QB", number, 1)


def arp_frame(host, operation, target_ip, to="ff:ff:ff:ff:ff:ff"):
    sender = octets(host.mac) + socket.inet_aton(host.ip)
    arp = struct.pack("!HHBBH", 1, 0x0800, 6, 4, operation) + sender + bytes(6) + socket.inet_aton(target_ip)
    return octets(to) + octets(host.mac) + b"\x08\x06" + arp


class FakeNetwork:
    """No two ports have the same number, unless ``first_ports`` is given.

    Then every switch has a host on port 1, and numbers its other ports from the entry for its dpid.
    """

    def __init__(self, scenario, first_ports=None):
        self.switches = {node.dpid: FakeSwitch(node.dpid) for node in scenario.nodes}
        self.dpids = {node.name: node.dpid for node in scenario.nodes}
        self.cables = {}  # both ends, each with the other
        self.silent = set()  # ends of cables that lose everything and say nothing
        self.hosts = {}  # by dpid and port
        self.vnfs = {}  # by id
        self.memory = {}  # of the NATs, and of the switches, which share one connection tracker
        shared = count(1)
        self._numbers = {dpid: count(first_ports[dpid]) if first_ports else shared for dpid in self.switches}
        self._first_hosts = {}  # by node
        for link in scenario.links:
            ends = self.dpids[link.source], self.dpids[link.target]
            if ends[0] < ends[1]:
                one, other = map(self.new_port, ends)
                self.cables[one], self.cables[other] = other, one
        for number, node in enumerate(scenario.nodes, 1):
            self._first_hosts[node.name] = self.add_host(node.name, f"10.0.0.{number}", first_ports and 1)

    def add_host(self, node, ip, port=None):
        host = Host(f"02:00:00:00:{socket.inet_aton(ip)[2:].hex(':')}", ip)
        self.hosts[self.new_port(self.dpids[node], port)] = host
        return host

    def new_port(self, dpid, port=None):
        port = port or next(self._numbers[dpid])
        self.switches[dpid].ports[port] = True
        return dpid, port

    def host(self, node):
        return self._first_hosts[node]

    def place(self, host):
        return next(place for place, other in self.hosts.items() if other == host)

    def live(self, place):
        return self.switches[place[0]].ports.get(place[1], False)

    def far_end(self, place):
        return self.cables.get(place) if self.live(place) and place not in self.silent else None

    def walk(self, headers, place, size=None, bucket=None):
        """Return the fates of a packet that comes in by a port. Being dropped is a fate too.

        With a ``size`` the packet is really sent, so it is counted and remembered.
        """
        fates, travelling = [], [(place, 0, self.memory, Fate((), headers=headers))]
        while travelling:
            (dpid, port), label, memory, fate = travelling.pop()
            assert len(fate.switches) + len(fate.crossed) < 100, f"a packet loops through {fate.switches}"
            switch = self.switches[dpid]
            fate = fate._replace(switches=(*fate.switches, dpid))
            for way in switch.forward(fate.headers, port, label, bucket, memory):
                if size is not None:
                    switch.charge(way, size)
                end, onward = self._leave(dpid, port, way.outputs, way.memory or memory, fate)
                if onward:
                    travelling.append((*onward, end))
                else:
                    fates.append(end)
                if size is not None:
                    self.memory = onward[2] if onward else way.memory or memory
        return fates

    def _leave(self, dpid, in_port, outputs, memory, fate):
        """Return a packet's fate so far, and its next port, label and memory if it goes on."""
        for position, output in enumerate(outputs, 1):
            out = dpid, output.port
            vnf = next((v for v in self.vnfs.values() if v.dpid == dpid and output.port in v[2:4]), None)
            if vnf and vnf.mode == "tap":
                assert not output.label
                fate = fate.through(vnf, output.port)
            elif position < len(outputs):
                assert not self.live(out), f"a packet was sent out of {out} and another port too"
            else:
                fate = fate._replace(headers=output.headers)
                if output.port == CONTROLLER:
                    return fate._replace(punt=(dpid, in_port, output.table, output.metadata)), None
                if self.far_end(out):
                    return fate, (self.cables[out], output.label, memory)
                if (
                    vnf
                    and self.live(out)
                    and (done := vnf.process(output.port, fate.headers, output.label, memory))
                ):
                    fate = fate.through(vnf, output.port)._replace(
                        switches=fate.switches[:-1], headers=done[1]
                    )
                    return fate, ((dpid, done[0]), output.label, done[2])
                return fate._replace(
                    host=self.hosts.get(out) if self.live(out) and not output.label else None
                ), None
        return fate, None
