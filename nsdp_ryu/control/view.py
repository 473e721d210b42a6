"""All that the page, the API and the metrics may know of the control loop. Nothing here changes it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence

from nsdp_ryu.control.drops import Tally
from nsdp_ryu.control.journal import Entry
from nsdp_ryu.control.loop import ControlLoop
from nsdp_ryu.control.routing.demand import Demand
from nsdp_ryu.control.routing.demands import Listing
from nsdp_ryu.control.vnfs.instance import Instance
from nsdp_ryu.rules.attachments import Attachment
from nsdp_ryu.rules.routes import Site, Steps, Wire
from nsdp_ryu.rules.traffic import DemandKey
from nsdp_ryu.rules.values import Group, Label


class View:
    """Its attributes hold for the moment of its making. Its lists are copies, so a reader may pause."""

    def __init__(self, loop: ControlLoop) -> None:
        self.now = loop.scheduler.now
        self.network = loop.network
        self.ready, self.settled = loop.ready, loop.settled
        self.plan, self.solver, self.solves = (
            loop.planning.installed,
            loop.planning.solver,
            loop.planning.solves,
        )
        self.demand_count = len(loop.demands)
        self.faults = sorted(set(loop.journal.faults.values()))
        self.warnings = sorted(set(loop.journal.warnings.values()))
        self.event_counts: Counter[str] = loop.journal.counts.copy()
        self.last_replan = loop.journal.latest.get("replan")
        self._loop = loop

    def events(self) -> Sequence[Entry]:
        return list(self._loop.journal.entries)

    def drops(self) -> Iterable[Tally]:
        return list(self._loop.drops)

    def demands(self, listing: Listing | None = None) -> Iterable[Demand]:
        return list(self._loop.demands if listing is None else self._loop.demands.listed(listing))

    def demand(self, key: DemandKey) -> Demand | None:
        return self._loop.demands.get(key)

    def demands_at(self, site: Site) -> Iterable[Demand]:
        return self._loop.demands.crossing([site])

    def first_route(self, key: DemandKey) -> Steps | str:
        """Return the route that a new demand would get, or else why it would get none."""
        if held := self._loop.quick.held(key):
            return max(held, key=lambda route: route[1])[0]
        steps = self._loop.quick.route(*key)
        return self._loop.quick.why_not(*key) if steps is None else steps

    def instances(self) -> Sequence[Instance]:
        return list(self._loop.placement.inventory.instances.values())

    def attachment(self, site: Site) -> Attachment | None:
        return self._loop.placement.inventory.attachment(site)

    def health(self, instance: Instance) -> str:
        return self._loop.health.state(instance).value

    def hangs(self) -> Mapping[Site, int]:
        return dict(self._loop.health.hangs)

    def label(self, dpid: int, in_port: int, label: int) -> Label | None:
        return self._loop.installer.labels.find(dpid, in_port, label)

    def group(self, dpid: int, group_id: int) -> Group | None:
        """Return a group as its switch has confirmed it."""
        table = self._loop.installer.tables.get(dpid)
        group = table and table.rules.get(Group(dpid, group_id).key)
        return group if isinstance(group, Group) else None

    def offered_rate(self) -> float:
        """Return the rate of all services together, with replies, in flow units."""
        return self._loop.polling.offered_bps / self.network.scenario.flow_unit

    def link_load(self, wire: Wire) -> float:
        return self._sent([(wire.dpid, wire.port)]) * self.network.link(wire).requirement

    def instance_load(self, instance: Instance) -> float:
        """Count what is sent to both ports, since in most modes replies enter at ``out``."""
        network, site = self.network, instance.site
        function = network.scenario.functions.get(site.function, instance.function)
        return self._sent(instance.switch_ports) * function.requirement_on(network.name(site.dpid))

    def _sent(self, ports: Iterable[tuple[int, int]]) -> float:
        return sum(map(self._loop.statistics.sent_bps, ports)) / self.network.scenario.flow_unit
