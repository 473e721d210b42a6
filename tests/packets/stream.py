"""Numbered packets that record the functions they cross.

They are raw TCP segments, so that switches hash them by port, with no checksum, so that no host answers.
Each stamping VNF appends its digit to the window field, in base 4.
"""

import itertools
import socket
import struct
import threading
import time

DIGITS = {"fw": 1, "ids": 2, "nat": 3}
FRAME_BYTES = 125  # so that 100 packets a second are 100 kb/s
_MARK = 0x5A5A
_SEGMENT = struct.Struct("!HHIIBBHHH")
_LONGEST_RUN = 280.0
_identities = itertools.count(1)


def stamping(function, *rules):
    """Return a function's definition: the user's rules, then rules that stamp numbered packets."""
    stamp = "tcp urgptr {} tcp window {} tcp window set {} accept"
    stamps = [stamp.format(_MARK, trail, trail * 4 + DIGITS[function]) for trail in range(64)]
    return {"kind": "firewall", "rules": [*rules, *stamps]}


def functions_in(trail):
    names = {digit: name for name, digit in DIGITS.items()}
    return (*functions_in(trail // 4), names[trail % 4]) if trail else ()


class Stream:
    """Sends ``per_second`` packets, which may be changed on the way, for the length of a ``with`` block.

    ``address`` is the one to send to, of either IP version, if not the target's own.
    ``size`` is that of a frame.
    """

    def __init__(
        self, lab, source, target, port=80, per_second=100, reply=False, address=None, size=FRAME_BYTES
    ):
        self.per_second = per_second
        self.sent = []  # when, by number
        self.arrivals = []  # number, time and functions crossed
        self._lab, self._port, self._reply = lab, port, reply
        self._target, self._identity = address or lab.address(target), next(_identities)
        ipv6 = ":" in self._target
        family = socket.AF_INET6 if ipv6 else socket.AF_INET
        self._segment_bytes = size - (54 if ipv6 else 34)
        self._header_bytes = 0 if ipv6 else 20  # only a raw IPv4 socket hands over the IP header
        with lab.on(source):
            self._sender = socket.socket(family, socket.SOCK_RAW, socket.IPPROTO_TCP)
        self._open, self._family, self._receivers = True, family, []
        self._threads = [threading.Thread(target=self._send, daemon=True)]
        self.receive_at(target)

    def receive_at(self, host):
        """Count what arrives at a host. Call it before the ``with`` block."""
        with self._lab.on(host):
            receiver = socket.socket(self._family, socket.SOCK_RAW, socket.IPPROTO_TCP)
        receiver.setsockopt(socket.SOL_SOCKET, 33, 1 << 24)  # SO_RCVBUFFORCE
        receiver.settimeout(0.05)
        self._receivers.append(receiver)
        self._threads.append(threading.Thread(target=self._receive, args=(receiver,), daemon=True))

    def __enter__(self):
        for thread in self._threads:
            thread.start()
        return self

    def __exit__(self, *_):
        self._open = False
        for thread in self._threads:
            thread.join()
        for one in (self._sender, *self._receivers):
            one.close()

    @property
    def chains(self):
        return {chain for _, _, chain in list(self.arrivals)}

    def lost(self, start=0, end=None):
        arrived = {number for number, _, _ in list(self.arrivals)}
        return [
            number for number in range(start, len(self.sent) if end is None else end) if number not in arrived
        ]

    def flows_again(self, count=30):
        """Wait until ``count`` packets in a row, sent from now on, arrive. Return the first's number."""
        start = len(self.sent)

        def run():
            numbers = sorted(number for number, _, _ in list(self.arrivals) if number >= start)
            return len(numbers) >= count and numbers[-1] - numbers[-count] == count - 1 and [numbers[-count]]

        return self._lab.wait_until(run, "packets to arrive")[0]

    def assert_lossless(self, *chains, since=0):
        """Every packet sent so far arrived once, through one of the chains."""
        end = len(self.sent)
        self.flows_again()
        assert self.lost(since, end) == []
        self.assert_on_chain(*chains)

    def assert_on_chain(self, *chains):
        numbers = [number for number, _, _ in list(self.arrivals)]
        assert len(numbers) == len(set(numbers)), "a packet arrived twice"
        assert self.chains == {tuple(chain.split()) for chain in chains}

    def _send(self):
        due = started = time.monotonic()
        while self._open and due < started + _LONGEST_RUN:
            time.sleep(max(0.0, due - time.monotonic()))
            due += 1 / (self.per_second or 100)
            if self.per_second:
                number = len(self.sent)
                ports = 20000 + number % 4096, self._port
                ports = ports[::-1] if self._reply else ports
                segment = _SEGMENT.pack(*ports, number, self._identity, 0x50, 0x10, 0, 0, _MARK)
                self.sent.append(time.monotonic())
                self._sender.sendto(segment.ljust(self._segment_bytes, b"\0"), (self._target, 0))

    def _receive(self, receiver):
        while self._open:
            try:
                data = receiver.recv(2048)
            except socket.timeout:
                continue
            _, _, number, identity, _, _, trail, _, mark = _SEGMENT.unpack_from(data, self._header_bytes)
            if (identity, mark) == (self._identity, _MARK):
                self.arrivals.append((number, time.monotonic(), functions_in(trail)))
