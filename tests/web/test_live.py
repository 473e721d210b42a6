"""What the controller says of a lab under traffic, against the switches and the VNFs themselves."""

import json
import re
import socket
import time
from collections import Counter

import pytest
from playwright.sync_api import expect
from prometheus_client.parser import text_string_to_metric_families

from mininet_scenarios.traffic import Traffic
from solver.scenario import load_scenario
from tests.web.browser import PATIENCE, chromium, rows, visit
from tests.web.description import assert_described
from tests.web.processes import nsdp

pytestmark = pytest.mark.mininet

# East is cheaper, and has room for about two thirds of the traffic.
SCENARIO = """
nodes: [a, {name: east, capacity: 2.8}, {name: west, capacity: 9, cost: 3}, b]
link_defaults: {capacity: 10, delay: 2}
links: [{from: a, to: east}, {from: a, to: west}, {from: east, to: b}, {from: west, to: b}]
functions: {firewall: {requirement: 2, delay: 0.5}, nowhere: {nodes: [west]}}
services:
  web:
    chain: [firewall]
    match: {protocol: udp, dst_port: 80}
    symmetric: true
    affinity: false  # or the flows, which never end, would stay where they began
    max_delay: 9
  mail: {chain: [nowhere], match: {protocol: udp, dst_port: 25}}
demands: [{from: a, to: b, service: web, rate: 1.5, reply_rate: 0.5}]
controller: {driver: netns, poll_interval: 0.5, idle_timeout: 600}
"""


@pytest.fixture(scope="module")
def lab(make_module_lab):
    lab = make_module_lab(SCENARIO)
    assert lab.ping("a", "b")
    with Traffic(lab):
        lab.wait_until(lambda: is_split(lab), "the traffic to be split", timeout=90)
        yield lab


def web(lab):
    return lab.api("demands?service=web")


def is_split(lab):
    routes = [route for demand in web(lab) for route in demand["routes"]]
    return len(routes) == 2 and all(route["measured"] for route in routes)


def test_loads_and_shares_agree_with_the_counters_inside_the_vnfs(lab):
    def agree():
        before, started = {vnf.node: vnf.counters() for vnf in lab.vnfs()}, time.monotonic()
        time.sleep(2)  # the window of the measurement
        to_units = 8e-6 / (time.monotonic() - started)
        rates = {
            v.node: (v.counters() - before[v.node]).bytes_in * to_units
            for v in lab.vnfs()
            if v.node in before
        }
        topology, (demand,) = lab.api("topology"), web(lab)
        links = {(link["from"], link["to"]): link["load"] for link in topology["links"]}
        told = [
            {node["name"]: node["load"] / 2 for node in topology["nodes"] if node["load"]},
            {vnf["node"]: vnf["load"] / 2 for vnf in lab.api("placement")},
            {site: links["a", site] + links[site, "a"] for site in rates},
            {r["path"][1]: (r["measured"] or 0) * sum(rates.values()) for r in demand["routes"]},
        ]
        return len(rates) == 2 and all(figures == pytest.approx(rates, abs=0.15) for figures in told)

    lab.wait_until(agree, "the API to agree with the VNFs", timeout=90)


def test_installed_shares_are_those_of_the_switch(lab):
    def agree():
        group = max(lab.ofctl("dump-groups", "a").splitlines(), key=len)
        buckets = Counter(map(int, re.findall(r"output:(\d+)", group)))
        told = {lab.network.cables["a", r["path"][1], 0].port: r["installed"] for r in web(lab)[0]["routes"]}
        return told == {port: count / 64 for port, count in buckets.items()}

    lab.wait_until(agree, "the API to agree with the group")


@pytest.mark.parametrize(
    "words", [("a", "b", "--udp", 80), ("b", "a", "--udp", 5000, "--src-port", 80)], ids=["request", "reply"]
)
def test_trace_gives_the_ports_and_labels_that_the_switches_hold(lab, words):
    def traced():
        trace = json.loads(nsdp("trace", lab.address(words[0]), *words[1:], "--json").stdout)
        return all(route["hops"][0]["label"] for route in trace["routes"]) and trace  # none during an update

    trace = lab.wait_until(traced)
    assert (trace["service"], trace["outcome"], trace["reply"]) == ("web", "installed", words[0] == "b")
    assert sum(route["share"] for route in trace["routes"]) == 1
    assert [route["delay"] for route in trace["routes"]] == [4.5, 4.5]
    for first, into, onward in (route["hops"] for route in trace["routes"]):
        (vnf,) = lab.vnfs(first["to"])
        assert (into["vnf"], into["port"], onward["to"]) == (vnf.id, vnf.ports.in_port, words[1])
        assert sends(first) in lab.ofctl("dump-groups", words[0])
        arrival = lab.network.cables[vnf.node, words[0], 0].port
        for port, label, hop in (
            (arrival, first["label"], into),
            (vnf.ports.out_port, into["label"], onward),
        ):
            assert sends(hop) in lab.ofctl("dump-flows", vnf.node, f"in_port={port},dl_vlan={label}")


def sends(hop):
    return f"set_field:{4096 + hop['label']}->vlan_vid,output:{hop['port']}"


def test_trace_foresees_a_route_and_changes_nothing(lab):
    text = nsdp("trace", "a", "b", "--udp", 25).stdout
    assert "Service  mail: nowhere" in text
    assert "no such traffic yet" in text
    assert re.search(r"west .* VNF nowhere \(to be started\)", text)
    assert lab.api("demands?service=mail") == []
    assert lab.vnfs(function="nowhere") == []


def test_demands_can_be_narrowed_and_plain_traffic_comes_last(lab):
    assert [demand["service"] for demand in lab.api("demands")] == ["web", None, None]
    assert [demand["service"] for demand in lab.api("demands?limit=1")] == ["web"]
    assert [demand["to"] for demand in lab.api("demands?service=&from=b")] == ["a"]
    assert len(lab.api("demands?search=WE+a")) == 1


def test_status_and_metrics_tell_of_the_plan(lab):
    text = nsdp("status").stdout
    assert "4 switches, 4 links" in text
    assert "compute at east: another unit saves" in text
    assert len(re.findall(r"serves \d+\.\d% at a cost of \d", text)) == 2
    assert re.search(r"Re-plans .* Moving 1 of", text)
    families = text_string_to_metric_families(lab.api("/metrics"))
    values = {(one.name, *one.labels.values()): one.value for family in families for one in family.samples}
    assert (values["nsdp_switches",], values["nsdp_demands", "web"]) == (4, 1)
    assert values["nsdp_node_capacity", "east"] == 2.8
    assert 0 < values["nsdp_plan_lower_bound",] <= values["nsdp_plan_cost",]
    assert values["nsdp_demand_bits_per_second", "web"] > 0
    assert values["nsdp_longest_delay_seconds", "web"] == 0.0045
    assert values["nsdp_route_delay_seconds", "a", "east > firewall > b", "web", "b"] == 0.0045


def test_the_answers_are_as_described(lab):
    description = lab.api("openapi.json")
    routes = "status", "topology", "demands", "plan", "placement", "events", "history", "scenario"
    for route in (*routes, "trace?from=a&to=b&protocol=udp&dst_port=80"):
        assert_described(description, route, lab.wait_until(lambda route=route: lab.api(route)))


def test_drops_are_counted_by_reason_and_are_no_fault(lab):
    def counted():
        return {one["reason"]: one["packets"] for one in lab.api("status")["drops"] if one["node"] == "west"}

    host, before = lab.hosts["west"], Counter(counted())
    ends = b"\xff" * 6 + bytes.fromhex(host.MAC().replace(":", ""))
    with lab.on(host), socket.socket(socket.AF_PACKET, socket.SOCK_RAW) as raw:
        raw.bind((str(host.intf()), 0))
        for _ in range(41):
            raw.send(ends + b"\x81\x00\x00\x07\x08\x00" + bytes(46))
            raw.send(ends + b"\x86\xdd\x60" + bytes(45))
    # The host may send a little IPv6 of its own.
    lab.wait_until(lambda: (Counter(counted()) - before)["ipv6_off"] >= 41, "the IPv6 packets to be counted")
    lab.wait_until(lambda: (Counter(counted()) - before)["tagged"] == 41, "the tagged frames to be counted")
    result = nsdp("status")
    assert re.search(r"\d+ IPv6 packets dropped at .*west.*; set controller.ipv6", result.stdout)
    assert (result.returncode, lab.api("status")["faults"]) == (0, [])
    assert 'nsdp_dropped_packets_total{harmless="false",node="west",reason="tagged"}' in lab.api("/metrics")
    with chromium() as browser, visit(browser, "http://127.0.0.1:8080/") as page:
        expect(page.locator("#drops")).to_contain_text("set controller.ipv6", timeout=PATIENCE)
        expect(page.locator("#plot .series")).to_have_count(3, timeout=PATIENCE)
        expect(page.locator("#plot .mark.replans").first).to_be_attached(timeout=PATIENCE)


def test_the_exported_network_can_be_solved(lab, tmp_path):
    def exported():
        assert nsdp("export", "-o", tmp_path / "now.yaml").returncode == 0
        scenario = load_scenario(tmp_path / "now.yaml")
        rates = [(one.rate, one.reply_rate) for one in scenario.demands if one.service == "web"]
        return rates == [pytest.approx((1.5, 0.5), rel=0.1)] and scenario

    scenario = lab.wait_until(exported, "the measured rates to be exported")
    assert set(scenario.links) == set(lab.scenario.links)
    plan = json.loads(nsdp("solve", tmp_path / "now.yaml", "--json").stdout)
    assert {one["node"] for one in plan["placement"]} == {"east", "west"}
    last = lab.api("history")[-1]
    assert last["demand"] == pytest.approx(2, rel=0.2)
    assert last["cost"] == pytest.approx(plan["cost"], rel=0.2)


def test_the_page_follows_the_lab_through_a_failure(lab):
    with chromium() as browser, visit(browser, "http://127.0.0.1:8080/") as page:
        page.click("[data-demand]")
        assert [row[:2] for row in rows(page, "demands")] == [["a → b", "web"]]
        lab.wait_until(lambda: [cell[-1] for row in rows(page, "routes") for cell in row[3:]] == ["%"] * 6)
        assert [row[2] for row in rows(page, "routes")] == ["4.5 ms"] * 2
        assert page.locator("#map .route").count() == 4
        assert "compute at east" in page.inner_text("#upgrades")
        page.check("#plain")
        assert len(rows(page, "demands")) == 3

        lab.network.set_link("a", "east", up=False)
        expect(page.locator("#map .link.down")).to_have_count(2, timeout=PATIENCE)
        expect(page.locator("#routes")).not_to_contain_text("a \u203a east", timeout=PATIENCE)
        expect(page.locator("#events")).to_contain_text("is down", timeout=PATIENCE)
        expect(page.locator("#events")).to_contain_text("Moving 1 of", timeout=PATIENCE)

        lab.network.set_link("a", "west", up=False)
        reason = "no working links lead from a to b"
        expect(page.locator("#alerts")).to_contain_text(f"web from a to b: {reason}", timeout=PATIENCE)
        expect(page.locator("#routes")).to_contain_text(reason, timeout=PATIENCE)
        assert f"dropped: {reason}" in nsdp("trace", "a", "b", "--udp", 80).stdout
        assert f"web from a to b: {reason}" in nsdp("status").stdout
        expect(page.locator("#drops")).to_contain_text("demands with no route at a", timeout=PATIENCE)
    for site in ("east", "west"):
        lab.network.set_link("a", site, up=True)
    lab.wait_until(lambda: is_split(lab), "the traffic to be split again", timeout=90)
