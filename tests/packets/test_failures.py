"""Links, switches and VNFs fail and come back; hosts move."""

import os
import signal

import pytest

from tests.packets.failures import link_down, link_silent, solver_pid, switch_down, vnf_killed
from tests.packets.scenarios import diamond
from tests.packets.stream import Stream

pytestmark = pytest.mark.mininet


# The best route and the sites of its two functions, before and during each failure.
BEST = "abz", "bb"
FAILURES = {
    link_down: ("acbz", "bb"),
    link_silent: ("acbz", "bb"),
    switch_down: ("acz", "cc"),
    vnf_killed: BEST,
}


@pytest.fixture(scope="module")
def lab(make_module_lab):
    document = diamond(time_limit=30)
    document["links"] += [{"from": "z", "to": "y"}, {"from": "z", "to": "y"}]
    document["nodes"].append({"name": "y"})
    return make_module_lab(document)


def planned(lab):
    routes = [route for demand in lab.api("plan")["demands"] for route in demand["routes"]]
    if len(routes) != 1:
        return None
    path = routes[0]["path"]
    return "".join(path), "".join(path[at] for at in routes[0]["processing"])


@pytest.mark.parametrize("failure", FAILURES)
def test_repair_needs_no_solver_and_recovery_loses_nothing(lab, failure):
    with Stream(lab, "a", "z", per_second=200) as stream:
        stream.flows_again()
        lab.wait_until(lambda: planned(lab) == BEST, "the best route")
        solver = solver_pid(lab.controller.process)
        os.kill(solver, signal.SIGSTOP)
        with failure(lab):
            try:
                repaired = stream.flows_again(100)
            finally:
                os.kill(solver, signal.SIGCONT)
            lab.wait_until(lambda: planned(lab) == FAILURES[failure], "the best plan without it")
        lab.wait_until(
            lambda: planned(lab) == BEST and not lab.api("status")["faults"], "the best route again"
        )
        stream.assert_lossless("fw ids", since=repaired)


def test_with_no_chain_possible_traffic_is_dropped_and_status_says_why(lab):
    cables = ["ab", "bz", "ac", "cz"]
    with Stream(lab, "z", "y", 25) as stream:
        stream.flows_again()
        for ends in cables:
            lab.network.set_link(*ends, up=False)

        def reasons():
            return [entry["reason"] for entry in lab.api("status")["dropped"] if entry["service"] == "mail"]

        lab.wait_until(lambda: reasons() == ["no working links lead from z to a site of fw"], "the reason")
        start = len(stream.sent)
        assert lab.ping("z", "y")
        lab.wait_until(lambda: len(stream.sent) > start + 50)
        assert len(stream.lost(start, start + 50)) == 50
        for ends in cables:
            lab.network.set_link(*ends, up=True)
        stream.flows_again()
        stream.assert_on_chain("fw")


def test_parallel_links_stand_in_for_each_other(lab):
    with Stream(lab, "a", "y") as stream:
        for lane in (0, 1):
            lab.wait_ready()
            stream.flows_again()
            lab.network.set_link("z", "y", up=False, lane=lane)
            stream.flows_again()
            lab.network.set_link("z", "y", up=True, lane=lane)
        stream.assert_on_chain("fw ids")


def test_hosts_move(lab):
    sender, receiver = lab.network.add_host("a"), lab.network.add_host("z")
    with Stream(lab, sender, receiver) as stream:
        stream.flows_again()
        for host, node in [(receiver, "c"), (sender, "y"), (receiver, "y")]:
            lab.network.move_host(host, node)
            stream.flows_again()
        stream.assert_on_chain("fw ids")
