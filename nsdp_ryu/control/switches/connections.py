"""Follows the switches and their ports as they come and go."""

from __future__ import annotations

from collections.abc import Mapping

from nsdp_ryu.control.events import DpidShared, PortChanged, SwitchRead
from nsdp_ryu.control.journal import Journal
from nsdp_ryu.control.network import Network
from nsdp_ryu.control.switches.capabilities import Capabilities
from nsdp_ryu.control.switches.probing import Probing
from nsdp_ryu.control.switches.switch_rules import SwitchRules
from nsdp_ryu.control.vnfs.placement import Placement
from nsdp_ryu.install.installer import Installer
from nsdp_ryu.observe.topology import Switch
from nsdp_ryu.rules.pins import read_record
from nsdp_ryu.rules.values import Flow, Rule
from nsdp_ryu.scheduler import Scheduler, Signal

_FORGET_AFTER = 300.0


class Connections:
    def __init__(
        self,
        scheduler: Scheduler,
        network: Network,
        journal: Journal,
        installer: Installer,
        placement: Placement,
        switches: SwitchRules,
        probing: Probing,
        capabilities: Capabilities,
    ) -> None:
        self.forgotten: Signal[int] = Signal(scheduler)  # it was away too long, or is a new bridge
        self.restarted: Signal[int] = Signal(scheduler)  # it came back with the same ports and no rules
        self._scheduler = scheduler
        self._network = network
        self._journal = journal
        self._installer = installer
        self._placement = placement
        self._switches = switches
        self._probing = probing
        self._capabilities = capabilities
        scheduler.every(0.25, self._forget_long_lost)

    def switch_read(self, event: SwitchRead) -> list[Rule]:
        """Take a switch's account of itself, and return the rules on it that this loop did not ask for."""
        topology, dpid = self._network.topology, event.dpid
        known, online = dpid in topology.switches, topology.online(dpid)
        switch = topology.switches.setdefault(dpid, Switch())
        switch.lost_at, switch.max_meters = None, event.max_meters
        if not online:
            self._capabilities.connected(dpid)
        self._capabilities.lacks(dpid, event.lacks)
        if known and not online and not any(isinstance(rule, Flow) for rule in event.rules):
            shared = switch.addresses.keys() & event.addresses.keys()
            if shared and all(switch.addresses[port] == event.addresses[port] for port in shared):
                self.restarted.emit(dpid)
            else:
                self._start_afresh(dpid)
        self._network.zones.adopt(event.rules)
        self.set_ports(dpid, {**dict.fromkeys(switch.ports), **event.ports})
        switch.addresses = dict(event.addresses)
        found = self._installer.switch_read(dpid, event.rules)
        self._switches.refresh(dpid)
        if known:
            self._scheduler.spawn(self._installer.restore({dpid}))
        if not online:
            for port in switch.ports:
                self._probing.probe_soon((dpid, port))
            self._journal.clear(("lost", dpid))
            if dpid not in self._network.nodes:
                self._journal.warn(f"switch {dpid:#x} is not in the scenario; it forwards as a plain switch")
        return found

    def switch_lost(self, dpid: int) -> None:
        self._network.topology.switches[dpid].lost_at = self._scheduler.now
        self._installer.switch_lost(dpid)
        self._capabilities.forget(dpid)
        self._journal.fault(("lost", dpid), f"{self._network.name(dpid)} is not connected to the controller")

    def dpid_shared(self, event: DpidShared) -> None:
        if not event.peers:
            self._journal.clear(("shared", event.dpid))
            return
        first, *others = event.peers
        self._journal.fault(
            ("shared", event.dpid),
            f"duplicate dpid {event.dpid:#x} ({self._network.name(event.dpid)}): {first} is in use, and"
            f" {' and '.join(others)} cannot be; give each switch a dpid of its own",
        )

    def port_changed(self, event: PortChanged) -> None:
        addresses = self._network.topology.switches[event.dpid].addresses
        if event.address:
            addresses[event.port] = event.address
        if event.live is None:
            addresses.pop(event.port, None)
        self.set_ports(event.dpid, {event.port: event.live})

    def set_ports(self, dpid: int, ports: Mapping[int, bool | None]) -> None:
        """Record ports as live, dead or, for None, removed."""
        network = self._network
        known = network.topology.switches[dpid].ports
        changed = {port: live for port, live in ports.items() if known.get(port) != live}
        if any(live is None or port not in known for port, live in changed.items()):
            self._switches.refresh(dpid)
        network.topology.set_ports(dpid, changed)
        for port, live in changed.items():
            if live:
                self._probing.probe_soon((dpid, port))
            else:
                network.hosts.forget_port((dpid, port))
            if live is None:
                network.zones.release(dpid, port)
            self._placement.port_changed((dpid, port))

    def _start_afresh(self, dpid: int) -> None:
        """A new bridge may have other things plugged into its ports."""
        for port in self._network.topology.switches[dpid].ports:
            self._network.topology.unplug((dpid, port))
            self._network.hosts.forget_port((dpid, port))
        self._placement.switch_replaced(dpid)
        self.forgotten.emit(dpid)

    def _given_up(self, dpid: int, away_for: float) -> bool:
        """A switch that holds pins may well be carrying their connections."""
        if away_for <= _FORGET_AFTER or away_for > self._network.settings.connection_drain:
            return away_for > _FORGET_AFTER
        return not any(map(read_record, self._installer.tables[dpid].rules.values()))

    def _forget_long_lost(self) -> None:
        switches = self._network.topology.switches
        for dpid, switch in list(switches.items()):
            if switch.lost_at is not None and self._given_up(dpid, self._scheduler.now - switch.lost_at):
                self.set_ports(dpid, dict.fromkeys(switch.ports))
                self._switches.forget(dpid)
                del switches[dpid]
                self._installer.forget(dpid)
                self._journal.clear(("lost", dpid))
                self._journal.note("switch", f"{self._network.name(dpid)} is forgotten")
                self.forgotten.emit(dpid)
