"""Redraw the paper's figures from our own runs, and print the tables of docs/paper.md."""

from __future__ import annotations

import argparse
import math
from collections.abc import Callable
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import mininet_scenarios
from benchmarks.solver_timing import print_table
from solver import Scenario, load_scenario, solve
from solver.core.pools import build_pools
from solver.core.problem import Problem, build_problem
from solver.qnsd.cqnsd import CQnsd
from solver.qnsd.qnsd import Qnsd

ITERATIONS = 16_000
MOST_ITERATIONS = 2**23  # in the experiment on epsilon
COLOURS = ("#999999", "#0072b2", "#d55e00", "#009e73")

# Roughly where Abilene's nodes are, in the scenario's order
LONGITUDES = (-122, -122, -105, -118, -95, -95, -84, -86, -88, -77, -74)
LATITUDES = (48, 38, 40, 34, 30, 39, 34, 39, 43, 38, 42)
CITIES = np.transpose([LONGITUDES, LATITUDES])


def bundled(name: str) -> Scenario:
    """Load one of the paper's experiments."""
    return load_scenario(Path(mininet_scenarios.__file__).parent / "scenarios" / f"{name}.yaml")


def convergence() -> Figure:
    """Draw cost and violation against iterations: the paper's figures 4a and 4b."""
    scenario = bundled("abilene")
    problem, optimum = build_problem(scenario), solve(scenario, "highs").cost
    figure, (cost_axes, violation_axes) = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
    variants = (
        ("DCNC", 0.0, False, (20, 40)),
        ("QNSD, θ=0", 0.0, True, (20, 40)),
        ("QNSD, θ=0.9", 0.9, True, (150, 300)),
    )
    rows = []
    for colour, (name, theta, frames, values) in zip(COLOURS, variants):
        for style, v in zip((":", "-"), values):
            qnsd, trace = Qnsd(problem, v, theta, frames), []
            while qnsd.iterations < ITERATIONS:
                qnsd.advance(20)
                trace.append((qnsd.iterations, qnsd.cost, qnsd.violation))
            iterations, cost, violation = np.transpose(trace)
            cost_axes.plot(iterations, cost, style, color=colour, label=f"{name}, V={v}")
            violation_axes.semilogy(iterations, violation, style, color=colour)
            rows.append((name, v, f"{cost[-1]:.1f}", f"{violation[-1]:.4f}"))
    cost_axes.axhline(optimum, color="black", linewidth=0.7, label=f"optimum, {optimum:.0f}")
    cost_axes.set(xlabel="iteration", ylabel="average cost", ylim=(0, 1.3 * optimum))
    violation_axes.set(xlabel="iteration", ylabel="largest violation of flow conservation")
    figure.legend(loc="outside upper center", ncols=4, frameon=False)
    print_table(("Algorithm", "V", f"Cost after {ITERATIONS:,}", "Violation"), rows)
    return figure


def processing() -> Figure:
    """Draw compute by node and function: the paper's figure 4c."""
    scenario = bundled("abilene")
    problem = build_problem(scenario)
    qnsd = Qnsd(problem, 300, 0.9)
    qnsd.advance(15_000)
    figure, axes = plt.subplots(figsize=(11, 3.6), layout="constrained")
    names = [f"{node.dpid}\n{node.name}" for node in scenario.nodes]
    flows, stacked = qnsd.flows[len(problem.tail) :], np.zeros(len(names))
    for index, (function, colour) in enumerate(zip(scenario.functions.values(), COLOURS)):
        units = flows[:, qnsd.commodities.function == index].sum(axis=1) * function.requirement
        axes.bar(
            names, units, bottom=stacked, color=colour, label=f"{function.name}, r={function.requirement:g}"
        )
        stacked += units
    axes.set(ylabel="compute units")
    figure.legend(loc="outside upper center", ncols=4, frameon=False)
    return figure


def consolidation() -> Figure:
    """Draw both C-QNSD experiments: the paper's figures 5 and 6."""
    figure, panels = plt.subplots(2, 2, figsize=(11, 6.5), layout="constrained")
    rows = []
    for (cost_axes, map_axes), name, v in zip(
        panels, ("abilene-integer", "abilene-integer-half"), (1000, 100)
    ):
        scenario = bundled(name)
        pools = build_pools(scenario, build_problem(scenario))
        cqnsd, costs = CQnsd(pools, v, 0.9), []
        while cqnsd.iterations < ITERATIONS // 2:
            cqnsd.advance(1)
            costs.append(cqnsd.cost)
        rate, settled = scenario.demands[0].rate, cqnsd.iterations - cqnsd.calm + 1
        cost_axes.plot(np.arange(1, len(costs) + 1), costs, color=COLOURS[1], linewidth=0.4)
        cost_axes.axvline(settled, color="black", linestyle=":", linewidth=0.8)
        cost_axes.set(
            xlabel="iteration", ylabel="cost", title=f"Rate {rate:g}, V={v}: settles on {cqnsd.cost:g}"
        )
        _draw_flows(map_axes, pools.problem, cqnsd.flows.sum(axis=1))
        rows.append((f"{rate:g}", v, f"{settled:,}", f"{cqnsd.cost:g}", f"{solve(scenario, 'highs').cost:g}"))
    print_table(("Rate", "V", "Settles at iteration", "Cost", "Optimum"), rows)
    return figure


def _draw_flows(axes: Axes, problem: Problem, flows: np.ndarray) -> None:
    for tail, head, flow in zip(CITIES[problem.tail], CITIES[problem.head], flows):
        axes.plot(*np.transpose([tail, head]), color="#dddddd", zorder=0)
        if flow > 0:
            arrow = {
                "arrowstyle": "-|>",
                "color": COLOURS[1],
                "linewidth": 4 * flow**2,
                "shrinkA": 11,
                "shrinkB": 11,
            }
            axes.annotate("", head, tail, arrowprops=arrow)
    for number, (place, flow) in enumerate(zip(CITIES, flows[len(problem.tail) :]), 1):
        axes.scatter(*place, s=380, color="#f5b183" if flow else "white", edgecolor="black")
        axes.text(*place, str(number), ha="center", va="center")
    axes.set_title("Thick arrows carry 1, thin ones 0.5; orange nodes process")
    axes.margins(0.08)
    axes.axis("off")


def accuracy() -> Figure:
    """Draw the iterations needed against epsilon, with V = 3 / epsilon."""
    scenario = bundled("abilene")
    problem, optimum = build_problem(scenario), solve(scenario, "highs").cost
    variants: dict[str, tuple[Callable[[float], float], bool]] = {
        "DCNC": (lambda _: 0.0, False),
        "QNSD, θ=0": (lambda _: 0.0, True),
        "QNSD, θ=0.9": (lambda _: 0.9, True),
        "QNSD, θ=1-√ε": (lambda epsilon: 1 - math.sqrt(epsilon), True),
    }
    epsilons, rows = 0.1 / 2 ** np.arange(9), []
    figure, axes = plt.subplots(figsize=(7, 4.5), layout="constrained")
    for colour, (name, (theta, frames)) in zip(COLOURS, variants.items()):
        needed: list[float] = []
        for epsilon in epsilons:
            hopeless = any(count > MOST_ITERATIONS / 4 for count in needed)
            qnsd = Qnsd(problem, 3 / epsilon, theta(epsilon), frames)
            needed.append(math.nan if hopeless else _iterations_needed(qnsd, optimum, epsilon))
        reached = np.isfinite(needed)
        slope = np.polyfit(-np.log(epsilons[reached]), np.log(needed)[reached], 1)[0]
        axes.loglog(1 / epsilons, needed, "o-", color=colour, label=f"{name}: slope {slope:.2f}")
        rows.append((name, *(f"{count:,.0f}" if count > 0 else "" for count in needed[::2]), f"{slope:.2f}"))
    axes.set(xlabel="1 / ε", ylabel="iterations to reach ε")
    axes.legend(frameon=False)
    print_table(("Algorithm", *(f"ε={epsilon:.2g}" for epsilon in epsilons[::2]), "Exponent"), rows)
    return figure


def _iterations_needed(qnsd: Qnsd, optimum: float, epsilon: float) -> float:
    """Return when relative cost error and violation fall to epsilon and stay there until the frame ends."""
    since = math.nan
    while qnsd.iterations < min(MOST_ITERATIONS, 2000 / epsilon**2):
        frame_end = 2 ** (qnsd.iterations + 1).bit_length() - 1
        qnsd.advance(min(qnsd.iterations // 100 + 1, frame_end - qnsd.iterations))
        if abs(qnsd.cost / optimum - 1) > epsilon or qnsd.violation > epsilon:
            since = math.nan
        elif math.isnan(since):
            since = qnsd.iterations
        if qnsd.iterations == frame_end and not math.isnan(since):
            return since
    return math.nan


FIGURES = {drawing.__name__: drawing for drawing in (convergence, processing, consolidation, accuracy)}


def main() -> None:
    """Draw each figure asked for."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("figures", nargs="*", metavar="FIGURE", help=f"{', '.join(FIGURES)} (default: all)")
    parser.add_argument("--output", type=Path, default=Path(__file__).parents[1] / "docs" / "images")
    arguments = parser.parse_args()
    if unknown := set(arguments.figures) - set(FIGURES):
        parser.error(f"unknown figure {min(unknown)}; choose from {', '.join(FIGURES)}")
    plt.switch_backend("agg")
    plt.rcParams.update({"axes.spines.top": False, "axes.spines.right": False})
    arguments.output.mkdir(parents=True, exist_ok=True)
    for name in arguments.figures or FIGURES:
        FIGURES[name]().savefig(arguments.output / f"paper-{name}.png", dpi=100)


if __name__ == "__main__":
    main()
