"""The control loop: ``handle`` takes an event, ``step`` does a little work and returns the actions."""

from __future__ import annotations

from nsdp_ryu.control import events
from nsdp_ryu.control.actions import Action, CountArrivals, PacketOut
from nsdp_ryu.control.adoption import Adoption
from nsdp_ryu.control.ethernet.packets import Packets
from nsdp_ryu.control.planning.planning import Planning
from nsdp_ryu.control.reloading import Reloading
from nsdp_ryu.control.routing.demands import DemandKey, Demands
from nsdp_ryu.control.routing.polling import Polling
from nsdp_ryu.control.routing.quick_routes import QuickRoutes
from nsdp_ryu.control.routing.steering import Steering
from nsdp_ryu.control.switches.switch_rules import SwitchKey, SwitchRules
from nsdp_ryu.control.vnfs.placement import Placement
from nsdp_ryu.control.world import World
from nsdp_ryu.install.installer import Outcome
from nsdp_ryu.observe.topology import Switch
from nsdp_ryu.rules.routes import Site, Step, Wire
from solver.model import Scenario

TICK = 0.05  # call ``step`` at least this often
_SLOW_TICK = 0.25
_FORGET_SWITCH = 300.0


class ControlLoop:
    def __init__(self, scenario: Scenario, now: float) -> None:
        world = self.world = World(scenario, now)
        demands = self.demands = Demands()
        placement = self.placement = Placement(world)
        quick = self.quick = QuickRoutes(world, placement)
        steering = self.steering = Steering(world, demands, placement, quick)
        switches = self.switches = SwitchRules(world)
        self.planning = Planning(world, demands, placement, steering, quick)
        self.adoption = Adoption(world, demands, placement, steering)
        self._packets = Packets(world, demands, placement, steering, switches)
        self._polling = Polling(world, demands, steering)
        self._reloading = Reloading(world, demands, steering, switches, self._packets)
        self._next_tick = self._next_slow_tick = now

    @property
    def busy(self) -> bool:
        """Whether ``step`` has more to do at once."""
        world = self.world
        return bool(world.tasks or world.installer.busy or self.steering.runnable or self.switches.runnable)

    @property
    def ready(self) -> bool:
        return self.planning.installed is not None and not self.adoption.active

    @property
    def settled(self) -> bool:
        """Whether no solve, update or reload is under way."""
        working = self.busy or self.steering.pending or self.world.installer.in_flight
        return self.ready and self.planning.settled and not working and not self._reloading.active

    def handle(self, event: events.Event, now: float) -> None:
        self.world.now = now
        if isinstance(event, events.PacketIn):
            self._packets.handle(event)
        elif isinstance(event, events.Confirmed):
            self._confirmed(event)
        elif isinstance(event, events.Counters):
            self._polling.counted(event)
        elif isinstance(event, events.Arrivals):
            self._packets.discovery.counted((event.dpid, event.port), event.packets)
        elif isinstance(event, events.PortChanged):
            self._set_ports(event.dpid, {event.port: event.live})
        elif isinstance(event, events.SwitchRead):
            self._switch_read(event)
        elif isinstance(event, events.SwitchLost):
            self._switch_lost(event.dpid)
        elif isinstance(event, events.SwitchError):
            self.world.journal.warn(f"{self.world.name(event.dpid)} reports {event.error}")
        elif isinstance(event, events.Instructed):
            self.placement.instructed(event)
        elif isinstance(event, events.Listed):
            self.placement.adopt(event)
        elif isinstance(event, events.SolverReady):
            self.planning.solver_ready()
        elif isinstance(event, events.Solved):
            self.planning.solved(event.result)
        elif isinstance(event, events.SolverFailed):
            self.planning.failed(event.error)
        elif isinstance(event, events.Reload):
            self._reload(event.scenario)
        elif isinstance(event, events.ReloadRefused):
            self.world.journal.fault("reload", f"the edited scenario was refused: {event.error}")
        else:
            self.planning.request("a user asked", force=True)

    def step(self, now: float) -> list[Action]:
        world = self.world
        world.now = now
        if now >= self._next_tick:
            self._tick()
        self._take_host_changes()
        self._take_network_changes()
        if world.tasks:
            task = world.tasks.popleft()
            if next(task, task) is not task:
                world.tasks.appendleft(task)
        # A slice of a long task is enough for one step, unless packets are being lost.
        if not world.tasks or self.steering.repairing:
            self.switches.run()
            self.steering.run()
        batches, outcomes = world.installer.run(now, world.settings.drain, self.steering.in_bulk)
        world.actions += batches
        for outcome in outcomes:
            self._take_outcome(outcome)
        # Until every demand has been looked at, an instance that seems unused may be about to get traffic.
        calm = not (self.adoption.active or self.steering.pending or world.tasks)
        self.placement.run(self.steering.awaited, may_stop=calm)
        self.planning.run(paused=self.adoption.active or bool(world.tasks) or self.steering.repairing)
        actions, world.actions = world.actions, []
        return actions

    def _tick(self) -> None:
        world = self.world
        self._next_tick = world.now + TICK * 0.9
        self._probe()
        self._polling.tick()
        self.adoption.tick()
        self._reloading.tick()
        if self._polling.drifted:
            self._polling.drifted = False
            self.planning.request("demand changed", urgent=False)
        if world.now >= self._next_slow_tick:
            self._next_slow_tick = world.now + _SLOW_TICK
            self.placement.tick()
            self._packets.tick()
            self.quick.tick()
            for dpid, switch in list(world.topology.switches.items()):
                if switch.lost_at is not None and world.now > switch.lost_at + _FORGET_SWITCH:
                    self._forget(dpid)

    def _probe(self) -> None:
        world, discovery = self.world, self._packets.discovery
        tables = world.installer.tables
        probes = discovery.due(
            world.now, world.settings.probe_interval, lambda dpid: tables[dpid].awaiting_answer
        )
        world.actions += [PacketOut(dpid, [port], frame) for (dpid, port), frame in probes]
        world.actions += [CountArrivals(*port) for port in discovery.doubted]
        discovery.doubted.clear()

    def _take_host_changes(self) -> None:
        hosts = self.world.hosts
        while hosts.moved:
            address = hosts.moved.pop()
            for key in list(self.demands.towards(address)):
                self._packets.relocate(key)
            self._packets.release(address)
        while hosts.changed_switches:
            self.switches.refresh(hosts.changed_switches.pop())

    def _take_network_changes(self) -> None:
        topology, placement = self.world.topology, self.placement
        lost, gained, topology.lost, topology.gained = topology.lost, topology.gained, [], []
        for wires, state in ((lost, "down"), (gained, "up")):
            for wire in wires:
                self._announce("link", f"the link {self._describe(wire)} is {state}")
        if lost:
            both_ways = {*lost, *map(Wire.reverse, lost)}
            self.quick.wires_lost(both_ways)
            self.steering.review_crossing({*both_ways})
        sites, placement.changed = placement.changed, set()
        for site in sites:
            self.quick.site_changed(site)
            if placement.troubled(site) or (self.world.allows(site) and not placement.usable(site)):
                self.planning.request(f"{self.world.describe(site)} failed")
        self.steering.sites_changed(sites)
        if placement.reopened:
            self.planning.request("a VNF site can be used again")
        if gained or placement.reopened:
            placement.reopened = False
            self.quick.network_changed()
            self.steering.something_opened(cable=bool(gained))
        if self.steering.left_plan:
            self.steering.left_plan = False
            self.planning.request("planned routes cannot be used", urgent=False)

    def _network_changed(self, kind: str, text: str) -> None:
        self.quick.network_changed()
        self._announce(kind, text)

    def _announce(self, kind: str, text: str) -> None:
        self.world.journal.note(kind, text)
        self.planning.request(text)

    def _describe(self, wire: Wire) -> str:
        return f"{self.world.name(wire.dpid)}:{wire.port} - {self.world.name(wire.peer)}:{wire.peer_port}"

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
        world = self.world
        refused = world.installer.confirm(event.dpid, event.serial, event.errors)
        if refused:
            (verb, rule), error = refused[0]
            more = f" (and {len(refused) - 1} more)" if refused[1:] else ""
            world.journal.warn(f"{world.name(event.dpid)} refused to {verb} {rule}{more}: {error}")

    def _set_ports(self, dpid: int, ports: dict[int, bool | None]) -> None:
        world = self.world
        known = world.topology.switches[dpid].ports
        changed = {port: live for port, live in ports.items() if known.get(port) != live}
        if any(live is None or port not in known for port, live in changed.items()):
            self.switches.refresh(dpid)
        world.topology.set_ports(dpid, changed)
        for port, live in changed.items():
            if live:
                self._packets.discovery.probe_soon((dpid, port), world.now)
            else:
                world.hosts.forget_port((dpid, port))
            self.placement.port_changed((dpid, port))

    def _switch_read(self, event: events.SwitchRead) -> None:
        world, dpid = self.world, event.dpid
        known, online = dpid in world.topology.switches, world.topology.online(dpid)
        switch = world.topology.switches.setdefault(dpid, Switch())
        switch.lost_at, switch.max_meters = None, event.max_meters
        self._set_ports(dpid, {**dict.fromkeys(switch.ports), **event.ports})
        self.adoption.found(dpid, world.installer.switch_read(dpid, event.rules))
        self.switches.refresh(dpid)
        self._polling.switch_read(dpid)
        if known:
            world.tasks.append(world.installer.restore({dpid}))
        if online:
            return
        for port in switch.ports:
            self._packets.discovery.probe_soon((dpid, port), world.now)
        world.journal.clear(("lost", dpid))
        self._network_changed("switch", f"{world.name(dpid)} connected")
        self.steering.something_opened(cable=known)
        if dpid not in world.nodes:
            world.journal.warn(f"switch {dpid:#x} is not in the scenario; it forwards as a plain switch")

    def _switch_lost(self, dpid: int) -> None:
        world = self.world
        world.topology.switches[dpid].lost_at = world.now
        world.installer.switch_lost(dpid)
        world.journal.fault(("lost", dpid), f"{world.name(dpid)} is not connected to the controller")
        self._network_changed("switch", f"{world.name(dpid)} disconnected")
        steps: set[Step] = {wire for wire in world.topology.wires.values() if dpid in (wire.dpid, wire.peer)}
        self.steering.review_crossing(steps | {Site(dpid, name) for name in world.scenario.functions})

    def _forget(self, dpid: int) -> None:
        world = self.world
        for demand in self.demands:
            if dpid in demand.key[:2]:
                for key in list(demand.entries):
                    self.steering.remove_entry(key)
        self._set_ports(dpid, dict.fromkeys(world.topology.switches[dpid].ports))
        self.switches.forget(dpid)
        del world.topology.switches[dpid]
        world.installer.forget(dpid)
        world.journal.clear(("lost", dpid))
        world.journal.note("switch", f"{world.name(dpid)} is forgotten")

    def _reload(self, scenario: Scenario) -> None:
        self.world.configure(scenario)
        self.world.journal.clear("reload")
        self.placement.configure()
        self._reloading.begin()
        self._network_changed("reload", "the scenario was reloaded")
