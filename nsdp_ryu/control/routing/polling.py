"""Reads the switches' counters: measures demand, forgets idle entries, and notices lost rules."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from itertools import zip_longest

from nsdp_ryu.control.actions import Disconnect, Outbox, Poll, Read
from nsdp_ryu.control.events import Counters
from nsdp_ryu.control.journal import Journal
from nsdp_ryu.control.network import Network
from nsdp_ryu.control.routing.bucket_choice import shows_flows
from nsdp_ryu.control.routing.demand import Demand, Entry
from nsdp_ryu.control.routing.demands import Demands, Listing
from nsdp_ryu.control.routing.steering import Steering
from nsdp_ryu.install.installer import Installer
from nsdp_ryu.observe.bucket_loads import BucketMeter
from nsdp_ryu.observe.rates import RateMeter
from nsdp_ryu.rules.compiler import BY_HASH
from nsdp_ryu.rules.tables import PIN, TALLY
from nsdp_ryu.scheduler import TICK, Agenda, Pacer, Priority, Scheduler, Signal

_ENTRIES_PER_SECOND = 2000  # what parsing can spare; a larger network is polled less often
_POLL_OVERHEAD = 6  # in entries
_RULES_PER_PIN = 5
_ANSWER_TIMEOUT = 10.0
_DRIFT, _URGENT_RISE = 0.02, 0.1
_SECOND_LOOK = 0.2  # seconds until the poll that tells a surge from a burst


class Polling:
    def __init__(
        self,
        scheduler: Scheduler,
        network: Network,
        journal: Journal,
        outbox: Outbox,
        installer: Installer,
        demands: Demands,
        steering: Steering,
    ) -> None:
        self.drifted: Signal[Demand] = Signal(scheduler)  # its rate is not what the solver last saw
        self.surged: Signal[Demand] = Signal(scheduler)  # and has risen so far that packets may be lost
        self._scheduler = scheduler
        self._network = network
        self._journal = journal
        self._outbox = outbox
        self._installer = installer
        self._demands = demands
        self._steering = steering
        self._agenda: Agenda[int] = Agenda()
        self._asked: dict[int, tuple[float, int | None]] = {}  # when, and after which batch if none was open
        self._pacer = Pacer(scheduler, Priority.TELEMETRY, _ENTRIES_PER_SECOND)
        self._offered: dict[int, float] = {}  # by switch: the services' bits per second that enter there
        scheduler.every(TICK, self._tick)

    @property
    def interval(self) -> float:
        """The time between two polls of a switch, which in a large network is longer than was asked for."""
        entries = len(self._demands) + _POLL_OVERHEAD * len(self._network.topology.switches)
        return max(self._network.settings.poll_interval, entries / _ENTRIES_PER_SECOND)

    @property
    def offered_bps(self) -> float:
        """The rate of all services together, with replies."""
        return sum(self._offered.get(dpid, 0.0) for dpid in self._network.topology.switches)

    def switch_read(self, dpid: int) -> None:
        self._asked.pop(dpid, None)
        if dpid not in self._agenda:
            self._agenda.set(dpid, self._scheduler.now)

    def _tick(self) -> None:
        network, now = self._network, self._scheduler.now
        if not self._pacer.ready:
            return
        for dpid in filter(network.topology.online, self._agenda.take_due(now)):
            self._agenda.set(dpid, now + network.settings.poll_interval)
            if dpid not in self._asked:
                self._ask(dpid)
            elif now > self._asked[dpid][0] + _ANSWER_TIMEOUT:
                self._journal.warn(f"{network.name(dpid)} has stopped answering")
                self._outbox.append(Disconnect(dpid))
            if not self._pacer.ready:
                return

    def counted(self, counters: Counters) -> None:
        network, dpid = self._network, counters.dpid
        if dpid not in self._asked:
            return
        serial, table = self._asked.pop(dpid)[1], self._installer.tables[dpid]
        if serial == table.serial and counters.flow_count not in (None, table.flow_count):
            self._journal.warn(f"someone else changed our rules on {network.name(dpid)}; restoring them")
            self._outbox.append(Read(dpid))
        new_bytes: Counter[tuple[Demand, bool]] = Counter()
        for key, entry in list(self._demands.at(dpid).items()):
            total = counters.entries.get(key[1:])
            if total is not None:
                before = total if entry.counted is None else entry.counted
                new_bytes[entry.demand, entry.reply] += total - before if total >= before else total
                if total != entry.counted:
                    entry.counted, entry.active_at = total, self._scheduler.now
            elif self._steering.queued(entry.demand):
                continue
            if self._ended(entry):
                self._steering.remove_entry(key, "they were silent until connection_drain had passed")
                if any(entry.demand.measured.solved_rates):
                    self.drifted.emit(entry.demand)
        self._count_pins(counters, new_bytes)
        self._offered[dpid] = 0.0
        for (demand, reply), count in new_bytes.items():
            self._count_rate(demand, reply, count, dpid)
            if network.classifier.declares(demand.key.traffic):
                self._offered[dpid] += demand.measured.bits_per_second(reply)
            if not reply:
                demand.measured.bucket_bytes = counters.buckets.get(
                    demand.group_ids.get((BY_HASH, False), 0), ()
                )
            self._count_buckets(
                demand, reply, counters.buckets.get(demand.group_ids.get((BY_HASH, reply), 0), ())
            )

    def _count_rate(self, demand: Demand, reply: bool, new_bytes: int, dpid: int) -> None:
        now, meter = self._scheduler.now, demand.measured.meters.setdefault(reply, RateMeter())
        was_surging = meter.surging
        meter.record(now, new_bytes)
        rate, solved = demand.measured.bits_per_second(reply), demand.measured.solved_rates[reply]
        if abs(rate - solved) > _DRIFT * max(rate, solved):
            self.drifted.emit(demand)
        if demand.key.traffic.chain:
            if was_surging and rate > solved * (1 + _URGENT_RISE):
                self.surged.emit(demand)
            if meter.surging:
                self._agenda.bring_forward(dpid, now + _SECOND_LOOK)

    def _count_buckets(self, demand: Demand, reply: bool, counts: Sequence[int]) -> None:
        if (
            len(counts) > 1
            and demand.routes.installed == demand.routes.sent
            and shows_flows(self._network, demand)
        ):
            demand.measured.bucket_meters.setdefault(reply, BucketMeter()).record(counts)
            loads = zip_longest(demand.bucket_loads(), demand.measured.solved_loads, fillvalue=0.0)
            if sum(abs(now - solved) for now, solved in loads) / 2 > _DRIFT:
                self.drifted.emit(demand)

    def _ended(self, entry: Entry) -> bool:
        """Tell whether an entry can go. Its demand's instances must outlast a connection that only pauses."""
        silent_for = self._scheduler.now - entry.active_at
        return silent_for > self._network.idle_timeout and not self._steering.pinning.outlasts(
            entry.demand, silent_for
        )

    def _count_pins(self, counters: Counters, new_bytes: Counter[tuple[Demand, bool]]) -> None:
        pinning = self._steering.pinning
        for demand in list(self._demands.listed(Listing.COUNTED_AT, counters.dpid)):
            before = [pin.bits_per_second() for pin in demand.pins.values()]
            relayed = pinning.count(demand, counters.dpid, counters.flows)
            if counters.dpid == demand.key.source and demand.segment.ends_at_vnf:
                new_bytes[demand, True] += demand.measured.relayed_bytes + relayed
                demand.measured.relayed_bytes = 0
            else:
                demand.measured.relayed_bytes += relayed
            for pin, rate in zip(demand.pins.values(), before):
                if pinning.drained(demand, pin):
                    self._steering.review(demand)
                if pin.left_at is not None and abs(pin.bits_per_second() - rate) > _DRIFT * rate:
                    self.drifted.emit(demand)

    def _ask(self, dpid: int) -> None:
        entries, table = self._demands.at(dpid), self._installer.tables[dpid]
        pinned = self._demands.listed(Listing.COUNTED_AT, dpid)
        self._pacer.spend(len(entries) + _RULES_PER_PIN * len(pinned) + _POLL_OVERHEAD)
        self._asked[dpid] = self._scheduler.now, None if table.pending else table.serial
        split = any(len(entry.demand.routes.current.slots) > 1 for entry in entries.values())
        self._outbox.append(Poll(dpid, buckets=split, tables=(PIN, TALLY) if pinned else ()))
