"""Replay a day of traffic matrices through the controller's planner, beside two ways of doing without it.

The CSV has the columns time, from, to and rate, with the node names of a TopoHub topology.
"""

from __future__ import annotations

import argparse
import csv
import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from statistics import fmean
from typing import NamedTuple

import topohub

from benchmarks.solver_timing import print_table
from nsdp_ryu.planner.replan import Replanner
from nsdp_ryu.planner.snapshot import MeasuredDemand, Snapshot
from nsdp_ryu.rules.routes import RouteNames, Routing, Site, Step, Wire, normalise
from solver import InputError, Plan, solve
from solver.baseline import baseline_plan
from solver.model import Demand, Function, Link, Node, Scenario, Service

Pair = tuple[str, str]
Matrix = Mapping[Pair, float]
Routings = Mapping[Pair, Routing]

CHAIN = {"firewall": 1.0, "ids": 2.0}  # the compute that each function takes per unit of traffic
NODE_PRICES = (1.0, 2.0, 3.0)  # per unit of compute, given to the nodes in turn
KILOMETRES_PER_PRICE = 1000  # a unit of traffic costs 1 for each of these on a link
SPARE_COMPUTE = 1.5  # the nodes, all alike, have this many times the compute that the busiest matrix needs
LINK_SHARE = 1 / 3  # each direction of each link can carry this share of the busiest matrix
_SERVICE = "all"
_ROUNDING = 1e-6


def read_day(path: str) -> list[Matrix]:
    """Return the file's matrices, in the order in which their times first appear."""
    day: dict[str, dict[Pair, float]] = defaultdict(lambda: defaultdict(float))
    try:
        with open(path, newline="", encoding="utf-8-sig") as file:
            rows = csv.DictReader(file, restval="")
            if missing := {"time", "from", "to", "rate"} - set(rows.fieldnames or ()):
                raise InputError(f"{path}: the first line names no column '{min(missing)}'")
            for row in rows:
                day[row["time"]][row["from"], row["to"]] += _rate(
                    row["rate"], f"{path}, line {rows.line_num}"
                )
    except (OSError, UnicodeError, csv.Error) as error:
        raise InputError(f"{path}: cannot be read: {error}") from None
    matrices: list[Matrix] = [
        {pair: rate for pair, rate in matrix.items() if rate} for matrix in day.values()
    ]
    if not any(matrices):
        raise InputError(f"{path}: there is no traffic in it")
    return [matrix for matrix in matrices if matrix]


def _rate(text: str, where: str) -> float:
    try:
        rate = float(text)
    except ValueError:
        rate = math.nan
    if not 0 <= rate < math.inf:
        raise InputError(f"{where}: the rate must be a number, 0 or more, not '{text}'")
    return rate


class Network:
    """A TopoHub topology with capacities sized for a day, as the controller would have discovered it."""

    def __init__(self, topology: str, day: Sequence[Matrix]) -> None:
        try:
            data = topohub.get(topology)
        except KeyError:
            raise InputError(f"TopoHub has no topology '{topology}'") from None
        self.busiest = max(day, key=lambda matrix: sum(matrix.values()))
        names, peak = {node["id"]: node["name"] for node in data["nodes"]}, sum(self.busiest.values())
        self.dpids = {name: dpid for dpid, name in enumerate(names.values(), 1)}
        if unknown := {name for matrix in day for pair in matrix for name in pair} - set(self.dpids):
            raise InputError(
                f"{topology} has no node '{min(unknown)}'; name the traffic's own with --topology"
            )
        compute = SPARE_COMPUTE * peak * sum(CHAIN.values()) / len(names)
        self.scenario = Scenario(
            tuple(
                Node(name, dpid, compute, NODE_PRICES[(dpid - 1) % 3]) for name, dpid in self.dpids.items()
            ),
            tuple(
                Link(names[edge[a]], names[edge[b]], LINK_SHARE * peak, edge["dist"] / KILOMETRES_PER_PRICE)
                for edge in data["edges"]
                for a, b in (("source", "target"), ("target", "source"))
            ),
            {name: Function(name, need) for name, need in CHAIN.items()},
            {_SERVICE: Service(_SERVICE, tuple(CHAIN))},
        )
        # The links are listed in pairs, so a cable's number can serve as its port at both ends.
        self.wires = [
            Wire(self.dpids[link.source], 1 + index // 2, self.dpids[link.target], 1 + index // 2)
            for index, link in enumerate(self.scenario.links)
        ]
        self._names = RouteNames({dpid: name for name, dpid in self.dpids.items()}, self.wires)
        self._links = dict(zip(self.wires, self.scenario.links))

    def carrying(self, matrix: Matrix) -> Scenario:
        """Return the scenario with a matrix as its demands."""
        demands = tuple(Demand(*pair, _SERVICE, rate) for pair, rate in matrix.items())
        return replace(self.scenario, demands=demands)

    def routings(self, plan: Plan) -> Routings:
        """Return each demand's routes and their shares."""
        return {
            (demand.source, demand.target): normalise(
                [(self._names.steps(route, tuple(CHAIN)), route.rate) for route in demand.routes]
            )
            for demand in plan.demands
        }

    def taken_by(self, step: Step) -> tuple[Link | Node, float]:
        """Return the link or node of a step, and what a unit of traffic takes of it."""
        if isinstance(step, Site):
            return self.scenario.nodes[step.dpid - 1], CHAIN[step.function]
        return self._links[step], 1.0


def controller(network: Network, day: Sequence[Matrix]) -> Iterator[Routings]:
    """Show each matrix to the controller's planner, with its default settings, and make the moves it asks."""
    planner = Replanner()
    installed: dict[Pair, Routing] = {}
    for matrix in day:
        rows = [
            MeasuredDemand(network.dpids[a], network.dpids[b], _SERVICE, rate, 0.0, installed.get((a, b), ()))
            for (a, b), rate in matrix.items()
        ]
        result, pairs = planner.replan(Snapshot(network.scenario, network.wires, rows)), list(matrix)
        installed = {**installed, **{pairs[position]: routing for position, routing in result.moves}}
        yield installed


def baseline(network: Network, day: Sequence[Matrix]) -> Iterator[Routings]:
    """Place each matrix afresh, demand by demand."""
    for matrix in day:
        yield network.routings(baseline_plan(network.carrying(matrix), network.scenario.controller.headroom))


def fixed_plan(network: Network, day: Sequence[Matrix]) -> Iterator[Routings]:
    """Keep to the best plan for the busiest matrix that the network was sized for."""
    peak = network.busiest
    token = 1e-6 * sum(peak.values())  # so that a pair which is silent at the peak gets a route too
    matrix = {pair: peak.get(pair, token) for matrix in day for pair in matrix}
    plan = solve(network.carrying(matrix), headroom=network.scenario.controller.headroom)
    return iter([network.routings(plan)] * len(day))


Policy = Callable[[Network, Sequence[Matrix]], Iterable[Routings]]
POLICIES: dict[str, Policy] = {"Controller": controller, "Baseline": baseline, "Fixed plan": fixed_plan}


class Interval(NamedTuple):
    """What happens when a matrix is sent along some routes."""

    cost: float
    lost: float  # the traffic with no route, or beyond what its route's fullest link or node lets through
    instances: int


def measure(network: Network, matrix: Matrix, routings: Routings) -> Interval:
    """Work out an interval from the routes alone, taking no figure from a planner."""
    flows = [
        (steps, rate * share) for pair, rate in matrix.items() for steps, share in routings.get(pair, ())
    ]
    loads: dict[int, float] = defaultdict(float)
    cost = carried = 0.0
    for steps, flow in flows:
        for resource, need in map(network.taken_by, steps):
            assert not isinstance(resource.cost, tuple)
            loads[id(resource)] += flow * need
            cost += flow * need * resource.cost
    for steps, flow in flows:
        resources = [network.taken_by(step)[0] for step in steps]
        carried += flow * min(1.0, *(resource.capacity / loads[id(resource)] for resource in resources))
    total, sites = (
        sum(matrix.values()),
        {step for steps, _ in flows for step in steps if isinstance(step, Site)},
    )
    return Interval(cost, total - carried if carried < total * (1 - _ROUNDING) else 0.0, len(sites))


def moved_share(before: Routing, after: Routing) -> float:
    """Return the share of a demand that changes its route. A first route is no move."""
    shares = dict(after)
    return sum(max(0.0, share - shares.get(steps, 0.0)) for steps, share in before)


def most_traffic(network: Network, day: Sequence[Matrix], policy: Policy, steps: int) -> float:
    """Bisect for the largest multiple of the whole day that the policy carries with no loss."""
    fits, too_much = 0.0, SPARE_COMPUTE * 1.01  # beyond this the compute runs out
    for _ in range(steps):
        factor = (fits + too_much) / 2
        scaled = [{pair: rate * factor for pair, rate in matrix.items()} for matrix in day]
        loses = any(measure(network, *pair).lost for pair in zip(scaled, policy(network, scaled)))
        fits, too_much = (fits, factor) if loses else (factor, too_much)
    return fits


def summarise(network: Network, day: Sequence[Matrix], policy: Policy, steps: int) -> tuple[str, ...]:
    """Return a policy's row of the table."""
    routings, total = list(policy(network, day)), sum(sum(matrix.values()) for matrix in day)
    intervals = [measure(network, *pair) for pair in zip(day, routings)]
    moves = [
        (rate, moved_share(before.get(pair, ()), after.get(pair, ())))
        for matrix, before, after in zip(day[1:], routings, routings[1:])
        for pair, rate in matrix.items()
    ]
    return (
        f"{fmean(interval.cost for interval in intervals):,.0f}",
        f"{sum(interval.lost > 0 for interval in intervals)} of {len(day)}",
        f"{sum(interval.lost for interval in intervals) / total:.2%}",
        f"{fmean(interval.instances for interval in intervals):.1f}",
        f"{sum(share > _ROUNDING for _, share in moves):,}",
        f"{sum(rate * share for rate, share in moves) / total:.1%}",
        f"{most_traffic(network, day, policy, steps):.2f}x",
    )


HEADER = (
    "",
    "Mean cost",
    "Intervals overloaded",
    "Traffic lost",
    "Instances",
    "Demands moved",
    "Traffic moved",
    "Most traffic",
)


def main(argv: Sequence[str] | None = None) -> None:
    """Print the network that was chosen, and a row for each policy."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("csv", help="the matrices")
    parser.add_argument("--topology", default="sndlib/abilene", help="a TopoHub name (default: %(default)s)")
    parser.add_argument(
        "--steps", type=int, default=7, help="of the bisection for the most traffic (default: 7)"
    )
    arguments = parser.parse_args(argv)
    try:
        day = read_day(arguments.csv)
        network = Network(arguments.topology, day)
    except InputError as error:
        parser.error(str(error))
    totals = [sum(matrix.values()) for matrix in day]
    link, node = network.scenario.links[0], network.scenario.nodes[0]
    print(f"{len(day)} matrices, of {min(totals):,.0f} to {max(totals):,.0f} in all.", end=" ")
    print(f"Links carry {link.capacity:,.0f}, and nodes have {node.capacity:,.0f} units.\n")
    print_table(
        HEADER,
        ((name, *summarise(network, day, policy, arguments.steps)) for name, policy in POLICIES.items()),
    )


if __name__ == "__main__":
    main()
