"""Reads a demand's routes back out of the groups and labels that an earlier controller installed."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence

from nsdp_ryu.control.events import Count
from nsdp_ryu.control.network import Network
from nsdp_ryu.control.routing.demand import BucketAssignment, Demand, Pin
from nsdp_ryu.control.routing.pinning import read_tallies
from nsdp_ryu.control.routing.quick_routes import QuickRoutes
from nsdp_ryu.control.vnfs.placement import Placement
from nsdp_ryu.rules import affinity
from nsdp_ryu.rules.buckets import Slots
from nsdp_ryu.rules.hops import sent_label
from nsdp_ryu.rules.labels import Labels
from nsdp_ryu.rules.marks import request_mark
from nsdp_ryu.rules.pins import Record, read_record
from nsdp_ryu.rules.routes import Site, Step, Steps, Wire, normalise, retrace
from nsdp_ryu.rules.tables import INTERNAL
from nsdp_ryu.rules.values import Bucket, Flow, Group, Key, Label, Rule


class RouteReader:
    """Only routes that take a demand through its whole chain are returned."""

    def __init__(self, network: Network, labels: Labels, placement: Placement, quick: QuickRoutes) -> None:
        self.records: dict[int, Record] = {}  # by mark
        self.unclaimed: set[Label] = set()  # the labels that no route has been followed along
        self._network = network
        self._labels = labels
        self._placement = placement
        self._quick = quick
        self._groups: dict[tuple[int, int], Group] = {}
        self._pins: dict[tuple[int, int], dict[int, int]] = {}  # each mark's group, by dpid and chooser
        self._pin_groups: dict[tuple[int, int, bool], int] = {}  # the same, by dpid, mark and direction
        self._left_at: dict[int, float] = {}  # by mark
        self._counts: dict[Key, Count] = {}

    def take(self, rules: Sequence[Rule], counts: Mapping[Key, Count], now: float) -> None:
        self._counts.update(counts)
        for rule in rules:
            if isinstance(rule, Label):
                self.unclaimed.add(rule)
            elif isinstance(rule, Group):
                self._groups[rule.dpid, rule.group_id] = rule
            elif isinstance(rule, Flow) and rule.group and (pin := affinity.read_pin(rule)):
                chooser, mark = pin[0], request_mark(pin[1])
                self._pins.setdefault((rule.dpid, chooser), {})[mark] = rule.group
                self._pin_groups[rule.dpid, mark, mark != pin[1]] = rule.group
            elif record := read_record(rule):
                self.records[record.mark] = record
                if record.draining:
                    since = now - counts[rule.key].age if rule.key in counts else now
                    self._left_at[record.mark] = min(since, self._left_at.get(record.mark, since))

    def record_of(self, dpid: int, chooser_id: int) -> Record | None:
        """Return the record of one of a chooser's pins."""
        return next(filter(None, map(self.records.get, self._pins.get((dpid, chooser_id), ()))), None)

    def pin(self, mark: int, source: int, now: float) -> Pin:
        """Return a pin with all that its counters and records tell."""
        pin = Pin(mark=mark, active_at=now, confirmed=True, left_at=self._left_at.get(mark), balance=None)
        if tallies := read_tallies(source, mark, self._counts):
            pin.take_tallies(tallies)
        return pin

    def has_group(self, dpid: int, group_id: int) -> bool:
        return (dpid, group_id) in self._groups

    def by_hash(self, demand: Demand, group_id: int, reply: bool) -> BucketAssignment | None:
        """Return the routes of a demand's group, or of its reply group."""
        group = self._groups[demand.key.ingress(reply), group_id]
        slots = self._slots(demand, group, reply)
        return None if slots is None else _assignment(group, slots)

    def by_connection(
        self, demand: Demand, chooser_id: int, reply: bool, now: float
    ) -> BucketAssignment | None:
        """Give a demand the pins that one of its choosers has, and return the routes of new connections."""
        (source, target, _), dpid = demand.key, demand.key.ingress(reply)
        for mark, group_id in self._pins.get((dpid, chooser_id), {}).items():
            group, record = self._groups.get((dpid, group_id)), self.records.get(mark)
            slots = (self._slots(demand, group, bool(group_id % 2)) if group else None) or ()
            if mark in demand.pins or not (record or slots):
                continue
            pin = demand.pins[mark] = self.pin(mark, source, now)
            recorded = map(Site, record.sites, demand.segment.functions) if record else slots[0]
            pin.sites, pin.slots = tuple(step for step in recorded if isinstance(step, Site)), slots
            for way, end in (False, source), (True, demand.segment.end(pin.sites, target)):
                if (end, mark, way) in self._pin_groups:
                    demand.group_ids[mark, way] = self._pin_groups[end, mark, way]
        chooser, routes = self._groups[dpid, chooser_id], []
        for position, bucket in enumerate(chooser.buckets):
            own = demand.pins.get(affinity.chosen_mark(bucket), Pin()).slots
            steps = own and self._completed(demand, own[position % len(own)])
            if not steps:
                return None
            routes.append(steps)
        return _assignment(chooser, tuple(routes))

    def _completed(self, demand: Demand, head: Steps) -> Steps | None:
        """Labels lead only as far as the segment's end, so a quick route stands for the rest."""
        if not demand.segment.ends_at_vnf:
            return head
        rest = self._quick.route(head[-1].dpid, demand.key.target, demand.segment.rest)
        return None if rest is None else (*head, *rest)

    def _slots(self, demand: Demand, group: Group, reply: bool) -> Slots | None:
        segment, chain = demand.segment, demand.segment.functions
        routes: dict[int, Steps] = {}
        for bucket in group.distinct_buckets:
            followed = self._follow(group.dpid, bucket)
            if followed is None or not (segment.ends_at_vnf or followed[1] == demand.key.ingress(not reply)):
                return None
            steps = self._with_bypassed(
                demand.key.source, retrace(followed[0]) if reply else followed[0], chain
            )
            if steps is None:
                return None
            routes[id(bucket)] = steps
        return tuple(routes[id(bucket)] for bucket in group.buckets)

    def _follow(self, dpid: int, bucket: Bucket) -> tuple[Steps, int] | None:
        """Return the steps that a bucket's labels lead along, and the switch where they end."""
        steps: list[Step] = []
        (port, label), seen = sent_label(bucket), set()
        tagged = port != INTERNAL
        while port:
            site, wire = (
                self._placement.inventory.site_on((dpid, port)),
                self._network.topology.wires.get((dpid, port)),
            )
            if port == INTERNAL:
                wire = Wire(dpid, port, dpid, port)
            elif site:
                attachment = self._placement.inventory.attachment(site)
                if attachment is None or tagged != attachment.tagged:
                    return None
                if attachment.ends_segment and port == attachment.wire.port:
                    return (*steps, site), dpid
                wire = next((way for way in map(attachment.way, (False, True)) if way.port == port), None)
            rule = wire and self._labels.find(wire.peer, wire.peer_port, label)
            if not wire or not rule or rule in seen:
                return None
            seen.add(rule)
            self.unclaimed.discard(rule)
            steps += [site or wire] if port != INTERNAL else []
            dpid, port, label, tagged = rule.dpid, rule.out_port, rule.out_label, rule.tagged_out
        return (tuple(steps), dpid) if seen else None

    def _with_bypassed(self, dpid: int, steps: Steps, chain: Sequence[str]) -> Steps | None:
        """Return a route if it crosses a chain, with the functions put in that it rightly passes by."""
        whole: list[Step] = []
        ahead = list(chain)
        for step in (*steps, None):
            if isinstance(step, Wire):
                dpid = step.peer
            else:
                function = step.function if step else None
                while ahead and ahead[0] != function and self._network.may_bypass(ahead[0]):
                    whole.append(Site(dpid, ahead.pop(0)))
                if (ahead.pop(0) if ahead else None) != function:
                    return None
            whole += [step] if step else []
        return tuple(whole)


def _assignment(group: Group, slots: Slots) -> BucketAssignment:
    weights: Mapping[Steps, int] = Counter(s for s, b in zip(slots, group.buckets) for _ in range(b.weight))
    return BucketAssignment(normalise(list(weights.items())), slots)
