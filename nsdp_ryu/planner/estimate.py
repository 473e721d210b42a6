"""The first step of planning: what each demand sends, how well that is known, and what no plan can move."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property

from nsdp_ryu.planner.capacity import MEASURING_ERROR, residual
from nsdp_ryu.planner.snapshot import MeasuredDemand, Snapshot, Stream
from nsdp_ryu.planner.translator import Translator
from nsdp_ryu.rules.buckets import shares_by_load
from nsdp_ryu.rules.routes import Routing, Site, Steps
from solver.model import Scenario
from solver.plan import Plan

_HASH_NOISE = 0.2  # of a demand's rate: chance can put this much more on a route than its share


class Estimate:
    """The ``rows`` are the demands to plan. Their ``scenario`` has the capacity that other traffic leaves."""

    def __init__(self, snapshot: Snapshot) -> None:
        network = snapshot.network
        translator = self.translator = Translator(network, snapshot.wires)
        self.positions = [position for position, row in enumerate(snapshot.rows) if row.service]
        self.rows = [_estimated(snapshot.rows[position], network) for position in self.positions]
        self.unplanned = list(_streams(row for row in snapshot.rows if not row.service))
        left = residual(network, translator.loads(self.unplanned))
        self.scenario = replace(left, demands=tuple(map(translator.demand, self.rows)))

    @property
    def error(self) -> float:
        """That of the total rate, as a share of it."""
        total = sum(row.total for row in self.rows)
        return sum(row.error for row in self.rows) / total if total else 0.0

    @cached_property
    def load_errors(self) -> list[float]:
        """Those of the resources' present loads. They add up, as senders that start together err alike."""
        errors = (row.scaled(row.error / row.total) for row in self.rows if row.error and row.total)
        surplus = (part for row in self.rows for part in _surplus(row, row.routing))
        swings = (Stream(steps, _HASH_NOISE * rate, _HASH_NOISE * reply) for steps, rate, reply in surplus)
        return self.translator.loads([*_streams(errors), *swings])

    def pinned_beside(self, plan: Plan) -> list[Stream]:
        """Return what open connections keep on their instances, beyond the shares that a plan gives those."""
        pinned = ((row, demand) for row, demand in zip(self.rows, plan.demands) if row.pinned)
        return [part for row, d in pinned for part in _surplus(row, self.translator.routing(row, d))]


def _estimated(row: MeasuredDemand, network: Scenario) -> MeasuredDemand:
    if row.bucket_loads and network.services[row.service].split:
        row = row._replace(routing=shares_by_load(row.slots, row.bucket_loads))
    elif row.bucket_loads:
        row = row._replace(bucket_loads=())
    if row.pinned and any(_surplus(row, row.routing)):  # its connections do not follow its shares
        row = row._replace(error=max(row.error, _HASH_NOISE * row.total))
    if network.integer:
        row = row._replace(rate=_rounded(row.rate), reply_rate=_rounded(row.reply_rate))
    return row


def _rounded(rate: float) -> float:
    """Take a rate within measuring error of a round number as that number: 1.003 must not buy two units."""
    nearest = float(f"{rate:.2g}")
    return nearest if abs(nearest - rate) <= MEASURING_ERROR * rate else rate


def _streams(rows: Iterable[MeasuredDemand]) -> Iterator[Stream]:
    for row in rows:
        for steps, share in row.routing:
            yield Stream(steps, row.rate * share, row.reply_rate * share)


def _surplus(row: MeasuredDemand, routing: Routing) -> Iterator[Stream]:
    for pinned in row.pinned:
        sites = _sites(pinned.steps)
        share = sum(part for steps, part in routing if _sites(steps)[: len(sites)] == sites)
        rate = pinned.rate + pinned.reply_rate
        surplus = rate - share * row.total
        if surplus > (_HASH_NOISE * row.total if share else 0.0):
            yield Stream(pinned.steps, pinned.rate * surplus / rate, pinned.reply_rate * surplus / rate)


def _sites(steps: Steps) -> list[Site]:
    return [step for step in steps if isinstance(step, Site)]
