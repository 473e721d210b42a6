"""Size a network for a day of traffic matrices, and give it to ``nsdp compare``.

The CSV has the columns time, from, to and rate, with the node names of a TopoHub topology.
"""

from __future__ import annotations

import argparse
import json
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import topohub

from nsdp_ryu import cli
from nsdp_ryu.compare.replay import Replay
from solver import InputError, Plan, solve
from solver.importers.demand_series import read_series
from solver.model import Demand, Function, Link, Node, Scenario, Service
from solver.scenario import scenario_to_yaml

Day = Sequence[Sequence[Demand]]

CHAIN = {"firewall": 1.0, "ids": 2.0}  # the compute that each function takes per unit of traffic
NODE_PRICES = (1.0, 2.0, 3.0)  # per unit of compute, given to the nodes in turn
KILOMETRES_PER_PRICE = 1000  # a unit of traffic costs 1 for each of these on a link
SPARE_COMPUTE = 1.5  # the nodes, all alike, have this many times the compute that the busiest matrix needs
LINK_SHARE = 1 / 3  # each direction of each link can carry this share of the busiest matrix


def total(demands: Sequence[Demand]) -> float:
    return sum(demand.rate for demand in demands)


def network(topology: str, peak: float) -> Scenario:
    """Return a TopoHub topology with capacities for a busiest matrix of ``peak`` in all."""
    try:
        data = topohub.get(topology)
    except KeyError:
        raise InputError(f"TopoHub has no topology '{topology}'") from None
    names = {node["id"]: node["name"] for node in data["nodes"]}
    compute = SPARE_COMPUTE * peak * sum(CHAIN.values()) / len(names)
    return Scenario(
        tuple(Node(name, at + 1, compute, NODE_PRICES[at % 3]) for at, name in enumerate(names.values())),
        tuple(
            Link(names[edge[a]], names[edge[b]], LINK_SHARE * peak, edge["dist"] / KILOMETRES_PER_PRICE)
            for edge in data["edges"]
            for a, b in (("source", "target"), ("target", "source"))
        ),
        {name: Function(name, need) for name, need in CHAIN.items()},
        {"all": Service("all", tuple(CHAIN))},
    )


def fixed_plan(scenario: Scenario, day: Day) -> Plan:
    """Return the best plan for the busiest matrix. A pair that is silent then gets a route too."""
    peak = max(day, key=total)
    silent = [replace(demand, rate=1e-6 * total(peak)) for demands in day for demand in demands]
    pairs = {(demand.source, demand.target): demand for demand in (*silent, *peak) if demand.rate}
    return solve(replace(scenario, demands=tuple(pairs.values())), headroom=scenario.controller.headroom)


def most_traffic(scenario: Scenario, held: Plan | None, day: Day, steps: int) -> float:
    """Bisect for the largest multiple of the whole day that is carried with no loss."""
    fits, too_much = 0.0, SPARE_COMPUTE * 1.01  # beyond this the compute runs out
    for _ in range(steps):
        factor, replay = (fits + too_much) / 2, Replay("", scenario, held)
        scores = (replay.step("", [demand.scaled(factor) for demand in demands]) for demands in day)
        loses = any((score.served or 0.0) < 1 - 1e-6 for score in scores)
        fits, too_much = (fits, factor) if loses else (factor, too_much)
    return fits


def main(argv: Sequence[str] | None = None) -> None:
    """Write the scenario and the fixed plan, compare three policies, and find the most that each carries."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("csv", help="the matrices")
    parser.add_argument("folder", type=Path, help="where to write day.yaml and fixed.json")
    parser.add_argument("--topology", default="sndlib/abilene", help="a TopoHub name (default: %(default)s)")
    parser.add_argument(
        "--steps", type=int, default=0, help="of a bisection for the most traffic (default: none)"
    )
    arguments = parser.parse_args(argv)
    try:
        day = list(read_series(arguments.csv, network(arguments.topology, 1.0), []).values())
    except InputError as error:
        parser.error(str(error))
    scenario = network(arguments.topology, max(map(total, day)))
    fixed = fixed_plan(scenario, day)
    arguments.folder.mkdir(parents=True, exist_ok=True)
    path, plan = arguments.folder / "day.yaml", arguments.folder / "fixed.json"
    path.write_text(scenario_to_yaml(scenario))
    plan.write_text(json.dumps(fixed.to_dict()))
    cli.main(["compare", str(path), "--demands", arguments.csv, "--methods", f"qnsd,baseline,{plan}"])
    baseline = replace(scenario, controller=replace(scenario.controller, method="baseline", min_saving=0.0))
    policies = {"qnsd": (scenario, None), "baseline": (baseline, None), plan.name: (scenario, fixed)}
    for name, policy in policies.items() if arguments.steps else ():
        print(f"{name} carries at most {most_traffic(*policy, day, arguments.steps):.2f} times the day")


if __name__ == "__main__":
    main()
