"""Read a time series of demands for a scenario, to be replayed."""

from __future__ import annotations

import os
from collections import defaultdict

from solver.errors import InputError
from solver.importers.naming import NodeNames
from solver.importers.table import read_csv
from solver.importers.topology import RawDemand, RawNode
from solver.importers.traffic_table import read_timed_demands
from solver.model import Demand, Scenario
from solver.scenario.text import read_text
from solver.scenario.wording import printable, quote, suggest


def read_series(
    path: str | os.PathLike[str], scenario: Scenario, notes: list[str]
) -> dict[str, tuple[Demand, ...]]:
    """Return the demands of each time in a CSV file, in the order in which the times first appear.

    Rates that name no unit are in flow units. What else was assumed is added to ``notes``.
    """
    source, unit = printable(os.fspath(path)), scenario.flow_unit / 1e6
    names = NodeNames([RawNode(node.name, node.name, None, source) for node in scenario.nodes], [])
    spelling = {names.of_key(node.name, source): node.name for node in scenario.nodes}
    table = read_csv(read_text(path, notes), source, 3)
    timed = read_timed_demands(table, names, None, notes, unit)
    if not timed.times:
        raise InputError(f"{source}: a series needs rows under the columns time, from, to and rate")
    listed: dict[tuple[str, str], dict[str, Demand]] = defaultdict(dict)
    for demand in scenario.demands:
        if demand.rate > 0:
            listed[demand.source, demand.target][demand.service] = demand
    rates: dict[str, dict[tuple[str, str, str], float]] = defaultdict(lambda: defaultdict(float))
    for row, time in zip(timed.demands, timed.times):
        # The importers tidy names, and the scenario's must come back as it spells them.
        ends = spelling[row.source], spelling[row.target]
        for service, share in _services(row, listed[ends], scenario).items():
            rates[time][(*ends, service)] += share * row.rate / unit
    return {
        time: tuple(_demand(key, rate, listed[key[:2]].get(key[2])) for key, rate in now.items())
        for time, now in rates.items()
    }


def _demand(key: tuple[str, str, str], rate: float, listed: Demand | None) -> Demand:
    """Replies keep the proportion that the scenario gives them."""
    return Demand(*key, rate, listed.scaled(rate / listed.rate).reply_rate if listed else None)


def _services(row: RawDemand, listed: dict[str, Demand], scenario: Scenario) -> dict[str, float]:
    """Share out a row: to its own service, or as the scenario's demands between its nodes are."""
    if row.service is not None:
        if row.service not in scenario.services:
            hint = suggest(row.service, scenario.services)
            raise InputError(f"{row.where}: unknown service {quote(row.service)}{hint}")
        return {row.service: 1.0}
    if listed:
        total = sum(demand.rate for demand in listed.values())
        return {service: demand.rate / total for service, demand in listed.items()}
    if len(scenario.services) != 1:
        raise InputError(
            f"{row.where}: the scenario has no demand from {quote(row.source)} to {quote(row.target)} "
            "to tell the service by; add a column 'service'"
        )
    return dict.fromkeys(scenario.services, 1.0)
