"""Fake switches joined by cables, with hosts and VNFs."""

import socket
import struct
from ipaddress import ip_address
from itertools import count
from typing import NamedTuple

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


class Fate(NamedTuple):
    """One way that a packet can end."""

    crossed: tuple  # the VNFs, in order
    host: Host = None  # that received it
    punt: tuple = None  # the dpid, port, table and metadata with which it went to the controller
    switches: tuple = ()

    @property
    def chain(self):
        return tuple(vnf.function for vnf in self.crossed)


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
    def __init__(self, scenario):
        self.switches = {node.dpid: FakeSwitch(node.dpid) for node in scenario.nodes}
        self.dpids = {node.name: node.dpid for node in scenario.nodes}
        self.cables = {}  # both ends, each with the other
        self.silent = set()  # ends of cables that lose everything and say nothing
        self.hosts = {}  # by dpid and port
        self.vnfs = {}  # by id
        self._ports = count(1)
        for link in scenario.links:
            ends = self.dpids[link.source], self.dpids[link.target]
            if ends[0] < ends[1]:
                one, other = map(self.new_port, ends)
                self.cables[one], self.cables[other] = other, one
        for dpid in self.switches:
            self.hosts[self.new_port(dpid)] = Host(f"02:00:00:00:00:{dpid:02x}", f"10.0.0.{dpid}")

    def new_port(self, dpid):
        port = next(self._ports)
        self.switches[dpid].ports[port] = True
        return dpid, port

    def host(self, node):
        return next(host for host in self.hosts.values() if host.ip == f"10.0.0.{self.dpids[node]}")

    def place(self, host):
        return next(place for place, other in self.hosts.items() if other == host)

    def live(self, place):
        return self.switches[place[0]].ports.get(place[1], False)

    def far_end(self, place):
        return self.cables.get(place) if self.live(place) and place not in self.silent else None

    def walk(self, headers, place, label=0, size=0, bucket=None, crossed=(), switches=()):
        """Return the fates of a packet that comes in by a port. Being dropped is a fate too."""
        assert len(switches) < 100, f"a packet loops through {switches}"
        dpid, port = place
        switches = (*switches, dpid)
        outputs = self.switches[dpid].forward(headers, port, label, size, bucket)
        fates = [] if outputs else [Fate(crossed)]
        for output in outputs:
            out = dpid, output.port
            vnf = next((v for v in self.vnfs.values() if (v.dpid, v.in_port) == out), None)
            if output.port == CONTROLLER:
                fates.append(Fate(crossed, punt=(dpid, port, output.table, output.metadata)))
            elif vnf and self.live(out):
                back = dpid, vnf.out_port
                fates += self.walk(headers, back, output.label, 0, bucket, (*crossed, vnf), switches[:-1])
            elif self.far_end(out):
                fates += self.walk(headers, self.cables[out], output.label, size, bucket, crossed, switches)
            else:
                host = self.hosts.get(out) if self.live(out) and not output.label else None
                fates.append(Fate(crossed, host, switches=switches))
        return fates
