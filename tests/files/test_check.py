"""The summary and warnings of `nsdp check`, and the bundled scenarios."""

import re
from pathlib import Path

import pytest

from mininet_scenarios.catalogue import bundled_scenarios, find_scenario
from solver.errors import InputError
from solver.scenario import load_scenario

GOOD = """\
nodes: [{name: a, capacity: 5}, b, c]
link_defaults: {capacity: 10}
links: [{from: a, to: b}, {from: b, to: c}]
functions: {f: {}}
services: {s: {chain: [f]}}
demands: [{from: a, to: c, service: s, rate: 2}]
controller: {driver: netns}
"""
JOINTLY = "{t: {match: {protocol: tcp}}, u: {match: {protocol: udp}}, s: {match: {dst_port: 53}, chain"
MANUAL = Path(__file__).parents[2] / "docs" / "scenario.md"


def test_a_good_scenario_gets_one_line(save, nsdp):
    path = save(GOOD)
    summary = "3 nodes, 2 links, 1 function, 1 service, 1 demand of 2 Mb/s in all, fractional resources"
    assert nsdp("check", path) == (0, f"{path}: valid; {summary}\n", "")


@pytest.mark.parametrize(
    ("old", "new", "warning"),
    [
        ("{capacity: 10}", "{}", "(2 of 2) are taken to carry 1 Gb/s"),
        ("f: {}", "f: {nodes: [b]}", "'f' has no site"),
        ("f: {}", "f: {}, g: {}", "no chain uses 'g'"),
        ("f: {}", "f: {cost: }", "no value gets its default: functions.f.cost"),
        ("netns", "static", "no node has 'vnfs' ports for 'f'"),
        ("netns", "netns, command: x", "controller.command is not used"),
        ("rate: 2", "rate: 6", "need at least 6 compute units and the nodes have 5"),
        ("{from: b, to: c}", "{from: c, to: b, directed: true}", "serves 1 demand: 'a' to 'c'"),
        ("{from: b, to: c}", "{from: b, to: c, capacity: 0}", "serves 1 demand"),
        ("{from: b, to: c}", "{from: b, to: c}, {from: c, to: b}", "parallel links"),
        ("b, c]", "b, c, d]", "no listed link reaches 'd'"),
        ("b, c]", "b, {name: c, vnfs: {f: {in: 1, out: 2}}}]", "wired to 'c' will not be used"),
        ("b, c]", "b, {name: c, position: [47, -122]}]", "latitude is beyond 90"),
        ("[{from: a, to: b}, {from: b, to: c}]", "[]", "demands but no links"),
        ("{s: {chain", JOINTLY, "'s' can never match"),
        ("netns}", "netns}  # café", "read as Windows-1252"),
    ],
)
def test_warning(save, nsdp, old, new, warning):
    status, _, errors = nsdp("check", save(GOOD.replace(old, new).encode("cp1252")))
    assert status == 0
    assert warning in errors
    assert errors.count("warning: ") == 1


def test_a_path_wins_over_a_bundled_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    bundled = bundled_scenarios()["abilene"]
    Path("abilene").mkdir()
    assert find_scenario("abilene") == find_scenario("abilene.yaml") == bundled
    Path("abilene.yaml").touch()
    assert find_scenario("abilene.yaml") == Path("abilene.yaml")
    assert find_scenario("other/abilene.yaml") == Path("other/abilene.yaml")


def test_python_loads_bundled_scenarios_by_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert load_scenario("abilene") == load_scenario(bundled_scenarios()["abilene"])
    for absent in ("./abilene", Path("abilene"), "abilen"):
        with pytest.raises(InputError, match=re.escape(str(absent))):
            load_scenario(absent)
    Path("abilene").write_text("nodes: [mine]")
    assert load_scenario("abilene").nodes[0].name == "mine"


@pytest.mark.parametrize("name", bundled_scenarios())
def test_bundled_scenarios_are_valid(nsdp, name):
    assert nsdp("check", name)[0] == 0


@pytest.mark.parametrize(("name", "switches"), [("tutorial", 5), ("fat-tree", 20), ("wan50", 50)])
def test_lab_scenarios_suit_the_lab(nsdp, name, switches):
    scenario = load_scenario(find_scenario(name))
    assert len(scenario.nodes) == switches
    assert all(5e6 <= link.capacity * scenario.flow_unit <= 20e6 for link in scenario.links)
    assert nsdp("check", name)[2] == ""


def test_the_manuals_example_is_valid(save, nsdp):
    manual = MANUAL.read_text(encoding="utf-8")
    status, _, errors = nsdp("check", save(re.search(r"```yaml\n(.*?)```", manual, re.DOTALL)[1]))
    assert (status, errors) == (0, "")
