"""A written scenario reads back equal, and holds no credentials."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import yaml

from mininet_scenarios.catalogue import bundled_scenarios
from solver.model import Demand
from solver.scenario import load_scenario, parse_scenario, scenario_to_dict, scenario_to_yaml

EVERY_KEY = Path(__file__).with_name("every_key.yaml")
FILES = [EVERY_KEY, *bundled_scenarios().values()]


def assert_round_trip(scenario, save):
    text = scenario_to_yaml(scenario)
    for copy in (
        load_scenario(save(text)),
        parse_scenario(yaml.safe_load(text)),  # any YAML reader sees the same
        load_scenario(save(json.dumps(scenario_to_dict(scenario)), "s.json")),
    ):
        assert copy == scenario
        assert list(copy.services) == list(scenario.services)  # their order is their precedence


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)
def test_files_read_back_equal(save, path):
    assert_round_trip(load_scenario(path), save)


@pytest.mark.parametrize(
    "name",
    [
        "null",
        "~",
        "1e3",
        "a: 'b' #c",
        "{x}, [y]",
        "- a",
        "a\xa0b",
        "a\u200bb",
        "name:x",
        "\U0001f600",
        "é" * 200,
    ],
)
def test_names_stay_text(save, name):
    sections = {
        "nodes": [{"name": name}, "b"],
        "links": [{"from": name, "to": "b"}],
        "functions": {name: {"requirement_at": {name: 2}, "command": ["sh", "-c", f"echo {name}\n\n  exit"]}},
        "services": {name: {"chain": [name]}},
    }
    assert_round_trip(parse_scenario(sections), save)


@pytest.mark.parametrize("unit", [1, 0.5, 1500, 2.5e9, 1e18])
def test_flow_units(save, unit):
    assert_round_trip(parse_scenario({"nodes": ["a"], "flow_unit": unit}), save)


def test_measured_rates_keep_every_digit(save):
    demands = (Demand("NO", "007", "rest", np.float64(1e-7) / 3),)
    assert_round_trip(replace(load_scenario(EVERY_KEY), demands=demands), save)


def test_a_cable_is_one_line():
    scenario = parse_scenario({"nodes": ["a", "b"], "links": [{"from": "a", "to": "b", "delay": 2}]})
    assert "links:\n  - {from: a, to: b, delay: 2}\n" in scenario_to_yaml(scenario)


@pytest.mark.parametrize(
    "command",
    [
        "curl https://me:hunter2@127.0.0.1/vnfs",
        "curl -u me:hunter2 http://127.0.0.1",
        "curl -H 'Authorization: Bearer hunter2'",
        "./driver --api-token hunter2",
        "./driver --password=hunter2",
        "env OS_PASSWORD=hunter2 ./driver",
        "sh -c 'exec ./driver --token hunter2'",
    ],
)
def test_credentials_are_left_out(command):
    controller = {"url": "https://me:hunter2@x@127.0.0.1:9000/vnfs?key=hunter2", "command": command}
    scenario = parse_scenario(
        {"nodes": ["a"], "functions": {"f": {"command": command}}, "controller": controller}
    )
    assert "hunter2" not in scenario_to_yaml(scenario)
    assert parse_scenario(scenario_to_dict(scenario)).controller.url == "https://127.0.0.1:9000/vnfs"
