"""Reads the switches' counters: measures demand, forgets idle entries, and notices lost rules."""

from __future__ import annotations

import heapq
from collections import Counter

from nsdp_ryu.control.actions import Disconnect, Poll, Read
from nsdp_ryu.control.events import Counters
from nsdp_ryu.control.routing.demands import Demand, Demands
from nsdp_ryu.control.routing.steering import Steering
from nsdp_ryu.control.world import World
from nsdp_ryu.observe.rates import RateMeter

_ENTRIES_PER_SECOND = 2000  # what parsing can spare; a larger network is polled less often
_POLL_OVERHEAD = 6  # in entries
_ANSWER_TIMEOUT = 10.0
_DRIFT = 0.02


class Polling:
    def __init__(self, world: World, demands: Demands, steering: Steering) -> None:
        self.drifted = False  # some rate is no longer what the solver last saw
        self._world = world
        self._demands = demands
        self._steering = steering
        self._schedule: list[tuple[float, int]] = []
        self._scheduled: set[int] = set()
        self._asked: dict[int, tuple[float, int | None]] = {}  # when, and after which batch if none was open
        self._free_at = 0.0

    def switch_read(self, dpid: int) -> None:
        self._asked.pop(dpid, None)
        if dpid not in self._scheduled:
            self._scheduled.add(dpid)
            heapq.heappush(self._schedule, (self._world.now, dpid))

    def tick(self) -> None:
        world = self._world
        if self._steering.repairing:
            return
        self._free_at = max(self._free_at, world.now - 0.05)
        while self._schedule and max(self._schedule[0][0], self._free_at) <= world.now:
            dpid = heapq.heappop(self._schedule)[1]
            if not world.topology.online(dpid):
                self._scheduled.remove(dpid)
                continue
            heapq.heappush(self._schedule, (world.now + world.settings.poll_interval, dpid))
            if dpid not in self._asked:
                self._ask(dpid)
            elif world.now > self._asked[dpid][0] + _ANSWER_TIMEOUT:
                world.journal.warn(f"{world.name(dpid)} has stopped answering")
                world.actions.append(Disconnect(dpid))

    def counted(self, counters: Counters) -> None:
        world, dpid = self._world, counters.dpid
        if dpid not in self._asked:
            return
        serial, table = self._asked.pop(dpid)[1], world.installer.tables[dpid]
        if serial == table.serial and counters.flow_count not in (None, table.flow_count):
            world.journal.warn(f"someone else changed our rules on {world.name(dpid)}; restoring them")
            world.actions.append(Read(dpid))
        new_bytes: Counter[tuple[Demand, bool]] = Counter()
        for key, entry in list(self._demands.at(dpid).items()):
            total = counters.entries.get(key[1:])
            if total is not None:
                before = total if entry.counted is None else entry.counted
                new_bytes[entry.demand, entry.reply] += total - before if total >= before else total
                if total != entry.counted:
                    entry.counted, entry.active_at = total, world.now
            elif self._steering.queued(entry.demand):
                continue
            if world.now > entry.active_at + max(world.settings.idle_timeout, world.settings.poll_interval):
                self._steering.remove_entry(key)
                self.drifted |= any(entry.demand.solved_rates)
        for (demand, reply), count in new_bytes.items():
            demand.meters.setdefault(reply, RateMeter()).record(world.now, count)
            rate, solved = demand.bits_per_second(reply), demand.solved_rates[reply]
            self.drifted |= abs(rate - solved) > _DRIFT * max(rate, solved)
            if not reply:
                demand.bucket_bytes = counters.buckets.get(demand.group_ids[0] or 0, ())

    def _ask(self, dpid: int) -> None:
        entries, table = self._demands.at(dpid), self._world.installer.tables[dpid]
        self._free_at += (len(entries) + _POLL_OVERHEAD) / _ENTRIES_PER_SECOND
        self._asked[dpid] = self._world.now, None if table.pending else table.serial
        split = any(len(entry.demand.assignment.slots) > 1 for entry in entries.values())
        self._world.actions.append(Poll(dpid, buckets=split))
