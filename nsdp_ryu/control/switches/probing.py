"""Sends discovery's probes, hands it the answers, and reports the shared segments that it finds."""

from __future__ import annotations

from nsdp_ryu.control.actions import CountArrivals, Outbox, PacketOut
from nsdp_ryu.control.events import Arrivals
from nsdp_ryu.control.journal import Journal
from nsdp_ryu.control.network import Network
from nsdp_ryu.control.vnfs.placement import Placement
from nsdp_ryu.install.installer import Installer
from nsdp_ryu.observe import frames
from nsdp_ryu.observe.discovery import Discovery
from nsdp_ryu.observe.topology import Port
from nsdp_ryu.scheduler import TICK, Priority, Scheduler

# A VNF that is starting joins two ports of its switch, before the driver has said that they are its own.
_LOOP_GRACE = 10.0


class Probing:
    def __init__(
        self,
        scheduler: Scheduler,
        network: Network,
        journal: Journal,
        outbox: Outbox,
        installer: Installer,
        placement: Placement,
    ) -> None:
        self._scheduler = scheduler
        self._network = network
        self._journal = journal
        self._outbox = outbox
        self._installer = installer
        self._placement = placement
        self._discovery = Discovery(scheduler, network.topology, self._takes_no_probes)
        self._discovery.doubted.connect(self._count_arrivals)
        self._reported: set[Port] = set()  # the first port of each segment
        scheduler.every(TICK, self._send_probes)
        scheduler.every(0.25, self._review_segments)

    def probe_soon(self, port: Port) -> None:
        self._discovery.probe_soon(port)

    def heard(self, port: Port, probe: frames.Lldp) -> None:
        if self._placement.inventory.site_on(port) is None:
            self._discovery.heard(port, probe, self._scheduler.now, self._network.settings.probe_interval)

    def counted(self, event: Arrivals) -> None:
        self._discovery.counted((event.dpid, event.port), event.packets)

    def _send_probes(self) -> None:
        tables, interval = self._installer.tables, self._network.settings.probe_interval
        probes = self._discovery.due(
            self._scheduler.now,
            interval,
            self._scheduler.share(Priority.LIVENESS),
            lambda dpid: tables[dpid].awaiting_answer,
        )
        self._outbox += [PacketOut(dpid, [port], frame) for (dpid, port), frame in probes]

    def _review_segments(self) -> None:
        segments, network = self._discovery.segments, self._network
        segments.expire(self._scheduler.now)
        for port in self._reported - {min(segment.ports) for segment in segments.found}:
            self._journal.clear(("segment", port))
        self._reported = {min(segment.ports) for segment in segments.found}
        for segment in segments.found:
            subject = "segment", min(segment.ports)
            ports = ", ".join(f"{network.name(dpid)}:{port}" for dpid, port in sorted(segment.ports))
            if len({dpid for dpid, _ in segment.ports}) > 1:
                self._journal.fault(
                    subject,
                    f"{ports} are on one shared segment, such as a hub or a bridge, which cannot serve as a"
                    " cable; join the switches by direct cables or tunnels, and each segment to one switch",
                )
            elif self._scheduler.now > segment.since + _LOOP_GRACE:
                self._journal.caution(
                    subject,
                    f"{ports} are joined to each other, so only one is used; if a VNF is wired there,"
                    " list it under the node's `vnfs`",
                )

    def _count_arrivals(self, ports: list[Port]) -> None:
        self._outbox += [CountArrivals(*port) for port in ports]

    def _takes_no_probes(self, port: Port) -> bool:
        return self._network.hosts.has_hosts(port) or self._placement.inventory.site_on(port) is not None
