"""How much longer a solve takes when delay bounds bind for a third of the demands.

Run ``python -m benchmarks.solver_delay``, with topologies to choose others. It takes about 10 seconds.
"""

from __future__ import annotations

import argparse
import time
from dataclasses import replace

import numpy as np
import topohub
from numpy.typing import NDArray

from benchmarks.scenarios import congested
from solver import Plan, Scenario, solve
from solver.scenario import parse_scenario

_KILOMETRES_PER_MS = 200  # light in fibre
_STEP = 0.05  # milliseconds between one bound and the next
_ROOM = 1.25  # more capacity, without which too few demands could take quicker routes
_REPEATS = 5


def with_delays(topology: str, seed: int) -> Scenario:
    """Give each link of the congested scenario the delay of its length."""
    data, scenario = topohub.get(topology), parse_scenario(congested(topology, seed))
    name = {node["id"]: f"n{index}" for index, node in enumerate(data["nodes"])}
    length = {frozenset((name[edge["source"]], name[edge["target"]])): edge["dist"] for edge in data["edges"]}
    links = [
        replace(
            link,
            capacity=_ROOM * link.capacity,
            delay=length[frozenset((link.source, link.target))] / _KILOMETRES_PER_MS,
        )
        for link in scenario.links
    ]
    nodes = [replace(node, capacity=_ROOM * node.capacity) for node in scenario.nodes]
    return replace(scenario, nodes=tuple(nodes), links=tuple(links))


def _delays(plan: Plan) -> NDArray[np.float64]:
    return np.array([max(route.delay for route in demand.routes) for demand in plan.demands])


def with_bounds(scenario: Scenario) -> tuple[Scenario, float]:
    """Bound a third of the demands below their delay in the cheapest plan. Also return that share.

    The bounds are those that a plan of least total delay keeps, so all demand still fits. A bound belongs
    to a service, so each service gets a copy for each bound.
    """
    by_delay = replace(
        scenario,
        nodes=tuple(replace(node, cost=0.0) for node in scenario.nodes),
        links=tuple(replace(link, cost=link.delay) for link in scenario.links),
    )
    bounds = np.ceil(_delays(solve(by_delay)) / _STEP) * _STEP
    excess = _delays(solve(scenario)) - bounds
    chosen = np.argsort(-excess, kind="stable")[: len(bounds) // 3]
    services, demands = dict(scenario.services), list(scenario.demands)
    for position in chosen:
        demand, bound = demands[position], float(bounds[position])
        name = f"{demand.service}-{bound}"
        services[name] = replace(services[demand.service], name=name, max_delay=bound)
        demands[position] = replace(demand, service=name)
    binding = np.count_nonzero(excess[chosen] > 0) / len(demands)
    return replace(scenario, services=services, demands=tuple(demands)), binding


def _compare(free: Scenario, bounded: Scenario, method: str) -> str:
    seconds, plans = [np.inf, np.inf], {}
    for _ in range(_REPEATS):
        for index, scenario in enumerate((free, bounded)):
            started = time.process_time()
            plans[index] = solve(scenario, method)
            seconds[index] = min(seconds[index], time.process_time() - started)
    if plans[1].status != "feasible" or not 0 <= plans[1].gap <= 0.01:
        raise SystemExit(f"a plan is {plans[1].status}, with a gap of {plans[1].gap:.2%}")
    times = " | ".join(f"{1000 * each:.0f} ms" for each in seconds)
    return f"{plans[1].cost / plans[0].cost - 1:.1%} | {times} | {seconds[1] / seconds[0]:.1f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("topologies", nargs="*", default=["sndlib/germany50"])
    print("| Network | Seed | Method | Bounds bind for | Cost rises | CPU time without | With | Ratio |")
    print("|---|---:|---|---:|---:|---:|---:|---:|")
    for topology in parser.parse_args().topologies:
        for seed in range(3):
            free = with_delays(topology, seed)
            bounded, binding = with_bounds(free)
            for method in ("qnsd", "paths"):
                figures = _compare(free, bounded, method)
                print(f"| {topology} | {seed} | {method} | {binding:.0%} | {figures} |", flush=True)


if __name__ == "__main__":
    main()
