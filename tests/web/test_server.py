"""The API and its commands, on a controller that has no switches."""

import base64
import json
import re
import socket
from pathlib import Path
from urllib.parse import urlencode

import pytest
from playwright.sync_api import expect
from prometheus_client.parser import text_string_to_metric_families

from tests.web.browser import PATIENCE, chromium, visit
from tests.web.processes import controller, nsdp, wait_until

ODD = 'Zürich "1" \\ <b>'
TOKEN = "s3cret:+/="
ROUTES = [
    "/",
    "/metrics",
    "status",
    "topology",
    "demands",
    "plan",
    "placement",
    "events",
    "history",
    "scenario",
    "openapi.json",
    "trace?from=a&to=b",
]
SCENARIO = json.dumps(
    {
        "nodes": [
            {"name": "a", "subnets": ["10.0.1.0/24"]},
            {"name": "b", "capacity": 5, "subnets": ["10.0.2.0/24"]},
            ODD,
            *(f"n{number}" for number in range(1200)),  # enough for an answer to come in several parts
        ],
        "links": [{"from": "a", "to": "b"}],
        "functions": {"one": {}, "two": {}},
        "services": {
            "voice": {"chain": ["one"], "match": {"dscp": 46}},
            "web": {"chain": ["one", "two"], "match": {"protocol": "tcp", "dst_port": 80}, "symmetric": True},
            "lookup": {"chain": [], "match": {"protocol": "udp", "dst": "10.0.2.0/24"}},
        },
        "controller": {"unmatched": "drop"},
    }
)


@pytest.fixture(scope="module", params=["default", "os-ken"])
def server(request, tmp_path_factory):
    with controller(tmp_path_factory.mktemp("web"), SCENARIO, os_ken=request.param == "os-ken") as running:
        wait_until(lambda: running.ask("plan").status != 503)
        yield running


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    with controller(tmp_path_factory.mktemp("web"), "nodes: [a, b]", token=TOKEN) as running:
        yield running


def samples(server):
    families = text_string_to_metric_families(server.ask("/metrics").body.decode())
    return [sample for family in families for sample in family.samples]


def solves(server):
    return next(sample.value for sample in samples(server) if sample.name == "nsdp_solves_total")


def test_every_route_answers_and_is_documented(server):
    manual = Path(__file__).parents[2].joinpath("docs/api.md").read_text(encoding="utf-8")
    for route in ROUTES:
        answer, head = server.ask(route), server.ask(route, "HEAD")
        assert (answer.status, head.status, head.body) == (200, 200, b"")
        assert "Access-Control-Allow-Origin" not in answer.headers
        assert f"{route.partition('?')[0]}`" in manual
    names = {sample.name for sample in samples(server)} | set(server.ask("status").json)
    assert [name for name in names if f"`{name}`" not in manual] == []


def test_a_large_answer_is_whole(server):
    topology = server.ask("topology").json
    assert [node["name"] for node in topology["nodes"]][:4] == ["a", "b", ODD, "n0"]
    assert len(topology["nodes"]) == 1203
    assert [(link["from"], link["up"]) for link in topology["links"]] == [("a", False), ("b", False)]
    switches = [sample.labels["node"] for sample in samples(server) if sample.name == "nsdp_switch_up"]
    assert switches == [node["name"] for node in topology["nodes"]]
    kinds = re.findall(rb"^# TYPE (\S+)", server.ask("/metrics").body, re.MULTILINE)
    assert len(kinds) == len(set(kinds))


@pytest.mark.parametrize(
    ("method", "path", "status", "words"),
    [
        ("GET", "stauts", 404, "did you mean '/api/v1/status'"),
        ("GET", "/page.js", 404, "no route"),
        ("GET", "replan", 405, "takes POST"),
        ("DELETE", "plan", 405, "takes GET"),
        ("GET", "demands?limt=1", 400, "did you mean 'limit'"),
        ("GET", "demands?limit=-1", 400, "limit: expected a whole number"),
        ("GET", "trace?from=a", 400, "to: give"),
        ("GET", "trace?from=a&to=10.0.0.256", 400, "neither an IP address nor a node"),
        ("GET", "trace?from=a&to=b&protocol=tcp", 400, "dst_port"),
        ("GET", "trace?from=a&to=b&protocol=tcp&dst_port=65536", 400, "0 to 65535"),
        ("GET", "trace?from=a&to=b&src_port=1", 400, "has no ports"),
    ],
)
def test_a_mistake_gets_its_reason(server, method, path, status, words):
    answer = server.ask(path, method)
    assert answer.status == status
    assert words in answer.json["error"]


@pytest.mark.parametrize(
    ("packet", "service", "chain", "reason"),
    [
        ({"protocol": "TCP", "dst_port": 80}, "web", ["one", "two"], "a is not connected"),
        ({"protocol": 6, "src_port": 80, "dst_port": 5}, "web", ["two", "one"], "b is not connected"),
        ({"protocol": "tcp", "dst_port": 80, "dscp": 46}, "voice", ["one"], "a is not connected"),
        ({"protocol": "udp", "dst_port": 53}, "lookup", [], "a is not connected"),
        ({"protocol": "udp", "dst_port": 53, "to": ODD}, None, [], "drops unmatched traffic"),
        ({"dscp": 46, "to": "192.0.2.1"}, "voice", ["one"], "192.0.2.1 is in no node's subnets"),
    ],
)
def test_trace_names_the_service_and_why_there_is_no_route(server, packet, service, chain, reason):
    trace = server.ask("trace?" + urlencode({"from": "10.0.1.7", "to": "b", **packet})).json
    assert (trace["service"], trace["chain"], trace["routes"]) == (service, chain, [])
    assert reason in trace["reason"]


def test_replan_solves_again(server):
    before = solves(server)
    assert server.ask("replan", "POST", b"{}").status == 202
    wait_until(lambda: solves(server) > before)


def test_reload_takes_a_good_file_and_explains_a_bad_one(server):
    server.scenario.write_text("nodes: [a]\nlinsk: []")
    refused = server.ask("reload", "POST")
    assert refused.status == 400
    assert "linsk" in refused.json["error"]
    assert "linsk" in server.ask("status").json["faults"][0]
    last = server.ask("events").json[-1]["number"]
    server.scenario.write_text(SCENARIO.replace('"capacity": 5', '"capacity": 7'))
    assert server.ask("reload", "POST").status == 200
    assert server.ask("topology").json["nodes"][1]["capacity"] == 7
    assert server.ask("status").json["faults"] == []
    assert [event["kind"] for event in server.ask(f"events?after={last}").json] == ["reload"]


def test_another_origin_changes_nothing(server):
    before = server.ask("events").json
    for headers in (
        {"Origin": "http://example.com"},
        {"Origin": "null"},
        {"Origin": f"http://127.0.0.1:{server.port + 1}"},
        {"Sec_Fetch_Site": "same-site"},
        {"Host": "example.com", "Origin": "http://example.com", "Sec_Fetch_Site": "same-origin"},
    ):
        assert server.ask("reload", "POST", **headers).status == 403
    assert server.ask("events").json == before
    assert server.ask("replan", "POST", Origin=f"http://{server.address}").status == 202


def test_with_no_token_only_loopback_names_are_served(server):
    for host in ("localhost:1", "[::1]:8080", "127.0.0.1"):
        assert server.ask("events", Host=host).status == 200
    for host in ("example.com", "127.0.0.1.example.com", "localhost.example.com", "[", ""):
        assert server.ask("events", Host=host).status == 403


def test_slow_clients_are_cut_off_and_delay_no_one(server):
    with socket.create_connection(("127.0.0.1", server.port), 60) as idle:
        with socket.create_connection(("127.0.0.1", server.port), 0.5) as slow:
            slow.sendall(b"GET / HTTP/1.1\r\nX-Slow: ")
            assert server.ask("status").status == 200

            def cut_off():
                try:
                    slow.sendall(b"x")
                    return slow.recv(1) == b""
                except OSError as error:
                    return isinstance(error, ConnectionError)

            wait_until(cut_off, timeout=60)
        assert idle.recv(1) == b""


def test_a_token_guards_every_route(guarded):
    def basic(password):
        return "Basic " + base64.b64encode(f"anyone:{password}".encode()).decode()

    for method, route in [*(("GET", route) for route in ROUTES), ("POST", "replan"), ("POST", "reload")]:
        assert guarded.ask(route, method).status == 401
        for wrong in ("Bearer", f"Bearer {TOKEN}x", "Bearer é", basic("wrong"), "Basic é", TOKEN):
            assert guarded.ask(route, method, Authorization=wrong).status == 401
        for right in (f"Bearer {TOKEN}", basic(TOKEN)):
            assert guarded.ask(route, method, Authorization=right, Host="example.com").status in (
                200,
                202,
                503,
            )
    assert (
        guarded.ask("replan", "POST", Authorization=basic(TOKEN), Origin="http://example.com").status == 403
    )


def test_the_page_works_with_a_token_and_its_buttons_act(guarded):
    login = {"username": "", "password": TOKEN}
    with chromium() as browser, visit(browser, f"http://{guarded.address}/", http_credentials=login) as page:
        expect(page.locator("#map .node.down")).to_have_count(2, timeout=PATIENCE)
        guarded.scenario.write_text("nodes: [a, a]")
        page.click("#reload")
        expect(page.locator("#alerts")).to_contain_text("scenario.yaml", timeout=PATIENCE)
        guarded.scenario.write_text("nodes: [a, b, c]")
        page.click("#reload")
        expect(page.locator("#map .node")).to_have_count(3, timeout=PATIENCE)
        expect(page.locator("#alerts")).to_be_hidden(timeout=PATIENCE)
        with page.expect_response("**/replan*") as response:
            page.click("#replan")
        assert response.value.status == 202
        page.context.set_offline(True)
        expect(page.locator("#state")).to_contain_text("not answering", timeout=PATIENCE)
        page.context.set_offline(False)
        expect(page.locator("#state")).to_have_text("Waiting for switches", timeout=200_000)


def test_the_commands_send_the_token(guarded):
    refused = nsdp("status", "--http", guarded.address, token="")
    assert (refused.returncode, refused.stdout) == (2, "")
    assert "NSDP_TOKEN" in refused.stderr
    assert "Waiting for  a, b" in nsdp("status", "--http", f"http://{guarded.address}/", token=TOKEN).stdout
    assert (
        json.loads(nsdp("status", "--json", "--http", guarded.address, token=TOKEN).stdout)["switches"] == 0
    )
    mistake = nsdp("trace", "a", "b\x1b[2J", "--http", guarded.address, token=TOKEN)
    assert mistake.returncode == 2
    assert "'b\\x1b[2J' is neither" in mistake.stderr


def test_the_commands_say_when_nothing_answers():
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        result = nsdp("status", "--http", f"127.0.0.1:{closed.getsockname()[1]}")
    assert result.returncode == 2
    assert "no controller answers" in result.stderr
    assert "expected HOST:PORT" in nsdp("trace", "a", "b", "--http", "localhost:x").stderr


@pytest.mark.mininet  # for a network of its own, in which to listen on every address
def test_any_other_address_needs_a_token():
    from mininet_scenarios.sandbox import private_network

    with private_network():
        result = nsdp("controller", "tutorial", "--http", "0.0.0.0:0", token="")
    assert result.returncode == 2
    assert "set NSDP_TOKEN" in result.stderr
