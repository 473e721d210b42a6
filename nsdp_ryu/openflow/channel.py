"""A connection to a switch, on which answers find the questions that they belong to."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any

from nsdp_ryu.framework import hub
from nsdp_ryu.openflow.encode import barrier_message

Listener = Callable[[Any], None]  # gets the answers to one message, errors included
Request = tuple[Any, Listener]


class Channel:
    def __init__(self, datapath: Any) -> None:
        self.datapath = datapath
        self._listeners: dict[int, Listener] = {}
        # The framework's own queue is short and blocks; a slow switch must not hold up the others.
        self._outgoing = hub.Queue()
        hub.spawn(self._send_loop)

    def close(self) -> None:
        self._outgoing.put(None)
        hub.spawn(self.datapath.close)

    def forget_questions(self) -> None:
        self._listeners.clear()

    def deliver(self, message: Any) -> bool:
        """Hand an answer to its listener, and tell whether it has one."""
        listener = self._listeners.get(message.xid)
        if listener:
            listener(message)
        return listener is not None

    def ask(self, requests: list[Request], done: Callable[[], None]) -> None:
        """Send messages and a barrier, and call ``done`` when the switch has dealt with them all."""
        xids: list[int] = []

        def finish(_: Any) -> None:
            for xid in xids:
                self._listeners.pop(xid, None)
            done()

        requests = [*requests, (barrier_message(), finish)]
        for message, listener in requests:
            xids.append(self.datapath.set_xid(message))
            self._listeners[message.xid] = listener
        self.send(message for message, _ in requests)

    def send(self, messages: Iterable[Any]) -> None:
        data = bytearray()
        for message in messages:
            if message.xid is None:
                self.datapath.set_xid(message)
            message.serialize()
            data += message.buf
        self._outgoing.put(data)

    def _send_loop(self) -> None:
        while (data := self._outgoing.get()) is not None:
            self.datapath.send(data)
