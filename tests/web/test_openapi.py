"""The API's description, against a running controller."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.web.description import assert_described
from tests.web.processes import controller, wait_until

SCENARIO = """
nodes: [{name: a, subnets: [10.0.1.0/24]}, {name: b, capacity: 5, subnets: [10.0.2.0/24]}]
links: [{from: a, to: b}]
functions: {fw: {}}
services: {web: {chain: [fw], match: {protocol: tcp}}}
"""
# The schema cannot say which names are nodes, nor which protocols have ports, so trace refuses most requests.
CONFIGURATION = """
[[operations]]
include-path = "/api/v1/trace"
checks.positive_data_acceptance.enabled = false
"""


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with controller(tmp_path_factory.mktemp("openapi"), SCENARIO, token="secret") as running:
        wait_until(lambda: ask(running, "plan").status != 503)
        yield running


def ask(server, route):
    return server.ask(route, Authorization="Bearer secret")


def test_schemathesis_finds_nothing(server, tmp_path):
    (tmp_path / "schemathesis.toml").write_text(CONFIGURATION)
    command = [
        sys.executable,
        "-m",
        "schemathesis.cli",
        "run",
        f"http://{server.address}/api/v1/openapi.json",
    ]
    command += ["--max-examples=25", "--seed=1", "--header=Authorization: Bearer secret"]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=250, check=False)
    assert result.returncode == 0, result.stdout + result.stderr
    assert int(re.search(r"Tested: (\d+)", result.stdout)[1]) >= 12


def test_every_route_is_described_with_all_its_keys(server):
    description = ask(server, "openapi.json").json
    source = Path(__file__).parents[2].joinpath("nsdp_ryu/web/api.py").read_text(encoding="utf-8")
    assert set(re.findall(r'^ +"(/[^"]+)": ', source, re.MULTILINE)) == set(description["paths"])
    for route in (
        "status",
        "topology",
        "plan",
        "events",
        "scenario",
        "trace?from=a&to=b&protocol=6&dst_port=1",
    ):
        assert_described(description, route, ask(server, route).json)
