"""Takes over the rules that an earlier controller left on the switches, and removes what is stale.

The switches are the only store. Hosts are read from the admission and delivery rules. Routes are read by
following each bucket's labels, once the cables and VNFs along them are known again. Until then every
rule stays where it is and goes on forwarding.
"""

from __future__ import annotations

from collections.abc import Sequence
from enum import Enum, auto

from nsdp_ryu.control.journal import Journal
from nsdp_ryu.control.network import Network
from nsdp_ryu.control.routing.demand import Demand
from nsdp_ryu.control.routing.demands import Demands
from nsdp_ryu.control.routing.quick_routes import QuickRoutes
from nsdp_ryu.control.routing.route_reader import RouteReader
from nsdp_ryu.control.routing.steering import Steering
from nsdp_ryu.control.switches.switch_rules import SwitchKey
from nsdp_ryu.control.vnfs.placement import Placement
from nsdp_ryu.install.installer import Installer
from nsdp_ryu.observe.topology import Port
from nsdp_ryu.rules.affinity import group_of, read_pin
from nsdp_ryu.rules.attachments.router import read_router_mac
from nsdp_ryu.rules.compiler import BY_HASH, CHOOSING
from nsdp_ryu.rules.hops import sent_label
from nsdp_ryu.rules.pipeline import ANY_GROUP, EntryKey, read_entry, read_hosts
from nsdp_ryu.rules.tables import CLASSIFY, STEER
from nsdp_ryu.rules.upgrade import is_misdirected, reply_entries
from nsdp_ryu.rules.values import Flow, Group, Label, Rule
from nsdp_ryu.scheduler import TICK, Scheduler, Task

OWNER = "adoption"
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
        self._reader = RouteReader(network, installer.labels, placement, quick)
        self._unexplained: set[Port] = set()
        self._adopted: list[Demand] = []
        self._taken: set[tuple[int, int]] = set()  # the groups that a demand has made its own
        self._upgraded: set[int] = set()
        self._deadline = 0.0
        scheduler.every(TICK, self._tick)

    @property
    def active(self) -> bool:
        return self._state is not _State.DONE or not self._placement.listed

    def found(self, dpid: int, rules: Sequence[Rule]) -> None:
        """Take rules of ours that a switch has and that this process did not ask for."""
        if not rules:
            return
        self._learn_hosts(dpid, rules)
        if twins := list(reply_entries(rules, self._network.classifier, read_hosts(rules))):
            self._installer.want((OWNER, dpid), [twins])
            self._upgraded.add(dpid)
            rules = [*rules, *twins]
        for rule in rules:
            self._reader.take(rule)
            if router := read_router_mac(rule):
                self._placement.inventory.learn_router_mac((dpid, router[0]), router[1])
            if isinstance(rule, Label):
                self._installer.labels.remember(rule)
                self._unexplained |= {(dpid, rule.in_port), (dpid, rule.out_port)}
            elif isinstance(rule, Group):
                self._unexplained |= {(dpid, sent_label(bucket)[0]) for bucket in rule.distinct_buckets}
            elif isinstance(rule, Flow) and read_entry(rule):
                self._entries.append(rule)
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
            if late or (self._placement.listed and not self._unexplained):
                self._state = _State.READING
                self._scheduler.spawn(self._read())
        elif self._state is _State.STEERING:
            while self._adopted and self._taken_over(self._adopted[-1]):
                self._adopted.pop()
                self._deadline = self._scheduler.now + _PATIENCE
            if late or not self._adopted:
                self._state = _State.CLEARING
                self._installer.want(OWNER, ())
                while self._upgraded:
                    self._installer.want((OWNER, self._upgraded.pop()), ())
        elif self._state is _State.CLEARING and not self._installer.working_for(OWNER):
            self._state, self._adopted = _State.DONE, []
            self._reader.clear()
            self._taken.clear()

    def _explained(self, port: Port) -> bool:
        topology = self._network.topology
        site = self._placement.inventory.site_on(port)
        return not topology.live(*port) or port in topology.wires or site is not None

    def _taken_over(self, demand: Demand) -> bool:
        """Tell whether a demand is installed and measured, so that the first plan will have it."""
        if demand not in self._demands:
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
        if entries:
            self._journal.note("adopt", f"took over {len(set(self._adopted))} demands from the switches")
        if self._state is _State.READING:
            self._state, self._deadline = _State.STEERING, self._scheduler.now + _PATIENCE

    def _adopt(self, rule: Flow) -> None:
        network, now = self._network, self._scheduler.now
        key = EntryKey(rule.dpid, *(read_entry(rule) or (0, "")))
        direction = network.classifier.directions.get(key.tag)
        egress = (
            (rule.dpid, 0) if key.destination == ANY_GROUP else network.hosts.port_of_mac(key.destination)
        )
        known = key in self._demands.at(key.dpid) or key.dpid not in network.topology.switches
        if direction is None or egress is None or known or is_misdirected(rule, direction):
            return
        entry = self._demands.enter(key, egress[0], direction, now)
        demand, entry.counted = entry.demand, None
        demand.segment = network.segment(demand.key) or demand.segment
        group_id, role = group_of(rule), CHOOSING if rule.group is None else BY_HASH
        if self._reader.has_group(rule.dpid, group_id):
            if (role, entry.reply) not in demand.group_ids and (rule.dpid, group_id) not in self._taken:
                demand.group_ids[role, entry.reply] = group_id
                self._taken.add((rule.dpid, group_id))
            if demand.routes.sent is None and role == CHOOSING:
                demand.routes.adopt(self._reader.by_connection(demand, group_id, entry.reply, now))
            elif demand.routes.sent is None:
                demand.routes.adopt(self._reader.by_hash(demand, group_id, entry.reply))
        self._adopted.append(demand)
        self._steering.review(demand)


def _is_front(rule: Rule) -> bool:
    """Tell whether a rule leads packets onto labels, so that it must go before those do."""
    return isinstance(rule, Group) or (isinstance(rule, Flow) and rule.table == STEER) or bool(read_pin(rule))
