"""Compiles one demand's routes into label rules and groups, in the phases in which they must be installed."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from itertools import cycle
from typing import NamedTuple, TypeVar

from nsdp_ryu.rules import affinity
from nsdp_ryu.rules.attachments import Attachment
from nsdp_ryu.rules.buckets import Slots, distinct, positions
from nsdp_ryu.rules.labels import Hop, Labels
from nsdp_ryu.rules.routes import Site, Steps, Wire
from nsdp_ryu.rules.tables import INTERNAL
from nsdp_ryu.rules.traffic import TrafficClass
from nsdp_ryu.rules.values import Bucket, Group, Label, Rule

T = TypeVar("T")
GroupId = tuple[int, int]  # the dpid and the id
Phases = list[list[Rule]]


class PinRoutes(NamedTuple):
    """The routes of the connections that have one mark, and the groups for its requests and replies."""

    mark: int
    slots: Slots
    groups: Sequence[GroupId]


def split_into_pins(
    source: int, target: int, traffic: TrafficClass, slots: Slots
) -> tuple[list[int], dict[int, Slots]]:
    """Return the mark of each of a demand's buckets, and each mark's own buckets.

    A mark names the sites of a route and not its links, so a failed link changes no connection's mark.
    """
    heads = {steps: traffic.up_to_nat(steps) for steps in set(slots)}
    sites = {steps: [tuple(s) for s in head if isinstance(s, Site)] for steps, head in heads.items()}
    mark_of = {
        steps: affinity.pin_mark((source, target, traffic.tag(False), sites[steps])) for steps in heads
    }
    marks, pins = [mark_of[steps] for steps in slots], {}
    for mark in dict.fromkeys(marks):
        own = [heads[steps] for steps in slots if mark_of[steps] == mark]
        # A pin's group hashes as the chooser does, so its own buckets must stay where they are.
        spare = cycle(own)
        spread = (heads[steps] if mark_of[steps] == mark else next(spare) for steps in slots)
        pins[mark] = tuple(own[:1] if len(set(own)) == 1 else spread)
    return marks, pins


def chooser_switches(source: int, target: int, traffic: TrafficClass) -> tuple[int, ...]:
    """Return where a demand's choosers are: the requests', and the replies' if they need one."""
    return (source, target) if traffic.symmetric and not traffic.nat else (source,)


def pin_switches(source: int, target: int, traffic: TrafficClass, slots: Slots) -> tuple[int, ...]:
    """Return where a pin's groups are: the requests', and the replies' if they retrace the route."""
    if not traffic.symmetric:
        return (source,)
    return source, slots[0][-1].dpid if traffic.nat else target


class Compiler:
    """``attachment_of`` gives the instance at a site. Only a tap may have none, and is then left out.

    With ``native`` each route gets one weighted bucket.
    """

    def __init__(
        self, labels: Labels, attachment_of: Callable[[Site], Attachment | None], native: bool = False
    ) -> None:
        self._labels = labels
        self._attachment_of = attachment_of
        self._native = native

    def by_hash(self, slots: Slots, groups: Sequence[GroupId], by_opener: bool = False) -> Phases:
        """Return the rules of a demand whose every packet takes the route of its hash bucket.

        ``groups`` has its group and, if it is symmetric, its reply group, with buckets in the same order.
        With ``by_opener`` the last switch remembers the requests, so that it can tell their replies.
        """
        rules: list[Rule] = []
        marks = affinity.reply_mark(0) if by_opener else 0, 0
        with self._labels.all_or_none():
            compiled = [
                self._group(at, slots, bool(reply), marks[reply], rules) for reply, at in enumerate(groups)
            ]
        return [rules, [*compiled]]

    def by_connection(
        self,
        traffic: TrafficClass,
        marks: Sequence[int],
        pins: Sequence[PinRoutes],
        choosers: Sequence[GroupId],
    ) -> Phases:
        """Return the rules of a demand whose connections keep their instances.

        ``marks`` has the pin of each of the choosers' buckets. Both directions have a chooser, unless
        replies come out of a NAT. The third phase holds the rules that lead into the pins.
        """
        rules: list[Rule] = []
        groups: list[Rule] = []
        pin_rules: list[Rule] = []
        with self._labels.all_or_none():
            for pin in pins:
                both = pin.mark, affinity.reply_mark(pin.mark)
                # What the last switch remembers: the mark for packets that go the other way.
                others = both[::-1] if len(pin.groups) == 2 else (0,)
                for reply, at in enumerate(pin.groups):
                    groups.append(self._group(at, pin.slots, bool(reply), others[reply], rules))
                    if reply and traffic.nat:
                        entrances = [self._nat_of(pin.slots[0]).wire.port]
                    else:
                        entrances = [choosers[reply][1], affinity.RELATED]
                    pin_rules += [
                        affinity.pin_rule(at[0], way_in, both[reply], at[1]) for way_in in entrances
                    ]
                events = affinity.OPENED, affinity.CLOSED
                rules += [affinity.tally_rule(pin.groups[0][0], pin.mark, event) for event in events]
        choosing: list[Rule] = []
        for reply, at in enumerate(choosers):
            picks = {m: Bucket(0, 0, mark=affinity.reply_mark(m) if reply else m) for m in marks}
            choosing.append(Group(*at, self._weighted(marks, picks)))
        return [rules, groups, pin_rules, choosing, [affinity.choose_rule(*at) for at in choosers]]

    def _group(self, at: GroupId, slots: Slots, reply: bool, mark: int, rules: list[Rule]) -> Group:
        """Return one direction's group, and add the rules of its routes to ``rules``."""
        routes = distinct(slots)
        buckets = {i: self._route(at[0], steps, reply, mark, rules) for i, steps in enumerate(routes)}
        return Group(*at, self._weighted(positions(slots, routes), buckets))

    def _weighted(self, slots: Sequence[T], buckets: Mapping[T, Bucket]) -> tuple[Bucket, ...]:
        if self._native:
            return tuple(buckets[slot]._replace(weight=count) for slot, count in Counter(slots).items())
        return tuple(map(buckets.__getitem__, slots))

    def _route(self, ingress: int, steps: Steps, reply: bool, mark: int, rules: list[Rule]) -> Bucket:
        hops: list[Hop] = []
        end = Label(0, 0, 0, mark=mark)
        for position, step in enumerate(steps):
            if isinstance(step, Wire):
                hops.append(Hop(step.reverse() if reply else step))
            elif attachment := self._attachment_of(step):
                repeated = attachment.mode == "router" and steps.count(step) > 1
                visit = steps[: position + 1].count(step) if repeated else 0
                rules += attachment.rules(reply, visit)
                if attachment.address is None:
                    hops.append(Hop(attachment.way(reply), attachment.mode == "tagged", visit))
                elif not reply:  # a NAT, where the requests' route ends and the replies' begins
                    end = end._replace(out_port=attachment.wire.port, tagged_out=False)
        if reply:
            hops.reverse()
        if not (hops and hops[0].tagged):  # a bucket can do no more than tag a frame and send it
            hops.insert(0, Hop(Wire(ingress, INTERNAL, ingress, INTERNAL), tagged=False))
        path = self._labels.path(hops, end)
        rules += path
        return Bucket(hops[0].wire.port, path[-1].label)

    def _nat_of(self, steps: Steps) -> Attachment:
        last = steps[-1]
        nat = self._attachment_of(last) if isinstance(last, Site) else None
        assert nat, "the route of a class with a NAT ends there"
        return nat
