"""The default method: QNSD's own flows are the plan, and where they cannot be, the plan says why."""

import json
from dataclasses import replace

import pytest
from pytest import approx

from benchmarks.scenarios import congested, real_demands
from benchmarks.solver_peers import traffic_moved
from solver import SolveParams, load_plan, solve
from solver.core.routes import routes_from
from solver.run import Run
from solver.scenario import parse_scenario
from solver.translation.flow_shares import flow_shares
from tests.solver.cases import at_rates, bundled, geant, random_scenario, rescaled, small
from tests.solver.reference import optimum
from tests.solver.test_delay import slow_or_dear
from tests.solver.validator import validate

NO_PROGRAM = SolveParams(exact_demands=0)


def names(plan):
    return [stage.name for stage in plan.stages]


def assert_qnsds_own(scenario, plan):
    validate(scenario, plan)
    assert (plan.method, plan.notes, names(plan)[0]) == ("qnsd", (), "qnsd")
    assert set(names(plan)) <= {"qnsd", "polish", "keep", "consolidate"}
    assert sum(stage.flow_share for stage in plan.stages if stage.name == "qnsd") >= 0.7
    assert sum(stage.flow_share for stage in plan.stages) == approx(1)


def with_replies(scenario):
    services = {name: replace(service, symmetric=True) for name, service in scenario.services.items()}
    demands = (replace(d, reply_rate=d.rate * (index % 4) / 10) for index, d in enumerate(scenario.demands))
    return at_rates(replace(scenario, services=services, demands=tuple(demands)), 0.9)


def with_scaling(scenario):
    functions = enumerate(scenario.functions.items())
    return replace(scenario, functions={k: replace(f, scaling=(0.5, 1.2)[i % 2]) for i, (k, f) in functions})


def with_parallel_links(scenario):
    halves = [replace(link, capacity=link.capacity / 2) for link in scenario.links]
    return replace(scenario, links=(*halves, *(replace(link, cost=link.cost * 1.1) for link in halves)))


def with_free_links(scenario):
    return replace(scenario, links=tuple(replace(link, cost=0.0) for link in scenario.links))


@pytest.mark.parametrize(
    "change", [replace, with_replies, with_scaling, with_parallel_links, with_free_links]
)
def test_qnsd_alone_is_within_the_gap_of_highs_cold_and_warm(change):
    scenario, plan = change(parse_scenario(congested("sndlib/polska", sources=1))), None
    for scenario in (scenario, at_rates(scenario, 0.8, 1.1, 1.05)):  # noqa: B020
        plan = solve(scenario, warm_start=plan, params=NO_PROGRAM)
        assert_qnsds_own(scenario, plan)
        assert plan.lower_bound <= optimum(scenario)[1] * (1 + 1e-9) and plan.gap <= 0.01


@pytest.mark.parametrize("seed", range(40))
def test_qnsd_finishes_whatever_fits(seed):
    scenario = random_scenario(seed)
    plan = solve(scenario)
    if plan.status == "feasible" and plan.stages:
        assert_qnsds_own(scenario, plan)
    else:
        validate(scenario, plan)


@pytest.mark.parametrize("flow, money", [(1, 1), (1e9, 1e-3), (1e-6, 1e4)])
def test_uneven_demands_converge_whatever_the_units(flow, money):
    scenario = rescaled(parse_scenario(real_demands("sndlib/geant")), flow, money)
    plan = solve(scenario)
    assert_qnsds_own(scenario, plan)
    assert plan.gap <= 0.01 and plan.stages[0].flow_share > 0.9


def test_headroom_stays_free_and_the_bound_is_that_of_the_whole_capacities():
    plan = solve(geant(), headroom=0.1)
    assert_qnsds_own(geant(), plan)
    assert all(use.load <= link.capacity * 0.9 * (1 + 1e-9) for link, use in zip(geant().links, plan.links))
    least = solve(geant(), "paths", gap=1e-4).cost
    assert 0.985 * least < plan.lower_bound <= least


def test_a_warm_solve_moves_little_traffic():
    earlier, scenario = solve(geant()), at_rates(geant(), 0.95, 1.05)
    plan = solve(scenario, warm_start=replace(earlier))
    assert_qnsds_own(scenario, plan)
    assert traffic_moved(earlier, plan) < 0.02 and plan.gap <= 0.01


def test_qnsd_plans_the_flows_again_where_closing_instances_took_its_routes():
    nodes, links = {"a": (9, 1), "b": (9, 1.008), "c": (9, 1)}, [("ab", 9, 1), ("bc", 9, 1)]
    plan = solve(small(nodes, links, [("ab", 1), ("cb", 1)]))
    assert [placed.node for placed in plan.placement] == ["b"] and plan.lower_bound == approx(4)
    assert [(stage.name, stage.flow_share) for stage in plan.stages[-2:]] == [("consolidate", 0), ("qnsd", 1)]


def test_a_route_counts_for_the_first_phase_that_found_it():
    run = Run()
    for name, routes in (("one", [(0, 1, [1, 2]), (1, 1, [5])]), ("two", [(0, 1, [1, 2]), (0, 1, [2, 1])])):
        with run.phase(name):
            run.found(routes_from(routes))
    with run.phase("three"):
        final = routes_from([(0, 1.0, [1, 2]), (0, 3.0, [2, 1]), (1, 4.0, [1, 2])])
    assert flow_shares(final, run) == [1 / 8, 3 / 8, 4 / 8]


def narrow():
    return small({"a": (9, 1), "b": (0, 1)}, [("ab", 1, 1)], [("ab", 2)])


@pytest.mark.parametrize(
    "scenario, params, method, words",
    [
        (
            lambda: at_rates(bundled("abilene"), 2),
            {},
            "paths",
            "in place of QNSD, because the demand does not",
        ),
        (narrow, {}, "qnsd", "took over from QNSD, because the demand does not fit"),
        (geant, {"qnsd_pairs": 100}, "paths", "in place of QNSD, because the network is beyond its budget"),
        (geant, {"qnsd_iterations": 20}, "qnsd", "no valid plan within the gap after 20 iterations"),
        (lambda: slow_or_dear(5), {}, "qnsd", "a delay bound"),
    ],
)
def test_where_qnsd_cannot_finish_the_plan_says_so(scenario, params, method, words, tmp_path):
    plan = solve(scenario(), params=SolveParams(**params))
    validate(scenario(), plan)
    assert plan.method == method and ("qnsd" in names(plan)) == (method == "qnsd") and plan.gap <= 0.01
    assert words in plan.notes[0] and sum(stage.flow_share for stage in plan.stages) == approx(1)
    (tmp_path / "plan.json").write_text(json.dumps(plan.to_dict()))
    stored = load_plan(tmp_path / "plan.json")
    assert (stored.notes, stored.stages) == (plan.notes, plan.stages)
