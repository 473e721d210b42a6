"""Plays the neighbours of VNFs that route, and answers the hosts for the addresses of NATs.

These are the only questions that the controller answers itself, since a VNF is on no host's Ethernet.
"""

from __future__ import annotations

from nsdp_ryu.control.actions import Outbox, PacketOut
from nsdp_ryu.control.ethernet.holding import Punted
from nsdp_ryu.control.network import Network
from nsdp_ryu.control.vnfs.placement import Placement
from nsdp_ryu.drivers.instruction import GATEWAY_MAC
from nsdp_ryu.observe import frames
from nsdp_ryu.observe.topology import Port
from nsdp_ryu.rules.attachments.nat import nat_mac
from nsdp_ryu.rules.routes import Site


class Routers:
    def __init__(self, network: Network, outbox: Outbox, placement: Placement) -> None:
        self._network = network
        self._outbox = outbox
        self._placement = placement
        self._nats: dict[str, Port] = {}
        placement.changed.connect(self._sites_changed)

    def answered(self, punted: Punted) -> bool:
        """Answer a question about an address if it is ours to answer, and tell whether it was."""
        frame, site = punted.frame, self._placement.inventory.site_on(punted.port)
        if frame.neighbour is None:
            return False
        claimed, wanted = frame.neighbour
        if site and self._network.attachment_type(site.function).routes:
            self._placement.inventory.learn_router_mac(punted.port, frame.source)
            # It may also be checking that its own address is free, or be about to answer the roll call.
            mac = GATEWAY_MAC if claimed and wanted != frames.OUR_LINK_LOCAL else None
        else:
            mac = nat_mac(wanted) if wanted in self._nats and wanted and site is None else None
        if mac and wanted:
            self._outbox.append(PacketOut(punted.port[0], [punted.port[1]], frames.answer(frame, mac)))
        return mac is not None

    def _sites_changed(self, sites: list[Site]) -> None:
        routers = [site for site in sites if self._network.attachment_type(site.function).routes]
        if routers or self._nats:
            self._nats = self._placement.inventory.nats()
            self._network.hosts.set_nats({nat_mac(address): port for address, port in self._nats.items()})
        for wire in filter(None, map(self._placement.inventory.wire, routers)):
            # A router that was not given our MAC addresses shows its own when it asks whom to answer.
            self._outbox.append(
                PacketOut(wire.dpid, [wire.port, wire.peer_port], frames.roll_call(GATEWAY_MAC))
            )
