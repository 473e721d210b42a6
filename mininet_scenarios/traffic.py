"""A scenario's demands as real traffic: many paced flows each, at rates that count whole Ethernet frames.

One thread owns both ends of every flow, each a socket in its host's namespace.
"""

from __future__ import annotations

import contextlib
import itertools
import selectors
import socket
import struct
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

from mininet_scenarios.errors import LabError
from mininet_scenarios.flows import TCP, UDP, Flow, FlowChooser
from mininet_scenarios.round_trips import ECHO, REQUEST, Stamp, note_arrivals, receive
from solver.model import Demand
from solver.scenario.wording import printable

if TYPE_CHECKING:
    from mininet_scenarios.lab import Lab

_FULL_FRAME = 1514
_TCP_HEADERS = 66  # Ethernet, IP and TCP with time stamps; also the size of an acknowledgement
_HEADERS = {TCP: _TCP_HEADERS, UDP: 42}
_ETHERNET_HEADER, _IP_HEADERS = 14, 34
_HANDSHAKE = 74 + _TCP_HEADERS
_MOST_FLOWS, _FLOW_BUDGET = 256, 5000
_TICK = 0.005
_LONGEST_BACKLOG = 0.3  # seconds of traffic made up for after a stall
_MOST_FRAMES_A_TICK = 50
_TCP_INFO = struct.Struct("=120xQ8xI60xQ")  # bytes acknowledged, segments sent, bytes sent
_NO_STREAM = b"\xff" * 4


@dataclass(frozen=True)
class Totals:
    """The frame bytes of one demand so far, and the round trips that were timed."""

    sent: int = 0
    delivered: int = 0
    replied: int = 0  # what the target sent back, acknowledgements included
    offered: float = 0.0  # what its rates asked for
    echoes: int = 0
    echo_seconds: float = 0.0


class _Pace:
    """Decides when one direction of a demand may send its next frame."""

    def __init__(self, bytes_per_second: float = 0.0) -> None:
        self._rate = bytes_per_second
        self.frame = int(min(max(bytes_per_second / 20, 128), _FULL_FRAME))  # slow demands stay smooth
        self.credit = 0.0

    def frames_due(self, seconds: float) -> int:
        self.credit = min(self.credit + self._rate * seconds, self._rate * _LONGEST_BACKLOG + self.frame)
        count = max(0, min(int(self.credit // self.frame), _MOST_FRAMES_A_TICK))
        self.credit -= count * self.frame
        return count


class _Stream:
    """One demand: its flows' sockets, taken in turn."""

    def __init__(self, demand: Demand, number: int, flows: list[Flow]) -> None:
        self.demand, self.flows, self.number = demand, flows, number
        self.protocol = flows[0].protocol
        self.headers = _HEADERS.get(self.protocol, _IP_HEADERS)
        self.pace, self.reply_pace = _Pace(), _Pace()
        self.clients: list[socket.socket] = []
        self.servers: list[socket.socket] = []
        self.unopened: set[socket.socket] = set()
        self.udp_sink: socket.socket | None = None
        self.turns: Iterator[int] = itertools.cycle(range(len(flows)))
        self.reply_turns = itertools.count()
        self.datagrams = {"sent": 0, "delivered": 0, "replied": 0}
        self.stamp_due = False
        self.echoes, self.echo_seconds = 0, 0.0
        self._rate, self._since = 0.0, time.monotonic()
        self._offered = self._acknowledged = self._delivered = 0.0  # up to that time

    def set_rates(self, rate: float, reply_rate: float) -> None:
        """Go on at so many bytes a second."""
        now, acknowledged = time.monotonic(), _tcp_totals(self.clients)[0] if self.protocol == TCP else 0
        self._offered, self._delivered = self._offered_by(now), self._frames_of(acknowledged)
        self._rate, self._since, self._acknowledged = rate, now, acknowledged
        if self.protocol == TCP and reply_rate:
            # Each direction also carries the acknowledgements of the other.
            share = _TCP_HEADERS / _FULL_FRAME
            rate, reply_rate = max(rate - share * reply_rate, 0), max(reply_rate - share * rate, 0)
        credits = self.pace.credit, self.reply_pace.credit
        self.pace, self.reply_pace = _Pace(rate), _Pace(reply_rate)
        self.pace.credit, self.reply_pace.credit = credits

    def payload(self, flow: Flow) -> bytes:
        # A raw packet begins with SCTP's ports or ICMP's harmless echo reply, and ends with whose it is.
        start = struct.pack("!HH", flow.src_port, flow.dst_port) if self.protocol == 132 else b""
        end = self.number.to_bytes(4, "big")
        if self.stamp_due:
            self.stamp_due, end = False, Stamp(self.number).pack(REQUEST) + end
        return start.ljust(self.pace.frame - self.headers - len(end), b"\0") + end

    def totals(self) -> Totals:
        sent, delivered, replied = self.datagrams.values()
        if self.protocol == TCP:
            (acknowledged, sent), (_, replied) = _tcp_totals(self.clients), _tcp_totals(self.servers)
            delivered = int(self._frames_of(acknowledged))
        offered = self._offered_by(time.monotonic())
        return Totals(sent, delivered, replied, offered, self.echoes, self.echo_seconds)

    def _offered_by(self, now: float) -> float:
        return self._offered + self._rate * (now - self._since)

    def _frames_of(self, acknowledged: int) -> float:
        """Add the headers to TCP's payload, whose frames have had one size since the rate was set."""
        frame = self.pace.frame
        return self._delivered + (acknowledged - self._acknowledged) * frame / (frame - self.headers)


class Traffic:
    """Sends ``demands`` (by default the scenario's) for the length of a ``with`` block.

    ``skipped`` says which demands cannot be generated, and why.
    """

    def __init__(self, lab: Lab, demands: Sequence[Demand] | None = None, flows: int | None = None) -> None:
        self._lab = lab
        self._demands = [
            one for one in (lab.scenario.demands if demands is None else demands) if one.rate > 0
        ]
        self._flows = flows
        self._streams: list[_Stream] = []
        self._known: dict[tuple[str, str, str], _Stream | None] = {}  # None if it was skipped
        self._changing = threading.Lock()
        self._sinks: dict[tuple[int, str, int], socket.socket] = {}
        self._callers: dict[tuple[object, object], _Stream] = {}  # by the two ends of a TCP connection
        self._selector = selectors.DefaultSelector()
        self._sockets = contextlib.ExitStack()
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self.skipped: list[str] = []

    def __enter__(self) -> Traffic:
        self.set_rates(self._demands)
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopping.set()
        self._thread.join()
        self._selector.close()
        self._sockets.close()

    def set_rates(self, demands: Iterable[Demand]) -> list[str]:
        """Change the rates of running demands on their open flows, and start the others.

        Return what that adds to ``skipped``.
        """
        wanted = {(one.source, one.target, one.service): one for one in demands}
        scenario, already_skipped = self._lab.scenario, len(self.skipped)
        flows = self._flows or max(1, min(_MOST_FLOWS, _FLOW_BUDGET // max(len({*self._known, *wanted}), 1)))
        chooser = FlowChooser(scenario, self._lab.network)
        for key, demand in wanted.items():
            if key not in self._known:
                try:
                    self._known[key] = self._prepare(demand, chooser.choose(demand, flows))
                except (LabError, OSError) as error:
                    self._known[key] = None
                    self.skipped.append(printable(f"{key[2]} from {key[0]} to {key[1]}: {error}"))
        unit = scenario.flow_unit / 8
        with self._changing:
            for key, demand in wanted.items():
                if stream := self._known[key]:
                    reply_rate = demand.rate if demand.reply_rate is None else demand.reply_rate
                    symmetric = scenario.services[demand.service].symmetric
                    stream.demand = demand
                    stream.set_rates(demand.rate * unit, reply_rate * unit if symmetric else 0.0)
        return self.skipped[already_skipped:]

    def time_round_trips(self) -> None:
        """Have the next frame of each demand echoed. The totals count the echoes that come back."""
        for stream in self._streams:
            stream.stamp_due = True

    def totals(self) -> dict[Demand, Totals]:
        """Return what each demand has put on the wire, by the hosts' own count."""
        with self._changing:
            return {stream.demand: stream.totals() for stream in self._streams}

    def _prepare(self, demand: Demand, flows: list[Flow]) -> _Stream:
        stream = _Stream(demand, len(self._streams), flows)
        with self._lab.on(demand.target):
            sink = self._sink(flows[0])
        with self._lab.on(demand.source):
            stream.clients = [self._socket(flow, str(flow.src), flow.src_port) for flow in flows]
        if stream.protocol == TCP:
            stream.unopened = set(stream.clients)
            self._callers.update({(one.getsockname(), sink.getsockname()): stream for one in stream.clients})
        else:
            stream.udp_sink = sink if stream.protocol == UDP else None
            for client in stream.clients:
                self._watch(client, self._read_answer)
        self._streams.append(stream)
        return stream

    def _socket(self, flow: Flow, address: str, port: int) -> socket.socket:
        kind = {TCP: socket.SOCK_STREAM, UDP: socket.SOCK_DGRAM}.get(flow.protocol, socket.SOCK_RAW)
        made = self._sockets.enter_context(socket.socket(socket.AF_INET, kind, flow.protocol))
        made.setblocking(False)
        note_arrivals(made)
        made.setsockopt(socket.IPPROTO_IP, socket.IP_TOS, flow.dscp << 2)
        made.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)  # several demands may share the port
        if flow.protocol == TCP:
            made.setsockopt(TCP, socket.TCP_NODELAY, 1)
            # Closing resets the connection, so that nothing goes on being sent afterwards.
            made.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        made.bind((address, port))
        return made

    def _sink(self, flow: Flow) -> socket.socket:
        key = (flow.protocol, str(flow.dst), flow.dst_port if flow.protocol in _HEADERS else 0)
        if key not in self._sinks:
            sink = self._socket(flow, key[1], key[2])
            if flow.protocol == TCP:
                sink.listen(socket.SOMAXCONN)
            self._watch(sink, self._accept if flow.protocol == TCP else self._count_datagram)
            self._sinks[key] = sink
        return self._sinks[key]

    def _watch(self, watched: socket.socket, handle: Callable[[socket.socket], None]) -> None:
        self._selector.register(watched, selectors.EVENT_READ, handle)

    def _run(self) -> None:
        last = time.monotonic()
        while not self._stopping.wait(_TICK):
            for key, _ in self._selector.select(0):
                with contextlib.suppress(OSError):
                    key.data(key.fileobj)
            now = time.monotonic()
            for stream in self._streams:
                # A frame that a blocked or broken flow cannot take is not sent, and the totals show it.
                for _ in range(stream.pace.frames_due(now - last)):
                    with contextlib.suppress(OSError):
                        self._send(stream)
                for _ in range(stream.reply_pace.frames_due(now - last)):
                    with contextlib.suppress(OSError):
                        self._reply(stream)
            last = now

    def _send(self, stream: _Stream) -> None:
        turn = next(stream.turns)
        flow, client = stream.flows[turn], stream.clients[turn]
        target = (str(flow.dst), flow.dst_port)
        if stream.protocol != TCP:
            stream.datagrams["sent"] += stream.headers + client.sendto(stream.payload(flow), target)
        elif client in stream.unopened:
            # Opened at their turn: all at once would be a burst that is no part of the demand.
            stream.unopened.remove(client)
            stream.pace.credit -= _HANDSHAKE
            client.connect_ex(target)
            self._selector.register(client, selectors.EVENT_WRITE, partial(self._opened, stream, flow))
        else:
            client.send(stream.payload(flow))

    def _reply(self, stream: _Stream) -> None:
        turn, payload = next(stream.reply_turns), bytes(stream.reply_pace.frame - stream.headers)
        if stream.servers:
            stream.servers[turn % len(stream.servers)].send(payload)
        elif stream.udp_sink:
            caller = stream.clients[turn % len(stream.clients)].getsockname()
            stream.datagrams["replied"] += stream.headers + stream.udp_sink.sendto(payload, caller)

    def _opened(self, stream: _Stream, flow: Flow, client: socket.socket) -> None:
        self._selector.modify(client, selectors.EVENT_READ, self._read_answer)
        client.send(stream.payload(flow))

    def _accept(self, sink: socket.socket) -> None:
        while True:  # until it would block
            server, caller = sink.accept()
            self._sockets.enter_context(server).setblocking(False)
            self._watch(server, self._read_request)
            if stream := self._callers.get((caller, sink.getsockname())):
                stream.servers.append(server)

    def _read_request(self, server: socket.socket) -> None:
        data, stamp, _ = receive(server, REQUEST)
        if not data:
            self._selector.unregister(server)
        elif stamp:
            server.send(stamp.pack(ECHO))

    def _read_answer(self, client: socket.socket) -> None:
        data, stamp, _ = receive(client, ECHO)
        if not data and client.proto == TCP:
            self._selector.unregister(client)
        elif stamp and stamp.stream < len(self._streams):
            self._streams[stamp.stream].echoes += 1
            self._streams[stamp.stream].echo_seconds += stamp.seconds

    def _count_datagram(self, sink: socket.socket) -> None:
        unread = _HEADERS.get(sink.proto, _ETHERNET_HEADER)  # a raw socket reads the IP header too
        while True:  # until it would block
            data, stamp, sender = receive(sink, REQUEST)
            number = int.from_bytes(data[-4:], "big")
            if number < len(self._streams):
                self._streams[number].datagrams["delivered"] += unread + len(data)
            if stamp:
                sink.sendto(bytes(8) + stamp.pack(ECHO) + _NO_STREAM, sender)


def _tcp_totals(connections: Sequence[socket.socket]) -> tuple[int, int]:
    """Return the payload bytes acknowledged and the frame bytes sent, as the kernel counts them."""
    rows = [
        _TCP_INFO.unpack(one.getsockopt(TCP, socket.TCP_INFO, _TCP_INFO.size)) for one in list(connections)
    ]
    return sum(row[0] for row in rows), sum(segments * _TCP_HEADERS + sent for _, segments, sent in rows)
