"""The VNF instances that exist, and the ports that they are plugged into."""

from __future__ import annotations

from nsdp_ryu.control.network import Network
from nsdp_ryu.control.vnfs.instance import Instance, InstanceState, nat_address, revision_at
from nsdp_ryu.drivers.instruction import ROUTER_SIDES
from nsdp_ryu.observe.topology import Port
from nsdp_ryu.rules.attachments import Attachment, attachment_type
from nsdp_ryu.rules.routes import Site, Wire
from nsdp_ryu.rules.values import fingerprint
from nsdp_ryu.scheduler import Scheduler, Signal
from solver.model import Function, VnfPorts


class Inventory:
    def __init__(self, scheduler: Scheduler, network: Network) -> None:
        self.instances: dict[str, Instance] = {}
        self.hung_ports: dict[Site, Port] = {}  # of static VNFs that hang; these count as dead
        self.readdressed: Signal[Site] = Signal(scheduler)  # a router has shown another MAC address
        self._network = network
        self._at: dict[Site, list[Instance]] = {}
        self._ports: dict[Port, list[Instance]] = {}
        self._router_macs: dict[Port, str] = {}
        self.configure()

    def configure(self) -> None:
        """Take in a new scenario."""
        self._revisions: dict[Site, str] = {}
        self.static_ports = {
            (site.dpid, port): site
            for site, ports in self._network.static.items()
            for port in (ports.in_port, ports.out_port)
        }

    def add(self, instance: Instance) -> None:
        self.instances[instance.id] = instance
        self._at.setdefault(instance.site, []).append(instance)

    def remove(self, instance: Instance) -> None:
        self.set_ports(instance, None)
        del self.instances[instance.id]
        _unlist(self._at, instance.site, instance)

    def at(self, site: Site) -> list[Instance]:
        return list(self._at.get(site, ()))

    def on(self, port: Port) -> list[Instance]:
        return list(self._ports.get(port, ()))

    def current(self, site: Site) -> Instance | None:
        """Return the instance that is to serve a site: it is up to date, or can be made so in place."""
        here = self._at.get(site, ())
        exact = next(filter(self.up_to_date, here), None)
        if exact and exact.alive:
            return exact
        return next((one for one in here if one.may_become(self.revision(site), self._network)), exact)

    def up_to_date(self, instance: Instance) -> bool:
        return instance.revision == self.revision(instance.site)

    def unreachable(self, site: Site) -> bool:
        here = self._at.get(site, ())
        return any(one.state is InstanceState.UNREACHABLE for one in here) and not self.wire(site)

    def site_on(self, port: Port) -> Site | None:
        """Return the site that is wired to a port."""
        instances = self._ports.get(port)
        return instances[-1].site if instances else self.static_ports.get(port)

    def started(self, site: Site) -> bool:
        return any(
            instance.state in (InstanceState.STARTING, InstanceState.READY)
            for instance in self._at.get(site, ())
        )

    def wire(self, site: Site) -> Wire | None:
        """Return the way through a site's ready instance."""
        attachment = self.attachment(site)
        return attachment.wire if attachment else None

    def attachment(self, site: Site) -> Attachment | None:
        """Return how a site's ready instance is plugged in, the newest if it has two."""
        network = self._network
        function, ports = network.scenario.functions.get(site.function), network.static.get(site)
        if function and ports and self.live(site.dpid, ports):
            return self._attached(site, ports, function, nat_address(site, network, ()))
        ready = [instance for instance in self._at.get(site, ()) if instance.state is InstanceState.READY]
        for instance in sorted(ready, key=lambda instance: instance is not self.current(site)):
            # Routes through a NAT are compiled differently, so one cannot stand in for another kind.
            same_kind = function is None or (function.addresses is None) == (instance.address is None)
            if same_kind and instance.ports and self.live(site.dpid, instance.ports):
                return self.attached(instance, instance.ports)
        return None

    def attached(self, instance: Instance, ports: VnfPorts) -> Attachment:
        return self._attached(instance.site, ports, instance.function, instance.address)

    def nats(self) -> dict[str, Port]:
        """Return the outside port of every NAT that is ready, by its address."""
        found = {
            instance.address: (instance.site.dpid, instance.ports.out_port)
            for instance in self.instances.values()
            if instance.address and instance.ports and instance.state is InstanceState.READY
        }
        for wired in map(self.attachment, self._network.static):
            if wired and wired.address:
                found[wired.address] = wired.wire.dpid, wired.wire.peer_port
        return found

    def learn_router_mac(self, port: Port, mac: str) -> None:
        """Take note of the MAC address that a router really has on a port."""
        if self._router_macs.get(port) != mac:
            self._router_macs[port] = mac
            if site := self.site_on(port):
                self.readdressed.emit(site)

    def set_ports(self, instance: Instance, ports: VnfPorts | None) -> None:
        for port in instance.switch_ports:
            _unlist(self._ports, port, instance)
            if port not in self.static_ports:
                self._router_macs.pop(port, None)
        instance.ports = ports
        for port in instance.switch_ports:
            self._ports.setdefault(port, []).append(instance)
            self._network.hosts.forget_port(port)

    def free_address(self, site: Site) -> str | None:
        """Return the address for a new instance, if it is a NAT."""
        taken = (instance.address for instance in self.instances.values() if instance.address)
        return nat_address(site, self._network, taken)

    def live(self, dpid: int, ports: VnfPorts) -> bool:
        if self.hung_ports and (dpid, ports.in_port) in self.hung_ports.values():
            return False
        topology = self._network.topology
        return topology.live(dpid, ports.in_port) and topology.live(dpid, ports.out_port)

    def revision(self, site: Site) -> str:
        """Return the revision that a site's instance has under the scenario as it is now."""
        if site not in self._revisions:
            self._revisions[site] = revision_at(site, self._network)
        return self._revisions[site]

    def free_id(self, site: Site) -> str:
        """Return the id for a new instance: its revision, unless one that was edited since still has that."""
        name = self.revision(site)
        while name in self.instances:
            name = f"{fingerprint((name,)):012x}"
        return name

    def _attached(self, site: Site, ports: VnfPorts, function: Function, address: str | None) -> Attachment:
        wire = Wire(site.dpid, ports.in_port, site.dpid, ports.out_port)
        inside, outside = (
            self._router_macs.get((site.dpid, port), side.mac)
            for port, side in zip((ports.in_port, ports.out_port), ROUTER_SIDES)
        )
        return attachment_type(function)(wire, (inside, outside), address)


def _unlist(index: dict, key: object, instance: Instance) -> None:
    index[key] = [other for other in index[key] if other is not instance]
    if not index[key]:
        del index[key]
