"""What the keys of a scenario mean."""

import dataclasses
import subprocess
import sys
from ipaddress import IPv4Network

import numpy as np
import pytest

from solver.errors import InputError
from solver.model import Demand, Function, Link, LinkDefaults, Match, Node, Scenario, Service, VnfPorts
from solver.scenario import load_scenario, parse_scenario
from solver.settings import ControllerSettings


def parse(**sections):
    return parse_scenario({"nodes": ["a", "b"], **sections})


def test_every_key_reaches_the_model(save):
    text = """
version: 1
flow_unit: 100 kbit/s
resources: integer
nodes:
  - name: a
    dpid: 5
    capacity: 10
    cost: [1, 1.5]
    subnets: [10.0.5.0/24]
    vnfs: {fw: {in: 10, out: 11}}
    position: [-3.5, 40]
  - b
link_defaults: {capacity: 7, cost: 2, requirement: 3}
links:
  - {from: a, to: b}
  - {from: b, to: a, capacity: 1, cost: [4], requirement: 2, directed: true}
functions:
  fw: {requirement: 2, requirement_at: {b: 3}, nodes: [a], scaling: 0.5, cost: 4, rules: [udp dport 9 drop]}
services:
  web:
    chain: [fw, fw]
    match: {protocol: tcp, src: 10.0.0.0/8, dst: 10.1.1.1, src_port: 1024-2000, dst_port: 80, dscp: 46}
    symmetric: true
demands:
  - {from: a, to: b, service: web, rate: 2, reply_rate: 3}
controller: {driver: netns, unmatched: drop}
"""
    match = Match(6, IPv4Network("10.0.0.0/8"), IPv4Network("10.1.1.1/32"), (1024, 2000), (80, 80), 46)
    assert load_scenario(save(text)) == Scenario(
        nodes=(
            Node("a", 5, 10, (1, 1.5), (IPv4Network("10.0.5.0/24"),), {"fw": VnfPorts(10, 11)}, (-3.5, 40)),
            Node("b", 2),
        ),
        links=(Link("a", "b", 7, 2, 3), Link("b", "a", 7, 2, 3), Link("b", "a", 1, (4,), 2)),
        functions={"fw": Function("fw", 2, {"b": 3}, ("a",), 0.5, 4, "firewall", ("udp dport 9 drop",))},
        services={"web": Service("web", ("fw", "fw"), match, True)},
        demands=(Demand("a", "b", "web", 2, 3),),
        integer=True,
        flow_unit=1e5,
        link_defaults=LinkDefaults(7, 2, 3),
        controller=ControllerSettings(driver="netns", unmatched="drop"),
    )


def test_defaults_are_the_models():
    assert parse(functions={"f": None}, services={"s": None}, links=None) == Scenario(
        (Node("a", 1), Node("b", 2)), functions={"f": Function("f")}, services={"s": Service("s")}
    )


@pytest.mark.parametrize(
    ("unit", "bits"), [("1 Mbps", 1e6), ("2.5Gb/s", 2.5e9), ("10 KBPS", 1e4), ("1e3", 1e3), (500, 500)]
)
def test_links_default_to_a_gigabit_in_any_flow_unit(unit, bits):
    scenario = parse(flow_unit=unit, links=[{"from": "a", "to": "b"}])
    assert scenario.flow_unit == bits
    assert scenario.links[0].capacity * bits == pytest.approx(1e9)


@pytest.mark.parametrize(
    ("written", "dpid"),
    [
        ("010", 10),
        ("0x1F", 31),
        ("00:00:00:00:00:00:01:0a", 266),
        ("00:10", 16),
        ("0000000000000010", 16),
        ("00000000000001e3", 0x1E3),
        ("18446744073709551615", 2**64 - 1),
    ],
)
def test_dpid_forms(save, written, dpid):
    assert load_scenario(save(f"nodes:\n- name: a\n  dpid: {written}")).nodes[0].dpid == dpid


def test_repeated_demands_add_up_with_their_replies():
    demand = {"from": "a", "to": "b", "service": "s", "rate": 1}
    back = {**demand, "from": "b", "to": "a"}
    scenario = parse(
        services={"s": {"symmetric": True}}, demands=[demand, back, {**demand, "reply_rate": 5}, back]
    )
    assert scenario.demands == (Demand("a", "b", "s", 2, 6), Demand("b", "a", "s", 2, None))


def test_rules_and_commands_imply_their_kind():
    functions = parse(
        functions={
            "f": {"rules": "udp dport 9 drop\n\n# why\n tcp dport 9 drop\n"},
            "g": {"command": "run 'a b' $X;"},
        }
    ).functions
    assert (functions["f"].kind, functions["f"].rules) == (
        "firewall",
        ("udp dport 9 drop", "tcp dport 9 drop"),
    )
    assert (functions["g"].kind, functions["g"].command) == ("command", ("run", "a b", "$X;"))


def test_a_port_range_from_zero_starts_at_one():
    assert parse(services={"s": {"match": {"dst_port": "0-1023"}}}).services["s"].match.dst_port == (1, 1023)


def test_nested_subnets_and_a_one_port_vnf_are_allowed():
    nodes = [
        {"name": "a", "subnets": "10.0.0.0/8", "vnfs": {"f": {"in": 3, "out": 3}}},
        {"name": "b", "subnets": "10.1.0.0/16"},
    ]
    scenario = parse(nodes=nodes, functions={"f": {}})
    assert [node.subnets[0].prefixlen for node in scenario.nodes] == [8, 16]
    assert scenario.nodes[0].vnfs == {"f": VnfPorts(3, 3)}


def test_every_controller_setting_can_be_set():
    words = {"driver": "webhook", "url": "https://127.0.0.1/x", "command": ("a",)}
    words.update(unmatched="drop", weights="native")
    words.update(method="paths", ipv6=True)
    wanted = {
        field.name: words.get(field.name) or field.default * 2
        for field in dataclasses.fields(ControllerSettings)
    }
    assert parse(controller=wanted).controller == ControllerSettings(**wanted)


def test_python_objects_are_accepted():
    scenario = parse_scenario(
        {
            "nodes": (
                {
                    "name": (0, 1),
                    "capacity": np.float32(2),
                    "dpid": np.int64(9),
                    "position": np.array([1, 2]),
                },
                {"name": np.int64(7), "dpid": 3.0},
            ),
            "links": [{"from": (0, 1), "to": 7, "directed": np.bool_(True)}],
            "functions": {1: {"requirement_at": {7: 2}}},
        }
    )
    assert scenario.nodes == (Node("(0, 1)", 9, 2, position=(1, 2)), Node("7", 3))
    assert type(scenario.nodes[0].capacity) is float
    assert scenario.links == (Link("(0, 1)", "7", 1000),)
    assert scenario.functions["1"].requirement_at == {"7": 2}


@pytest.mark.parametrize("capacity", [True, np.bool_(True), float("nan"), 10**400, 1j, object()], ids=type)
def test_a_dicts_mistake_names_its_source_and_place(capacity):
    with pytest.raises(InputError, match=r"^mine: nodes\[1\]\.capacity: "):
        parse_scenario({"nodes": ["a", {"name": "b", "capacity": capacity}]}, "mine")


WEB = {"protocol": "tcp", "dst_port": 80}


@pytest.mark.parametrize(
    ("first", "symmetric", "second", "hidden"),
    [
        ({}, False, WEB, True),
        (WEB, False, {}, False),
        (WEB, False, WEB, True),
        ({"dst_port": "1-100"}, False, WEB, True),
        (WEB, False, {"dst_port": 80}, False),
        ({"dst_port": 80}, False, {"protocol": "sctp", "dst_port": 80}, False),
        ({"protocol": "tcp", "dst_port": "1-65535"}, False, {"protocol": "tcp"}, False),
        ({"src": "10.0.0.0/8"}, False, {"src": "10.2.0.0/16", "dscp": 1}, True),
        ({"src": "0.0.0.0/0"}, False, {}, True),
        ({"dscp": 0}, False, WEB, False),
        (WEB, False, {"protocol": "tcp", "src_port": 80}, False),
        (WEB, True, {"protocol": "tcp", "src_port": 80}, True),
        ({"src": "10.0.0.0/8"}, True, {"dst": "10.2.0.0/16"}, True),
    ],
)
def test_hidden_services(first, symmetric, second, hidden):
    services = {"one": {"match": first, "symmetric": symmetric}, "two": {"match": second}}
    if hidden:
        with pytest.raises(InputError, match="'two' can never match: 'one' comes first"):
            parse(services=services)
    else:
        assert list(parse(services=services).services) == ["one", "two"]


def test_the_reader_loads_no_numerical_library():
    program = "import sys, solver.scenario; print({'numpy', 'numba', 'networkx'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "set()"
