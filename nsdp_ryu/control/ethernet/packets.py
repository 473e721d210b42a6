"""Handles the frames that switches send up: learns their senders, opens demands, and floods.

A frame that has no rule yet is held, and put back through the switch's tables once it has one, so it takes
the same chain as the frames after it. The controller hands a frame to hosts only if the switch has said that
it has no chain, or has sent it up from the delivery table, which lies beyond every chain.
"""

from __future__ import annotations

from collections.abc import Hashable

from nsdp_ryu.control.actions import Outbox, PacketOut
from nsdp_ryu.control.drops import Drops
from nsdp_ryu.control.ethernet.flooding import Flooding
from nsdp_ryu.control.ethernet.holding import Holding, Punted
from nsdp_ryu.control.ethernet.learning import Learning
from nsdp_ryu.control.ethernet.neighbours import Neighbours
from nsdp_ryu.control.ethernet.routers import Routers
from nsdp_ryu.control.ethernet.searching import Searching
from nsdp_ryu.control.events import PacketIn
from nsdp_ryu.control.network import Network
from nsdp_ryu.control.routing.demands import Demands
from nsdp_ryu.control.routing.steering import Steering
from nsdp_ryu.control.switches.probing import Probing
from nsdp_ryu.control.switches.switch_rules import SwitchKey, SwitchRules
from nsdp_ryu.control.throttle import Throttle
from nsdp_ryu.control.vnfs.placement import Placement
from nsdp_ryu.observe import frames
from nsdp_ryu.observe.topology import Port
from nsdp_ryu.rules.drop_reasons import DropReason
from nsdp_ryu.rules.pipeline import ANY_GROUP, CONTROL_TAG, EntryKey
from nsdp_ryu.rules.protocols import IPV6
from nsdp_ryu.rules.tables import DELIVER
from nsdp_ryu.rules.traffic import Direction
from nsdp_ryu.rules.values import PIPELINE
from nsdp_ryu.scheduler import Priority, Scheduler

_BRIDGE_GROUPS = "01:80:c2:00:00:0"  # spanning tree, LACP and the like: no bridge passes these on

MALFORMED = DropReason(
    "malformed", "malformed ARP, neighbour discovery or LLDP frames", "look at what the host sends", True
)
TOO_MANY_UNKNOWN = DropReason(
    "unknown_destination_limit",
    "packets for unknown MAC addresses, beyond 20 new ones a second from one port",
    "look for a host that invents addresses",
)


class Packets:
    def __init__(
        self,
        scheduler: Scheduler,
        network: Network,
        outbox: Outbox,
        drops: Drops,
        demands: Demands,
        placement: Placement,
        steering: Steering,
        switches: SwitchRules,
        probing: Probing,
    ) -> None:
        self._scheduler = scheduler
        self._hosts = network.hosts
        self._outbox = outbox
        self._drops = drops
        self._demands = demands
        self._placement = placement
        self._steering = steering
        self._switches = switches
        self._probing = probing
        self._network = network
        self._holding = Holding(scheduler, drops)
        self._learning = Learning(scheduler, network, drops)
        self._flooding = Flooding(scheduler, network, outbox, drops, placement)
        self._neighbours = Neighbours(scheduler, network, outbox, drops, self._flooding)
        self._routers = Routers(network, outbox, placement)
        self._searching = Searching(scheduler, self._neighbours)
        self._unknown_entries = Throttle(rate=20, burst=100)
        network.hosts.located.connect(self._located)
        self._searching.given_up.connect(self._given_up)

    def handle(self, packet: PacketIn) -> None:
        port, frame = (packet.dpid, packet.port), frames.parse(packet.frame)
        if isinstance(frame, frames.Lldp):
            self._probing.heard(port, frame)
        elif frame is not None:
            punted = Punted(packet, frame, self._scheduler.now)
            if packet.table == DELIVER:
                self._deliver(punted)
            elif self._placement.inventory.site_on(port):
                if not self._routers.answered(punted) and self._starts_a_segment(punted):
                    self._admit(punted)
            elif self._from_a_host(punted) and self._learning.learn(port, frame):
                self._admit(punted)

    def release(self, subject: Hashable) -> None:
        """Go on with the frames that waited for a MAC address, a switch or a demand."""
        for punted in self._holding.take(subject):
            if punted.packet.table == DELIVER:
                self._deliver(punted)
            # Put back after its sender has moved, a frame would make the sender seem to move back.
            elif self._hosts.port_of_mac(punted.frame.source) == punted.port:
                self._admit(punted)

    def _from_a_host(self, punted: Punted) -> bool:
        frame, flooding = punted.frame, self._flooding
        if frame.source == frames.OUR_MAC or frame.destination.startswith(_BRIDGE_GROUPS):
            return False
        return flooding.faces_hosts(punted.port) and not flooding.is_echo(punted.packet.frame, punted.port)

    def _starts_a_segment(self, punted: Punted) -> bool:
        """Tell whether a frame is from a VNF's own address, at which hosts reach it."""
        return self._hosts.port_of_mac(punted.frame.source) == punted.port

    def _admit(self, punted: Punted) -> None:
        """Take a frame that has come from a host and has crossed nothing yet."""
        packet, frame, _ = punted
        classifier = self._switches.classifier
        if frame.neighbour and (frame.ethertype != IPV6 or classifier.ipv6):
            if not self._routers.answered(punted):
                self._neighbours.relay(punted, frame.neighbour)
        elif packet.tag == CONTROL_TAG:
            self._drops.count(MALFORMED, packet.dpid, example=frame.source)
        elif packet.tag in classifier.directions:
            self._steer(punted, classifier.directions[packet.tag])
        elif self._switches.current(packet.dpid):
            self._put_back(packet)
        else:
            self._holding.hold(SwitchKey(packet.dpid), punted)

    def _steer(self, punted: Punted, direction: Direction) -> None:
        """Take a frame that the switch has classified, but has no entry for."""
        dpid, destination = punted.packet.dpid, punted.frame.destination
        port = self._hosts.port_of_mac(destination)
        if port and not self._ready_for(direction, destination, port):
            self._holding.hold(SwitchKey(port[0]), punted)
        elif port:
            if port != punted.port:
                self._enter(punted, destination, port[0], direction)
        elif not frames.is_group(destination) and self._searching.worth_waiting(punted):
            self._holding.hold(destination, punted)
        elif not direction.chain:
            self._flooding.flood(punted.packet.frame, punted.port)
        # What must be flooded crosses its chain first, as a demand from its switch to itself.
        elif frames.is_group(destination):
            self._enter(punted, ANY_GROUP, dpid, direction)
        elif self._may_enter_unknown(punted):
            self._enter(punted, destination, dpid, direction)
        else:
            self._drops.count(TOO_MANY_UNKNOWN, dpid, example=f"port {punted.packet.port}")

    def _ready_for(self, direction: Direction, destination: str, port: Port) -> bool:
        """A packet that the controller hands to a new host leaves no mark there for its reply."""
        remembered = direction.traffic.symmetric and direction.traffic.chain
        is_vnf = self._placement.inventory.site_on(port) is not None
        return not remembered or is_vnf or self._switches.delivers(port[0], destination)

    def _may_enter_unknown(self, punted: Punted) -> bool:
        packet = punted.packet
        entered = EntryKey(packet.dpid, packet.tag, punted.frame.destination) in self._demands.at(packet.dpid)
        return entered or self._unknown_entries.allows(punted.port, self._scheduler.now)

    def _enter(self, punted: Punted, destination: str, egress: int, direction: Direction) -> None:
        packet = punted.packet
        key = EntryKey(packet.dpid, packet.tag, destination)
        entry = self._demands.at(packet.dpid).get(key)
        if entry is None:
            entry = self._demands.enter(key, egress, direction, self._scheduler.now)
            self._steering.review(entry.demand, Priority.NEW)
        entry.active_at = self._scheduler.now
        demand = entry.demand
        if entry.installed and demand.routes.installed and demand.routes.installed.routing:
            self._put_back(packet)
        else:
            self._holding.hold(demand.key, punted)

    def _deliver(self, punted: Punted) -> None:
        """Take a frame that has crossed its chain, and is for a group, or a host that is new or has moved."""
        packet, frame, _ = punted
        port = self._hosts.port_of_mac(frame.destination)
        if port:
            self._outbox.append(PacketOut(port[0], [port[1]], packet.frame))
        elif not frames.is_group(frame.destination) and self._searching.worth_waiting(punted):
            self._holding.hold(frame.destination, punted)
        elif not frame.destination.startswith(_BRIDGE_GROUPS):
            self._flooding.flood(packet.frame, self._hosts.port_of_mac(frame.source) or punted.port)

    def _put_back(self, packet: PacketIn) -> None:
        self._outbox.append(PacketOut(packet.dpid, [PIPELINE], packet.frame, packet.port))

    def _located(self, macs: list[str]) -> None:
        for mac in macs:
            port = self._hosts.port_of_mac(mac)
            if port:
                for key in list(self._demands.towards(mac)):
                    self._relocate(key, port[0])
            self._searching.found(mac)
            self.release(mac)

    def _given_up(self, macs: list[str]) -> None:
        for mac in macs:
            self.release(mac)

    def _relocate(self, key: EntryKey, egress: int) -> None:
        """Move an entry to the demand that it belongs to, if its host is now at another switch."""
        entry = self._demands.at(key.dpid)[key]
        before = entry.demand.key
        if egress == before.ingress(not entry.reply):
            return
        self._steering.remove_entry(key, "a host moved")
        direction = self._network.classifier.directions.get(key.tag)
        if direction:
            entry = self._demands.enter(key, egress, direction, self._scheduler.now)
            entry.counted = None
            self._steering.review(entry.demand, Priority.REPAIR)
        self.release(before)
