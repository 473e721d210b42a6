"""Measured demand leads to a split, and real connections follow it."""

import socket

import pytest

from tests.packets.connections import echo, echo_server
from tests.packets.scenarios import diamond, wait_for_plan
from tests.packets.stream import Stream, stamping

pytestmark = pytest.mark.mininet

COUNT_SYNS = "tcp flags == syn counter"
# A firewall that lets replies through only for connections that it has seen.
STATEFUL = [
    "set seen { type ipv4_addr . inet_service; flags dynamic; size 65535; }",
    "tcp dport 25 add @seen { ip saddr . tcp sport }",
    "tcp sport 25 ip daddr . tcp dport != @seen counter drop",
]


def counter(vnf, rule):
    (line,) = [line for line in vnf.run("nft", "list", "ruleset").splitlines() if rule in line]
    return int(line.split("packets ")[1].split()[0])


def share_at_b(lab):
    loads = {entry["node"]: entry["load"] for entry in lab.api("plan")["placement"]}
    return loads.get("b", 0) / (sum(loads.values()) or 1)


def test_a_70_30_plan_splits_2000_flows_70_30(make_lab):
    # At the default gap, a split of 69/31 made from an early measurement would be good enough to keep.
    document = diamond(capacity=14, headroom=0.8, min_saving=0.002, gap=0.001)
    document["functions"]["fw"] = stamping("fw", COUNT_SYNS)
    lab = make_lab(document)
    with Stream(lab, "a", "z", 25, per_second=400):
        lab.wait_until(lambda: abs(lab.api("demands")[0]["rate"] / 4 - 1) < 0.05 if lab.api("demands") else 0)

        def planned():
            lab.api("replan", "POST")
            if abs(share_at_b(lab) - 0.7) > 0.005:
                return False
            # The connections would add to the demand, and change the plan that they are to test.
            lab.controller.kill()
            return True

        with echo_server(lab, "z", 25):
            assert echo(lab, "a", "z", 25) == b"hello"
            for host, other in ("az", "za"):
                neighbour = lab.address(other), "lladdr", lab.hosts[other].MAC()
                lab.run(host, "ip", "neighbour", "replace", *neighbour, "dev", str(lab.hosts[host].intf()))
            lab.wait_until(planned, "a 70/30 plan")
            before = {vnf.node: counter(vnf, "syn") for vnf in lab.vnfs()}
            # With ports of the kernel's choosing, chance alone would miss by 3% in about one run of 200.
            for port in range(10000, 12000):
                assert echo(lab, "a", "z", 25, b"", source_port=port) == b""
    flows = {vnf.node: counter(vnf, "syn") - before[vnf.node] for vnf in lab.vnfs()}
    assert sum(flows.values()) >= 2000
    assert flows["b"] / sum(flows.values()) == pytest.approx(0.7, abs=0.03)


@pytest.mark.parametrize("symmetric", [True, False])
def test_replies_cross_the_instance_that_saw_the_request(make_lab, symmetric):
    document = diamond(capacity=4, headroom=0.5)
    document["nodes"][2]["capacity"] = 500
    document["functions"]["fw"] = stamping("fw", *STATEFUL)
    document["services"]["mail"]["symmetric"] = symmetric
    if not symmetric:
        # For contrast: the same function on the way back, with no promise about the instance.
        document["services"]["back"] = {"chain": ["fw"], "match": {"protocol": "tcp", "src_port": 25}}
    lab = make_lab(document)
    with Stream(lab, "a", "z", 25, per_second=400), echo_server(lab, "z", 25):
        echo(lab, "a", "z", 25) if symmetric else None
        lab.wait_until(lambda: 0.3 < share_at_b(lab) < 0.7, "a split over both sites")
        lab.controller.kill() if symmetric else None
        if symmetric:
            for _ in range(200):
                assert echo(lab, "a", "z", 25) == b"hello"
        else:
            with pytest.raises(socket.timeout):
                for _ in range(200):
                    echo(lab, "a", "z", 25, timeout=2)
    refused = [counter(vnf, "!= @seen") for vnf in lab.vnfs(function="fw")]
    assert len(refused) == 2
    assert (sum(refused) == 0) == symmetric


def test_replies_take_the_chain_backwards_and_are_planned_for(make_lab):
    document = diamond()
    document["services"]["web"]["symmetric"] = True
    lab = make_lab(document)
    with Stream(lab, "a", "z") as requests, Stream(lab, "z", "a", per_second=300, reply=True) as replies:

        def planned_for_both():
            loads = [entry["load"] for entry in lab.api("plan")["placement"]]
            return loads == pytest.approx([4, 4], rel=0.05)

        lab.wait_until(planned_for_both, "the load of requests and replies")
        requests.assert_lossless("fw ids")
        replies.assert_lossless("ids fw")


def test_the_static_driver_uses_only_the_wired_sites(make_lab):
    document = diamond(driver="static")
    document["nodes"][2]["vnfs"] = {"fw": {"in": 10, "out": 11}, "ids": {"in": 12, "out": 12}}
    lab = make_lab(document)
    with Stream(lab, "a", "z") as stream:
        wait_for_plan(lab, "c")
        lab.controller.restart()
        wait_for_plan(lab, "c")
        stream.assert_lossless("fw ids")
