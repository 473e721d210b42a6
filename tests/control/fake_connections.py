"""The two hosts' side of a TCP connection or a UDP exchange: what they send, and when they send it again."""

from collections import deque
from typing import NamedTuple

from tests.control.fake_network import Host, packet

FIN, SYN, RST, ACK, DATA = 0x01, 0x02, 0x04, 0x10, 0x18
CLIENT, SERVER = True, False
_RETRANSMIT = 1.0


class Turn(NamedTuple):
    """What one host sends at once, as each packet's TCP flags."""

    sender: bool
    flags: tuple


def _turn(sender, *flags):
    return Turn(sender, flags)


# Each way to end: the turns that must arrive, and those that are sent once afterwards.
CLOSES = {
    "client": ([_turn(CLIENT, FIN | ACK)], [_turn(SERVER, FIN | ACK), _turn(CLIENT, ACK)]),
    "server": ([_turn(SERVER, FIN | ACK), _turn(CLIENT, FIN | ACK)], [_turn(SERVER, ACK)]),
    "client, with data": ([_turn(CLIENT, DATA, FIN | ACK)], [_turn(SERVER, FIN | ACK), _turn(CLIENT, ACK)]),
    "client, then a reset": ([_turn(CLIENT, FIN | ACK, RST)], []),
    "client's reset": ([_turn(CLIENT, RST)], []),
    "server's reset": ([_turn(SERVER, RST)], []),
    "both give up": ([_turn(CLIENT, RST)], [_turn(SERVER, RST)]),
}


class Connection:
    """It works through exchanges. Each is a list of turns, and starts again if one of them is lost.

    An ``eager`` client sends its first data in one batch with the handshake's last packet.
    """

    def __init__(self, sim, client, server, protocol, ports, eager=False):
        self.client, self.server, self.protocol, self.ports = client, server, protocol, ports
        self.established = False
        self.closing = False  # a host has sent the packet that ends it
        self.ended = False
        self.size = 100  # of each packet
        self._sim = sim
        self._peer = None  # the client and its port as the server has seen them, which a NAT changes
        self._exchanges, self._position, self._attempt = deque(), 0, 0
        self._last_words = None  # once it has been told to close
        if protocol == "tcp":
            last = _turn(CLIENT, ACK, DATA) if eager else _turn(CLIENT, ACK)
            self._queue([_turn(CLIENT, SYN), _turn(SERVER, SYN | ACK)], [last])
        else:
            self.talk(CLIENT)

    def __repr__(self):
        return f"{self.protocol} {self.client.ip}:{self.ports[0]} > {self.server.ip}:{self.ports[1]}"

    @property
    def idle(self):
        return not self._exchanges

    @property
    def open(self):
        return self._last_words is None

    def talk(self, first):
        """Have one host send data, and the other answer."""
        if self.open:
            self._queue([_turn(first, DATA), _turn(not first, ACK)])

    def close(self, how="client"):
        if self.open:
            turns, self._last_words = CLOSES[how] if self.protocol == "tcp" else ([], [])
            self._queue(*([turn] for turn in turns))

    def abort(self):
        """Give up on whatever has not got through."""
        self._exchanges.clear()
        self._last_words = None
        self.close("both give up")

    def headers(self, sender, flags):
        more = {"tcp_flags": flags} if self.protocol == "tcp" else {}
        if sender == CLIENT:
            return packet(self.client, self.server, self.ports[1], self.ports[0], self.protocol, **more)
        return packet(self.server, *self._peer, self.ports[1], self.protocol, **more)

    def receive(self, sender, headers):
        fields = dict(headers)
        flags = fields.get("tcp_flags")
        if sender == CLIENT:
            peer = Host(fields["eth_src"], fields["ipv4_src"]), fields[f"{self.protocol}_src"]
            if flags is None or (flags == SYN and not self.established):
                self._peer = peer
            elif peer != self._peer and flags != RST:
                return
        turn = self._exchanges[0][self._position] if self._exchanges else None
        if turn and turn.sender == sender and flags in (None, turn.flags[-1]):
            self.established |= sender == SERVER if flags is None else not flags & SYN
            self._position += 1
            if self._position == len(self._exchanges[0]):
                self._exchanges.popleft()
                self._position = 0
            self._go_on()

    def _queue(self, *exchanges):
        was_idle = self.idle
        self._exchanges += exchanges
        if was_idle:
            self._position = 0
            self._go_on()

    def _go_on(self):
        self._attempt += 1
        self._sim.later(0, self._send, self._attempt, self._position)

    def _send(self, attempt, position):
        if attempt != self._attempt:
            return
        if self._exchanges:
            self._position = position
            self._sim.later(_RETRANSMIT, self._send, attempt, 0)
            self._say(self._exchanges[0][position])
        elif not self.open:
            for turn in self._last_words:
                self._say(turn)
            self.closing = self.ended = True

    def _say(self, turn):
        self.closing |= any(flags & RST or (flags & FIN and turn.sender == CLIENT) for flags in turn.flags)
        if turn.sender == CLIENT or self._peer:
            self._sim.send_together([self.headers(turn.sender, flags) for flags in turn.flags], self.size)
