"""Passes ARP and IPv6 neighbour discovery between hosts. Only an address's owner ever answers for it."""

from __future__ import annotations

from collections import OrderedDict
from typing import NamedTuple

from nsdp_ryu.control.actions import Outbox, PacketOut
from nsdp_ryu.control.drops import Drops
from nsdp_ryu.control.ethernet.flooding import Flooding
from nsdp_ryu.control.ethernet.holding import Punted
from nsdp_ryu.control.network import Network
from nsdp_ryu.control.throttle import Throttle
from nsdp_ryu.observe import frames
from nsdp_ryu.observe.topology import Port
from nsdp_ryu.rules.drop_reasons import DropReason
from nsdp_ryu.scheduler import Scheduler

_ANSWER_SECONDS = 1.5  # hosts ask again after 1 s
# Questions are flooded, as on any Ethernet, for as long as that takes no more packet-outs than this a second.
# Beyond it a question for a known address goes to its last owner alone, and is flooded if it is asked again.
_SPARE_PACKET_OUTS = 200

NO_ANSWER = DropReason(
    "no_answer",
    "requests for an address that nobody answers for",
    "check that its host is up, has that address, and is plugged into a connected switch",
)


class _Question(NamedTuple):
    since: float
    dpid: int


class Neighbours:
    def __init__(
        self, scheduler: Scheduler, network: Network, outbox: Outbox, drops: Drops, flooding: Flooding
    ) -> None:
        self._scheduler = scheduler
        self._network = network
        self._outbox = outbox
        self._drops = drops
        self._flooding = flooding
        self._unanswered: OrderedDict[str, _Question] = OrderedDict()  # by address, oldest first
        self._spare = Throttle(rate=_SPARE_PACKET_OUTS, burst=_SPARE_PACKET_OUTS)
        scheduler.every(0.25, self._report_unanswered)

    def relay(self, punted: Punted, message: frames.Neighbour) -> None:
        """Send a host's message on to the hosts that it is for."""
        destination, origin = punted.frame.destination, punted.port
        if message.claimed:
            self._unanswered.pop(message.claimed, None)
        if destination == frames.OUR_MAC:
            return
        port = self._network.hosts.port_of_mac(destination)
        # A question with no sender's address checks that nobody else has the address, and wants no answer.
        if message.wanted and message.claimed:
            if frames.is_group(destination):
                port = self._shortcut(message.wanted, origin)
            self._expect_answer(message.wanted, origin)
        if port is None:
            self._flooding.flood(punted.packet.frame, origin)
        elif port != origin:
            self._outbox.append(PacketOut(port[0], [port[1]], punted.packet.frame))

    def search(self, mac: str, address: str, origin: Port) -> None:
        """Ask a host that has not been heard to speak."""
        self._expect_answer(address, origin)
        self._flooding.flood(frames.search(mac, address), origin)

    def _shortcut(self, address: str, origin: Port) -> Port | None:
        """Return the one port on which to ask for an address, or None to ask everywhere."""
        topology, owner = self._network.topology, self._network.hosts.port_of(address)
        if owner is None or owner == origin or not topology.online(owner[0]):
            return None
        question, now = self._unanswered.get(address), self._scheduler.now
        asked_again = question is not None and now > question.since + _ANSWER_SECONDS / 2
        return None if asked_again or self._spare.allows(None, now, len(topology.switches)) else owner

    def _expect_answer(self, address: str, origin: Port) -> None:
        # Two hosts behind one port answer each other without us.
        if self._network.hosts.port_of(address) != origin:
            self._unanswered.setdefault(address, _Question(self._scheduler.now, origin[0]))

    def _report_unanswered(self) -> None:
        oldest = self._scheduler.now - _ANSWER_SECONDS
        while self._unanswered and next(iter(self._unanswered.values())).since < oldest:
            address, question = self._unanswered.popitem(last=False)
            self._drops.count(NO_ANSWER, question.dpid, example=address)
