"""Switches that differ from Open vSwitch, imitated by a proxy: each is worked round, or named in words."""

from contextlib import contextmanager

import pytest

from tests.packets import proxy as quirks
from tests.packets.proxy import PACKET_IN, behind_proxy
from tests.packets.scenarios import diamond, edit, events_since, last_event, wait_for_fault, wait_for_plan
from tests.packets.stream import Stream

pytestmark = pytest.mark.mininet


def scenario(ports="8000-8020"):
    document = diamond(capacity=3, idle_timeout=1, probe_interval=0.3, drain=0.2)
    document["services"]["range"] = {"chain": ["ids"], "match": {"protocol": "tcp", "dst_port": ports}}
    return document


@pytest.fixture(scope="module")
def lab(make_module_lab):
    return make_module_lab(scenario())


@contextmanager
def lesser(lab, node, *how):
    """Have a switch come back with quirks, and its cables be found again."""
    cables = [far for near, far, _ in lab.network.cables if near == node]
    for far in cables:
        lab.network.set_link(node, far, up=False)
    lab.wait_until(lambda: lab.api("status")["links"] == 5 - len(cables), "its cables to go")
    with behind_proxy(lab, node, *how) as proxy:
        for far in cables:
            lab.network.set_link(node, far, up=True)
        lab.wait_ready(30)
        yield proxy
    lab.wait_until(lambda: not said(lab, "faults") and not said(lab, "warnings"), "its faults to clear")


def said(lab, kind):
    return " ".join(lab.api("status")[kind])


def crosses(lab, chain, port, source="a", target="z"):
    with Stream(lab, source, target, port) as stream:
        stream.flows_again()
        stream.assert_on_chain(chain)


def test_no_live_flag_no_cookies_and_no_aggregates_are_worked_round(lab):
    with lesser(lab, "a", quirks.NeverLive(), quirks.NoCookies(), quirks.NoAggregates()) as proxy:
        crosses(lab, "fw ids", 80)
        before = last_event(lab)
        lab.network.set_link("a", "b", up=False)
        lab.wait_until(lambda: lab.api("status")["links"] == 4, "the link to go")
        lab.network.set_link("a", "b", up=True)
        # Counting the flows, which notices that some are gone, needs no aggregates.
        lab.ofctl("del-flows", "a", "table=1")
        lab.wait_until(lambda: "table=1" in lab.ofctl("dump-flows", "a"), "the rule to be put back")
        assert not any("reports" in event["text"] for event in events_since(lab, before, "warning"))
        assert proxy.refusals == 1
        assert not said(lab, "faults")


def test_first_packets_are_classified_where_packet_ins_have_no_metadata(lab):
    with lesser(lab, "a", quirks.NoMetadata()) as proxy:
        crosses(lab, "fw", 25)
        crosses(lab, "ids", 8005)
        before = proxy.from_switch[PACKET_IN]
        assert lab.run("a", "ping", "-c6", "-i0.1", "-w10", lab.address("z")).returncode == 0
        assert proxy.from_switch[PACKET_IN] - before < 60
        assert "a sends no metadata in packet-ins" in said(lab, "warnings")


@pytest.mark.parametrize("nor_packets", [False, True])
def test_a_busy_demand_stays_without_byte_counters(lab, nor_packets):
    def age():
        flows = lab.ofctl("dump-flows", "a", "table=3").splitlines()
        return max(
            (float(f.split("duration=")[1].split("s")[0]) for f in flows if "metadata" in f), default=0
        )

    with lesser(lab, "a", quirks.NoByteCounters(nor_packets)), Stream(lab, "a", "z", 25, 10) as stream:
        lab.wait_until(lambda: age() > 2.5, "the entry rule to outlive idle_timeout")
        assert stream.chains == {("fw",)}
        if nor_packets:
            assert "a has neither byte counters nor packet counters" in said(lab, "faults")
        else:
            assert "a has no byte counters" in said(lab, "warnings")
            assert lab.api("demands?service=mail")[0]["rate"] > 0


def test_without_select_groups_a_demand_takes_its_largest_route(lab):
    def shares():
        routes = [route for demand in lab.api("demands?service=mail") for route in demand["routes"]]
        return len(routes) == 2 and sorted((route["planned"], route["installed"]) for route in routes)

    with lesser(lab, "a", quirks.NoSelectGroups()), Stream(lab, "a", "z", 25, 400) as stream:
        stream.flows_again()
        lab.wait_until(shares, "a plan that splits")
        lab.wait_settled()
        assert [installed for _, installed in lab.wait_until(shares)] == [0, 1]
        stream.flows_again()
        stream.assert_on_chain("fw")
        assert "type=select" not in lab.ofctl("dump-groups", "a")
        assert "a has no select groups" in said(lab, "warnings")
        assert not said(lab, "faults")


def test_masked_ports_are_spelt_out_or_else_dropped(lab):
    with lesser(lab, "a", quirks.NoMaskedPorts()):
        crosses(lab, "ids", 8019)
        assert not said(lab, "faults")
        edit(lab, scenario(ports="8000-20000"))
        wait_for_fault(lab, "a cannot match masked ports")
        lab.wait_settled()
        with Stream(lab, "a", "z", 15000) as stream:
            lab.wait_until(lambda: dropped(lab, "no_masked_ports", "a") > 20, "drops to be counted")
            assert not stream.arrivals
        crosses(lab, "fw", 25)  # an earlier service, and so not in doubt
        assert lab.ping("a", "z")
    edit(lab, scenario())


@pytest.mark.parametrize(
    ("quirk", "fault"),
    [
        (quirks.FourTables(admits_it=True), "b has fewer than the 6 flow tables"),
        (quirks.FourTables(admits_it=False), "b has fewer than the 6 flow tables"),
        (quirks.FullClassifier(), "b refused a rule: its flow table is full"),
    ],
    ids=["says it has four tables", "has four tables", "full table"],
)
def test_a_switch_that_refuses_rules_keeps_its_links_and_carries_others_traffic(lab, quirk, fault):
    with lesser(lab, "b", quirk):
        wait_for_fault(lab, fault)
        for link in ("ac", "cz"):
            lab.network.set_link(*link, up=False)
        crosses(lab, "fw", 25)
        lab.run("b", "ip", "neigh", "flush", "all")
        lab.run("a", "ip", "neigh", "flush", "all")
        lab.ping("b", "a", timeout=0.2)
        lab.wait_until(lambda: "lladdr" in lab.run("b", "ip", "neigh").stdout, "ARP to be answered")
        for link in ("ac", "cz"):
            lab.network.set_link(*link, up=True)


def test_a_switch_without_conntrack_hosts_only_tagged_functions(lab):
    document = scenario()
    document["functions"]["ids"]["mode"] = "bridge"
    document["services"]["mail"]["symmetric"] = True
    edit(lab, document)
    with lesser(lab, "b", quirks.NoTracker()):
        lab.wait_until(lambda: "b has no conntrack, so it cannot host" in said(lab, "warnings"))
        with Stream(lab, "a", "z", 8000) as stream:
            stream.flows_again()
            wait_for_plan(lab, "c")  # although b is cheaper
            stream.assert_on_chain("ids")
        crosses(lab, "fw", 25, source="b")
        assert not said(lab, "faults")


def dropped(lab, reason, node):
    drops = lab.api("status")["drops"]
    return sum(one["packets"] for one in drops if (one["reason"], one["node"]) == (reason, node))
