"""`nsdp schema` stays in step with the reader: the same keys, and the same verdict on values."""

import copy
import json
from pathlib import Path

import jsonschema
import pytest
import yaml

from mininet_scenarios.catalogue import bundled_scenarios
from solver.errors import InputError
from solver.scenario import parse_scenario, values
from solver.scenario.schema import scenario_schema

EVERY_KEY = Path(__file__).with_name("every_key.yaml")
FULL = yaml.safe_load(EVERY_KEY.read_text(encoding="utf-8"))
SCHEMA = scenario_schema()
VALIDATOR = jsonschema.Draft7Validator(SCHEMA)
NUMBERS = [-1, 0, 0.005, 0.5, 1, 3, 63, 64, 100, 101, 255, 256, 65535, 65536, 86400, 86401, 10**6 + 1, 2e19]


def schemas_within(schema):
    if isinstance(schema, dict):
        yield schema
        for part in schema.values():
            yield from schemas_within(part)
    elif isinstance(schema, list):
        for part in schema:
            yield from schemas_within(part)


def places(value, place=()):
    """Yield the place and value of everything that is neither a mapping nor a list."""
    if isinstance(value, (dict, list)):
        for step, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from places(item, (*place, step))
    else:
        yield place, value


def with_value(place, value):
    content = parent = copy.deepcopy(FULL)
    for step in place[:-1]:
        parent = parent[step]
    parent[place[-1]] = value
    return content


def refusal(content):
    try:
        parse_scenario(content)
    except InputError as error:
        return str(error)
    return None


def test_the_command_prints_a_valid_schema(nsdp):
    status, text, _ = nsdp("schema")
    assert (status, json.loads(text)) == (0, SCHEMA)
    jsonschema.Draft7Validator.check_schema(SCHEMA)


def test_every_mapping_has_the_readers_keys(monkeypatch):
    read, given = set(), set()
    original = values.Fields.__init__

    def record(self, value, keys):
        read.add(frozenset(keys))
        given.update((frozenset(keys), key) for key in value or ())
        original(self, value, keys)

    monkeypatch.setattr(values.Fields, "__init__", record)
    parse_scenario(FULL)
    mappings = [schema for schema in schemas_within(SCHEMA) if "properties" in schema]
    assert {frozenset(schema["properties"]) for schema in mappings} == read
    assert given == {(keys, key) for keys in read for key in keys}, "every_key.yaml lacks a key"
    assert all(schema["additionalProperties"] is False for schema in mappings)
    assert all("description" in key for schema in mappings for key in schema["properties"].values())


def test_every_choice_has_the_readers_words():
    listed = [schema["enum"] for schema in schemas_within(SCHEMA) if "enum" in schema]
    offered = []
    for place, _ in places(FULL):
        cause = refusal(with_value(place, "zzzzzz")) or ""
        if "unknown value" in cause or "unknown protocol" in cause:
            offered.append(cause.partition("choose from ")[2].removesuffix(", a number").split(", "))
    words = [enum for enum in listed if all(isinstance(word, str) for word in enum)]
    assert set(map(tuple, offered)) == set(map(tuple, words))


NUMERIC = [
    place for place, value in places(FULL) if type(value) in (int, float) and place[-2:-1] != ("cost",)
]


@pytest.mark.parametrize("place", NUMERIC, ids=lambda place: ".".join(map(str, place)))
def test_numbers_get_the_readers_verdict(place):
    for value in [*NUMBERS, "many", None]:
        content = with_value(place, value)
        cause = refusal(content) or ""
        if "duplicate" not in cause:  # which depends on the other nodes
            assert VALIDATOR.is_valid(content) == (not cause), (value, cause)


@pytest.mark.parametrize(
    ("place", "value"),
    [
        (("flow_unit",), "2.5 Gb/s"),
        (("nodes", 1, "capacity"), "1e3"),
        (("nodes", 1, "dpid"), "00:00:00:00:00:00:00:1f"),
        (("nodes", 0, "subnets"), "10.0.1.0/24"),
        (("links", 0, "delay"), "4.5ms"),
        (("links", 0, "directed"), "yes"),
        (("functions", "firewall", "rules"), "tcp dport 23 drop"),
        (("functions", "recorder", "command"), "tcpdump -w out"),
        (("services", "voice", "chain"), "firewall"),
        (("services", "voice", "match", "protocol"), "TCP"),
        (("controller",), None),
    ],
)
def test_the_readers_other_spellings_pass(place, value):
    content = with_value(place, value)
    assert refusal(content) is None
    VALIDATOR.validate(content)


@pytest.mark.parametrize(
    ("place", "value"),
    [
        (("nodes",), []),
        (("nodes", 1, "capcity"), 1),
        (("links", 0), {"from": "NO"}),
        (("links", 0, "directed"), "maybe"),
        (("functions", "plain"), {"mode": "wire"}),
        (("services", "voice", "match", "src"), "office"),
        (("controller", "url"), "127.0.0.1:9000"),
    ],
)
def test_mistakes_fail_both(place, value):
    content = with_value(place, value)
    assert refusal(content)
    assert not VALIDATOR.is_valid(content)


@pytest.mark.parametrize("path", [EVERY_KEY, *bundled_scenarios().values()], ids=lambda path: path.stem)
def test_the_projects_scenarios_pass(path):
    VALIDATOR.validate(yaml.safe_load(path.read_text(encoding="utf-8")))
