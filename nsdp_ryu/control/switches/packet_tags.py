"""Works out the tags of packet-ins from switches that send no metadata."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace

from nsdp_ryu.control.drops import Drops
from nsdp_ryu.control.events import PacketIn
from nsdp_ryu.control.network import Network
from nsdp_ryu.control.switches.switch_rules import SwitchRules
from nsdp_ryu.observe import frames
from nsdp_ryu.rules.drop_reasons import DropReason
from nsdp_ryu.rules.features import Feature
from nsdp_ryu.rules.tables import PUNT
from nsdp_ryu.scheduler import Scheduler

CIRCLING = DropReason(
    "no_metadata",
    "frames that kept coming back to the controller",
    "the switch sends no metadata in packet-ins; attach hosts that need these frames to another switch",
)
_MOST_RETURNS = 20  # of one frame in a second


class PacketTags:
    """The switch still classifies each packet itself, so a wrong guess here cannot lead past a chain."""

    def __init__(self, scheduler: Scheduler, network: Network, drops: Drops, switches: SwitchRules) -> None:
        self._topology = network.topology
        self._drops = drops
        self._switches = switches
        self._seen: Counter[bytes] = Counter()
        scheduler.every(1.0, self._seen.clear)

    def restore(self, packet: PacketIn) -> PacketIn | None:
        """Return the packet with its tag, or None if the switch seems to give it another one."""
        if packet.table != PUNT or not self._topology.lacks(packet.dpid, Feature.PACKET_IN_METADATA):
            return packet
        self._seen[packet.frame] += 1
        if self._seen[packet.frame] > _MOST_RETURNS:
            self._drops.count(CIRCLING, packet.dpid)
            return None
        direction = self._switches.classifier.classify(frames.ip_headers(packet.frame))
        return replace(packet, tag=direction.traffic.tag(direction.reply)) if direction else packet
