"""Rates, loads and round-trip times, from the hosts, links and VNFs themselves and not the controller."""

from __future__ import annotations

import contextlib
import time
from collections import defaultdict
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from mininet_scenarios.traffic import Totals

if TYPE_CHECKING:
    from mininet_scenarios.lab import Lab

Row = dict[str, Any]

_STAMP_SECONDS = 0.1


@dataclass(frozen=True)
class Measurement:
    """Means over some ``seconds``, as rows. docs/experiments.md lists their keys."""

    seconds: float
    demands: list[Row]
    links: list[Row]
    vnfs: list[Row]


@dataclass(frozen=True)
class _Counts:
    time: float
    demands: dict[tuple[str, str, str], Totals]
    links: dict[tuple[str, str, int], int]  # bytes
    vnfs: dict[tuple[str, str, int], int]  # bytes, by node, function and process
    vnfs_time: float  # later, since finding them takes a while


class Meter:
    """Each measurement begins where the one before it ended."""

    def __init__(self, lab: Lab) -> None:
        self._lab = lab
        self._last = self._count()

    def measure_until(self, deadline: float) -> Measurement:
        """Wait for a time on the monotonic clock."""
        while (left := deadline - time.monotonic()) > 0:
            self._lab.traffic.time_round_trips()
            time.sleep(min(left, _STAMP_SECONDS))
        before, after = self._last, self._count()
        self._last, seconds = after, after.time - before.time
        to_units = 8 / seconds / self._lab.scenario.flow_unit
        return Measurement(
            seconds,
            self._demands(before, after, to_units),
            self._links(before, after, to_units),
            self._vnfs(before, after),
        )

    def _count(self) -> _Counts:
        now, totals, links = time.monotonic(), self._lab.traffic.totals(), self._lab.network.bytes_sent()
        demands = {(one.source, one.target, one.service): totals[one] for one in totals}
        vnfs = {}
        for vnf in self._lab.vnfs():
            with contextlib.suppress(OSError, KeyError):  # it has just been stopped
                vnfs[vnf.node, vnf.function, vnf.holder.pid] = vnf.counters().bytes_in
        return _Counts(now, demands, links, vnfs, time.monotonic())

    def _demands(self, before: _Counts, after: _Counts, to_units: float) -> list[Row]:
        rows = []
        for (source, target, service), new in after.demands.items():
            old = before.demands.get((source, target, service), Totals())
            echoes = new.echoes - old.echoes
            rows.append(
                {
                    "from": source,
                    "to": target,
                    "service": service,
                    "offered": (new.offered - old.offered) * to_units,
                    "sent": (new.sent - old.sent) * to_units,
                    "delivered": (new.delivered - old.delivered) * to_units,
                    "rtt_ms": 1000 * (new.echo_seconds - old.echo_seconds) / echoes if echoes else None,
                }
            )
        return rows

    def _links(self, before: _Counts, after: _Counts, to_units: float) -> list[Row]:
        return [
            {
                "from": link.source,
                "to": link.target,
                "lane": key[2],
                "load": (after.links[key] - before.links[key]) * to_units * link.requirement,
                "capacity": link.capacity,
            }
            for key, link in self._lab.network.links.items()
        ]

    def _vnfs(self, before: _Counts, after: _Counts) -> list[Row]:
        to_units = 8 / (after.vnfs_time - before.vnfs_time) / self._lab.scenario.flow_unit
        rates: dict[tuple[str, str], float] = defaultdict(float)
        for key, count in after.vnfs.items():
            rates[key[:2]] += (count - before.vnfs.get(key, 0)) * to_units
        functions = self._lab.scenario.functions
        return [
            {
                "node": node,
                "function": name,
                "rate": rate,
                "load": rate * functions[name].requirement_on(node),
            }
            for (node, name), rate in rates.items()
        ]
