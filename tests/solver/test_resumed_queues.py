"""QNSD runs in every solve, and resumes from the last one's queues."""

import gc
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from solver import solve
from solver.qnsd import start
from solver.qnsd.cqnsd import CQnsd
from solver.translation import saved_queues
from tests.solver.cases import at_rates, bundled, geant
from tests.solver.test_warm_start import paths
from tests.solver.validator import validate


def iterate_briefly(monkeypatch):
    """Leave one solve too few iterations to converge."""
    monkeypatch.setattr(start, "QNSD_BUDGET", replace(start.QNSD_BUDGET, most_iterations=255))


def without_prices(plan):
    """Keep only the queues, in a copy such as the controller makes."""
    return replace(plan, demands=(), nodes=(), links=())


@pytest.mark.parametrize("name, method", [("abilene", "qnsd"), ("abilene-integer-half", "c-qnsd")])
def test_the_default_method_runs_in_every_solve_that_has_demand(name, method):
    scenario = bundled(name)
    plan = solve(replace(scenario, demands=()))
    assert (plan.method, plan.stages) == ("none", ())
    for changed in (scenario, scenario, at_rates(scenario, 0.9), replace(scenario, links=scenario.links[2:])):
        plan = solve(changed, warm_start=replace(plan))
        validate(changed, plan)
        assert plan.method == plan.stages[0].name == method and plan.stages[0].iterations > 100


def test_another_method_does_not_claim_qnsd():
    plan = solve(bundled("abilene"), "paths", warm_start=solve(bundled("abilene")))
    assert plan.method == "paths" and "qnsd" not in [phase.name for phase in plan.stages]


def test_resumed_queues_converge_over_solves_that_are_each_too_short(monkeypatch):
    iterate_briefly(monkeypatch)
    scenario = bundled("abilene")
    first = plan = solve(scenario)
    for turn in range(16):
        # Queues follow names, not positions.
        scenario = replace(
            scenario,
            nodes=scenario.nodes[turn % 5 :] + scenario.nodes[: turn % 5],
            services=dict(reversed(scenario.services.items())),
        )
        plan = solve(scenario, warm_start=without_prices(plan))
    forgetful = solve(scenario, warm_start=replace(without_prices(plan), stages=()))
    assert max(first.stages[0].lower_bound, forgetful.stages[0].lower_bound) < 0.9 * 246
    assert 0.95 * 246 < plan.stages[0].lower_bound <= 246


def test_cqnsd_begins_with_the_queues_that_it_ended_with(monkeypatch):
    advance, seen = CQnsd.advance, []

    def watched(self, iterations):
        seen.append(self.queues.actual.copy())
        advance(self, iterations)
        seen.append(self.queues.actual.copy())

    scenario = bundled("abilene-integer")
    solve(scenario)  # loading the kernels runs C-QNSD too
    monkeypatch.setattr(CQnsd, "advance", watched)
    plan = solve(scenario)
    first_solve = len(seen)
    solve(scenario, warm_start=replace(plan))
    assert not seen[0].any() and seen[first_solve].any()
    assert seen[first_solve] == approx(seen[first_solve - 1])


def test_worse_prices_are_not_handed_on_and_no_route_moves():
    earlier = solve(geant())
    plan = solve(geant(), warm_start=earlier)
    without = solve(geant(), "paths", warm_start=earlier)
    assert plan.stages[0].lower_bound >= without.stages[0].lower_bound * (1 - 1e-9)
    assert paths(plan) == paths(earlier)


def test_a_problem_too_large_for_the_budget_runs_its_heaviest_clients(monkeypatch):
    monkeypatch.setattr(start, "QNSD_BUDGET", replace(start.QNSD_BUDGET, updates=1e5))
    scenario, plan = geant(), None
    heavy = replace(scenario.demands[-1], rate=8.0)
    scenario = replace(scenario, demands=(*scenario.demands[:-1], heavy))
    for _ in range(2):
        plan = solve(scenario, warm_start=plan)
        validate(scenario, plan)
        assert plan.stages[0].name == "qnsd" and plan.stages[0].iterations >= 31 and plan.gap <= 0.01
    backlog = saved_queues.saved_queues(plan, scenario, "qnsd")
    targets = {scenario.nodes[index].name for index in np.unique(backlog.target)}
    assert heavy.target in targets and len(targets) < len(scenario.nodes) / 2


def test_queues_go_with_the_last_copy_of_their_plan():
    copy = replace(solve(bundled("abilene")), demands=())
    key = id(copy.stages[0])
    assert key in saved_queues._SAVED and copy.cost == approx(246)
    del copy
    gc.collect()
    assert key not in saved_queues._SAVED
