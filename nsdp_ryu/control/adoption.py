"""Takes over the rules that an earlier controller left on the switches, and removes what is stale.

The switches are the only store. Hosts are read from the admission and delivery rules. Routes are read by
following each bucket's labels, once the cables and VNFs along them are known again. Until then every
rule stays where it is and goes on forwarding. Pins are read from their records, and need no route.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from enum import Enum, auto

from nsdp_ryu.control.events import Count
from nsdp_ryu.control.journal import Journal
from nsdp_ryu.control.network import Network
from nsdp_ryu.control.routing.demand import Demand
from nsdp_ryu.control.routing.demands import Demands
from nsdp_ryu.control.routing.quick_routes import QuickRoutes
from nsdp_ryu.control.routing.route_reader import RouteReader
from nsdp_ryu.control.routing.steering import Steering
from nsdp_ryu.control.switches.switch_rules import SwitchKey
from nsdp_ryu.control.vnfs.instance import Loss
from nsdp_ryu.control.vnfs.placement import Placement
from nsdp_ryu.install.installer import Installer
from nsdp_ryu.observe.topology import Port
from nsdp_ryu.rules.affinity import group_of, read_pin
from nsdp_ryu.rules.attachments.base import send_key
from nsdp_ryu.rules.attachments.router import read_router_mac
from nsdp_ryu.rules.compiler import BY_HASH, CHOOSING
from nsdp_ryu.rules.hops import sent_label
from nsdp_ryu.rules.pins import read_record
from nsdp_ryu.rules.pipeline import ANY_GROUP, EntryKey, read_entry, read_hosts
from nsdp_ryu.rules.tables import CLASSIFY, RECORDS, STEER, TALLY
from nsdp_ryu.rules.upgrade import is_misdirected, reply_entries
from nsdp_ryu.rules.values import Flow, Group, Key, Label, Rule
from nsdp_ryu.scheduler import TICK, Scheduler, Task

OWNER, _ABSENT = "adoption", "absent switches"
_PATIENCE = 12.0  # Open vSwitch tries to reconnect at least every 8 s


class _State(Enum):
    WAITING = auto()  # for the cables and VNFs that the rules use
    READING = auto()  # the rules are being turned into demands
    STEERING = auto()  # the demands are being installed and measured
    CLEARING = auto()  # what no demand took over is being removed
    DONE = auto()


class Adoption:
    def __init__(
        self,
        scheduler: Scheduler,
        network: Network,
        journal: Journal,
        installer: Installer,
        demands: Demands,
        placement: Placement,
        steering: Steering,
        quick: QuickRoutes,
    ) -> None:
        self._state = _State.DONE
        self._scheduler = scheduler
        self._network = network
        self._journal = journal
        self._installer = installer
        self._demands = demands
        self._placement = placement
        self._steering = steering
        self._entries: list[Flow] = []
        self._new_reader = lambda: RouteReader(network, installer.labels, placement, quick)
        self._reader = self._new_reader()
        self._unexplained: set[Port] = set()
        self._adopted: list[Demand] = []
        self._reported: set[int] = set()  # the marks of the pins whose fate has been told
        self._taken: set[tuple[int, int]] = set()  # the groups that a demand has made its own
        self._upgraded: set[int] = set()
        self._deadline = 0.0
        self._spared_until: float | None = None
        scheduler.every(TICK, self._tick)

    @property
    def active(self) -> bool:
        return self._state is not _State.DONE or not self._placement.listed

    def found(self, dpid: int, rules: Sequence[Rule], counts: Mapping[Key, Count]) -> None:
        """Take rules of ours that a switch has and that this process did not ask for."""
        if not rules:
            return
        self._learn_hosts(dpid, rules)
        if twins := list(reply_entries(rules, self._network.classifier, read_hosts(rules))):
            self._installer.want((OWNER, dpid), [twins])
            self._upgraded.add(dpid)
            rules = [*rules, *twins]
        self._reader.take(rules, counts, self._scheduler.now)
        self._steering.unadopted.update((r.source, r.target, r.tag) for r in map(read_record, rules) if r)
        if any(isinstance(rule, Label) or read_pin(rule) for rule in rules):
            self._placement.expect_instances()
        for rule in rules:
            if router := read_router_mac(rule):
                self._placement.inventory.learn_router_mac((dpid, router[0]), router[1])
            if isinstance(rule, Label):
                self._installer.labels.remember(rule)
                self._unexplained |= {(dpid, rule.in_port), (dpid, rule.out_port)}
            elif isinstance(rule, Group):
                self._steering.forwarding.adopted_groups.add(rule.key)
                self._unexplained |= {(dpid, sent_label(bucket)[0]) for bucket in rule.distinct_buckets}
            elif isinstance(rule, Flow) and read_entry(rule):
                self._entries.append(rule)
        topology = self._network.topology
        labelled = {(dpid, rule.in_port) for rule in rules if isinstance(rule, Label)}
        topology.silent |= {port for port in labelled if topology.live(*port) and port not in topology.wires}
        front = [rule.key for rule in rules if _is_front(rule)]
        self._installer.keep(OWNER, [rule.key for rule in rules], front)
        # Packets use the old classifier until the switch takes the new one. With part of it gone,
        # they would fall through to the wrong chain.
        classifier = [rule.key for rule in rules if isinstance(rule, Flow) and rule.table == CLASSIFY]
        self._installer.keep(SwitchKey(dpid), classifier, ())
        self._state, self._deadline = _State.WAITING, self._scheduler.now + _PATIENCE

    def _learn_hosts(self, dpid: int, rules: Sequence[Rule]) -> None:
        hosts, attached = self._network.hosts, read_hosts(rules)
        for mac, port in attached.macs.items():
            if hosts.port_of_mac(mac) is None and self._network.topology.live(dpid, port):
                hosts.learn_mac(mac, (dpid, port))
        for address, mac in attached.addresses.items():
            if hosts.port_of(address) is None:
                hosts.learn_address(address, mac)

    def _tick(self) -> None:
        late = self._scheduler.now > self._deadline
        if self._state is _State.WAITING:
            self._unexplained = {port for port in self._unexplained if not self._explained(port)}
            if self._placement.listed and (late or not self._unexplained):
                self._state = _State.READING
                self._scheduler.spawn(self._read())
        elif self._state is _State.STEERING:
            while self._adopted and self._taken_over(self._adopted[-1]):
                self._adopted.pop()
                self._deadline = self._scheduler.now + _PATIENCE
            if late or not self._adopted:
                self._state = _State.CLEARING
                self._spare_for_absent_switches()
                self._installer.want(OWNER, ())
                while self._upgraded:
                    self._installer.want((OWNER, self._upgraded.pop()), ())
        elif self._state is _State.CLEARING and not self._installer.working_for(OWNER):
            self._state, self._adopted = _State.DONE, []
            self._reader = self._new_reader()
            self._taken.clear()
            self._reported.clear()
        elif self._state is _State.DONE and self._spared_until is not None:
            self._stop_sparing(self._spared_until)

    @property
    def _some_absent(self) -> bool:
        return not self._network.nodes.keys() <= self._network.topology.switches.keys()

    def _spare_for_absent_switches(self) -> None:
        """Labels that no demand claims may be those of pins on a switch not yet seen. They hold instances."""
        if self._some_absent and self._network.classifier.needs_conntrack:
            for label in self._reader.unclaimed:
                self._installer.keep(_ABSENT, [label.key, send_key(label.dpid, label.out_port)], ())
            self._spared_until = self._scheduler.now + self._network.settings.connection_drain

    def _stop_sparing(self, deadline: float) -> None:
        if self._scheduler.now > deadline or not self._some_absent:
            self._spared_until = None
            self._installer.want(_ABSENT, ())

    def _explained(self, port: Port) -> bool:
        topology = self._network.topology
        site = self._placement.inventory.site_on(port)
        return not topology.live(*port) or port in topology.wires or site is not None

    def _taken_over(self, demand: Demand) -> bool:
        """Tell whether a demand is installed and measured, so that the first plan will have it."""
        if demand not in self._demands or demand.routes.choice.stranded:
            return True
        working = self._steering.queued(demand) or self._installer.working_for(demand.key)
        meters = [demand.measured.meters.get(entry.reply) for entry in demand.entries.values()]
        measured = all(meter and meter.smoothed for meter in meters)
        return measured and not working and all(entry.installed for entry in demand.entries.values())

    def _read(self) -> Task:
        entries, self._entries = self._entries, []
        # Requests first: their groups have even ids, and give a symmetric demand its direction and buckets.
        for rule in sorted(entries, key=lambda rule: group_of(rule) % 2):
            self._adopt(rule)
            yield
        self._report_losses()
        if entries:
            self._journal.note("adopt", f"took over {len(set(self._adopted))} demands from the switches")
        if self._state is _State.READING:
            self._steering.unadopted.clear()
            self._steering.something_opened(cable=False)
            self._state, self._deadline = _State.STEERING, self._scheduler.now + _PATIENCE

    def _adopt(self, rule: Flow) -> None:
        network, now = self._network, self._scheduler.now
        key = EntryKey(rule.dpid, *(read_entry(rule) or (0, "")))
        direction = network.classifier.directions.get(key.tag)
        if direction is None or key.dpid not in network.topology.switches or is_misdirected(rule, direction):
            return
        entry = self._demands.at(key.dpid).get(key)
        if entry is None:
            if (egress := self._egress(rule, key.destination, direction.reply)) is None:
                return
            entry = self._demands.enter(key, egress, direction, now)
            entry.counted = None
        demand = entry.demand
        demand.segment = network.segment(demand.key) or demand.segment
        group_id, role = group_of(rule), CHOOSING if rule.group is None else BY_HASH
        record = self._reader.record_of(rule.dpid, group_id)
        elsewhere = record is not None and (record.source, record.target) != demand.key[:2]
        if self._reader.has_group(rule.dpid, group_id) and not elsewhere:
            if (role, entry.reply) not in demand.group_ids and (rule.dpid, group_id) not in self._taken:
                demand.group_ids[role, entry.reply] = group_id
                self._taken.add((rule.dpid, group_id))
            if role == CHOOSING:
                demand.routes.adopt(self._reader.by_connection(demand, group_id, entry.reply, now))
            elif demand.routes.sent is None:
                demand.routes.adopt(self._reader.by_hash(demand, group_id, entry.reply))
        self._demands.refile(demand)
        self._adopted.append(demand)
        self._steering.review(demand)

    def _egress(self, rule: Flow, destination: str, reply: bool) -> int | None:
        """Return the switch that an entry leads to. A host with open connections may have been forgotten."""
        if destination == ANY_GROUP:
            return rule.dpid
        if port := self._network.hosts.port_of_mac(destination):
            return port[0]
        record = self._reader.record_of(rule.dpid, group_of(rule))
        return record and (record.source if reply else record.target)

    def _report_losses(self) -> None:
        """Tell of the connections that lost their instances while no controller ran."""
        pinning, now = self._steering.pinning, self._scheduler.now
        pins = {pin.mark: pin for demand in self._adopted for pin in demand.pins.values()}
        dead = {site for mark in pins.keys() - self._reported for site in pins[mark].sites}
        for site in sorted(site for site in dead if not self._placement.alive(site)):
            pinning.instance_lost(Loss(site, "died"))
        for mark, record in self._reader.records.items():
            if mark not in self._reported and record.tag not in self._network.classifier.directions:
                connections = self._reader.pin(mark, record.source, now).open_connections
                pinning.losses.add(connections, "had to change instances: their chain was edited")
        self._reported.update(pins, self._reader.records)


def _is_front(rule: Rule) -> bool:
    """Tell whether a rule leads packets onto labels, so that it must go before those do."""
    return isinstance(rule, Group) or (
        isinstance(rule, Flow) and (rule.group is not None or rule.table in (STEER, TALLY, RECORDS))
    )
