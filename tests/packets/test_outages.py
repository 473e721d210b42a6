"""A live instance keeps its connections through outages, and status tells of those that are lost."""

import time

import pytest

from tests.packets.failures import restart_switches, set_site_links
from tests.packets.guarded import guarded, move_to, start, wait_for_report
from tests.packets.open_connections import OpenConnections
from tests.packets.scenarios import edit, let_pass, sites, wait_for_plan

pytestmark = pytest.mark.mininet


def instances(lab, node):
    return {vnf.holder for vnf in lab.vnfs(node)}


def wait_for_links(lab, count):
    def found():
        status = lab.api("status")
        return status["ready"] and status["links"] == count

    lab.wait_until(found, f"the controller to know of {count} links")


def test_a_site_that_is_cut_off_keeps_its_connections_even_if_the_controller_restarts_meanwhile(make_lab):
    lab = make_lab(guarded(nat=True, idle_timeout=1))
    with start(lab, 200) as connections:
        before = instances(lab, "b")
        for restart in (False, True):
            if restart:  # which may take longer than the talker waits for its answers
                connections.fall_silent()
            set_site_links(lab, "down")
            cut = time.monotonic()
            wait_for_links(lab, 2)
            if restart:
                lab.controller.restart()
                wait_for_links(lab, 2)
            with OpenConnections(lab, "c", "a", 80) as meanwhile:
                meanwhile.open(1)
            let_pass(lab, 2, since=cut)
            set_site_links(lab, "up")
            wait_for_links(lab, 5)
            assert instances(lab, "b") >= before
            assert connections.broken() == []


def test_draining_connections_and_their_deadline_outlive_a_restart_that_finds_a_dead_cable(make_lab):
    document = guarded(nat=True)
    lab = make_lab(document)
    with start(lab, 200) as connections:
        move_to(lab, document, "c")

        def deadline():
            draining = lab.wait_until(lambda: lab.api("status")["draining"], "instances to drain")
            assert {(one["node"], one["connections"]) for one in draining} == {("b", 200)}
            return time.monotonic() + max(one["seconds_left"] for one in draining)

        first, before = deadline(), instances(lab, "b")
        let_pass(lab, 2, since=time.monotonic())
        connections.fall_silent()
        lab.controller.kill()
        lab.network.set_link("a", "b", up=False)
        lab.controller.start()
        wait_for_links(lab, 4)
        assert connections.broken() == []
        assert instances(lab, "b") == before
        assert deadline() == pytest.approx(first, abs=2)

        document["controller"]["connection_drain"] = 1
        edit(lab, document)
        lab.wait_until(lambda: not instances(lab, "b"), "connection_drain to pass")
        wait_for_report(lab, 200, "connection_drain")


def test_a_restart_of_the_switches_costs_only_the_draining_connections_and_status_says_so(make_lab):
    document = guarded(nat=True, idle_timeout=30)
    document["functions"]["wall"] = {"rules": ["ct state new tcp flags != syn drop"]}
    match = {"protocol": "tcp", "dst_port": 81}
    document["services"]["direct"] = {"chain": ["wall"], "match": match, "symmetric": True}
    lab = make_lab(document)
    with start(lab, 30) as web, OpenConnections(lab, "a", "z", 81) as direct:
        draining = list(web.pairs)
        move_to(lab, document, "c")
        web.open(100), direct.open(100)
        web.fall_silent()
        lab.wait_until(lambda: [one for one in lab.api("status")["draining"] if one["connections"] == 30])
        before = instances(lab, "c")

        restart_switches(lab)
        lab.wait_ready()
        lab.wait_until(lambda: lab.ping("a", "z", 0.3), "the switches to forward again")
        assert direct.broken() == []
        wait_for_plan(lab, "c")
        web.close(draining)
        # Only a request can show the switch the way back from a NAT.
        assert web.broken(clients_first=True) == []
        assert instances(lab, "c") == before
        wait_for_report(lab, r"\d+", "switch")
        assert ("c", "nat") in sites(lab)
