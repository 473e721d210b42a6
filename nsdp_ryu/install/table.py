"""What one switch holds, and the changes on their way to it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Iterable, Mapping
from typing import NamedTuple

from nsdp_ryu.rules.hops import sent_label
from nsdp_ryu.rules.labels import Labels
from nsdp_ryu.rules.values import Flow, Group, Key, Label, Meter, Rule


class Change(NamedTuple):
    verb: str  # add, modify or delete
    rule: Rule


class SwitchTable:
    """A switch's confirmed rules. A key has at most one change under way, so switches may reorder a batch."""

    def __init__(self, labels: Labels) -> None:
        self._labels = labels
        self.online = True
        self.rules: dict[Key, Rule] = {}
        self.pending: set[Key] = set()  # stays as it is while offline: those rules are unknown
        self.rejected: dict[Key, str] = {}
        self.garbage: set[Key] = set()  # nothing holds them; to be deleted
        self.waiting: dict[Hashable, None] = {}  # owners to wake at the next answer
        self.serial = 0  # of the last batch
        self.flow_count = 0
        self.gathering_since = 0.0  # when the latest batch got its first change
        self._group_users: Counter[int] = Counter()  # flows, by group id
        self._outbox: list[Change] = []
        self._batches: dict[int, list[Change]] = {}

    def replace(self, rules: Iterable[Rule]) -> None:
        """Believe what the switch says it holds."""
        if not self.online:
            self.online = True
            self.pending.clear()
            self._outbox.clear()
            self._batches.clear()
        self.clear()
        for rule in rules:
            self._set(rule.key, rule)

    def clear(self) -> None:
        for key in list(self.rules):
            self._set(key, None)

    @property
    def unsent(self) -> int:
        return len(self._outbox)

    @property
    def awaiting_answer(self) -> bool:
        return bool(self._batches)

    def has(self, key: Key) -> bool:
        """Tell whether the switch holds the rule, or might."""
        return key in self.rules or key in self.pending

    def in_use(self, key: Key) -> bool:
        """Tell whether a rule is a group that flows lead to. Deleting it would delete those too."""
        return key[1] == "group" and self._group_users[key[2]] > 0

    def write(self, rule: Rule) -> None:
        # Adding a flow replaces its namesake and keeps the counters; groups and meters must be modified.
        exists = isinstance(rule, (Group, Meter)) and rule.key in self.rules
        self._queue(Change("modify" if exists else "add", rule))

    def delete(self, key: Key) -> None:
        self._queue(Change("delete", self.rules[key]))

    def _queue(self, change: Change) -> None:
        key = change.rule.key
        self.pending.add(key)
        self.rejected.pop(key, None)
        self._outbox.append(change)

    def take_batch(self) -> list[Change]:
        """Return the queued changes, which become batch number ``serial``."""
        batch, self._outbox = self._outbox, []
        self.serial += 1
        self._batches[self.serial] = batch
        return batch

    def confirm(self, serial: int, errors: Mapping[int, str]) -> list[Change]:
        """Record a batch's outcome, given the errors by position, and return the batch."""
        batch = self._batches.pop(serial, [])
        for position, (verb, rule) in enumerate(batch):
            key = rule.key
            self.pending.discard(key)
            if position in errors:
                self.rejected[key] = errors[position]
            else:
                self._set(key, None if verb == "delete" else rule)
        return batch

    def _set(self, key: Key, rule: Rule | None) -> None:
        if old := self.rules.pop(key, None):
            self._count(old, -1)
        if rule:
            self.rules[key] = rule
            self._count(rule, +1)

    def _count(self, rule: Rule, change: int) -> None:
        if isinstance(rule, (Label, Flow)):
            self.flow_count += change
            if isinstance(rule, Flow) and rule.group is not None:
                self._group_users[rule.group] += change
        elif isinstance(rule, Group):
            # A group sends its labels for as long as it is on the switch, whoever put it there.
            for bucket in rule.distinct_buckets:
                self._labels.reserve(rule.dpid, *sent_label(bucket), change)
