"""The plan follows demand and edits, and loses nothing on the way."""

import pytest

from tests.packets import scenarios
from tests.packets.failures import replan_often
from tests.packets.scenarios import diamond, edit, route_rules, sites, wait_for_fault, wait_for_plan
from tests.packets.stream import Stream, stamping

pytestmark = pytest.mark.mininet


def test_demand_rises_falls_and_vanishes(make_lab):
    lab = make_lab(diamond(capacity=5, headroom=0.5, idle_timeout=2))
    with Stream(lab, "a", "z", 25, per_second=100) as stream:
        wait_for_plan(lab, "b")
        stream.per_second = 440
        wait_for_plan(lab, "b", "c")
        lab.wait_until(lambda: lab.vnfs("c")[0].counters().packets_out > 100, "traffic at the second site")
        stream.per_second = 100
        lab.wait_until(lambda: sites(lab) == {("b", "fw")}, "the second VNF to stop")
        stream.assert_lossless("fw")
    lab.wait_until(lambda: not sites(lab) and not route_rules(lab), "every VNF and route to go")
    assert lab.api("plan")["cost"] == 0


def test_100_replans_lose_no_packet_and_leak_no_rule(make_lab):
    lab = make_lab(diamond(drain=0.5))
    with Stream(lab, "a", "z", per_second=300) as web, Stream(lab, "z", "a", 25) as mail:
        wait_for_plan(lab, "b")
        lab.wait_until(lambda: len(lab.api("plan")["demands"]) == 2, "both demands to be planned")
        rules, replans = len(route_rules(lab)), lab.api("status")["replans"]
        replan_often(lab, 100)
        assert lab.api("status")["replans"] - replans >= 100
        lab.wait_until(lambda: len(route_rules(lab)) == rules, "the old rules to go")
        web.assert_lossless("fw ids")
        mail.assert_lossless("fw")


def test_steady_noisy_demand_moves_nothing(make_lab):
    lab = make_lab(diamond(capacity=2, headroom=0.25, poll_interval=0.5))
    with Stream(lab, "a", "z", 25, per_second=300) as stream:
        wait_for_plan(lab, "b", "c")
        lab.wait_until(lambda: abs(lab.api("plan")["demands"][0]["rate"] - 3) < 0.1, "the rate to be known")
        lab.api("replan", "POST")
        lab.wait_settled()
        before = route_rules(lab)
        for per_second in [280, 320, 290, 315, 285, 310] * 2:
            stream.per_second = per_second
            stream.flows_again(120)
        assert route_rules(lab) == before


def test_overload_stays_on_its_chain_and_names_the_bottleneck(make_lab):
    document = diamond(capacity=1)
    document["nodes"][2]["capacity"] = 1
    lab = make_lab(document)
    with Stream(lab, "a", "z", 25, per_second=800) as stream:
        bottlenecks = lab.wait_until(lambda: lab.api("status")["bottlenecks"], "a bottleneck")
        assert lab.api("plan")["status"] == "partial"
        assert " b" in " ".join(bottlenecks) and " c" in " ".join(bottlenecks)
        lab.wait_until(lambda: len(stream.lost()) > 1000, "the VNFs' capacity to be enforced")
        assert all(vnf.counters().packets_out > 0 for vnf in lab.vnfs())
        stream.assert_on_chain("fw")


def test_an_overloaded_link_is_not_taken_for_a_dead_one(make_lab):
    document = {**diamond(probe_interval=0.2), "link_defaults": {"capacity": 1}}
    lab = make_lab(document)
    before = scenarios.last_event(lab)
    with Stream(lab, "a", "z", 25, per_second=600) as stream:
        # A full queue holds 5 s of packets at this rate, so the probes that it does not drop come too late.
        lab.wait_until(lambda: len(stream.lost()) > 3500, "the links to overflow")
        assert "link a -> b" in " ".join(lab.api("status")["bottlenecks"])
        stream.assert_on_chain("fw")
    assert not scenarios.events_since(lab, before, "link")


def test_an_edit_applies_with_no_loss_and_a_bad_one_changes_nothing(make_lab):
    document = diamond()
    lab = make_lab(document)
    with Stream(lab, "a", "z", per_second=300) as stream:
        wait_for_plan(lab, "b")
        document["services"]["web"]["chain"] = ["nat", "fw", "ids"]
        edit(lab, document)
        lab.wait_until(lambda: ("nat", "fw", "ids") in stream.chains, "the new chain")

        (old,) = lab.vnfs(function="fw")
        document["functions"]["fw"] = stamping("fw", "tcp dport 23 drop")
        edit(lab, document)
        lab.wait_until(lambda: "dport 23 drop" in old.run("nft", "list", "ruleset"), "the new rule")
        assert lab.vnfs(function="fw") == [old]

        lab.wait_settled()
        before = scenarios.last_event(lab)
        lab.path.write_text("nodes: [a]\nservices:\n  web: {chain: [fww]}\n")
        lab.controller.reload()
        wait_for_fault(lab, "fww")
        assert not scenarios.events_since(lab, before, "reload")
        first = stream.flows_again()
        stream.assert_lossless("fw ids", "nat fw ids")
        assert {chain for number, _, chain in stream.arrivals if number >= first} == {("nat", "fw", "ids")}
