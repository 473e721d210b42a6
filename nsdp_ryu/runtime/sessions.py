"""Keeps one session for each dpid.

A second connection with the same dpid is either the same switch, whose old connection is dead without our
knowing, or another switch that was given the same dpid. So the first is asked whether it is still there. If
it answers it stays in charge, and the second waits, unused, until the first goes.
"""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any

from nsdp_ryu.control import events
from nsdp_ryu.framework import ofp, parser
from nsdp_ryu.openflow.channel import Channel
from nsdp_ryu.openflow.session import Session

_PATIENCE = 2.0  # seconds of silence after which the first connection counts as dead


class Sessions:
    def __init__(self, emit: Callable[[events.Event], None]) -> None:
        self._emit = emit
        self._sessions: dict[int, Session] = {}
        self._waiting: dict[int, list[Channel]] = {}
        self._deadlines: dict[int, float] = {}  # for the sessions that have been asked

    def get(self, dpid: int) -> Session | None:
        """Return a switch's session, once the control loop knows of it."""
        session = self._sessions.get(dpid)
        return session if session and session.introduced else None

    def connected(self, datapath: Any) -> None:
        self._waiting.setdefault(datapath.id, []).append(Channel(datapath))
        self._decide(datapath.id)

    def disconnected(self, datapath: Any) -> None:
        channel = self._channel(datapath)
        if channel and channel in self._waiting.get(datapath.id, ()):
            self._waiting[datapath.id].remove(channel)
            channel.close()
            self._decide(datapath.id)
        elif channel:
            self.drop(datapath.id)

    def received(self, message: Any) -> None:
        dpid = message.datapath.id
        session = self._sessions.get(dpid)
        if session and session.channel.datapath is message.datapath:
            if dpid in self._deadlines:  # it is busy, and not gone
                self._deadlines[dpid] = time.monotonic() + _PATIENCE
            session.receive(message)
        elif channel := self._channel(message.datapath):
            channel.deliver(message)

    def drop(self, dpid: int) -> None:
        session = self._sessions.pop(dpid)
        session.channel.close()
        try:
            if session.introduced:
                self._emit(events.SwitchLost(dpid))
        finally:
            self._decide(dpid)

    def drop_silent(self) -> None:
        for dpid in [dpid for dpid, deadline in self._deadlines.items() if time.monotonic() > deadline]:
            self.drop(dpid)

    def resynchronise(self) -> None:
        for dpid, session in self._sessions.items():
            session.resynchronise()
            if dpid in self._waiting:
                self._decide(dpid)

    def _channel(self, datapath: Any) -> Channel | None:
        return next((one for one in self._channels(datapath.id) if one.datapath is datapath), None)

    def _channels(self, dpid: int) -> list[Channel]:
        session = self._sessions.get(dpid)
        return [*([session.channel] if session else []), *self._waiting.get(dpid, ())]

    def _decide(self, dpid: int) -> None:
        self._deadlines.pop(dpid, None)
        if dpid not in self._sessions and self._waiting.get(dpid):
            self._sessions[dpid] = Session(self._waiting[dpid].pop(0), self._emit)
        if self._waiting.get(dpid):
            self._deadlines[dpid] = time.monotonic() + _PATIENCE
            self._ask_who(dpid)
        else:
            self._waiting.pop(dpid, None)
            self._emit(events.DpidShared(dpid, ()))

    def _ask_who(self, dpid: int) -> None:
        """Ask every connection for its switch's name, which is that of the local port."""
        channels = self._channels(dpid)
        names: dict[Channel, str] = {}
        answered: set[Channel] = set()

        def ask(channel: Channel) -> None:
            def listen(message: Any) -> None:
                for port in getattr(message, "body", ()):
                    if port.port_no == ofp.OFPP_LOCAL:
                        names[channel] = port.name.decode(errors="replace")

            channel.ask([(parser.OFPPortDescStatsRequest(channel.datapath), listen)], lambda: done(channel))

        def done(channel: Channel) -> None:
            answered.add(channel)
            if channels == self._channels(dpid) and channels[0] in answered:
                self._deadlines.pop(dpid, None)
                peers = [_peer(one, names.get(one)) for one in channels if one in answered]
                self._emit(events.DpidShared(dpid, peers if peers[1:] else ()))

        for channel in channels:
            ask(channel)


def _peer(channel: Channel, name: str | None) -> str:
    host, port = channel.datapath.address[:2]
    address = f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
    return f"{name} at {address}" if name else address
