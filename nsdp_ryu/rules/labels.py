"""Gives out VLAN labels, per receiving port, and chains them into routes."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

from nsdp_ryu.rules.routes import Wire
from nsdp_ryu.rules.values import Label

LABELS = 4094  # 1 to 4094; 0 and 4095 are reserved


class Hop(NamedTuple):
    """A cable or a VNF that a labelled packet crosses."""

    wire: Wire
    tagged: bool = True
    visit: int = 0  # as in ``Label``


class LabelsExhaustedError(Exception):
    """Every label of a port is in use."""

    def __init__(self, wire: Wire) -> None:
        super().__init__(f"all {LABELS} labels of port {wire.peer_port} are in use")
        self.dpid = wire.peer


class Labels:
    """The label rules that exist or are about to.

    A label rule never changes. It names the label of the next hop, and so the whole rest of its route;
    routes with the same rest share it. A number is not given out while a rule still matches or sends it.
    """

    def __init__(self) -> None:
        self._by_meaning: dict[tuple, Label] = {}  # by all but its number
        self._by_number: dict[tuple[int, int, int], Label] = {}
        self._sent: dict[tuple[int, int, int], int] = {}
        self._last: dict[tuple[int, int], int] = {}
        self._fresh: list[Label] = []

    def __len__(self) -> int:
        return len(self._by_number)

    def find(self, dpid: int, in_port: int, label: int) -> Label | None:
        return self._by_number.get((dpid, in_port, label))

    def remember(self, rule: Label) -> None:
        """Take note of a rule, unless its number is taken."""
        if self._by_number.setdefault(rule[:3], rule) is rule:
            self._by_meaning.setdefault(_meaning(rule), rule)
            self.reserve(rule.dpid, rule.out_port, rule.out_label, +1)

    def release(self, dpid: int, in_port: int, label: int) -> None:
        """Forget a rule that is no longer on its switch."""
        rule = self._by_number.pop((dpid, in_port, label), None)
        if rule:
            if self._by_meaning.get(meaning := _meaning(rule)) is rule:
                del self._by_meaning[meaning]
            self.reserve(dpid, rule.out_port, rule.out_label, -1)

    def reserve(self, dpid: int, out_port: int, label: int, change: int) -> None:
        """Count one more, or one less, rule or bucket that sends ``label`` out of a port."""
        sender = dpid, out_port, label
        if (senders := self._sent.get(sender, 0) + change) > 0:
            self._sent[sender] = senders
        else:
            self._sent.pop(sender, None)

    @contextmanager
    def all_or_none(self) -> Iterator[None]:
        """Take back the labels that were given out within the block, if it fails for want of one."""
        self._fresh = []
        try:
            yield
        except LabelsExhaustedError:
            for rule in self._fresh:
                self.release(*rule[:3])
            raise

    def path(self, hops: Sequence[Hop], end: Label) -> list[Label]:
        """Return the rule at the far end of each hop, last hop first. That one does what ``end`` does."""
        rules = []
        _, _, _, out_port, out_label, _, tagged_out, mark, visit = end
        for wire, tagged, this_visit in reversed(hops):
            does = out_port, out_label, tagged, tagged_out, mark, visit
            meaning = wire[2:] + does
            if (rule := self._by_meaning.get(meaning)) is None:
                number = self._unused(wire)
                rule = self._by_meaning[meaning] = self._by_number[number] = Label._make(number + does)
                self.reserve(wire.peer, out_port, out_label, +1)
                self._fresh.append(rule)
            rules.append(rule)
            out_port, out_label, tagged_out, mark, visit = wire.port, rule.label, tagged, 0, this_visit
        return rules

    def _unused(self, wire: Wire) -> tuple[int, int, int]:
        """Return the switch and the port at a wire's far end, with a number that is free there."""
        # Going round, rather than taking the lowest, leaves a freed number unused for as long as possible.
        dpid, port, peer, peer_port = wire
        label = self._last.get((peer, peer_port), 0)
        for _ in range(LABELS):
            label = label % LABELS + 1
            if (peer, peer_port, label) not in self._by_number and (dpid, port, label) not in self._sent:
                self._last[peer, peer_port] = label
                return peer, peer_port, label
        raise LabelsExhaustedError(wire)


def _meaning(rule: Label) -> tuple:
    return rule[:2] + rule[3:]
