"""The control loop: ``handle`` takes an event, ``step`` does a little work and returns the actions.

This file makes the parts, and says which of them hears of what.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from nsdp_ryu.control import events
from nsdp_ryu.control.actions import Action, Outbox
from nsdp_ryu.control.adoption import Adoption
from nsdp_ryu.control.drops import Drops
from nsdp_ryu.control.ethernet.ageing import Ageing
from nsdp_ryu.control.ethernet.packets import Packets
from nsdp_ryu.control.journal import Journal
from nsdp_ryu.control.network import Network
from nsdp_ryu.control.planning.planning import Planning
from nsdp_ryu.control.reloading import Reloading
from nsdp_ryu.control.routing.demands import Demands
from nsdp_ryu.control.routing.polling import Polling
from nsdp_ryu.control.routing.quick_routes import QuickRoutes
from nsdp_ryu.control.routing.steering import Steering
from nsdp_ryu.control.switches.cable_mtus import CableMtus
from nsdp_ryu.control.switches.capabilities import Capabilities
from nsdp_ryu.control.switches.connections import Connections
from nsdp_ryu.control.switches.packet_tags import PacketTags
from nsdp_ryu.control.switches.probing import Probing
from nsdp_ryu.control.switches.statistics import Statistics
from nsdp_ryu.control.switches.switch_rules import SwitchKey, SwitchRules
from nsdp_ryu.control.vnfs.health import Health
from nsdp_ryu.control.vnfs.placement import Placement
from nsdp_ryu.install.installer import Installer, Outcome
from nsdp_ryu.observe.fragmenting import fragments
from nsdp_ryu.rules import probes
from nsdp_ryu.rules.labels import Labels
from nsdp_ryu.rules.routes import Site, Step, Wire
from nsdp_ryu.rules.traffic import DemandKey
from nsdp_ryu.rules.values import describe_rule
from nsdp_ryu.scheduler import Priority, Scheduler
from solver.model import Scenario

# How one step's time is shared.
_DECIDING, _INSTALLING, _INSTRUCTING = 0.35, 0.55, 0.1


class ControlLoop:
    def __init__(self, scenario: Scenario, scheduler: Scheduler, journal: Journal) -> None:
        self.damaged = False  # by an internal error; the supervisor is about to replace it
        self.scheduler, self.journal = scheduler, journal
        network = self.network = Network(scenario, scheduler)
        installer = self.installer = Installer(Labels())
        demands = self.demands = Demands()
        self.drops = Drops(scheduler)
        outbox: Outbox = []
        self._outbox = outbox

        placement = self.placement = Placement(scheduler, network, journal, outbox, installer)
        self.health = Health(scheduler, network, journal, outbox, placement)
        capabilities = self._capabilities = Capabilities(scheduler, network, journal, outbox)
        switches = self.switches = SwitchRules(scheduler, network, journal, installer, capabilities)
        probing = self._probing = Probing(scheduler, network, journal, outbox, installer, placement)
        self._tags = PacketTags(scheduler, network, self.drops, switches)
        self._mtus = CableMtus(scheduler, network, journal, outbox)
        self._connections = Connections(
            scheduler, network, journal, installer, placement, switches, probing, capabilities
        )
        quick = self.quick = QuickRoutes(scheduler, network, placement)
        steering = self.steering = Steering(scheduler, network, journal, installer, demands, placement, quick)
        self.polling = Polling(scheduler, network, journal, outbox, installer, demands, steering)
        self.statistics = Statistics(scheduler, network, outbox, installer, switches, self.drops)
        self._packets = Packets(
            scheduler, network, outbox, self.drops, demands, placement, steering, switches, probing
        )
        self._ageing = Ageing(scheduler, network, outbox)
        self.planning = Planning(
            scheduler, network, journal, outbox, demands, placement, steering, quick, self.polling
        )
        self.adoption = Adoption(scheduler, network, journal, installer, demands, placement, steering, quick)
        self._reloading = Reloading(scheduler, network, demands, steering, switches)

        self._handlers = self._event_handlers()
        self._connect_signals()

    @property
    def busy(self) -> bool:
        """Whether ``step`` has more to do at once."""
        return self.scheduler.busy or self.installer.busy or self.steering.runnable or self.switches.runnable

    @property
    def ready(self) -> bool:
        return self.planning.installed is not None and not self.adoption.active and not self.damaged

    @property
    def settled(self) -> bool:
        """Whether no solve, update or reload is under way."""
        working = self.busy or self.steering.pending or self.installer.in_flight
        return self.ready and self.planning.settled and not working and not self._reloading.active

    def handle(self, event: events.Event, now: float) -> None:
        self.scheduler.now = now
        self._handlers[type(event)](event)

    def step(self, now: float) -> list[Action]:
        scheduler, steering = self.scheduler, self.steering
        scheduler.now = now
        scheduler.run_due()
        scheduler.set_backlog(steering.backlog)

        deciding = scheduler.budget(_DECIDING)
        scheduler.run_tasks(deciding)
        # A slice of a long task is enough for one step, unless packets are being lost.
        if not scheduler.has_tasks or scheduler.foreground is Priority.REPAIR:
            self.switches.run(deciding)
            steering.run(deciding)

        drain = self.network.settings.drain
        batches, outcomes = self.installer.run(
            scheduler.budget(_INSTALLING), now, drain, steering.more_coming
        )
        self._outbox += batches
        for outcome in outcomes:
            self._take_outcome(outcome)

        # Until every demand has been looked at, an instance that seems unused may be about to get traffic.
        reviewed = not (self.adoption.active or scheduler.has_tasks or steering.pending)
        self.placement.run(scheduler.budget(_INSTRUCTING), self.demands.awaited, may_stop=reviewed)
        self.planning.run(may_solve=reviewed)
        actions = list(self._outbox)
        self._outbox.clear()
        return actions

    def _event_handlers(self) -> dict[type, Callable[[Any], None]]:
        journal, planning = self.journal, self.planning
        return {
            events.PacketIn: self._packet_in,
            events.PortCounters: self._ports_counted,
            events.DropCounters: self.statistics.drops_counted,
            events.SwitchLacks: lambda e: self._capabilities.lacks(e.dpid, [e.feature]),
            events.DpidShared: self._connections.dpid_shared,
            events.Confirmed: self._confirmed,
            events.Counters: self.polling.counted,
            events.Arrivals: self._probing.counted,
            events.Senders: self._ageing.counted,
            events.PortChanged: self._connections.port_changed,
            events.SwitchRead: self._switch_read,
            events.SwitchLost: self._switch_lost,
            events.SwitchError: lambda e: journal.warn(f"{self.network.name(e.dpid)} reports {e.error}"),
            events.Instructed: self.placement.instructed,
            events.Listed: self.placement.adopt,
            events.SolverReady: lambda _: planning.solver_ready(),
            events.SolverCompiling: lambda _: planning.solver_compiling(),
            events.Solved: lambda e: planning.solved(e.result),
            events.SolverFailed: lambda e: planning.failed(e.error),
            events.Replan: lambda _: planning.request("a user asked", force=True),
            events.Reload: self._reload,
            events.ReloadRefused: lambda e: journal.fault(
                "reload", f"the edited scenario was refused: {e.error}"
            ),
        }

    def _connect_signals(self) -> None:
        request = self.planning.request
        self.network.topology.cable_lost.connect(self._cables_lost)
        self.network.topology.cable_found.connect(self._cables_found)
        self._connections.forgotten.connect(self.steering.switches_forgotten)
        self._connections.restarted.connect(self.steering.pinning.switches_restarted)
        self.placement.lost.connect(self.steering.instances_lost)
        self._capabilities.found.connect(self._features_lacking)
        self.placement.changed.connect(self._sites_changed)
        self.placement.reopened.connect(self._sites_reopened)
        self.polling.drifted.connect(lambda _: request("demand changed", urgent=False))
        self.polling.surged.connect(lambda _: request("demand surged"))
        self.steering.left_plan.connect(lambda _: request("planned routes cannot be used", urgent=False))

    def _packet_in(self, packet: events.PacketIn) -> None:
        if not probes.is_for_prober(packet.frame):
            if packet.reassembled:
                for frame in fragments(packet.frame):
                    self._packets.handle(replace(packet, frame=frame))
            elif tagged := self._tags.restore(packet):
                self._packets.handle(tagged)
        elif (probe := probes.read_probe(packet.frame)) is None:
            self._mtus.host_answered(packet.frame)
        elif probe.purpose == probes.Purpose.HEALTH:
            self.health.probe_heard((packet.dpid, packet.port))
        elif probe.purpose == probes.Purpose.MTU:
            self._mtus.probe_heard((packet.dpid, packet.port), probe.size)
        elif probe.purpose == probes.Purpose.SELF_TEST:
            self._capabilities.self_test_heard(packet)
        elif probe.purpose == probes.Purpose.REASSEMBLY:
            self._capabilities.reassembly_heard(packet)

    def _ports_counted(self, event: events.PortCounters) -> None:
        self.statistics.ports_counted(event)
        self.health.ports_counted(event)

    def _cables_lost(self, wires: list[Wire]) -> None:
        for wire in wires:
            self._announce("link", f"the link {self.network.describe_cable(wire)} is down")
        both_ways = {*wires, *map(Wire.reverse, wires)}
        self.quick.wires_lost({wire for wire in both_ways if not self.network.topology.intact(wire)})
        self.steering.review_crossing({*both_ways})

    def _cables_found(self, wires: list[Wire]) -> None:
        for wire in wires:
            self._announce("link", f"the link {self.network.describe_cable(wire)} is up")
        self.quick.network_changed()
        self.steering.something_opened(cable=True)

    def _sites_changed(self, sites: list[Site]) -> None:
        network, placement = self.network, self.placement
        for site in sites:
            self.quick.site_changed(site)
            if placement.troubled(site) or (network.allows(site) and not placement.usable(site)):
                self.planning.request(f"{network.describe(site)} failed")
        self.steering.sites_changed(sites)

    def _sites_reopened(self, _: list[Site]) -> None:
        self.planning.request("a VNF site can be used again")
        self.quick.network_changed()
        self.steering.something_opened(cable=False)

    def _features_lacking(self, dpids: list[int]) -> None:
        if not all(map(self.network.topology.has_conntrack, dpids)):
            self.quick.network_changed()
            self.planning.request("a switch has no conntrack")
            self.steering.review_all()

    def _switch_read(self, event: events.SwitchRead) -> None:
        topology, dpid = self.network.topology, event.dpid
        known, online = dpid in topology.switches, topology.online(dpid)
        self.adoption.found(dpid, self._connections.switch_read(event), event.counts)
        self.polling.switch_read(dpid)
        self.statistics.switch_read(dpid)
        if not online:
            self._network_changed("switch", f"{self.network.name(dpid)} connected")
            self.steering.something_opened(cable=known)

    def _switch_lost(self, event: events.SwitchLost) -> None:
        network, dpid = self.network, event.dpid
        self._connections.switch_lost(dpid)
        self._network_changed("switch", f"{network.name(dpid)} disconnected")
        steps: set[Step] = {w for w in network.topology.wires.values() if dpid in (w.dpid, w.peer)}
        self.steering.review_crossing(steps | {Site(dpid, name) for name in network.scenario.functions})

    def _reload(self, event: events.Reload) -> None:
        self.network.configure(event.scenario)
        self.journal.clear("reload")
        self.placement.configure()
        self.quick.residual.configure()
        self.switches.refresh_all()
        self._reloading.begin()
        self._network_changed("reload", "the scenario was reloaded")

    def _network_changed(self, kind: str, text: str) -> None:
        self.quick.network_changed()
        self._announce(kind, text)

    def _announce(self, kind: str, text: str) -> None:
        self.journal.note(kind, text)
        self.planning.request(text)

    def _take_outcome(self, outcome: Outcome) -> None:
        owner, rule = outcome.owner, outcome.rule
        if isinstance(owner, SwitchKey):
            if rule:
                self.switches.refused(rule, outcome.error)
                return
            self.switches.confirmed(owner.dpid)
            self._packets.release(owner)
        elif isinstance(owner, DemandKey) and (demand := self.demands.get(owner)):
            if rule:
                self.steering.refused(demand, rule.dpid, outcome.error)
                return
            self.steering.confirmed(demand)
            self._packets.release(owner)

    def _confirmed(self, event: events.Confirmed) -> None:
        refused = self.installer.confirm(event.dpid, event.serial, event.errors)
        for change, error in refused:
            self.switches.shows_lack(change.rule, error)
        if refused:
            (verb, rule), error = refused[0]
            more = f" (and {len(refused) - 1} more)" if refused[1:] else ""
            self.journal.warn(
                f"{self.network.name(event.dpid)} refused to {verb} {describe_rule(rule)}{more}: {error}"
            )
