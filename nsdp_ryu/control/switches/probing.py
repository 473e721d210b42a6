"""Sends discovery's probes, and hands it the answers."""

from __future__ import annotations

from nsdp_ryu.control.actions import CountArrivals, Outbox, PacketOut
from nsdp_ryu.control.events import Arrivals
from nsdp_ryu.control.network import Network
from nsdp_ryu.control.vnfs.placement import Placement
from nsdp_ryu.install.installer import Installer
from nsdp_ryu.observe import frames
from nsdp_ryu.observe.discovery import Discovery
from nsdp_ryu.observe.topology import Port
from nsdp_ryu.scheduler import TICK, Scheduler


class Probing:
    def __init__(
        self,
        scheduler: Scheduler,
        network: Network,
        outbox: Outbox,
        installer: Installer,
        placement: Placement,
    ) -> None:
        self._scheduler = scheduler
        self._network = network
        self._outbox = outbox
        self._installer = installer
        self._placement = placement
        self._discovery = Discovery(scheduler, network.topology, self._takes_no_probes)
        self._discovery.doubted.connect(self._count_arrivals)
        scheduler.every(TICK, self._send_probes)

    def probe_soon(self, port: Port) -> None:
        self._discovery.probe_soon(port, self._scheduler.now)

    def heard(self, port: Port, probe: frames.Lldp) -> None:
        self._discovery.heard(port, probe, self._scheduler.now, self._network.settings.probe_interval)

    def counted(self, event: Arrivals) -> None:
        self._discovery.counted((event.dpid, event.port), event.packets)

    def _send_probes(self) -> None:
        tables, interval = self._installer.tables, self._network.settings.probe_interval
        probes = self._discovery.due(self._scheduler.now, interval, lambda dpid: tables[dpid].awaiting_answer)
        self._outbox += [PacketOut(dpid, [port], frame) for (dpid, port), frame in probes]

    def _count_arrivals(self, ports: list[Port]) -> None:
        self._outbox += [CountArrivals(*port) for port in ports]

    def _takes_no_probes(self, port: Port) -> bool:
        return self._network.hosts.has_hosts(port) or self._placement.site_on(port) is not None
