"""Warm solves against cold ones, after rates move or a cable fails."""

from __future__ import annotations

import random
import statistics
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from benchmarks.solver_timing import duration, fastest_of_each, fractional
from solver import Plan, Scenario, solve

_ALL_CABLES, _SOME_CABLES = 100, 20  # of more than the first number, only the second fail


class _Trial(NamedTuple):
    warm: float
    cold: float
    paths: float
    kept: float
    fits: bool


def warm(topology: str) -> Iterator[Sequence[object]]:
    """Time solving a changed scenario from the earlier plan, and from nothing."""
    scenario, rng = fractional(topology), random.Random(0)
    earlier = solve(scenario)
    for change, factors in (
        ("each rate up or down 5%", (0.95, 1.05)),
        ("all rates up 5%", (1.05,)),
        ("all rates down 5%", (0.95,)),
    ):
        moved = tuple(replace(demand, rate=demand.rate * rng.choice(factors)) for demand in scenario.demands)
        yield topology, change, *_figures(_try(replace(scenario, demands=moved), earlier, seconds=2))
    copied = _try(replace(scenario, demands=moved), replace(earlier), seconds=2)
    yield topology, "- from a copy of the plan", *_figures(copied)
    trials = [_try(changed, earlier, seconds=0.3) for changed in _failures(scenario, rng)]
    trials.sort(key=lambda trial: trial.cold / trial.warm)
    yield topology, f"a cable fails: median of {len(trials)}", *_figures(trials[(len(trials) - 1) // 2])
    fitting = [trial for trial in trials if trial.fits]
    slow = sum(trial.cold < 3 * trial.warm for trial in fitting)
    yield topology, f"- demand still fits: mean of {len(fitting)}", *_figures(*fitting)
    yield topology, f"- the worst of those; {slow} under 3x", *_figures(fitting[0])
    if overloaded := [trial for trial in trials if not trial.fits]:
        yield topology, f"- demand no longer fits: mean of {len(overloaded)}", *_figures(*overloaded)


def _try(changed: Scenario, earlier: Plan, seconds: float) -> _Trial:
    actions = [partial(solve, changed, warm_start=earlier)]
    actions += [partial(solve, changed, method) for method in ("qnsd", "paths")]
    (quick, plan), (cold, _), (paths, _) = fastest_of_each(actions, seconds)
    if plan.gap > 0.01:
        raise SystemExit(f"a warm plan has a gap of {plan.gap:.2%}")
    return _Trial(quick, cold, paths, _share_kept(earlier, plan), plan.status == "feasible")


def _figures(*trials: _Trial) -> list[str]:
    quick, cold, paths, kept, _ = map(statistics.mean, zip(*trials))
    return [duration(quick), f"{cold / quick:.1f}x", f"{paths / quick:.1f}x", f"{kept:.0%}"]


def _failures(scenario: Scenario, rng: random.Random) -> Iterator[Scenario]:
    cables = [link for link in scenario.links if link.source < link.target]
    for cable in cables if len(cables) <= _ALL_CABLES else rng.sample(cables, _SOME_CABLES):
        ends = {cable.source, cable.target}
        links = tuple(link for link in scenario.links if {link.source, link.target} != ends)
        yield replace(scenario, links=links)


def _share_kept(earlier: Plan, later: Plan) -> float:
    """Return the share of demands that have exactly the routes they had."""
    routes = [
        [{(r.path, r.processing) for r in demand.routes} for demand in p.demands] for p in (earlier, later)
    ]
    return statistics.mean(old == new for old, new in zip(*routes))
