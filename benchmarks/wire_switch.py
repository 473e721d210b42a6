"""A simulated switch that speaks OpenFlow 1.3 over TCP. It stores rules and invents counters."""

import socket
import struct
import time

from nsdp_ryu.rules.tables import PUNT, STEER
from nsdp_ryu.rules.values import COOKIE

HEADER = struct.Struct("!BBHI")
HELLO, ECHO, FEATURES, PACKET_IN, PORT_STATUS, PACKET_OUT = 0, 2, 5, 10, 12, 13
FLOW_MOD, GROUP_MOD, MULTIPART, BARRIER = 14, 15, 18, 20
FLOWS, AGGREGATE, PORT_COUNTERS, METER_FEATURES, PORTS = 1, 2, 4, 11, 13
IN_PORT, METADATA, ETH_DST, VLAN, IPV4_DST = 0, 2, 3, 6, 12


class WireSwitch:
    def __init__(self, dpid, address, ports):
        self.dpid, self.ports = dpid, ports
        self.cables = {}  # the far switch and port, by port
        self.flows = set()  # table, priority and match
        self.groups = set()
        self.entries = {}  # by tag and destination: the rule as sent, its bytes, and when they were counted
        self.rates = {}  # bytes per second, by tag and destination
        self.changed_at = 0.0  # when a group last changed
        self.socket = socket.create_connection(address)
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._buffer = b""
        self.send(HELLO)

    def send(self, kind, body=b"", xid=0):
        self.socket.sendall(HEADER.pack(4, kind, 8 + len(body), xid) + body)

    def packet_in(self, port, frame, tag=0):
        fields = struct.pack("!HBBI", 0x8000, IN_PORT << 1, 4, port)
        fields += struct.pack("!HBBQ", 0x8000, METADATA << 1, 8, tag)
        head = struct.pack("!IHBBQHH", 0xFFFFFFFF, len(frame), 1, PUNT, COOKIE, 1, 4 + len(fields))
        self.send(PACKET_IN, head + fields + b"\0\0" + frame)

    def port_down(self, port):
        del self.cables[port]
        self.send(PORT_STATUS, struct.pack("!B7x", 2) + _port(port, live=False))

    def labels_by_port(self):
        fields = [_fields(match) for table, _, match in self.flows if table == 0]
        return [f[IN_PORT] for f in fields if int.from_bytes(f.get(VLAN, b""), "big")]

    def read(self):
        data, at = self._buffer + self.socket.recv(1 << 18), 0
        while len(data) >= at + 8:
            _, kind, length, xid = HEADER.unpack_from(data, at)
            if len(data) < at + length:
                break
            self._take(kind, data[at + 8 : at + length], xid)
            at += length
        self._buffer = data[at:]

    def _take(self, kind, body, xid):
        if kind == FLOW_MOD:
            self._flow_mod(body)
        elif kind == GROUP_MOD:
            command, group = struct.unpack_from("!H2xI", body)
            (self.groups.discard if command == 2 else self.groups.add)(group)
            self.changed_at = time.monotonic() if command != 2 else self.changed_at
        elif kind == PACKET_OUT:
            length, port = struct.unpack_from("!8xH10xI", body)
            if port in self.cables:
                far, far_port = self.cables[port]
                far.packet_in(far_port, body[16 + length :])
        elif kind == MULTIPART:
            self.send(MULTIPART + 1, body[:2] + bytes(6) + self._statistics(body), xid)
        elif kind in (BARRIER, ECHO):
            self.send(kind + 1, body, xid)
        elif kind == FEATURES:
            self.send(FEATURES + 1, struct.pack("!QIBB2xII", self.dpid, 0, 254, 0, 0, 0), xid)

    def _flow_mod(self, body):
        table, command, priority, length = struct.unpack_from("!16xBB4xH18xH", body)
        match = body[44 : 40 + length]
        (self.flows.discard if command else self.flows.add)((table, priority, match))
        if table == STEER and match:
            fields = _fields(match)
            # A host's MAC address ends in its IP address, by which release 0.1 steers.
            key = int.from_bytes(fields[METADATA], "big"), (fields.get(ETH_DST) or fields[IPV4_DST])[-4:]
            if command:
                self.entries.pop(key, None)
            else:
                self.entries.setdefault(key, [None, 0.0, time.monotonic()])[0] = priority, body[40:]

    def _statistics(self, request):
        (kind,) = struct.unpack_from("!H", request)
        if kind == PORTS:
            return b"".join(map(_port, self.ports))
        if kind == PORT_COUNTERS:
            return b"".join(struct.pack("!I108x", port) for port in self.ports)
        if kind == METER_FEATURES:
            return struct.pack("!IIIBB2x", 65536, 2, 15, 1, 0)
        if kind == AGGREGATE:
            return struct.pack("!QQI4x", 0, 0, len(self.flows))
        rows, now = [], time.monotonic()
        for key, entry in self.entries.items() if kind == FLOWS and request[8] == STEER else ():
            (priority, rule), count, then = entry
            entry[1:] = count + self.rates.get(key, 0) * (now - then), now
            rows.append(
                struct.pack("!HB9xH10xQ8xQ", 48 + len(rule), STEER, priority, COOKIE, int(entry[1])) + rule
            )
        return b"".join(rows)


def _port(number, live=True):
    return struct.pack("!I28xII24x", number, 0, 4 if live else 1)


def _fields(match):
    fields = {}
    while match:
        fields[match[2] >> 1], match = match[4 : 4 + match[3]], match[4 + match[3] :]
    return fields
