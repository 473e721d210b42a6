"""Forgets the hosts that have fallen silent."""

from __future__ import annotations

from collections import deque

from nsdp_ryu.control.actions import CountSenders, Outbox
from nsdp_ryu.control.events import Senders
from nsdp_ryu.control.network import Network
from nsdp_ryu.scheduler import TICK, Scheduler

AGEING_SECONDS = 300.0  # as in IEEE 802.1D
_ROUND_SECONDS = 20.0


class Ageing:
    """Most frames never reach the controller, so a host counts as heard while its admission rule counts."""

    def __init__(self, scheduler: Scheduler, network: Network, outbox: Outbox) -> None:
        self._scheduler = scheduler
        self._network = network
        self._outbox = outbox
        self._to_ask: deque[int] = deque()
        self._counts: dict[int, Senders] = {}  # each switch's last answer
        scheduler.every(_ROUND_SECONDS, self._begin_round)
        scheduler.every(TICK, self._ask_next)

    def counted(self, event: Senders) -> None:
        hosts, before = self._network.hosts, self._counts.get(event.dpid)
        self._counts[event.dpid] = event
        for (port, mac), packets in event.packets.items():
            earlier = before.packets.get((port, mac), 0) if before else 0
            if packets != earlier and hosts.port_of_mac(mac) == (event.dpid, port):
                hosts.learn_mac(mac, (event.dpid, port))
        for mac in hosts.silent_since(event.dpid, self._scheduler.now - AGEING_SECONDS):
            hosts.forget_mac(mac)

    def _begin_round(self) -> None:
        switches = self._network.topology.switches
        self._counts = {dpid: counts for dpid, counts in self._counts.items() if dpid in switches}
        if not self._to_ask:
            self._to_ask.extend(switches)

    def _ask_next(self) -> None:
        if self._to_ask:
            network, dpid = self._network, self._to_ask.popleft()
            quiet = network.hosts.silent_since(dpid, self._scheduler.now - _ROUND_SECONDS)
            if quiet and network.topology.online(dpid):
                self._outbox.append(CountSenders(dpid))
