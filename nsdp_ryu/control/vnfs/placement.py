"""The life of VNF instances: started when a route needs them, sized by the plan, stopped once drained.

Unreachable is not dead. An instance whose ports are down keeps its state until the driver no longer lists it.
"""

from __future__ import annotations

import json
from collections import OrderedDict
from collections.abc import Container, Mapping

from nsdp_ryu.control.actions import Instruct, Outbox
from nsdp_ryu.control.events import Instructed, Listed
from nsdp_ryu.control.journal import Journal
from nsdp_ryu.control.network import Network
from nsdp_ryu.control.vnfs.avoidance import Avoidance
from nsdp_ryu.control.vnfs.instance import Instance, InstanceState, Loss
from nsdp_ryu.control.vnfs.inventory import Inventory
from nsdp_ryu.control.vnfs.listing import Listing
from nsdp_ryu.control.vnfs.sizing import Allowance, allowances, first_allowance, outgrown
from nsdp_ryu.control.vnfs.updates import Updates
from nsdp_ryu.drivers.instruction import Running
from nsdp_ryu.install.installer import Installer
from nsdp_ryu.observe.topology import Port
from nsdp_ryu.planner.snapshot import Size
from nsdp_ryu.rules.attachments.base import send_key
from nsdp_ryu.rules.routes import Site
from nsdp_ryu.scheduler import Budget, Scheduler, Signal
from solver.model import Function

_PORTS_TIMEOUT = 5.0  # from the driver's answer to live ports
_ROUTINE_LOOKS = 250  # instances in each tick, so that those with news never wait long
_HEALTHY_AFTER = 30.0  # a site that lasts this long has its failures forgiven
_RETURN_GRACE = 15.0  # for routes to come back after an outage; switches reconnect up to 8 s apart


class Placement:
    def __init__(
        self, scheduler: Scheduler, network: Network, journal: Journal, outbox: Outbox, installer: Installer
    ) -> None:
        self.inventory = Inventory(scheduler, network)
        self.changed: Signal[Site] = Signal(scheduler)  # it has become ready, or has failed
        self.reopened: Signal[Site] = Signal(scheduler)  # it could not be used, and can be again
        self.lost: Signal[Loss] = Signal(scheduler)
        self._scheduler = scheduler
        self._network = network
        self._journal = journal
        self._outbox = outbox
        self._installer = installer
        self._sizes: Mapping[Site, Size] = {}
        self._allowances: dict[Site, Allowance] = {}
        self._avoidance = Avoidance()
        self._updates = Updates(scheduler, network, journal, self.inventory)
        self._todo: OrderedDict[str, None] = OrderedDict()  # the instances to look at
        self._round: list[str] = []  # those that have yet to get their routine look
        self._listing = Listing(scheduler, network, journal, outbox)
        self.inventory.readdressed.connect(self._readdressed)
        scheduler.every(0.25, self._tick)

    @property
    def listed(self) -> bool:
        return self._listing.done

    def expect_instances(self) -> None:
        """The switches' rules lead to instances, so wait for a listing that fails to succeed."""
        self._listing.insist()

    def configure(self) -> None:
        """Take in a new scenario, under which every site gets a fresh chance."""
        self.inventory.configure()
        self._avoidance.forgive_all()
        for site in list(self._avoidance.sites):
            self._excuse(site)
        for instance in self.inventory.instances.values():
            instance.update_retry.reset()
            self._todo[instance.id] = None

    def alive(self, site: Site) -> bool:
        """Tell whether an instance at a site may still have its state, whether or not it can be reached."""
        if ports := self._network.static.get(site):
            return not self._network.topology.online(site.dpid) or self.inventory.live(site.dpid, ports)
        return not self.listed or any(instance.alive for instance in self.inventory.at(site))

    def usable(self, site: Site) -> bool:
        """Tell whether a new route may go through a site, whether or not it runs yet."""
        network = self._network
        if not (network.allows(site) and network.topology.online(site.dpid)):
            return False
        return site not in network.static or self.inventory.live(site.dpid, network.static[site])

    def troubled(self, site: Site) -> bool:
        """Tell whether a site failed lately and is best avoided."""
        return site in self._avoidance.sites or self.inventory.unreachable(site)

    def growing(self, site: Site) -> bool:
        """Tell whether a site must scale out before more traffic moves to it."""
        instance = self.inventory.current(site)
        return bool(instance and instance.given and instance.wanted.exceeds(instance.given))

    def need(self, site: Site) -> bool:
        """See that a site's instance is running or starting, and tell whether it was not before."""
        network = self._network
        instance = self.inventory.current(site)
        if instance and instance.state is InstanceState.STOPPING and not instance.busy:  # its stop failed
            instance.state, instance.given = InstanceState.STARTING, None
            instance.retry.reset()
            return True
        if instance is None and network.allows(site):
            function = network.scenario.functions[site.function]
            size = self._allowances.get(site) or first_allowance(network.node(site.dpid), self._sizes)
            address = self.inventory.free_address(site)
            name, revision = self.inventory.free_id(site), self.inventory.revision(site)
            instance = Instance(name, site, function, network.settings, revision, size, address=address)
            if function.addresses and address is None:
                text = f"{network.describe(site)} cannot start until an address is free; widen its addresses"
                self._journal.fault(("vnf", site), text)
                return False
            self._add(instance)
            return True
        return False

    def resize(self, sizes: Mapping[Site, Size], *, moving: bool, done: bool) -> None:
        """Follow a plan. Until its routes are ``done``, instances only grow.

        A plan that is not ``moving`` routes only has fresher rates, so small differences are let be.
        """
        if sizes is not self._sizes:
            self._sizes, self._allowances = sizes, allowances(self._network.nodes, sizes)
        planned = [i for i in self.inventory.instances.values() if i.site in self._allowances]
        node, headroom = self._network.node, self._network.settings.headroom
        nodes = {
            i.site.dpid
            for i in planned
            if outgrown(
                i.wanted, self._allowances[i.site], sizes[i.site], node(i.site.dpid), headroom, moving
            )
        }
        for instance in planned:
            size = self._allowances[instance.site]
            if instance.site.dpid in nodes and (done or size.exceeds(instance.wanted)):
                instance.wanted = size
                self._todo[instance.id] = None

    def switch_replaced(self, dpid: int) -> None:
        """Do not hold the failures of a switch's VNFs against its successor."""
        self._avoidance.forgive_all(dpid)
        for instance in self.inventory.instances.values():
            if instance.site.dpid == dpid:
                instance.kept_until = self._scheduler.now + _RETURN_GRACE

    def port_changed(self, port: Port) -> None:
        if port in self.inventory.static_ports:
            self.changed.emit(self.inventory.static_ports[port])
            if self.usable(self.inventory.static_ports[port]):
                self.reopened.emit(self.inventory.static_ports[port])
        for instance in self.inventory.on(port):
            self._check_ports(instance)

    def replace_hung(self, instance: Instance) -> None:
        """Leave an instance that hangs, and stop it. The next route that needs its site starts another."""
        instance.hung = True
        self._fail(instance, f"{self._network.describe(instance.site)} hangs, and is being replaced", "hung")

    def set_hung(self, site: Site, hung: bool) -> None:
        """Leave a static VNF, which the controller cannot replace, or take it back."""
        if hung:
            port = self.inventory.hung_ports[site] = site.dpid, self._network.static[site].in_port
            text = f"{self._network.describe(site)} hangs; restart it, and it will be used again"
            self._journal.fault(("hung", site), text)
        else:
            port = self.inventory.hung_ports.pop(site)
            self._journal.clear(("hung", site))
        self.port_changed(port)

    def instructed(self, event: Instructed) -> None:
        instance, action = self.inventory.instances[event.instruction.id], event.instruction.action
        instance.busy = False
        self._todo[instance.id] = None
        if action == "update":
            self._updates.answered(instance, event)
        elif event.error:
            text = f"could not {action} {self._network.describe(instance.site)}: {event.error}"
            if action == "start" and not instance.alive:
                self._fail(instance, text)
            else:
                instance.retry.fail(self._scheduler.now)
                self.changed.emit(instance.site)
                self._journal.fault(("vnf", instance.site), text)
        elif action == "stop":
            self._remove(instance)
        elif action == "start":
            if instance.alive and event.ports != instance.ports:
                self._fail(instance, f"{self._network.describe(instance.site)} is down")
                instance.state = InstanceState.STARTING
            instance.given, instance.since = instance.asked, self._scheduler.now
            if event.ports != instance.ports:  # or else it was left alone, and what is known of it holds
                self.inventory.set_ports(instance, event.ports)
            self._check_ports(instance)
        else:
            instance.given = instance.asked
            self._mended(instance)

    def adopt(self, event: Listed) -> None:
        """Take over the instances that an earlier controller left running, and learn which have died."""
        first, suspects = not self._listing.succeeded, self._listing.answered(event)
        for running in event.running if first else ():
            self._take_over(running)
        listed = {running.id for running in event.running}
        for instance in filter(None, map(self.inventory.instances.get, sorted(suspects))):
            if instance.state is InstanceState.UNREACHABLE and not instance.busy:
                if not (event.error or instance.id in listed):
                    instance.retry.reset()
                    self._fail(instance, f"{self._network.describe(instance.site)} is down")
                elif self.inventory.up_to_date(instance):
                    self._instruct(instance, "start")  # which mends it if need be, and else leaves it alone

    def _take_over(self, running: Running) -> None:
        network, site = self._network, Site(running.dpid, running.function)
        if known := self.inventory.instances.get(running.id):
            if known.asked:
                return
            self.inventory.remove(known)  # a route asked for it before the list came
        function = network.scenario.functions.get(site.function) or Function(site.function)
        if running.mode not in (None, function.mode):  # edited meanwhile
            function = Function(site.function, mode=str(running.mode))
        size = first_allowance(network.node(site.dpid), self._sizes)
        instance = Instance(
            running.id, site, function, network.settings, running.revision or running.id, size
        )
        instance.given, instance.state, instance.since = size, InstanceState.UNREACHABLE, self._scheduler.now
        instance.address = running.address or (
            self.inventory.free_address(site) if function.addresses else None
        )
        self._add(instance)
        self.inventory.set_ports(instance, running.ports)
        self._check_ports(instance)

    def _tick(self) -> None:
        """Act on what only time changes."""
        for site in self._avoidance.due_back(self._scheduler.now):
            self._excuse(site)
            self.reopened.emit(site)
        if not self._todo:
            self._round = self._round or list(self.inventory.instances)
            self._todo = OrderedDict.fromkeys(self._round[:_ROUTINE_LOOKS])
            del self._round[:_ROUTINE_LOOKS]

    def run(self, budget: Budget, awaited: Container[Site], may_stop: bool) -> None:
        """Send the instructions that are due. Demands are waiting for the ``awaited`` sites."""
        while self._todo and not budget.spent:
            instance = self.inventory.instances.get(self._todo.popitem(last=False)[0])
            if instance and not instance.busy and self.listed:
                self._attend(instance, awaited, may_stop)
        self._listing.run()

    def _attend(self, instance: Instance, awaited: Container[Site], may_stop: bool) -> None:
        now, topology, site = self._scheduler.now, self._network.topology, instance.site
        if site.dpid in topology.switches and not topology.online(site.dpid):
            instance.kept_until = now + _RETURN_GRACE
        in_use = self._in_use(instance, awaited)
        if instance.alive and self._updates.due(instance):
            self._instruct(instance, "update")
            return
        # No route asks for the successor of one that is draining. It waits until every pin is known.
        if (
            instance.alive
            and in_use
            and may_stop
            and self.inventory.current(site) is None
            and not self.need(site)
        ):
            self._updates.stays_outdated(instance)
        if instance.retry.waiting(now):
            return
        unwanted = not in_use and may_stop and self._surely_drained(instance)
        if unwanted or instance.hung or instance.state is InstanceState.STOPPING:
            if instance.state is InstanceState.UNREACHABLE:
                self.reopened.emit(site)
            instance.state = InstanceState.STOPPING
            self._instruct(instance, "stop")
        elif instance.state is InstanceState.UNREACHABLE:
            if topology.online(site.dpid):
                self._listing.suspects.add(instance.id)
                instance.retry.fail(now)
                self._journal.fault(("vnf", site), f"the ports of {self._network.describe(site)} are down")
        elif instance.state is InstanceState.READY:
            if in_use and instance.wanted != instance.given:
                self._instruct(instance, "scale")
        elif in_use or instance.state is InstanceState.STARTING:
            self._start(instance)

    def _start(self, instance: Instance) -> None:
        if not self._network.topology.online(instance.site.dpid):
            instance.since = self._scheduler.now
        elif instance.state is InstanceState.STARTING and instance.given:
            if self._scheduler.now > instance.since + _PORTS_TIMEOUT:
                self._fail(instance, f"the ports of {self._network.describe(instance.site)} did not come up")
        elif instance is self.inventory.current(instance.site):
            instance.state, instance.given = InstanceState.STARTING, None
            instance.function = self._network.scenario.functions[instance.site.function]
            self._instruct(instance, "start")

    def _in_use(self, instance: Instance, awaited: Container[Site]) -> bool:
        site, ports = instance.site, instance.ports
        current = instance is self.inventory.current(site)
        # No route waits for a static VNF, which runs already, but its start must still be seen through.
        starting_static = site in self._network.static and instance.state is InstanceState.STARTING
        if current and (site in awaited or starting_static):
            return True
        if instance.alive:
            carrying = ports is not None and (
                self._installer.uses_port(site.dpid, ports.out_port)
                or self._installer.knows(send_key(site.dpid, ports.in_port))
            )
            return carrying or (site in awaited and not self._has_ready_successor(instance))
        # A successor is needed for as long as the instance that it replaces runs.
        return current and any(other.alive for other in self.inventory.at(site))

    def _has_ready_successor(self, instance: Instance) -> bool:
        successor = self.inventory.current(instance.site)
        return successor is not None and successor is not instance and successor.state is InstanceState.READY

    def _surely_drained(self, instance: Instance) -> bool:
        # A switch that is out of sight may well forward on, by rules that lead to the instance.
        network, dpid = self._network, instance.site.dpid
        in_sight = network.topology.online(dpid) and self._scheduler.now >= instance.kept_until
        return in_sight or not instance.alive or dpid not in network.nodes

    def _instruct(self, instance: Instance, action: str) -> None:
        instruction = instance.instruction(action, self._network)
        instance.busy, instance.asked = True, instance.wanted
        self._journal.note("placement", json.dumps(instruction.to_dict(), ensure_ascii=False))
        self._outbox.append(Instruct(instance.settings, instruction))

    def _check_ports(self, instance: Instance) -> None:
        now, site = self._scheduler.now, instance.site
        live = bool(instance.ports and self.inventory.live(site.dpid, instance.ports))
        if live and instance.state is InstanceState.UNREACHABLE:
            instance.state = InstanceState.READY
            self._mended(instance)
            self.reopened.emit(site)
        elif live and instance.state is InstanceState.STARTING and instance.given:
            if any(other.alive for other in self.inventory.at(site)) and self.inventory.up_to_date(instance):
                self.lost.emit(Loss(site, "was replaced"))
            instance.state, instance.since = InstanceState.READY, now
            self._mended(instance)
            if site in self._avoidance.sites:
                self._avoidance.sites.remove(site)
                self.reopened.emit(site)
        elif not live and instance.state is InstanceState.READY:
            if site in self._network.static and not self.alive(site):  # no driver knows better
                reason = "hung" if site in self.inventory.hung_ports else "died"
                self._fail(instance, f"{self._network.describe(site)} is down", reason)
                return
            instance.state, instance.kept_until = InstanceState.UNREACHABLE, now + _RETURN_GRACE
            instance.retry.reset()
            self._todo[instance.id] = None
            self.changed.emit(site)

    def _readdressed(self, sites: list[Site]) -> None:
        for site in sites:
            self.changed.emit(site)

    def _mended(self, instance: Instance) -> None:
        instance.retry.reset()
        self._journal.clear(("vnf", instance.site))
        self.changed.emit(instance.site)

    def _fail(self, instance: Instance, text: str, reason: str = "died") -> None:
        site = instance.site
        if instance.alive and not self._has_ready_successor(instance):
            self.lost.emit(Loss(site, reason))
        if instance.alive and self._scheduler.now > instance.since + _HEALTHY_AFTER:
            self._avoidance.forgive(site)
        instance.retry.until = self._avoidance.failed(site, self._scheduler.now) or instance.retry.until
        instance.state = InstanceState.FAILED
        self.inventory.set_ports(instance, None)
        self._todo[instance.id] = None
        if self.inventory.wire(site) is None:
            self._avoidance.sites.add(site)
        self.changed.emit(site)
        self._journal.fault(("vnf", site), text)

    def _add(self, instance: Instance) -> None:
        self.inventory.add(instance)
        self._todo[instance.id] = None

    def _remove(self, instance: Instance) -> None:
        self.inventory.remove(instance)
        self._updates.forget(instance)
        self.changed.emit(instance.site)
        if not self.troubled(instance.site):
            self._excuse(instance.site)

    def _excuse(self, site: Site) -> None:
        """Stop avoiding a site. If nothing is left there, its fault is history."""
        self._avoidance.sites.discard(site)
        if not self.inventory.at(site):
            self._journal.clear(("vnf", site))
