"""Someone's own method, from the library and the command line, and `nsdp check --plan`."""

import json
import signal
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from solver import InputError, OverloadError, check_plan, load_scenario, solve
from solver.scenario import parse_scenario, scenario_to_dict
from tests.solver.validator import unserved, validate

EXAMPLES = Path(__file__).parents[2] / "examples/methods"
# Through b costs 3 for each unit of flow, and through c 6. The best plan costs 2 * 3 + 1 * 6.
SCENARIO = """
nodes: [a, {name: b, capacity: 2}, {name: c, capacity: 9, cost: 4}, d]
link_defaults: {capacity: 9}
links: [{from: a, to: b}, {from: a, to: c}, {from: b, to: d}, {from: c, to: d}]
functions: {fw: {}}
services: {web: {chain: [fw]}}
demands: [{from: a, to: d, service: web, rate: 3}]
"""
VIA_C = """
def place(scenario, previous):
    print("thinking")
    route = {"rate": scenario.demands[0].rate, "path": ["a", "c", "d"], "processing": [1]}
    return {"demands": [{"from": "a", "to": "d", "service": "web", "routes": [route]}]}
"""


def answer(rate=3, path=("a", "c", "d"), processing=(1,)):
    route = {"rate": rate, "path": path, "processing": processing}
    return {"demands": [{"from": "a", "to": "d", "service": "web", "routes": [route]}]}


@pytest.fixture
def scenario(save):
    return load_scenario(save(SCENARIO))


def test_routes_alone_get_their_loads_cost_and_gap(scenario):
    plan = solve(scenario, lambda *_: answer(np.float32(3), np.array(["a", "c", "d"]), [np.int64(1)]))
    validate(scenario, plan)
    assert (plan.cost, plan.lower_bound, plan.gap) == (18, approx(12), approx(1 / 3))
    assert json.loads(json.dumps(plan.to_dict()))["placement"][0]["node"] == "c"


def test_a_method_gets_the_earlier_plan_and_its_own_figures_are_not_believed(scenario):
    earlier = solve(scenario)
    plan = solve(scenario, lambda _, previous: replace(previous, cost=1, lower_bound=1), warm_start=earlier)
    assert (plan.cost, plan.lower_bound) == (approx(12), approx(12))


def test_the_bound_of_a_partial_answer_is_for_what_it_serves(scenario):
    plan = solve(scenario, lambda *_: answer(1))
    assert (plan.status, unserved(plan), plan.cost, plan.lower_bound) == ("partial", 2, 6, approx(3))
    assert "a -> d (web)" in plan.bottlenecks[0]


def test_an_overload_comes_with_its_priced_plan(scenario):
    with pytest.raises(OverloadError, match="node b is overloaded") as caught:
        solve(scenario, lambda *_: answer(path=["a", "b", "d"]))
    assert caught.value.plan.cost == 9


@pytest.mark.parametrize(
    "method, message",
    [
        (lambda *_: None, "returned None"),
        (lambda *_: [answer()], "returned a value of type list"),
        (lambda *_: {}, "demands: is missing"),
        (lambda *_: {"demands": []}, "the plan leaves it out"),
        (lambda *_: answer(float("nan")), r"routes\[0\].rate: must be a finite number"),
        (lambda *_: answer(path="acd"), "path: must be a list"),
        (lambda *_: answer(processing=()), "route 1: it skips function fw"),
        (lambda *_: answer(path=("a", "d"), processing=(0,)), "there is no link a -> d"),
        (lambda scenario, _: scenario.services.clear() or answer(processing=()), "skips function fw"),
        (lambda *_: 1 / 0, "failed: ZeroDivisionError"),
        (lambda *_: sys.exit(0), "failed: SystemExit"),
        (lambda: None, "failed: TypeError"),
        ("missing.py:place", "there is no file missing.py"),
        ("json:missing", "cannot be loaded: AttributeError"),
        ("json:__doc__", "is not a function"),
    ],
)
def test_nonsense_is_refused_in_words(scenario, method, message):
    with pytest.raises(InputError, match=message):
        solve(scenario, method)


def test_the_time_limit_ends_a_method_that_catches_everything(scenario):
    def spin(*_):
        while True:
            try:  # noqa: SIM105
                sum(range(1000))
            except Exception:
                pass

    handler = signal.getsignal(signal.SIGALRM)
    with pytest.raises(InputError, match=r"method spin failed: it ran past the time limit of 0\.05 s"):
        solve(scenario, spin, time_limit=0.05)
    assert signal.getsignal(signal.SIGALRM) is handler


@pytest.mark.parametrize("name", ["{folder}/own_place.py:place", "own_place:place", "via-c"])
def test_a_method_is_in_a_file_a_module_or_an_entry_point(nsdp, save, tmp_path, monkeypatch, name):
    save(VIA_C, "own_place.py")
    (tmp_path / "own-1.dist-info").mkdir()
    save("Name: own\nVersion: 1\n", "own-1.dist-info/METADATA")
    save("[nsdp.methods]\nvia-c = own_place:place\n", "own-1.dist-info/entry_points.txt")
    monkeypatch.syspath_prepend(tmp_path)
    status, text, errors = nsdp("solve", save(SCENARIO), "--json", "--method", name.format(folder=tmp_path))
    assert (status, json.loads(text)["cost"], errors) == (0, 18, "thinking\n")


def test_a_failure_shows_the_users_own_lines_and_none_of_ours(nsdp, save):
    method = save("def place(scenario, previous):\n    return {}['x']\n", "mine.py") + ":place"
    status, _, errors = nsdp("solve", save(SCENARIO), "--method", method)
    assert status == 2 and errors.endswith("nsdp: method mine.py:place failed: KeyError: 'x'\n")
    assert 'mine.py", line 2, in place' in errors and errors.count("File ") == 1
    save(VIA_C, "mine.py")
    assert nsdp("solve", save(SCENARIO), "--method", method)[0] == 0


@pytest.mark.parametrize("name", ["trap.py:place", "trap:place"])
def test_check_and_solve_import_nothing_that_a_scenario_names(nsdp, save, tmp_path, monkeypatch, name):
    save("open(__file__ + '.ran', 'w')", "trap.py")
    monkeypatch.syspath_prepend(tmp_path)
    path = save(f"{SCENARIO}controller: {{method: '{name}'}}")
    assert (nsdp("check", path)[0], nsdp("solve", path)[0]) == (0, 0)
    assert not (tmp_path / "trap.py.ran").exists()


def test_check_finds_a_misnamed_method(nsdp, save):
    assert "there is no file" in nsdp("check", save(SCENARIO + "controller: {method: 'x.py:f'}"))[2]
    assert "expected FILE.py:NAME" in nsdp("check", save(SCENARIO + "controller: {method: x.py}"))[2]


@pytest.mark.parametrize("given, saving", [({}, 0), ({"min_saving": 0.02}, 0.02)])
def test_an_own_method_has_no_minimum_saving_unless_one_is_set(given, saving):
    scenario = parse_scenario({"nodes": ["a"], "controller": {"method": "mine.py:place", **given}})
    assert scenario.controller.min_saving == saving
    assert parse_scenario(scenario_to_dict(scenario)) == scenario


def test_check_prices_a_plan_file_or_names_its_fault(nsdp, save, scenario):
    def check(plan):
        return nsdp("check", save(SCENARIO), "--plan", save(json.dumps(plan), "plan.json"))

    status, text, _ = check({**answer(), "cost": -1})
    assert status == 0 and "plan.json: valid; cost 18, serves all" in text
    assert "cost 12," in check(solve(scenario).to_dict())[1]
    assert "serves 1 of a rate of 3" in check(answer(1))[1]
    for plan, fault in [
        (answer(processing=[7]), "function fw is at position 7"),
        (answer(path=["a", "b", "d"]), "node b is overloaded"),
        (answer(path=["a", "\x1b", "d"]), "there is no link a -> \\x1b"),
    ]:
        status, _, errors = check(plan)
        assert status == 2 and f"plan.json: demand a -> d (web), route 1: {fault}" in errors
    assert check_plan(scenario, answer()).cost == 18


def test_the_examples(scenario):
    greedy, lp = (f"{EXAMPLES / name}.py:place" for name in ("greedy", "lp"))
    for method, cost in ((greedy, 18), (lp, 12)):
        validate(scenario, plan := solve(scenario, method))
        assert plan.cost == approx(cost)
    abilene = load_scenario("abilene")
    validate(abilene, plan := solve(abilene, greedy))
    assert plan.status == "feasible" and plan.lower_bound == approx(246)
    cut_off = replace(scenario, links=())
    assert unserved(solve(cut_off, greedy)) == unserved(solve(cut_off, lp)) == 3
