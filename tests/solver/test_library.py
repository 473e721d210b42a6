"""What surrounds ``solve``: imports, graphs, plan files, accounting, the baseline and compilation."""

import json
import subprocess
import sys
from dataclasses import replace

import networkx as nx
import numpy as np
import pytest
from pytest import approx

from solver import InputError, load_plan, scenario_from_graph, solve
from solver.plan.accounting import build_plan
from tests.solver.cases import bundled, random_scenario, small

NODES, LINE = {"a": (1, 3), "b": (10, 1), "c": (10, 2)}, [("ab", 10, 1), ("bc", 10, 1)]


def python(code):
    return subprocess.run([sys.executable, "-c", code], check=True, capture_output=True, text=True).stdout


def test_the_model_and_plans_need_no_numerical_library():
    imports = "import sys, solver, solver.model, solver.plan, solver.plan.accounting, solver.plan.file"
    assert (
        python(f"{imports}; print({{'numba', 'numpy', 'scipy', 'highspy'}} & set(sys.modules))") == "set()\n"
    )


def test_warm_up_reaches_every_kernel_of_a_solve():
    code = """
import sys, numba
from solver.methods import warm_up
warm_up()
for name, module in list(sys.modules.items()):
    for item in vars(module).values() if name.startswith("solver.") else ():
        if isinstance(item, numba.core.dispatcher.Dispatcher) and "forceinline" not in item.targetoptions:
            if len(item.signatures) != 1:
                print(item.__name__)
"""
    assert python(code).split() == ["_total_price"]  # only raw C-QNSD asks for that


@pytest.mark.parametrize("kind, links", [(nx.Graph, 4), (nx.DiGraph, 2), (nx.MultiGraph, 6)])
def test_a_networkx_graph_is_a_network(kind, links):
    graph = kind([(0, 1), (1, 2), (1, 2)])
    graph.add_node(1, capacity=np.int64(5), cost=2, colour="red")
    scenario = scenario_from_graph(
        graph,
        functions={"nat": {}},
        services={"web": {"chain": ["nat"]}},
        demands=[{"from": 0, "to": 2, "service": "web", "rate": np.float64(3)}],
    )
    assert len(scenario.links) == links and solve(scenario).cost == approx(12)


def test_a_bad_graph_is_refused():
    graph = nx.Graph([("a", "b", {"capacity": -1})])
    with pytest.raises(InputError, match=r"the graph.*capacity"):
        scenario_from_graph(graph)


@pytest.mark.parametrize("seed", range(6))
def test_a_plan_survives_json_and_its_routes_give_its_cost(tmp_path, seed, integer):
    scenario = random_scenario(seed, integer, nodes=4, demands=4)
    plan = solve(scenario)
    (tmp_path / "plan.json").write_text(json.dumps(plan.to_dict(), allow_nan=False))
    assert load_plan(tmp_path / "plan.json") == plan
    again = build_plan(scenario, plan.demands, method="again", lower_bound=0)
    assert (again.status, again.cost) == (plan.status, approx(plan.cost))
    for part in ("nodes", "links", "placement"):
        assert [use.units for use in getattr(again, part)] == approx(
            [use.units for use in getattr(plan, part)]
        )


def test_json_has_lanes_and_replies_only_where_they_apply():
    plain = json.dumps(solve(bundled("abilene")).to_dict())
    assert "lane" not in plain and "reply_rate" not in plain
    data = solve(small(NODES, [("ab", 9, 2), ("ab", 9, 1)], [("ab", 1)], symmetric=True)).to_dict()
    assert data["demands"][0]["reply_rate"] == 1 and data["demands"][0]["routes"][0]["lanes"] == [1]
    assert [link["lane"] for link in data["links"]] == [0, 0, 1, 1]


@pytest.mark.parametrize(
    "spoil, message",
    [
        (lambda data: data.pop("demands"), "demands: is missing"),
        (lambda data: data.update(version=2), "only version 1"),
        (lambda data: data["nodes"][1].update(price=float("nan")), r"nodes\[1\].price: must be a finite"),
        (lambda data: data["demands"][0].update(routes=[7]), r"demands\[0\].routes\[0\]: must be an object"),
        (lambda data: data["demands"][0]["routes"][0].update(processing=[9, 1]), "never decrease"),
    ],
)
def test_a_bad_plan_file_names_the_place(tmp_path, spoil, message):
    data = solve(bundled("abilene")).to_dict()
    spoil(data)
    (tmp_path / "plan.json").write_text(json.dumps(data))
    with pytest.raises(InputError, match=f"plan.json: .*{message}"):
        load_plan(tmp_path / "plan.json")


def test_routes_are_priced_even_beyond_capacity():
    scenario = small({"a": (2, (1.0, 1.5))}, [], [("aa", 1)], integer=True)
    (demand,) = solve(scenario).demands
    heavy = replace(demand, rate=4, routes=(replace(demand.routes[0], rate=4),))
    plan = build_plan(scenario, [heavy], method="installed", lower_bound=0)
    assert (plan.nodes[0].units, plan.cost) == (4, 3)


def test_routes_over_a_missing_link_are_refused():
    scenario = small(NODES, LINE, [("ac", 1)])
    with pytest.raises(InputError, match="a -> c"):
        build_plan(replace(scenario, links=()), solve(scenario).demands, method="installed", lower_bound=0)
