"""The one place that orders changes and barriers.

An *owner*, such as a demand, says which rules it wants, in phases. A phase is sent once the switches have
confirmed the phase before it. The last phase is the *front*: the rules by which packets come in. When it is
confirmed, the owner's old front rules go; when those are gone, and a drain time has passed, so does the
rest of what it held. Owners can share a rule, which then stays until the last lets go.
"""

from __future__ import annotations

from collections import OrderedDict, deque
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from nsdp_ryu.install.table import Change, SwitchTable
from nsdp_ryu.rules.labels import Labels
from nsdp_ryu.rules.values import Key, Label, Rule
from nsdp_ryu.scheduler import Budget, Task

# What encoding and sending will cost after the step: for a label, for any other rule, and for a batch.
_LABEL_SECONDS, _RULE_SECONDS, _BATCH_SECONDS = 5e-6, 40e-6, 50e-6
_GATHER, _GATHER_PER_SWITCH = 2000, 16  # changes that may wait for more to come: the larger of the two
_LONGEST_GATHER = 1.0  # seconds; first packets are being held meanwhile
_MOST_LEFT_BEHIND = 0.5  # of all rules: the old ones that may wait for the end of a large update
_DELETE_RETRY = 5.0


class Batch(NamedTuple):
    """Changes for one switch, to be followed by a barrier."""

    dpid: int
    serial: int
    changes: Sequence[Change]


class Outcome(NamedTuple):
    """An owner's rules are all in place, or the switch gave ``error`` for ``rule``."""

    owner: Hashable
    rule: Rule | None = None
    error: str = ""


@dataclass
class _Job:
    phases: Sequence[Mapping[Key, Rule]] = ()
    position: int = 0  # the phase to be confirmed next
    missing: dict[Key, Rule] | None = None  # what is left of that phase, once it has begun
    active: bool = False
    wanted: set[Key] = field(default_factory=set)
    held: set[Key] = field(default_factory=set)  # wanted now, or earlier and not yet let go
    front: set[Key] = field(default_factory=set)
    leaving: set[Key] = field(default_factory=set)  # old front rules whose deletion is awaited
    asked: set[Key] = field(default_factory=set)


class Installer:
    def __init__(self, labels: Labels) -> None:
        self.tables: dict[int, SwitchTable] = {}
        self.labels = labels
        self.in_flight = 0  # changes that connected switches have yet to confirm
        self._jobs: dict[Hashable, _Job] = {}
        self._runnable: OrderedDict[Hashable, None] = OrderedDict()
        self._holds: dict[Key, int] = {}
        self._label_ports: dict[tuple[int, int], int] = {}
        self._draining: deque[tuple[float, set[Key]]] = deque()
        self._draining_keys = 0
        self._sweep: dict[int, None] = {}  # switches that may have garbage
        self._let_go_since_sweep = 0
        self._next_retry = 0.0
        self._touched: dict[int, SwitchTable] = {}  # with unsent changes, the oldest first
        self._now = 0.0
        self._unsent = 0  # changes that those tables have gathered

    @property
    def backlog(self) -> int:
        """How many owners ``run`` could get on with now."""
        return len(self._runnable)

    @property
    def has_room(self) -> bool:
        """Whether few enough changes are under way that a repair would not queue for long."""
        return self.in_flight < 2 * self._gather

    @property
    def _gather(self) -> int:
        return max(_GATHER, _GATHER_PER_SWITCH * len(self.tables))

    @property
    def busy(self) -> bool:
        return bool(self._runnable or self._sweep or self._touched)

    @property
    def draining(self) -> bool:
        return bool(self._draining)

    def working_for(self, owner: Hashable) -> bool:
        return owner in self._jobs and self._jobs[owner].active

    def knows(self, key: Key) -> bool:
        """Tell whether a rule is wanted or is still on its switch."""
        return key in self._holds or (key[0] in self.tables and self.tables[key[0]].has(key))

    def uses_port(self, dpid: int, port: int) -> bool:
        """Tell whether some route, in use or draining, comes in by this port."""
        return (dpid, port) in self._label_ports

    def want(
        self, owner: Hashable, phases: Sequence[Sequence[Rule]], also_front: Sequence[Rule] = ()
    ) -> None:
        """Replace an owner's rules, even if its last wish is still under way. No phases: remove them.

        ``also_front`` names rules of earlier phases that, like the last phase's, must not outlive their use.
        """
        job = self._job_of(owner)
        job.phases = [{rule.key: rule for rule in phase} for phase in phases]
        job.wanted = set().union(*job.phases)
        self.keep(owner, job.wanted, [*job.phases[-1], *(rule.key for rule in also_front)] if phases else ())
        self._start(owner, job)

    def keep(self, owner: Hashable, keys: Iterable[Key], front: Iterable[Key]) -> None:
        """Hold rules as they are, until the owner's next ``want`` is done."""
        job = self._job_of(owner)
        job.front.update(front)
        held, holds, label_ports = job.held, self._holds, self._label_ports
        for key in keys:
            if key not in held:
                held.add(key)
                holds[key] = holds.get(key, 0) + 1
                if key[1] == "label":
                    port = key[0], key[2]
                    label_ports[port] = label_ports.get(port, 0) + 1

    def switch_read(self, dpid: int, rules: Iterable[Rule]) -> list[Rule]:
        """Take a switch's own account of its rules, and return those that are news to us."""
        table = self.tables.setdefault(dpid, SwitchTable(self.labels))
        table.replace(rules)
        self._count_in_flight()
        self._wake(dpid, table)
        return [r for key, r in table.rules.items() if key not in self._holds and key not in table.garbage]

    def restore(self, dpids: set[int]) -> Task:
        """Put back whatever these switches have lost."""
        for owner, job in list(self._jobs.items()):
            if self._jobs.get(owner) is job and any(key[0] in dpids for key in job.wanted):
                self._start(owner, job)
            yield

    def switch_lost(self, dpid: int) -> None:
        self.tables[dpid].online = False
        self._count_in_flight()

    def forget(self, dpid: int) -> None:
        """Give up on an offline switch: its rules count as gone."""
        table = self.tables.pop(dpid)
        for key in table.garbage - self._holds.keys():
            self._gone(key)
        table.clear()
        self._runnable.update(table.waiting)
        self._sweep.pop(dpid, None)

    def confirm(self, dpid: int, serial: int, errors: Mapping[int, str]) -> list[tuple[Change, str]]:
        """Take a switch's answer to a batch, and return the changes that it refused, with why."""
        table = self.tables[dpid]
        batch = table.confirm(serial, errors)
        self.in_flight -= len(batch) if table.online else 0
        self._wake(dpid, table)
        return [(batch[position], error) for position, error in errors.items() if position < len(batch)]

    def run(
        self, budget: Budget, now: float, drain: float, more_coming: bool
    ) -> tuple[list[Batch], list[Outcome]]:
        """Work for as long as the budget lasts. Return the batches to send and the owners' outcomes.

        With much ``more_coming``, changes gather first: a batch of one costs as much as a batch of five.
        """
        outcomes: list[Outcome] = []
        self._now = now
        self._clean_up(budget.part(0.3), now, more_coming)
        while self._runnable and not budget.spent:
            owner = self._runnable.popitem(last=False)[0]
            job = self._jobs.get(owner)
            if job and job.active and self._install(owner, job, outcomes, budget):
                self._retire(owner, job, now + drain)
        gather = self._gather if more_coming or self._runnable else 0
        return self._flush(gather, budget.part(1.0)), outcomes

    def _clean_up(self, budget: Budget, now: float, more_coming: bool) -> None:
        if now >= self._next_retry:
            self._next_retry = now + _DELETE_RETRY
            self._retry_deletions()
        # New routes go first, but a long update must not fill the tables with old rules.
        waits = more_coming and self._draining_keys < _MOST_LEFT_BEHIND * len(self._holds)
        while self._drained_by(now) and not (waits or budget.spent):
            keys = self._draining[0][1]
            if keys:
                self._let_go(keys.pop())
                self._draining_keys -= 1
                self._let_go_since_sweep += 1
            else:
                self._draining.popleft()
        # While a mass of rules is being let go, they are left to pile up, so that one batch deletes many.
        if waits or not self._drained_by(now) or self._let_go_since_sweep > self._gather:
            budget = budget.part(1.0)
            while self._sweep and not budget.spent:
                self._collect(next(iter(self._sweep)), budget)
            if not self._sweep:
                self._let_go_since_sweep = 0

    def _drained_by(self, now: float) -> bool:
        return bool(self._draining) and self._draining[0][0] <= now

    def _flush(self, keep: int, budget: Budget) -> list[Batch]:
        """Return as many batches as can be sent within the budget, until only ``keep`` changes wait."""
        batches: list[Batch] = []
        while self._touched and not budget.spent:
            dpid, table = next(iter(self._touched.items()))
            if self._unsent < keep and self._now < table.gathering_since + _LONGEST_GATHER:
                break
            del self._touched[dpid]
            self._unsent -= table.unsent
            if table.online and table.unsent:
                changes = table.take_batch()
                batches.append(Batch(dpid, table.serial, changes))
                budget.charge(_BATCH_SECONDS + sum(_sending_seconds(change.rule) for change in changes))
        return batches

    def _count_in_flight(self) -> None:
        self.in_flight = sum(len(table.pending) for table in self.tables.values() if table.online)
        self._unsent = sum(table.unsent for table in self._touched.values())

    def _job_of(self, owner: Hashable) -> _Job:
        return self._jobs.get(owner) or self._jobs.setdefault(owner, _Job())

    def _start(self, owner: Hashable, job: _Job) -> None:
        job.position, job.missing, job.active = 0, None, True
        job.asked.clear()
        self._runnable[owner] = None

    def _wake(self, dpid: int, table: SwitchTable) -> None:
        for owner in table.waiting:  # work that has begun goes ahead of work that has not
            self._runnable[owner] = None
            self._runnable.move_to_end(owner, last=False)
        table.waiting.clear()
        if table.garbage:
            self._sweep[dpid] = None

    def _install(self, owner: Hashable, job: _Job, outcomes: list[Outcome], budget: Budget) -> bool:
        """Go through as many phases as are confirmed, and tell whether that was all of them."""
        while job.position < len(job.phases):
            if job.missing is None:
                job.missing = dict(job.phases[job.position])
            awaited: SwitchTable | None = None
            for key, rule in list(job.missing.items()):
                table = self.tables.get(key[0])
                if table is not None and key not in table.pending and table.rules.get(key) == rule:
                    del job.missing[key]
                    continue
                if table is None or (key in job.asked and key in table.rejected):
                    job.active = False
                    outcomes.append(Outcome(owner, rule, table.rejected[key] if table else "it is gone"))
                    return False
                if table.online and key not in table.pending:
                    table.write(rule)
                    self._sent(rule, table, budget)
                    if budget.spent:
                        job.asked.add(key)
                        self._runnable[owner] = None
                        self._runnable.move_to_end(owner, last=False)
                        return False
                if key in table.pending:
                    job.asked.add(key)
                # Batches go in order, so the others have most likely answered when the newest has.
                if awaited is None or table.gathering_since >= awaited.gathering_since:
                    awaited = table
            if awaited:
                awaited.waiting[owner] = None
                return False
            job.position, job.missing = job.position + 1, None
            if job.position == len(job.phases):
                job.asked.clear()
                outcomes.append(Outcome(owner))
        return True

    def _retire(self, owner: Hashable, job: _Job, drained: float) -> None:
        for key in job.front - job.wanted:
            job.front.remove(key)
            job.held.remove(key)
            job.leaving.add(key)
            self._let_go(key)
        for key in list(job.leaving):
            if key not in self._holds and self.knows(key) and not self.tables[key[0]].in_use(key):
                self.tables[key[0]].waiting[owner] = None
                return
            job.leaving.remove(key)
        if len(job.held) > len(job.wanted):
            job.held -= job.wanted
            self._draining.append((drained, job.held))
            self._draining_keys += len(job.held)
            job.held = set(job.wanted)
        job.active = False
        if not job.held:
            del self._jobs[owner]

    def _let_go(self, key: Key) -> None:
        if key[1] == "label":
            _count_down(self._label_ports, (key[0], key[2]))
        _count_down(self._holds, key)
        if key in self._holds:
            return
        if key[0] in self.tables:
            self.tables[key[0]].garbage.add(key)
            self._sweep[key[0]] = None
        else:
            self._gone(key)

    def _collect(self, dpid: int, budget: Budget) -> None:
        table = self.tables[dpid]
        for key in table.garbage - table.pending if table.online else ():
            if key in self._holds:
                table.garbage.remove(key)
            elif key not in table.rules:
                table.garbage.remove(key)
                table.rejected.pop(key, None)
                self._gone(key)
            elif key not in table.rejected and not table.in_use(key):
                table.delete(key)
                self._sent(table.rules[key], table, budget)
                if budget.spent:
                    return
        del self._sweep[dpid]

    def _retry_deletions(self) -> None:
        for dpid, table in self.tables.items():
            for key in table.garbage.intersection(table.rejected):
                del table.rejected[key]
                self._sweep[dpid] = None

    def _sent(self, rule: Rule, table: SwitchTable, budget: Budget) -> None:
        budget.charge(_sending_seconds(rule))  # so that no batch grows too large to send in one step
        self.in_flight += 1
        self._unsent += 1
        if self._touched.get(rule.dpid) is not table:
            self._touched[rule.dpid], table.gathering_since = table, self._now

    def _gone(self, key: Key) -> None:
        if key[1] == "label":
            self.labels.release(key[0], key[2], key[3])


def _sending_seconds(rule: Rule) -> float:
    return _LABEL_SECONDS if isinstance(rule, Label) else _RULE_SECONDS


def _count_down(counter: dict, item: Hashable) -> None:
    if count := counter.pop(item) - 1:
        counter[item] = count
