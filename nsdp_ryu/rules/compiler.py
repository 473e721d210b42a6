"""Compiles one demand into rules, in the phases of their installation, for live and offline use alike."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, TypeVar

from nsdp_ryu.rules import affinity
from nsdp_ryu.rules.attachments import Attachment
from nsdp_ryu.rules.buckets import Slots, distinct, positions
from nsdp_ryu.rules.hops import label_bucket
from nsdp_ryu.rules.labels import Hop, Labels
from nsdp_ryu.rules.marks import RELATED, reply_mark
from nsdp_ryu.rules.pins import PinRoutes, Pins, Record
from nsdp_ryu.rules.pipeline import EntryKey
from nsdp_ryu.rules.routes import Site, Steps, Wire
from nsdp_ryu.rules.tables import DELIVER, INTERNAL, ZONE_IN
from nsdp_ryu.rules.tally import Event, tally_rule
from nsdp_ryu.rules.traffic import DemandKey, Segment
from nsdp_ryu.rules.values import Bucket, Group, GroupKind, Key, Label, Rule
from nsdp_ryu.rules.zones import Zones

T = TypeVar("T")

# A demand's groups have these roles, or else the mark of their pin for a role.
BY_HASH, CHOOSING = 0, 1
GroupIds = dict[tuple[int, bool], int]  # by role, and by whether the group is the replies'


class DemandSpec(NamedTuple):
    """All that a demand's rules follow from."""

    key: DemandKey
    segment: Segment
    slots: Slots
    entries: Mapping[EntryKey, bool]  # with whether each takes replies
    pins: Pins | None  # None: every packet takes the route of its hash bucket
    group_ids: GroupIds  # the compiler adds those that are missing, and removes those that it did not use


class DemandRules(NamedTuple):
    phases: list[list[Rule]]
    of_pins: Sequence[Rule] = ()  # like the entries, they must not outlive their use
    counters: Mapping[tuple[int, bool], Key] = {}  # by mark and direction: the rule that counts its bytes


class Compiler:
    """``attachment_of`` gives the instance at a site, or None for one that may be passed by.

    ``empty_group`` gives a group for a switch and a direction, with this id or else an unused one. With
    ``native`` each route gets one weighted bucket.
    """

    def __init__(
        self,
        labels: Labels,
        zones: Zones,
        attachment_of: Callable[[Site], Attachment | None],
        empty_group: Callable[[int, bool, int | None], Group],
        native: bool = False,
    ) -> None:
        self._labels = labels
        self._zones = zones
        self._attachment_of = attachment_of
        self._empty_group = empty_group
        self._native = native
        self._used_ids: GroupIds = {}  # of the demand that is being compiled

    def compile(self, demand: DemandSpec) -> DemandRules:
        """Return a demand's rules, or raise ``LabelsExhaustedError``."""
        self._used_ids = {}
        with self._labels.all_or_none():
            if demand.slots == ((),):  # traffic with no chain that stays on one switch needs no label
                rules = DemandRules([[entry.rule(goto=DELIVER) for entry in demand.entries]])
            else:
                rules = (
                    self._by_hash(demand) if demand.pins is None else self._by_connection(demand, demand.pins)
                )
        # An unused group is deleted, and its id may then be given to another.
        demand.group_ids.clear()
        demand.group_ids.update(self._used_ids)
        return rules

    def _by_hash(self, demand: DemandSpec) -> DemandRules:
        """The replies' group has its buckets in the same order as the requests'."""
        key, paths = demand.key, list[Rule]()
        remembered = reply_mark(0) if demand.segment.by_opener else 0, 0
        groups = [
            self._group(demand, BY_HASH, reply, dpid, self._buckets(dpid, demand.slots, reply, mark, paths))
            for reply, dpid, mark in zip((False, True), demand.segment.entrances(*key[:2]), remembered)
        ]
        entries: list[Rule] = [e.rule(group=groups[reply].group_id) for e, reply in demand.entries.items()]
        return DemandRules([paths, [*groups], entries])

    def _by_connection(self, demand: DemandSpec, pins: Pins) -> DemandRules:
        choosers = []
        for reply, dpid in zip((False, True), demand.segment.entrances(*demand.key[:2])):
            picks = {m: affinity.chooser_bucket(reply_mark(m) if reply else m) for m in pins.marks}
            choosers.append(self._group(demand, CHOOSING, reply, dpid, self._weighted(pins.marks, picks)))
        paths, groups, into_pins, accounts = (list[Rule]() for _ in range(4))
        counters = {}
        for pin in pins.routes:
            for reply, group in zip((False, True), self._pin_groups(demand, pin, paths)):
                mark = reply_mark(pin.mark) if reply else pin.mark
                if reply < len(choosers):
                    ways_in = [choosers[reply].group_id, RELATED]
                else:  # they come out of the VNF that ends the segment
                    ways_in = [self._last_attachment(pin).wire.port]
                rules = [affinity.pin_rule(group.dpid, way_in, mark, group.group_id) for way_in in ways_in]
                groups.append(group)
                into_pins += rules
                counters[pin.mark, reply] = rules[0].key
            accounts += _accounts(demand, pin)
        choosing: list[Rule] = [affinity.choose_rule(group.dpid, group.group_id) for group in choosers]
        entering = [
            affinity.entry_actions(group.group_id, bool(reply), with_quota=demand.segment.ends_at_vnf)
            for reply, group in enumerate(choosers)
        ]
        entries: list[Rule] = [e.rule(actions=entering[r], goto=ZONE_IN) for e, r in demand.entries.items()]
        phases: list[list[Rule]] = [[*paths, *accounts], groups, into_pins, [*choosers], choosing, entries]
        return DemandRules(phases, [*into_pins, *accounts], counters)

    def _pin_groups(self, demand: DemandSpec, pin: PinRoutes, paths: list[Rule]) -> list[Group]:
        """Return the requests' group, and the replies' if they retrace the route."""
        source, target, traffic = demand.key
        # Each way's last switch remembers the mark for packets that go the other way.
        ways = [(False, source, reply_mark(pin.mark) if traffic.symmetric else 0)]
        if traffic.symmetric and (pin.slots or not demand.segment.ends_at_vnf):
            ways.append((True, demand.segment.end(pin.sites, target), pin.mark))
        return [
            self._group(demand, pin.mark, reply, dpid, self._buckets(dpid, pin.slots, reply, mark, paths))
            for reply, dpid, mark in ways
        ]

    def _group(
        self, demand: DemandSpec, role: int, reply: bool, dpid: int, buckets: tuple[Bucket, ...]
    ) -> Group:
        group = self._empty_group(dpid, reply, demand.group_ids.get((role, reply)))
        self._used_ids[role, reply] = group.group_id
        if group.kind is not GroupKind.SELECT:  # it has one bucket at most, which it always takes
            buckets = tuple(Bucket(bucket.actions) for bucket in buckets)
        return group._replace(buckets=buckets)

    def _buckets(
        self, dpid: int, slots: Slots, reply: bool, mark: int, paths: list[Rule]
    ) -> tuple[Bucket, ...]:
        """Return one direction's buckets, and add the rules of their routes to ``paths``."""
        routes = distinct(slots)
        buckets = {i: self._route(dpid, steps, reply, mark, paths) for i, steps in enumerate(routes)}
        return self._weighted(positions(slots, routes), buckets)

    def _weighted(self, slots: Sequence[T], buckets: Mapping[T, Bucket]) -> tuple[Bucket, ...]:
        if self._native:
            return tuple(buckets[slot]._replace(weight=count) for slot, count in Counter(slots).items())
        return tuple(map(buckets.__getitem__, slots))

    def _route(self, ingress: int, steps: Steps, reply: bool, mark: int, paths: list[Rule]) -> Bucket:
        hops: list[Hop] = []
        end = Label(0, 0, 0, mark=mark)
        for position, step in enumerate(steps):
            if isinstance(step, Wire):
                hops.append(Hop(step.reverse() if reply else step))
            elif attachment := self._attachment_of(step):
                visit = attachment.visit(steps[:position].count(step), steps.count(step))
                paths += attachment.rules(reply, visit, self._zones)
                if not attachment.ends_segment:
                    hops.append(Hop(attachment.way(reply), attachment.tagged, visit))
                elif not reply:  # the requests' labels end here, and the replies' begin
                    end = end._replace(out_port=attachment.wire.port, tagged_out=False)
        if reply:
            hops.reverse()
        if not (hops and hops[0].tagged):  # a bucket can do no more than tag a frame and send it
            hops.insert(0, Hop(Wire(ingress, INTERNAL, ingress, INTERNAL), tagged=False))
        path = self._labels.path(hops, end)
        paths += path
        return label_bucket(hops[0].wire.port, path[-1].label)

    def _last_attachment(self, pin: PinRoutes) -> Attachment:
        attachment = self._attachment_of(pin.sites[-1])
        assert attachment, "a function that ends a segment is never passed by"
        return attachment


def _accounts(demand: DemandSpec, pin: PinRoutes) -> list[Rule]:
    """Return the rules that count a pin's connections, and those that record it at each entrance."""
    (source, target, traffic), segment = demand.key, demand.segment
    # Only a NAT must remember a datagram that has had no answer.
    translated = segment.ends_at_vnf or not segment.is_first
    events = [event for event in Event if translated or event is not Event.UDP_SENT]
    sites = tuple(site.dpid for site in pin.sites)
    record = Record(pin.mark, traffic.tag(False), source, target, sites, pin.draining)
    tallies = (tally_rule(source, pin.mark, event) for event in events)
    return [*tallies, *map(record.rule, segment.entrances(source, target))]
