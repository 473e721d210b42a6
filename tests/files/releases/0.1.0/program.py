"""Uses every import path of release 0.1.0, with arguments by position wherever that release took them so."""

import nsdp_ryu.app

# isort: split
import dataclasses
import json
import tempfile
from ipaddress import IPv4Network
from pathlib import Path

import networkx as nx

import solver
from nsdp_ryu.drivers.instruction import DriverError, Instruction, Running, ports_to_dict
from nsdp_ryu.drivers.netns import NetnsDriver
from solver.errors import InputError
from solver.methods import solve
from solver.model import Demand, Function, Link, LinkDefaults, Match, Node, Scenario, Service, VnfPorts
from solver.plan import METHODS, DemandPlan, LinkUse, NodeUse, Placement, Plan, Route, Stage
from solver.scenario import load_scenario, parse_scenario

assert nsdp_ryu.app.Nsdp.OFP_VERSIONS == [4]
assert (solver.Scenario, solver.Plan, solver.InputError) == (Scenario, Plan, InputError)
assert {"qnsd", "c-qnsd", "paths", "highs"} <= set(METHODS)

# 3 units cross one link at 2 each, and are processed at 5 each.
match = Match(6, IPv4Network("10.0.0.0/8"), None, None, (80, 80), None)
scenario = Scenario(
    (Node("a", 1), Node("b", 2, 10.0, 5.0, (), {"f": VnfPorts(3, 4)}, (1.0, 2.0))),
    (Link("a", "b", 10.0, 2.0, 1.0),),
    {"f": Function("f", 1.0, {}, None, 1.0, None, "firewall", ("tcp dport 23 drop",), ())},
    {"s": Service("s", ("f",), match, False)},
    (Demand("a", "b", "s", 3.0, None),),
    False,
    1e6,
    LinkDefaults(100.0, 1.0, 1.0),
)
plan = solve(scenario, "qnsd", gap=0.01, time_limit=60, warm_start=None, headroom=0.0, progress=False)
assert (plan.status, round(plan.cost, 6), plan.gap <= 0.01) == ("feasible", 21, True)
[route] = plan.demands[0].routes
assert (round(route.rate, 6), route.path, route.processing, route.lanes) == (3, ("a", "b"), (1,), ())
assert [(placed.node, placed.function) for placed in plan.placement] == [("b", "f")]

by_hand = Plan(
    *("feasible", "paths", 21.0, 21.0, 0.1),
    (DemandPlan("a", "b", "s", 3.0, 0.0, (Route(3.0, ("a", "b"), (1,), ()),), 0.0),),
    (Placement("b", "f", 3.0, 3.0),),
    (NodeUse("a", 0.0, 0.0, 0.0), NodeUse("b", 3.0, 3.0, 0.0)),
    (LinkUse("a", "b", 3.0, 3.0, 0.0, 0),),
    (Stage("paths", 1, 0.1, 21.0),),
    (),
)
with tempfile.TemporaryDirectory() as folder:
    path = Path(folder, "plan.json")
    path.write_text(json.dumps(by_hand.to_dict()))
    assert solver.load_plan(path) == by_hand
doubled = dataclasses.replace(scenario, demands=(Demand("a", "b", "s", 6.0),))
assert round(solver.solve(doubled, warm_start=by_hand).cost, 6) == 42

graph = nx.path_graph(3)
graph.add_node(1, capacity=10, cost=3)
demands = [{"from": 0, "to": 2, "service": "web", "rate": 2}]
made = solver.scenario_from_graph(
    graph, functions={"nat": {}}, services={"web": {"chain": "nat"}}, demands=demands
)
assert round(solve(made).cost, 6) == 10

assert load_scenario(Path(__file__).with_name("overloaded.yaml")).demands == (Demand("a", "b", "s", 3.0),)
try:
    parse_scenario({"nodes": []}, "mine")
except ValueError as error:
    assert isinstance(error, InputError) and str(error).startswith("mine: ")
else:
    raise AssertionError("a scenario with no nodes was accepted")

start = Instruction("start", "0123456789ab", "b", 2, "f", 3.0, 3e6, "command", (), ("true",), VnfPorts(3, 4))
sent = {
    **{"version": 1, "action": "start", "id": "0123456789ab", "node": "b", "dpid": 2, "function": "f"},
    **{"units": 3.0, "max_rate_bps": 3e6, "kind": "command", "rules": [], "command": ["true"]},
    "ports": {"in": 3, "out": 4},
}
assert {key: start.to_dict()[key] for key in sent} == sent
assert ports_to_dict(Running("0123456789ab", 2, "f", VnfPorts(3, 4)).ports) == sent["ports"]
assert issubclass(DriverError, Exception)
driver = NetnsDriver(Path.cwd(), 5.0)
assert callable(driver.apply) and callable(driver.running)
print("works")
