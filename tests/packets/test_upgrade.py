"""This controller takes over a running network from those of earlier releases."""

import subprocess
from pathlib import Path

import pytest

from tests.packets.guarded import guarded, move_to, start, syns
from tests.packets.open_connections import OpenConnections
from tests.packets.scenarios import diamond, rules, sites, wait_for_plan
from tests.packets.stream import Stream

pytestmark = pytest.mark.mininet
LATEST, FIRST = "d0c15a0", "d4fcfb2"
# Compiling a release's solver takes half a minute. These edits let it plan a small network interpreted.
INTERPRETED = [
    ("nsdp_ryu/runtime/solver_process.py", "    warm_up()\n", ""),
    ("solver/methods.py", "_load_kernels(method, _is_integer(scenario))", "pass"),
    ("solver/core/pricing.py", "problem.out_start[node] - 1", "int(problem.out_start[node]) - 1"),
    ("solver/fractional/sweep.py", "(best == _UNSERVED) -", "int(best == _UNSERVED) -"),
    (
        "solver/translation/objects.py",
        "    if len(begins) != len(ends):",
        "    return [tuple(items[i] for i in picks[a:b]) for a, b in zip(begins, ends)]\n    if False:",
    ),
    ("solver/translation/objects.py", "names = [field", "return list(map(kind, *columns))  # "),
]


def start_release(lab, commit, folder):
    """Start a release's controller, and return the command that starts this one."""
    archive = subprocess.run(
        ["git", "archive", commit], cwd=Path(__file__).parents[2], capture_output=True, check=False
    )
    if archive.returncode:
        pytest.skip(f"this clone's history does not go back to {commit}")
    subprocess.run(["tar", "-xC", folder], input=archive.stdout, check=True)
    for name, old, new in INTERPRETED:
        for path in folder.glob(name):
            path.write_text(path.read_text().replace(old, new))
    command = lab.controller.command
    lab.controller.start(["env", "-C", str(folder), f"PYTHONPATH={folder}", "NUMBA_DISABLE_JIT=1", *command])
    lab.wait_ready(120)
    return command


def upgrade(lab, command):
    lab.controller.kill()
    lab.controller.start(command)
    lab.wait_ready()


def draining(lab):
    return {(one["node"], one["function"]) for one in lab.api("status")["draining"]}


def test_no_connection_of_the_latest_release_breaks_though_some_are_draining(make_lab, tmp_path):
    document = guarded(nat=True)
    # Beside the chain with a NAT, one whose match fits both ways and one through a router.
    document["functions"] |= {"wall": {"rules": ["ct state new tcp flags != syn drop"]}}
    document["functions"] |= {"gate": {**document["functions"]["wall"], "mode": "router"}}
    for name, match in (("gate", {"dst_port": 81}), ("wall", {"src": "10.0.0.0/24"})):
        document["services"][name] = {
            "chain": [name],
            "match": {"protocol": "tcp", **match},
            "symmetric": True,
        }
    at_b = {("b", function) for function in ("fw", "nat", "gate", "wall")}
    lab = make_lab(document, controller=False)
    command = start_release(lab, LATEST, tmp_path)
    with (
        start(lab, 100) as web,
        OpenConnections(lab, "a", "z", 81) as routed,
        OpenConnections(lab, "z", "a", 82) as peers,
    ):
        kinds = web, routed, peers
        for connections in (routed, peers):
            connections.open(10)
            connections.keep_talking()
        lab.wait_until(lambda: len(lab.api("plan")["placement"]) == len(at_b), "a plan with every function")
        old = [list(connections.pairs) for connections in kinds]
        move_to(lab, document, "c")
        lab.wait_until(lambda: draining(lab) == at_b, "b to drain")
        for connections, pairs in zip(kinds, old):
            connections.open(len(pairs))
        assert min(syns(lab, "b"), syns(lab, "c")) >= 100  # a SYN may be sent twice
        peers.fall_silent()
        processes = {vnf.holder for vnf in lab.vnfs()}

        # First from the release, and then from what this controller has made of its rules.
        for _ in range(2):
            upgrade(lab, command)
            lab.wait_settled()
            assert web.broken() == routed.broken() == peers.broken() == []
            assert {vnf.holder for vnf in lab.vnfs()} == processes
            lab.wait_until(lambda: draining(lab) == at_b, "b to drain still")

        for connections, pairs in zip(kinds, old):
            connections.open(5)
            connections.close(pairs)
        lab.wait_until(lambda: not sites(lab) & at_b, "the drained instances to stop")
        assert web.broken() == routed.broken() == peers.broken() == []


def by_ip_address(lab):
    flows = [rule for node in lab.switches for rule in rules(lab, node)]
    return [rule for rule in flows if "nw_dst" in rule and "dl_dst" not in rule]


def test_the_first_releases_network_is_rebuilt_and_no_packet_skips_its_chain(make_lab, tmp_path):
    document = diamond(capacity=6, headroom=0.75)  # web is split, and no instance is near its limit
    document["nodes"][3]["subnets"] = ["10.4.0.0/16"]  # entry rules for a subnet, beside those for hosts
    document["services"]["mail"]["symmetric"] = True
    lab = make_lab(document, controller=False)
    command = start_release(lab, FIRST, tmp_path)
    with (
        Stream(lab, "a", "z", per_second=200) as web,
        Stream(lab, "c", "a", 25, per_second=50) as mail,
        Stream(lab, "a", "c", 25, per_second=50, reply=True) as replies,
        Stream(lab, "z", "b", 9, per_second=50) as plain,
    ):
        wait_for_plan(lab, "b", "c")
        lab.wait_settled()
        assert any("10.4.0.0/16" in rule for rule in by_ip_address(lab)), "this is not the release"

        upgrade(lab, command)
        lab.wait_until(lambda: not by_ip_address(lab), "the release's rules to go")
        wait_for_plan(lab, "b", "c")
        for stream, chain in ((web, "fw ids"), (mail, "fw"), (replies, "fw"), (plain, "")):
            stream.assert_lossless(chain, since=stream.flows_again())
    assert lab.ping("b", "c")
