"""Gives out VLAN labels, per receiving port, and compiles routes into label rules and groups."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Sequence

from nsdp_ryu.rules.buckets import Slots
from nsdp_ryu.rules.routes import Site, Steps, Wire, retrace
from nsdp_ryu.rules.values import Bucket, Group, Label

LABELS = 4094  # 1 to 4094; 0 and 4095 are reserved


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
        self._by_meaning: dict[tuple[int, int, int, int], Label] = {}
        self._by_number: dict[tuple[int, int, int], Label] = {}
        self._sent: Counter[tuple[int, int, int]] = Counter()
        self._last: dict[tuple[int, int], int] = {}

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
            if self._by_meaning.get(_meaning(rule)) is rule:
                del self._by_meaning[_meaning(rule)]
            self.reserve(dpid, rule.out_port, rule.out_label, -1)

    def reserve(self, dpid: int, out_port: int, label: int, change: int) -> None:
        """Count one more, or one less, rule or bucket that sends ``label`` out of a port."""
        sender = dpid, out_port, label
        self._sent[sender] += change
        if self._sent[sender] <= 0:
            del self._sent[sender]

    def compile(
        self,
        slots: Slots,
        groups: Sequence[tuple[int, int]],
        wire_of: Callable[[Site], Wire],
        native: bool = False,
    ) -> tuple[list[Label], list[Group]]:
        """Return the rules of one demand.

        ``groups`` has the dpid and id of its group and, if it is symmetric, of its reply group, whose
        buckets come in the same order. With ``native`` each route gets one weighted bucket.
        """
        counts = Counter(slots)
        rules: list[Label] = []
        fresh: list[Label] = []
        compiled = []
        try:
            for reply, (dpid, group_id) in enumerate(groups):
                buckets: dict[Steps, Bucket] = {}
                for steps, count in counts.items():
                    way = retrace(steps) if reply else steps
                    wires = [wire_of(step) if isinstance(step, Site) else step for step in way]
                    rules += self._path(wires, fresh)
                    buckets[steps] = Bucket(wires[0].port, rules[-1].label, count if native else 1)
                order = counts if native else slots
                compiled.append(Group(dpid, group_id, tuple(buckets[steps] for steps in order)))
        except LabelsExhaustedError:
            for rule in fresh:
                self.release(*rule[:3])
            raise
        return rules, compiled

    def _path(self, wires: Sequence[Wire], fresh: list[Label]) -> list[Label]:
        """Return the rule at the far end of each wire, last hop first."""
        rules = []
        out_port = out_label = 0
        for wire in reversed(wires):
            rule = self._by_meaning.get((wire.peer, wire.peer_port, out_port, out_label))
            if rule is None:
                rule = Label(wire.peer, wire.peer_port, self._unused(wire), out_port, out_label)
                self.remember(rule)
                fresh.append(rule)
            rules.append(rule)
            out_port, out_label = wire.port, rule.label
        return rules

    def _unused(self, wire: Wire) -> int:
        # Going round, rather than taking the lowest, leaves a freed number unused for as long as possible.
        receiver = wire.peer, wire.peer_port
        label = self._last.get(receiver, 0)
        for _ in range(LABELS):
            label = label % LABELS + 1
            if (*receiver, label) not in self._by_number and (wire.dpid, wire.port, label) not in self._sent:
                self._last[receiver] = label
                return label
        raise LabelsExhaustedError(wire)


def _meaning(rule: Label) -> tuple[int, int, int, int]:
    return rule.dpid, rule.in_port, rule.out_port, rule.out_label
