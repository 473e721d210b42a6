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
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

from mininet_scenarios.errors import LabError
from mininet_scenarios.flows import TCP, UDP, Flow, FlowChooser
from mininet_scenarios.lab import Lab
from solver.model import Demand
from solver.scenario.wording import printable

_FULL_FRAME = 1514
_TCP_HEADERS = 66  # Ethernet, IP and TCP with time stamps; also the size of an acknowledgement
_HEADERS = {TCP: _TCP_HEADERS, UDP: 42}
_IP_HEADERS = 34
_HANDSHAKE = 74 + _TCP_HEADERS
_MOST_FLOWS, _FLOW_BUDGET = 256, 5000
_TICK = 0.005
_LONGEST_BACKLOG = 0.3  # seconds of traffic made up for after a stall
_MOST_FRAMES_A_TICK = 50
_TCP_INFO = struct.Struct("=120xQ8xI60xQ")  # bytes acknowledged, segments sent, bytes sent


@dataclass(frozen=True)
class Totals:
    """The frame bytes of one demand so far."""

    sent: int
    delivered: int
    replied: int  # what the target sent back, acknowledgements included


class _Pace:
    """Decides when one direction of a demand may send its next frame."""

    def __init__(self, bytes_per_second: float) -> None:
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

    def __init__(
        self, demand: Demand, number: int, flows: list[Flow], rate: float, reply_rate: float
    ) -> None:
        self.demand, self.flows, self.number = demand, flows, number
        self.protocol = flows[0].protocol
        self.headers = _HEADERS.get(self.protocol, _IP_HEADERS)
        if self.protocol == TCP and reply_rate:
            # Each direction also carries the acknowledgements of the other.
            share = _TCP_HEADERS / _FULL_FRAME
            rate, reply_rate = max(rate - share * reply_rate, 0), max(reply_rate - share * rate, 0)
        self.pace, self.reply_pace = _Pace(rate), _Pace(reply_rate)
        self.clients: list[socket.socket] = []
        self.servers: list[socket.socket] = []
        self.unopened: set[socket.socket] = set()
        self.udp_sink: socket.socket | None = None
        self.turns: Iterator[int] = itertools.cycle(range(len(flows)))
        self.reply_turns = itertools.count()
        self.datagrams = {"sent": 0, "delivered": 0, "replied": 0}

    def payload(self, flow: Flow) -> bytes:
        # A raw packet begins with SCTP's ports or ICMP's harmless echo reply, and ends with whose it is.
        start = struct.pack("!HH", flow.src_port, flow.dst_port) if self.protocol == 132 else b""
        return start.ljust(self.pace.frame - self.headers - 4, b"\0") + self.number.to_bytes(4, "big")

    def totals(self) -> Totals:
        if self.protocol != TCP:
            return Totals(**self.datagrams)
        (acknowledged, sent), (_, replied) = _tcp_totals(self.clients), _tcp_totals(self.servers)
        return Totals(sent, acknowledged * self.pace.frame // (self.pace.frame - self.headers), replied)


class Traffic:
    """Sends ``demands`` (by default the scenario's) for the length of a ``with`` block.

    ``skipped`` says which demands cannot be generated, and why.
    """

    def __init__(self, lab: Lab, demands: Sequence[Demand] | None = None, flows: int | None = None) -> None:
        self._lab = lab
        self._demands = [
            one for one in (lab.scenario.demands if demands is None else demands) if one.rate > 0
        ]
        self._flows = flows or max(1, min(_MOST_FLOWS, _FLOW_BUDGET // max(len(self._demands), 1)))
        self._streams: list[_Stream] = []
        self._sinks: dict[tuple[int, str, int], socket.socket] = {}
        self._callers: dict[tuple[object, object], _Stream] = {}  # by the two ends of a TCP connection
        self._selector = selectors.DefaultSelector()
        self._sockets = contextlib.ExitStack()
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self.skipped: list[str] = []

    def __enter__(self) -> Traffic:
        chooser = FlowChooser(self._lab.scenario, self._lab.network)
        for demand in self._demands:
            try:
                self._streams.append(self._prepare(demand, chooser.choose(demand, self._flows)))
            except (LabError, OSError) as error:
                self.skipped.append(
                    printable(f"{demand.service} from {demand.source} to {demand.target}: {error}")
                )
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopping.set()
        self._thread.join()
        self._selector.close()
        self._sockets.close()

    def totals(self) -> dict[Demand, Totals]:
        """Return what each demand has put on the wire, by the hosts' own count."""
        return {stream.demand: stream.totals() for stream in self._streams}

    def _prepare(self, demand: Demand, flows: list[Flow]) -> _Stream:
        scenario = self._lab.scenario
        reply_rate = demand.rate if demand.reply_rate is None else demand.reply_rate
        if not scenario.services[demand.service].symmetric:
            reply_rate = 0.0
        unit = scenario.flow_unit / 8
        stream = _Stream(demand, len(self._streams), flows, demand.rate * unit, reply_rate * unit)
        with self._lab.on(demand.target):
            sink = self._sink(flows[0])
        with self._lab.on(demand.source):
            stream.clients = [self._socket(flow, str(flow.src), flow.src_port) for flow in flows]
        if stream.protocol == TCP:
            stream.unopened = set(stream.clients)
            self._callers.update({(one.getsockname(), sink.getsockname()): stream for one in stream.clients})
        elif stream.protocol == UDP:
            stream.udp_sink = sink
        return stream

    def _socket(self, flow: Flow, address: str, port: int) -> socket.socket:
        kind = {TCP: socket.SOCK_STREAM, UDP: socket.SOCK_DGRAM}.get(flow.protocol, socket.SOCK_RAW)
        made = self._sockets.enter_context(socket.socket(socket.AF_INET, kind, flow.protocol))
        made.setblocking(False)
        made.setsockopt(socket.IPPROTO_IP, socket.IP_TOS, flow.dscp << 2)
        if port:  # several demands may have to share it
            made.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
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
            self._selector.register(
                client, selectors.EVENT_WRITE, partial(self._opened, stream.payload(flow))
            )
        else:
            client.send(stream.payload(flow))

    def _reply(self, stream: _Stream) -> None:
        turn, payload = next(stream.reply_turns), bytes(stream.reply_pace.frame - stream.headers)
        if stream.servers:
            stream.servers[turn % len(stream.servers)].send(payload)
        elif stream.udp_sink:
            caller = stream.clients[turn % len(stream.clients)].getsockname()
            stream.datagrams["replied"] += stream.headers + stream.udp_sink.sendto(payload, caller)

    def _opened(self, payload: bytes, client: socket.socket) -> None:
        self._selector.modify(client, selectors.EVENT_READ, self._discard)
        client.send(payload)

    def _accept(self, sink: socket.socket) -> None:
        while True:  # until it would block
            server, caller = sink.accept()
            self._sockets.enter_context(server).setblocking(False)
            self._watch(server, self._discard)
            if stream := self._callers.get((caller, sink.getsockname())):
                stream.servers.append(server)

    def _discard(self, connection: socket.socket) -> None:
        if not connection.recv(2**16):
            self._selector.unregister(connection)

    def _count_datagram(self, sink: socket.socket) -> None:
        while True:  # until it would block
            number = int.from_bytes(sink.recv(2**11)[-4:], "big")
            if number < len(self._streams):
                self._streams[number].datagrams["delivered"] += self._streams[number].pace.frame


def _tcp_totals(connections: Sequence[socket.socket]) -> tuple[int, int]:
    """Return the payload bytes acknowledged and the frame bytes sent, as the kernel counts them."""
    rows = [
        _TCP_INFO.unpack(one.getsockopt(TCP, socket.TCP_INFO, _TCP_INFO.size)) for one in list(connections)
    ]
    return sum(row[0] for row in rows), sum(segments * _TCP_HEADERS + sent for _, segments, sent in rows)
