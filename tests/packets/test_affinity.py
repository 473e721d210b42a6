"""Connections keep their instances, through a firewall that drops any whose SYN it has not seen."""

import re
import socket
import time

import pytest
from playwright.sync_api import expect

from nsdp_ryu.drivers.programs import run_program
from nsdp_ryu.rules.values import COOKIE
from tests.packets.guarded import guarded, move_to, start, syns, wait_for_report
from tests.packets.open_connections import OpenConnections
from tests.packets.scenarios import edit, events_since, last_event, prefer, sites, wait_for_plan
from tests.packets.stream import Stream
from tests.web.browser import PATIENCE, chromium, visit
from tests.web.description import assert_described
from tests.web.processes import nsdp

pytestmark = pytest.mark.mininet


def hash_asymmetrically(lab):
    """Make the userspace datapath hash as Linux 6.1's does."""
    run_program(["ovs-appctl", "dpif/set-dp-features", lab.switches["a"].name, "max_hash_alg", "0"])


def test_no_connection_breaks_through_100_replans_nor_those_opened_meanwhile(make_lab):
    document = guarded()
    lab = make_lab(document)
    hash_asymmetrically(lab)
    with start(lab, 200) as connections:
        replans = lab.api("status")["replans"]
        for node in "cb" * 50:
            edit(lab, prefer(document, node))
            connections.open(2)
            wait_for_plan(lab, node)
            connections.open(1)
        assert lab.api("status")["replans"] >= replans + 100
        assert connections.broken() == []
        assert syns(lab, "b") >= 250 and syns(lab, "c") >= 50


@pytest.mark.parametrize(("mode", "nat"), [("tagged", False), ("router", False), ("bridge", True)])
def test_connections_outlive_a_move_a_restart_a_lost_link_and_a_reload(make_lab, mode, nat):
    document = guarded(mode, nat)
    lab = make_lab(document)
    with start(lab, 100) as connections:
        move_to(lab, document, "c")
        connections.open(100)
        assert (syns(lab, "b"), syns(lab, "c")) == (100, 100)

        lab.controller.restart()
        lab.wait_ready()
        lab.wait_settled()
        assert connections.broken() == []

        # With the clients silent, what the servers send must find the new way back by itself.
        connections.fall_silent()
        lab.network.set_link("a", "b", up=False)
        assert connections.broken() == []
        lab.network.set_link("c", "z", up=False)
        assert connections.broken() == []

        document["services"]["mail"] = {"chain": ["log"], "match": {"protocol": "tcp", "dst_port": 25}}
        edit(lab, document)
        lab.wait_settled()
        assert connections.broken() == []


def test_a_restart_rewrites_no_rule_in_any_mode(make_lab):
    """So every match and action comes back from Open vSwitch as it was written."""
    document = guarded(idle_timeout=60, ipv6=True)
    document["functions"] |= {"hop": {"mode": "router"}, "copy": {"mode": "tap"}}
    document["services"]["web"]["chain"] = ["copy", "hop", "fw", "hop", "log", "nat", "fw"]
    document["services"]["web"]["match"]["dst_port"] = "80-90"
    lab = make_lab(document)
    with start(lab, 10) as connections:
        lab.wait_settled()

        def ages():
            flows = [line for node in lab.switches for line in lab.ofctl("dump-flows", node).splitlines()]
            return [
                float(age) for line in flows for age in re.findall(rf"{COOKIE:#x}, duration=([\d.]+)", line)
            ]

        lab.wait_until(lambda: min(ages()) > 2, "the rules to come to rest")
        restarted, count = time.monotonic(), len(ages())
        lab.controller.restart()
        lab.wait_ready()
        lab.wait_settled()
        waited = time.monotonic() - restarted
        assert min(ages()) > waited and len(ages()) == count
        assert connections.broken() == []


def test_new_connections_follow_the_weights_and_replies_their_requests_whatever_the_hash(make_lab):
    document = guarded(headroom=0.8, idle_timeout=30)
    document["nodes"][1]["capacity"] = 14
    lab = make_lab(document)
    hash_asymmetrically(lab)
    # The stream's packets belong to no connection, so they make a demand that can be split.
    with Stream(lab, "a", "z", per_second=400), OpenConnections(lab, "a", "z", 80) as connections:
        connections.open(1)
        for host, other in ("az", "za"):
            neighbour = lab.address(other), "lladdr", lab.hosts[other].MAC()
            lab.run(host, "ip", "neighbour", "replace", *neighbour, "dev", str(lab.hosts[host].intf()))

        def share_at_b():
            routes = lab.api("demands?service=web")[0]["routes"]
            return sum(route["installed"] for route in routes if "b" in route["path"])

        def split():
            if 0.6 < share_at_b() < 0.8:
                return lab.api("status")["settled"]
            lab.api("replan", "POST")
            return False

        lab.wait_until(split, "a split")
        share = share_at_b()
        lab.controller.kill()  # or the connections would change the plan that they are to test
        before = syns(lab, "b")
        connections.open(800)
        assert connections.broken() == []
        assert (syns(lab, "b") - before) / 800 == pytest.approx(share, abs=0.08)  # five standard deviations


def test_a_draining_instance_stays_while_its_connections_are_silent_and_goes_when_they_end(make_lab):
    document = guarded()
    lab = make_lab(document)
    with start(lab, 20) as connections:
        old = list(connections.pairs)
        move_to(lab, document, "c")
        connections.open(20)
        connections.fall_silent()

        # Nothing else is as silent as this ping's demands, so when they have gone the time-out has passed.
        assert lab.ping("b", "c")
        lab.wait_until(lambda: not lab.api("demands?from=b&to=c"), "idle demands to go")
        assert sites(lab) == {("b", "fw"), ("c", "fw")}
        assert re.search(r"Draining +fw at b: .* kept for 20 open connections", nsdp("status").stdout)
        assert re.search(r'nsdp_vnf_draining{.*node="b"} 1', lab.api("/metrics"))
        for route in ("status", "placement"):
            assert_described(lab.api("openapi.json"), route, lab.api(route))
        with chromium() as browser, visit(browser, "http://127.0.0.1:8080/") as page:
            expect(page.locator("#placement")).to_contain_text("draining 20 connections", timeout=PATIENCE)
        assert connections.broken() == []

        connections.close(old)
        connections.keep_talking()
        lab.wait_until(lambda: sites(lab) == {("c", "fw")}, "the drained instance to stop")

        document["controller"]["connection_drain"] = 1
        connections.fall_silent()
        assert connections.broken() == []
        edit(lab, prefer(document, "b"))
        lab.wait_until(lambda: ("c", "fw") not in sites(lab), "connection_drain to pass")
        assert len(connections.broken(timeout=1)) == 20


def test_a_dead_instance_loses_only_its_own_connections_and_an_edited_chain_applies_to_the_rest(make_lab):
    document = guarded()
    lab = make_lab(document)
    with start(lab, 50) as connections:
        doomed = list(connections.pairs)
        move_to(lab, document, "c")
        connections.open(50)
        connections.fall_silent()
        (victim,), (survivor,) = lab.vnfs("b"), lab.vnfs("c")
        before, number = survivor.counters(), last_event(lab)
        victim.kill()
        lab.wait_until(lambda: events_since(lab, number, "fault"), "the failure to be noticed")
        lab.wait_settled()
        assert connections.broken(timeout=3) == doomed
        # Their packets reach the other instance, which refuses them, and do not vanish on the old route.
        passed = survivor.counters() - before
        assert passed.packets_in - passed.packets_out >= 10
        wait_for_report(lab, 50, "fw")
        connections.close(doomed)

        document["services"]["web"]["chain"] = ["log", "fw"]
        edit(lab, document)
        lab.wait_settled()
        (log,) = lab.vnfs(function="log")
        before = log.counters()
        assert connections.broken() == []
        assert (log.counters() - before).packets_in >= 100


def test_a_full_tracker_costs_no_open_connection_and_opens_no_way_round_the_chain(make_lab):
    document = guarded()
    lab = make_lab(document)
    with start(lab, 50) as connections:
        move_to(lab, document, "c")
        run_program(["ovs-appctl", "dpctl/ct-set-maxconns", "300"])
        with lab.on("c"):
            bulk = [socket.socket() for _ in range(600)]
        for sock in bulk:
            sock.setblocking(False)
            sock.connect_ex((lab.address("z"), 80))
        lab.wait_until(lambda: syns(lab, "c") >= 600, "every SYN to cross the firewall")
        assert int(run_program(["ovs-appctl", "dpctl/ct-get-nconns"])) >= 300
        assert connections.broken() == []
        for sock in bulk:
            sock.close()
