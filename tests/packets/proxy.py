"""An OpenFlow 1.3 proxy that makes Open vSwitch behave like a lesser switch.

A quirk has two methods. ``refuses`` sees what the controller sends, and returns the type and code of the
error that the switch is to give in place of acting on it. ``edits`` changes what the switch sends.
The layouts are those of the specification, so none of the controller's code is involved.
"""

import re
import socket
import struct
import threading
from collections import Counter
from contextlib import contextmanager, suppress

from nsdp_ryu.drivers.programs import run_program

HEADER = struct.Struct("!BBHI")
ERROR, FEATURES_REPLY, PACKET_IN, PORT_STATUS, FLOW_MOD, GROUP_MOD = 1, 6, 10, 12, 14, 15
REQUEST, REPLY = 18, 19  # multipart
FLOWS, AGGREGATE, PORTS = 1, 2, 13
METADATA, PORT_FIELDS = 2, range(13, 19)
NICIRA_ACTION = re.compile(rb"\xff\xff..\x00\x00\x23\x20", re.DOTALL)
ALL_ONES = b"\xff" * 8


class Quirk:
    def refuses(self, kind, body):
        return None

    def edits(self, kind, body):
        pass


class NeverLive(Quirk):
    def edits(self, kind, body):
        if kind == PORT_STATUS or (kind, _word(body)) == (REPLY, PORTS):
            for port in range(8, len(body), 64):
                body[port + 39] &= ~4


class NoMaskedPorts(Quirk):
    def refuses(self, kind, body):
        masked = kind == FLOW_MOD and any(f in PORT_FIELDS and mask for f, mask, _ in _fields(body, 40))
        return (4, 8) if masked else None


class FourTables(Quirk):
    def __init__(self, admits_it):
        self.admits_it = admits_it

    def refuses(self, kind, body):
        if kind != FLOW_MOD:
            return None
        if body[16] >= 4:
            return 5, 2
        at = 40 + _padded(_word(body, 42))
        while at < len(body):
            if _word(body, at) == 1 and body[at + 4] >= 4:
                return 3, 2
            at += _word(body, at + 2)

    def edits(self, kind, body):
        if kind == FEATURES_REPLY and self.admits_it:
            body[12] = 4


class FullClassifier(Quirk):
    def refuses(self, kind, body):
        return (5, 1) if kind == FLOW_MOD and body[16] == 2 else None


class NoCookies(Quirk):
    def edits(self, kind, body):
        if kind == PACKET_IN:
            body[8:16] = ALL_ONES


class NoMetadata(Quirk):
    def edits(self, kind, body):
        if kind == PACKET_IN:
            kept = b"".join(whole for field, _, whole in _fields(body, 16) if field != METADATA)
            match = struct.pack("!HH", 1, 4 + len(kept)) + kept
            body[16 : 16 + _padded(_word(body, 18))] = match.ljust(_padded(len(match)), b"\0")


class NoByteCounters(Quirk):
    def __init__(self, nor_packets=False):
        self.nor_packets = nor_packets

    def edits(self, kind, body):
        at = 8 if (kind, _word(body)) == (REPLY, FLOWS) else len(body)
        while at < len(body):
            body[at + 40 : at + 48] = ALL_ONES
            if self.nor_packets:
                body[at + 32 : at + 40] = ALL_ONES
            at += _word(body, at)


class NoSelectGroups(Quirk):
    def refuses(self, kind, body):
        return (6, 10) if kind == GROUP_MOD and body[2] == 1 else None


class NoTracker(Quirk):
    """It knows none of Open vSwitch's own actions and fields."""

    def refuses(self, kind, body):
        if kind in (FLOW_MOD, GROUP_MOD) and NICIRA_ACTION.search(body):
            return 2, 2
        foreign = kind == FLOW_MOD and any(field is None for field, _, _ in _fields(body, 40))
        return (4, 6) if foreign else None


class NoAggregates(Quirk):
    def refuses(self, kind, body):
        return (1, 2) if (kind, _word(body)) == (REQUEST, AGGREGATE) else None


class Proxy:
    """Listens on loopback, and joins each connection to the lab's controller."""

    def __init__(self, quirks):
        self.quirks = list(quirks)
        self.from_switch = Counter()  # messages, by kind
        self.refusals = 0
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port = self._listener.getsockname()[1]
        self._pairs = []
        self._frozen = set()
        self._lock = threading.Lock()  # two threads write to the controller
        threading.Thread(target=self._accept, daemon=True).start()

    def strand(self):
        """Cut the switch off, and leave the controller's end open and silent, as a power cut would."""
        for switch, controller in self._pairs:
            self._frozen.add(controller)
            _shut(switch)

    def close(self):
        for one in (self._listener, *(end for pair in self._pairs for end in pair)):
            _shut(one)
            one.close()

    def _accept(self):
        with suppress(OSError):
            while True:
                switch = self._listener.accept()[0]
                try:
                    controller = socket.create_connection(("127.0.0.1", 6653))
                except OSError:
                    switch.close()
                    continue
                self._pairs.append((switch, controller))
                for relay, source in ((self._up, switch), (self._down, controller)):
                    source.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    arguments = relay, source, switch, controller
                    threading.Thread(target=self._pump, args=arguments, daemon=True).start()

    def _pump(self, relay, source, switch, controller):
        with suppress(OSError), source.makefile("rb") as stream:
            while len(header := stream.read(8)) == 8:
                relay(header, bytearray(stream.read(HEADER.unpack(header)[2] - 8)), switch, controller)
        if controller not in self._frozen:
            _shut(switch)
            _shut(controller)

    def _up(self, header, body, _, controller):
        version, kind, _, xid = HEADER.unpack(header)
        self.from_switch[kind] += 1
        for quirk in self.quirks:
            quirk.edits(kind, body)
        with self._lock:
            controller.sendall(HEADER.pack(version, kind, 8 + len(body), xid) + body)

    def _down(self, header, body, switch, controller):
        _, kind, _, xid = HEADER.unpack(header)
        error = next(filter(None, (quirk.refuses(kind, body) for quirk in self.quirks)), None)
        if error is None:
            switch.sendall(header + body)
            return
        self.refusals += 1
        answer = struct.pack("!HH", *error) + (header + body)[:64]
        with self._lock:
            controller.sendall(HEADER.pack(4, ERROR, 8 + len(answer), xid) + answer)


@contextmanager
def behind_proxy(lab, node, *quirks):
    """Put a node's switch, emptied, behind a proxy for the length of a block."""
    proxy, bridge = Proxy(quirks), lab.switches[node].name
    _reconnect(lab, bridge, proxy.port)
    try:
        yield proxy
    finally:
        _reconnect(lab, bridge, 6653)
        proxy.close()


def _reconnect(lab, bridge, port):
    run_program(["ovs-vsctl", "del-controller", bridge])
    for command in ("del-flows", "del-groups", "del-meters"):
        run_program(["ovs-ofctl", "-OOpenFlow13", command, bridge])
    # A new switch has no cached flows. And when one of them overlaps a later one, the userspace datapath of
    # Open vSwitch 3.1.0 may update the wrong one, which leaves the first dropping its packets.
    run_program(["ovs-appctl", "revalidator/purge"])
    target = f"tcp:127.0.0.1:{port}"
    backoff = ["--", "set", "Controller", bridge, "max_backoff=1000"]
    run_program(["ovs-vsctl", "set-controller", bridge, target])
    run_program(["ovs-vsctl", *backoff])


def _shut(end):
    with suppress(OSError):
        end.shutdown(socket.SHUT_RDWR)


def _word(body, at=0):
    return int.from_bytes(body[at : at + 2], "big")


def _padded(length):
    return (length + 7) // 8 * 8


def _fields(body, match):
    """Yield the number of each field of a match, whether it is masked, and its bytes."""
    at, end = match + 4, match + _word(body, match + 2)
    while at < end:
        number = body[at + 2] >> 1 if _word(body, at) == 0x8000 else None
        yield number, body[at + 2] & 1, bytes(body[at : at + 4 + body[at + 3]])
        at += 4 + body[at + 3]
