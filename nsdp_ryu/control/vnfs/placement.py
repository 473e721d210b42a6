"""The life of VNF instances: started when a route needs them, sized by the plan, stopped once drained."""

from __future__ import annotations

import json
from collections.abc import Container, Mapping
from itertools import islice

from nsdp_ryu.control.actions import Instruct, ListVnfs
from nsdp_ryu.control.backoff import Backoff
from nsdp_ryu.control.events import Instructed, Listed
from nsdp_ryu.control.vnfs.instance import Instance, instance_id
from nsdp_ryu.control.vnfs.sizing import Allowance, allowances, first_allowance, outgrown
from nsdp_ryu.control.world import World
from nsdp_ryu.observe.topology import Port
from nsdp_ryu.planner.snapshot import Size
from nsdp_ryu.rules.routes import Site, Wire
from solver.model import Function, VnfPorts

_PER_RUN = 40
_PORTS_TIMEOUT = 5.0  # from the driver's answer to live ports
_HEALTHY_AFTER = 30.0  # a site that lasts this long has its failures forgiven


class Placement:
    """Sites that became ready or failed pile up in ``changed`` until the control loop takes them."""

    def __init__(self, world: World) -> None:
        self.instances: dict[str, Instance] = {}
        self.changed: set[Site] = set()
        self.reopened = False  # a site that could not be used can be again
        self.listed = False  # the driver has said what was already running, or failed to
        self._world = world
        self._at: dict[Site, list[Instance]] = {}
        self._ports: dict[Port, list[Instance]] = {}
        self._sizes: Mapping[Site, Size] = {}
        self._allowances: dict[Site, Allowance] = {}
        self._trouble: dict[Site, Backoff] = {}
        self._avoided: set[Site] = set()
        self._todo: dict[str, None] = {}
        self._list_due, self._list_retry = True, Backoff()
        self.configure()

    def configure(self) -> None:
        """Take in a new scenario. A function that was redefined gets new instances, with new ids."""
        self._ids: dict[Site, str] = {}
        self._static_ports = {
            (site.dpid, port): site
            for site, ports in self._world.static.items()
            for port in (ports.in_port, ports.out_port)
        }
        self._trouble.clear()
        for site in list(self._avoided):
            self._excuse(site)

    def site_on(self, port: Port) -> Site | None:
        """Return the site that is wired to a port."""
        instances = self._ports.get(port)
        return instances[-1].site if instances else self._static_ports.get(port)

    def usable(self, site: Site) -> bool:
        """Tell whether a new route may go through a site, whether or not it runs yet."""
        world = self._world
        if not (world.allows(site) and world.topology.online(site.dpid)):
            return False
        return site not in world.static or self._live(site.dpid, world.static[site])

    def troubled(self, site: Site) -> bool:
        """Tell whether a site failed lately and is best avoided."""
        return site in self._avoided

    def started(self, site: Site) -> bool:
        return any(instance.state in ("starting", "ready") for instance in self._at.get(site, ()))

    def wire(self, site: Site) -> Wire | None:
        """Return the way through a site's ready instance, the newest if it has two."""
        options = [self._world.static.get(site)]
        ready = [instance for instance in self._at.get(site, ()) if instance.state == "ready"]
        options += [i.ports for i in sorted(ready, key=lambda i: i.id != self._id(site))]
        for ports in options:
            if ports and self._live(site.dpid, ports):
                return Wire(site.dpid, ports.in_port, site.dpid, ports.out_port)
        return None

    def growing(self, site: Site) -> bool:
        """Tell whether a site must scale out before more traffic moves to it."""
        instance = self.instances.get(self._id(site))
        return bool(instance and instance.given and instance.wanted.exceeds(instance.given))

    def need(self, site: Site) -> None:
        """See that a site's instance is running or starting."""
        world = self._world
        instance = self.instances.get(self._id(site))
        if instance and instance.state == "stopping" and not instance.busy:  # its stop failed
            instance.state, instance.given = "starting", None
            instance.retry.reset()
        elif instance is None and world.allows(site):
            function = world.scenario.functions[site.function]
            size = self._allowances.get(site) or first_allowance(world.node(site.dpid), self._sizes)
            self._add(Instance(self._id(site), site, function, world.settings, size))

    def resize(self, sizes: Mapping[Site, Size], *, moving: bool, done: bool) -> None:
        """Follow a plan. Until its routes are ``done``, instances only grow.

        A plan that is not ``moving`` routes only has fresher rates, so small differences are let be.
        """
        if sizes is not self._sizes:
            self._sizes, self._allowances = sizes, allowances(self._world.nodes, sizes)
        planned = [i for i in self.instances.values() if i.site in self._allowances]
        nodes = {
            i.site.dpid
            for i in planned
            if moving or outgrown(i.wanted, self._allowances[i.site], sizes[i.site], self._world.settings)
        }
        for instance in planned:
            size = self._allowances[instance.site]
            if instance.site.dpid in nodes and (done or size.exceeds(instance.wanted)):
                instance.wanted = size
                self._todo[instance.id] = None

    def port_changed(self, port: Port) -> None:
        if port in self._static_ports:
            self.changed.add(self._static_ports[port])
            self.reopened |= self.usable(self._static_ports[port])
        for instance in list(self._ports.get(port, ())):
            self._check_ports(instance)

    def instructed(self, event: Instructed) -> None:
        instance, action = self.instances[event.instruction.id], event.instruction.action
        instance.busy = False
        self._todo[instance.id] = None
        if event.error:
            text = f"could not {action} {self._world.describe(instance.site)}: {event.error}"
            if action == "start":
                self._fail(instance, text)
            else:
                instance.retry.fail(self._world.now)
                self.changed.add(instance.site)
                self._world.journal.fault(("vnf", instance.site), text)
        elif action == "stop":
            self._remove(instance)
        elif action == "start":
            instance.given, instance.since = instance.asked, self._world.now
            self._set_ports(instance, event.ports)
            self._check_ports(instance)
        else:
            instance.given = instance.asked
            self._mended(instance)

    def adopt(self, event: Listed) -> None:
        """Take over the instances that an earlier controller left running."""
        world = self._world
        self.listed = True
        if event.error:
            world.journal.fault("list", f"could not list the running VNFs: {event.error}")
            self._list_due = True
            self._list_retry.fail(world.now)
            return
        world.journal.clear("list")
        for running in event.running:
            if running.id not in self.instances:
                site = Site(running.dpid, running.function)
                function = world.scenario.functions.get(site.function) or Function(site.function)
                size = first_allowance(world.node(site.dpid), self._sizes)
                instance = Instance(running.id, site, function, world.settings, size, given=size)
                instance.since = world.now
                self._add(instance)
                self._set_ports(instance, running.ports)
                self._check_ports(instance)

    def tick(self) -> None:
        """Act on what only time changes."""
        world = self._world
        if self._list_due and not self._list_retry.waiting(world.now):
            self._list_due = False
            world.actions.append(ListVnfs(world.settings))
        for site in [site for site in self._avoided if not self._trouble[site].waiting(world.now)]:
            self._excuse(site)
            self.reopened = True
        if not self._todo:
            self._todo = dict.fromkeys(self.instances)

    def run(self, awaited: Container[Site], may_stop: bool) -> None:
        """Send the instructions that are due. Demands are waiting for the ``awaited`` sites."""
        todo = list(islice(self._todo, _PER_RUN))
        for name in todo:
            del self._todo[name]
        for instance in filter(None, map(self.instances.get, todo)):
            if instance.busy or instance.retry.waiting(self._world.now):
                continue
            if instance.state == "stopping":
                self._instruct(instance, "stop")
            elif not self._in_use(instance, awaited):
                if may_stop and self._surely_drained(instance):
                    instance.state = "stopping"
                    self._instruct(instance, "stop")
                elif instance.state == "starting":
                    self._start(instance)
            elif instance.state == "ready":
                if instance.wanted != instance.given:
                    self._instruct(instance, "scale")
            else:
                self._start(instance)

    def _start(self, instance: Instance) -> None:
        world = self._world
        if not world.topology.online(instance.site.dpid):
            instance.since = world.now
        elif instance.state == "starting" and instance.given:
            if world.now > instance.since + _PORTS_TIMEOUT:
                self._fail(instance, f"the ports of {world.describe(instance.site)} did not come up")
        elif instance.id == self._id(instance.site):
            instance.state, instance.given = "starting", None
            self._instruct(instance, "start")

    def _in_use(self, instance: Instance, awaited: Container[Site]) -> bool:
        site, ports = instance.site, instance.ports
        current = instance.id == self._id(site)
        if current and site in awaited:
            return True
        if instance.state == "ready":
            carrying = bool(ports and self._world.installer.uses_port(site.dpid, ports.out_port))
            return carrying or (site in awaited and not self._has_ready_successor(instance))
        # A successor is needed for as long as the instance that it replaces runs.
        return current and any(other.state == "ready" for other in self._at[site])

    def _has_ready_successor(self, instance: Instance) -> bool:
        successor = self.instances.get(self._id(instance.site))
        return successor is not None and successor.state == "ready"

    def _surely_drained(self, instance: Instance) -> bool:
        # The rules of a switch that we have not seen yet may lead to an adopted instance.
        world = self._world
        return instance.site.dpid in world.topology.switches or world.now > instance.since + 300

    def _instruct(self, instance: Instance, action: str) -> None:
        world = self._world
        instruction = instance.instruction(action, world)
        instance.busy, instance.asked = True, instance.wanted
        world.journal.note("placement", json.dumps(instruction.to_dict(), ensure_ascii=False))
        world.actions.append(Instruct(instance.settings, instruction))

    def _check_ports(self, instance: Instance) -> None:
        live = bool(instance.ports and self._live(instance.site.dpid, instance.ports))
        if live and instance.state == "starting" and instance.given:
            instance.state, instance.since = "ready", self._world.now
            self._mended(instance)
            if instance.site in self._avoided:
                self._avoided.remove(instance.site)
                self.reopened = True
        elif not live and instance.state == "ready":
            if self._world.now > instance.since + _HEALTHY_AFTER:
                self._trouble.pop(instance.site, None)
            self._fail(instance, f"{self._world.describe(instance.site)} is down")

    def _mended(self, instance: Instance) -> None:
        instance.retry.reset()
        self._world.journal.clear(("vnf", instance.site))
        self.changed.add(instance.site)

    def _fail(self, instance: Instance, text: str) -> None:
        site, world = instance.site, self._world
        trouble = self._trouble.setdefault(site, Backoff())
        trouble.fail(world.now)
        if trouble.failures > 1:  # the first restart comes at once
            instance.retry.until = trouble.until
        instance.state = "failed"
        self._set_ports(instance, None)
        self._todo[instance.id] = None
        if self.wire(site) is None:
            self._avoided.add(site)
        self.changed.add(site)
        world.journal.fault(("vnf", site), text)

    def _add(self, instance: Instance) -> None:
        self.instances[instance.id] = instance
        self._at.setdefault(instance.site, []).append(instance)
        self._todo[instance.id] = None

    def _remove(self, instance: Instance) -> None:
        self._set_ports(instance, None)
        del self.instances[instance.id]
        _unlist(self._at, instance.site, instance)
        self.changed.add(instance.site)
        if not self.troubled(instance.site):
            self._excuse(instance.site)

    def _excuse(self, site: Site) -> None:
        """Stop avoiding a site. If nothing is left there, its fault is history."""
        self._avoided.discard(site)
        if site not in self._at:
            self._world.journal.clear(("vnf", site))

    def _set_ports(self, instance: Instance, ports: VnfPorts | None) -> None:
        for port in instance.switch_ports:
            _unlist(self._ports, port, instance)
        instance.ports = ports
        for port in instance.switch_ports:
            self._ports.setdefault(port, []).append(instance)
            self._world.hosts.forget_port(port)

    def _live(self, dpid: int, ports: VnfPorts) -> bool:
        return all(self._world.topology.live(dpid, port) for port in (ports.in_port, ports.out_port))

    def _id(self, site: Site) -> str:
        if site not in self._ids:
            self._ids[site] = instance_id(site, self._world)
        return self._ids[site]


def _unlist(index: dict, key: object, instance: Instance) -> None:
    index[key] = [other for other in index[key] if other is not instance]
    if not index[key]:
        del index[key]
