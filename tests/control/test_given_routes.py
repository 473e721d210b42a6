"""The controller with someone's own method, and with a plan file that it holds."""

import json
from collections import Counter

import pytest
from pytest import approx

from nsdp_ryu.planner.replan import Replanner
from nsdp_ryu.runtime.source import Source, load_held_plan
from solver import InputError
from solver.plan.file import parse_routes
from solver.scenario import parse_scenario
from tests.control import simulation
from tests.control.scenarios import middleboxes, ring
from tests.control.simulation import Simulation

B, D, E = 2, 4, 5
ROUTES = {
    B: {"path": list("abc"), "processing": [1]},
    D: {"path": list("aedc"), "processing": [2]},
    E: {"path": list("aedc"), "processing": [1]},
}
METHOD = """
def place(scenario, previous):
    (demand,) = scenario.demands
    route = {{"rate": demand.rate, **{route}}}
    {then}
    return {{"demands": [{{"from": "a", "to": "c", "service": "mail", "routes": [route]}}]}}
"""


@pytest.fixture
def write(tmp_path):
    def write_method(site, then="pass"):
        (tmp_path / "mine.py").write_text(METHOD.format(route=ROUTES[site], then=then))
        return f"{tmp_path}/mine.py:place"

    return write_method


def shares(sim, flow):
    sites = Counter(fate.crossed[0].dpid for bucket in range(64) for fate in sim.fates(flow, bucket))
    return {site: count / sum(sites.values()) for site, count in sites.items()}


def plan(sim):
    return json.loads(sim.loop.planning.installed.documents["plan"])


def warnings(sim):
    return " ".join(sim.loop.journal.warnings.values())


def forbid_loss(sim, flow):
    def check():
        assert sim.works(flow)

    sim.after_message = check


def test_a_dearer_answer_is_installed_as_it_is_without_loss_and_gets_its_gap(write):
    sim = Simulation(ring(method=write(B)))
    mail = sim.flow("a", "c", 25, 2)
    sim.run_until(lambda: sim.loop.ready and plan(sim)["demands"])
    forbid_loss(sim, mail)
    write(E, "assert previous.placement; route['path'] = list('aededc')")  # with a needless turn
    sim.rates[mail] = 4
    sim.settle()
    assert shares(sim, mail) == {E: 1} and not sim.faults()
    assert (plan(sim)["method"], plan(sim)["gap"]) == ("mine.py:place", approx(1 - 3 / 13, abs=0.01))


def test_a_minimum_saving_that_the_scenario_sets_holds_it_back(write):
    sim = Simulation(ring(method=write(E), min_saving=0.02))
    mail = sim.flow("a", "c", 25, 2)
    sim.settle()
    assert shares(sim, mail) == {B: 1} and sim.replans() == 0


def test_an_overload_is_installed_with_a_warning(write):
    sim = Simulation(ring(method=write(B)))
    mail = sim.flow("a", "c", 25, 15)
    sim.settle()
    assert shares(sim, mail) == {B: 1} and "node b is overloaded" in warnings(sim) and not sim.faults()
    sim.rates[mail] = 5
    sim.run_until(lambda: not warnings(sim))


def test_the_last_good_plan_outlasts_every_failure_and_links_are_still_repaired(write, caplog):
    sim = Simulation(ring(method=write(E), time_limit=0.2))
    mail = sim.flow("a", "c", 25, 2)
    sim.settle()
    good = plan(sim)
    for then, cause in [
        ("route['processing'] = []", "skips function fw"),
        ("route['path'] = list('aec')", "there is no link e -> c"),
        ("while True: pass", "ran past the time limit"),
        ("return 42", "returned a value of type int"),
        ("return (", "SyntaxError"),
        ("raise KeyError('oops')", "method mine.py:place failed: KeyError: 'oops'"),
    ]:
        write(B if "skips" in cause else E, then)
        sim.rates[mail] = 4
        sim.run_until(lambda cause=cause: cause in sim.faults())
        assert shares(sim, mail) == {E: 1} and plan(sim)["cost"] == good["cost"]
    sim.run(3)
    assert caplog.text.count("raise KeyError('oops')") == 1 and 'mine.py", line 5, in place' in caplog.text
    sim.set_port(cable(sim, 1, E), False)
    assert sim.run_until(lambda: sim.works(mail)) < 1
    write(B)
    sim.run_until(lambda: not sim.faults() and shares(sim, mail) == {B: 1})


def test_a_method_that_cannot_be_loaded_shows_before_any_traffic(write, tmp_path):
    sim = Simulation(ring(method=write(B).replace(":place", ":plaice")))
    sim.run_until(lambda: sim.loop.ready)
    assert "has no attribute 'plaice'" in sim.faults()
    path = tmp_path / "s.json"
    path.write_text(json.dumps(ring(method="mine.py:place")))
    assert Source(path).load().controller.method == write(B)
    path.write_text(json.dumps(ring(method="other.py:place")))
    with pytest.raises(InputError, match=r"there is no file .*other\.py"):
        Source(path).load()


def cable(sim, one, other):
    return next(place for place, far in sim.network.cables.items() if (place[0], far[0]) == (one, other))


def held_plan(tmp_path, *routes, service="mail"):
    demands = [{"from": "a", "to": "c", "service": service, "routes": routes}]
    (tmp_path / "plan.json").write_text(json.dumps({"demands": demands}))
    return load_held_plan(str(tmp_path / "plan.json"), parse_scenario(ring()))


def test_a_held_plan_is_followed_from_the_first_packet_and_again_after_a_failure(tmp_path, monkeypatch):
    held = held_plan(tmp_path, {"rate": 3, **ROUTES[D]}, {"rate": 1, **ROUTES[E]})
    monkeypatch.setattr(simulation, "Replanner", lambda: Replanner(held=held))
    sim = Simulation(ring())
    other = sim.flow("c", "a", 25, 1)  # which the plan leaves out, and which starts the cheapest instance
    sim.settle()
    mail = sim.flow("a", "c", 25, 1)
    sim.run(3)
    sim.rates[mail] = 9
    sim.settle()
    assert {fate.crossed[0].dpid for headers, fate in sim.delivered if headers == mail} == {D, E}
    assert shares(sim, mail) == {D: 0.75, E: 0.25} and sim.works(other)
    assert plan(sim)["method"] == "held" and plan(sim)["gap"] > 0.5
    lost = cable(sim, 1, E)
    sim.set_port(lost, False)
    assert sim.run_until(lambda: sim.works(mail)) < 1
    sim.run_until(lambda: "there is no link a -> e" in warnings(sim))
    sim.run(2)
    forbid_loss(sim, mail)
    sim.set_port(lost, True)
    sim.settle()
    assert shares(sim, mail) == {D: 0.75, E: 0.25} and not warnings(sim)
    assert all(len(fate.crossed) == 1 for fate in sim.fates(mail))


def test_a_held_plan_steers_both_sides_of_a_nat(monkeypatch):
    route = {"rate": 1, "path": list("aedc"), "processing": [1, 2, 2]}
    held = parse_routes({"demands": [{"from": "a", "to": "c", "service": "https", "routes": [route]}]}, "")
    monkeypatch.setattr(simulation, "Replanner", lambda: Replanner(held=held))
    sim = Simulation(middleboxes())
    sim.settle()
    sim.flow("a", "c", 443, 1)
    sim.settle()
    assert {tuple(vnf.dpid for vnf in fate.crossed) for _, fate in sim.delivered} == {(E, D, D)}
    assert sim.replans() == 0 and not sim.faults()


def test_a_plan_file_may_overload_but_not_skip_a_function(tmp_path):
    assert held_plan(tmp_path, {"rate": 99, **ROUTES[B]}).demands
    with pytest.raises(
        InputError, match=r"plan\.json: demand a -> c \(web\), route 1: it skips function ids"
    ):
        held_plan(tmp_path, {"rate": 1, **ROUTES[B]}, service="web")
    with pytest.raises(InputError, match="the scenario has no such demand"):
        held_plan(tmp_path, {"rate": 1, **ROUTES[B]}, service="fax")
