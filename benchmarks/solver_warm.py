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

_MOST_FAILURES = 100, 20  # cables tried one at a time, up to 2,000 demands and beyond


class _Trial(NamedTuple):
    warm: float
    cold: float
    paths: float
    kept: float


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
    trials = [_try(changed, earlier, seconds=0.3) for changed in _survivable_failures(scenario, rng)]
    trials.sort(key=lambda trial: trial.cold / trial.warm)
    mean, slow = _Trial(*map(statistics.mean, zip(*trials))), sum(t.cold < 3 * t.warm for t in trials)
    yield topology, f"a cable fails: mean of {len(trials)}", *_figures(mean)
    yield topology, f"the worst cable ({slow} are under 3x)", *_figures(trials[0])


def _try(changed: Scenario, earlier: Plan, seconds: float) -> _Trial:
    actions = [partial(solve, changed, warm_start=earlier)]
    actions += [partial(solve, changed, method) for method in ("qnsd", "paths")]
    (quick, plan), (cold, _), (paths, _) = fastest_of_each(actions, seconds)
    if plan.status != "feasible" or plan.gap > 0.01:
        raise SystemExit(f"a warm plan is {plan.status}, with a gap of {plan.gap:.2%}")
    return _Trial(quick, cold, paths, _share_kept(earlier, plan))


def _figures(trial: _Trial) -> list[str]:
    ratios = (f"{seconds / trial.warm:.1f}x" for seconds in (trial.cold, trial.paths))
    return [duration(trial.warm), *ratios, f"{trial.kept:.0%}"]


def _survivable_failures(scenario: Scenario, rng: random.Random) -> Iterator[Scenario]:
    cables = [link for link in scenario.links if link.source < link.target]
    for cable in rng.sample(cables, min(len(cables), _MOST_FAILURES[len(scenario.demands) > 2000])):
        ends = {cable.source, cable.target}
        links = tuple(link for link in scenario.links if {link.source, link.target} != ends)
        if solve(replace(scenario, links=links), "paths", time_limit=2).status == "feasible":
            yield replace(scenario, links=links)


def _share_kept(earlier: Plan, later: Plan) -> float:
    """Return the share of demands that have exactly the routes they had."""
    routes = [
        [{(r.path, r.processing) for r in demand.routes} for demand in p.demands] for p in (earlier, later)
    ]
    return statistics.mean(old == new for old, new in zip(*routes))
