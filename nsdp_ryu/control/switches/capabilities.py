"""Notes what each switch lacks, and says what follows from that."""

from __future__ import annotations

from collections.abc import Iterable

from nsdp_ryu.control.actions import Outbox, PacketOut
from nsdp_ryu.control.events import PacketIn
from nsdp_ryu.control.journal import Journal
from nsdp_ryu.control.network import Network
from nsdp_ryu.rules import probes
from nsdp_ryu.rules.features import Feature
from nsdp_ryu.rules.tables import TABLES_NEEDED
from nsdp_ryu.rules.values import CONTROLLER, PIPELINE
from nsdp_ryu.scheduler import Scheduler, Signal

# Each follows the switch's name. A feature that is not here is worked round at no cost that would show.
_FAULTS = {
    Feature.TABLES: f"has fewer than the {TABLES_NEEDED} flow tables that the controller needs, so it passes"
    " on other switches' traffic but cannot serve hosts; attach them to another switch",
    Feature.PACKET_COUNTERS: "has neither byte counters nor packet counters on its flows, so its hosts'"
    " demand cannot be measured: it stays on its first routes, and is not planned for",
}
_WARNINGS = {
    Feature.SELECT_GROUPS: "has no select groups, so each demand that enters there takes only the largest"
    " of its planned routes; set `split: false` on the services to plan for that",
    Feature.CONNTRACK: "has no conntrack, so it cannot host a function in bridge, router or"
    " tap mode, nor a NAT, and connections that start or end there do not keep their instances;"
    " use Open vSwitch for those",
    Feature.METERS: "has no meters, so only the controller limits a flood of packet-ins",
    Feature.PACKET_IN_METADATA: "sends no metadata in packet-ins, so the controller classifies first packets"
    " itself",
    Feature.BYTE_COUNTERS: "has no byte counters, so its hosts' rates are estimates from packet counts",
    Feature.PORT_STATISTICS: "has no port statistics, so its links and VNFs show no load, and a VNF that"
    " hangs there is not noticed",
    Feature.GROUP_STATISTICS: "has no group statistics, so the measured shares of its routes are unknown",
}
_SELF_TESTS = 3


class Capabilities:
    def __init__(self, scheduler: Scheduler, network: Network, journal: Journal, outbox: Outbox) -> None:
        self.found: Signal[int] = Signal(scheduler)
        self._network = network
        self._journal = journal
        self._outbox = outbox
        self._tests_left: dict[int, int] = {}
        self._testable: set[int] = set()
        scheduler.every(1.0, self._repeat_self_tests)

    def connected(self, dpid: int) -> None:
        """Start afresh: the dpid may now be another switch's."""
        self.forget(dpid)
        self._network.topology.switches[dpid].lacks.clear()
        self._network.topology.switches[dpid].reassembles = False
        self._tests_left[dpid] = _SELF_TESTS

    def forget(self, dpid: int) -> None:
        self._testable.discard(dpid)
        for feature in Feature:
            self._journal.clear((feature, dpid))

    def lacks(self, dpid: int, features: Iterable[Feature]) -> None:
        known, name = self._network.topology.switches[dpid].lacks, self._network.name(dpid)
        for feature in sorted(set(features) - known, key=str):
            known.add(feature)
            self.found.emit(dpid)
            if feature in _FAULTS:
                self._journal.fault((feature, dpid), f"{name} {_FAULTS[feature]}")
            elif feature in _WARNINGS:
                self._journal.caution((feature, dpid), f"{name} {_WARNINGS[feature]}")

    def rules_confirmed(self, dpid: int) -> None:
        if dpid in self._tests_left and dpid not in self._testable:
            self._testable.add(dpid)
            self._self_test(dpid)

    def self_test_heard(self, packet: PacketIn) -> None:
        """OpenFlow leaves out metadata that is 0, so only a packet that must have some can show the lack."""
        if self._tests_left.pop(packet.dpid, None) is not None and packet.tag != probes.METADATA:
            self.lacks(packet.dpid, [Feature.PACKET_IN_METADATA])

    def test_reassembly(self, dpid: int) -> None:
        """Only a conntrack that can be trusted with fragments answers."""
        if not self._network.topology.switches[dpid].reassembles:
            self._outbox += [PacketOut(dpid, [PIPELINE], frame) for frame in probes.fragmented_probe()]

    def reassembly_heard(self, packet: PacketIn) -> None:
        if packet.port == CONTROLLER:
            self._network.topology.switches[packet.dpid].reassembles = True
            self.found.emit(packet.dpid)

    def _repeat_self_tests(self) -> None:
        self._testable &= {dpid for dpid, left in self._tests_left.items() if left}
        for dpid in self._testable:
            self._self_test(dpid)

    def _self_test(self, dpid: int) -> None:
        ports = self._network.topology.switches[dpid].ports
        if ports and self._tests_left[dpid] and not self._network.topology.lacks(dpid, Feature.TABLES):
            self._tests_left[dpid] -= 1
            frame = probes.Probe(probes.Purpose.SELF_TEST).frame(tagged=False)
            self._outbox.append(PacketOut(dpid, [PIPELINE], frame, min(ports)))
