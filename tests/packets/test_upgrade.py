"""This controller takes over a running network from that of release 0.1."""

import subprocess
from pathlib import Path

import pytest

from tests.packets.scenarios import diamond, rules, wait_for_plan
from tests.packets.stream import Stream

pytestmark = pytest.mark.mininet
RELEASE = "d4fcfb2"


@pytest.fixture
def release(tmp_path):
    """Return a folder with the release's source."""
    archive = subprocess.run(
        ["git", "archive", RELEASE], cwd=Path(__file__).parent.parent.parent, capture_output=True, check=False
    )
    if archive.returncode:
        pytest.skip(f"this clone's history does not go back to {RELEASE}")
    subprocess.run(["tar", "-xC", tmp_path], input=archive.stdout, check=True)
    # Its solver will run interpreted, which plans this small network sooner than it could be compiled.
    # So there is no use in the warm-up that compiles it.
    process = tmp_path / "nsdp_ryu/runtime/solver_process.py"
    process.write_text(process.read_text().replace("    warm_up()\n", ""))
    return tmp_path


def group_of(lab, node, host):
    """Return the groups to which a switch sends frames for a host, by either kind of entry rule."""
    address, mac = lab.address(host), lab.hosts[host].MAC()
    names = f"dl_dst={mac}", f"nw_dst={address} ", "nw_dst=10.4.0.0/16" if host == "z" else mac
    entries = [rule for rule in rules(lab, node) if "table=3" in rule and any(n in rule for n in names)]
    return {rule.rpartition("group:")[2] for rule in entries}


def by_ip_address(lab):
    flows = [rule for node in lab.switches for rule in rules(lab, node)]
    return [rule for rule in flows if "nw_dst" in rule and "dl_dst" not in rule]


def test_the_releases_routes_and_vnfs_are_kept_and_no_packet_is_lost(make_lab, release):
    document = diamond(capacity=1.5)  # too small for web, which is split
    document["nodes"][3]["subnets"] = ["10.4.0.0/16"]  # entry rules for a subnet, beside those for hosts
    document["services"]["mail"]["symmetric"] = True
    lab = make_lab(document, controller=False)
    command = lab.controller.command
    lab.controller.start(
        ["env", "-C", str(release), f"PYTHONPATH={release}", "NUMBA_DISABLE_JIT=1", *command]
    )
    lab.wait_ready()
    with (
        Stream(lab, "a", "z", per_second=200) as web,
        Stream(lab, "c", "a", 25, per_second=50) as mail,
        Stream(lab, "a", "c", 25, per_second=50, reply=True) as replies,
        Stream(lab, "z", "b", 9, per_second=50) as plain,
    ):
        wait_for_plan(lab, "b", "c")
        lab.wait_settled()
        assert any("10.4.0.0/16" in rule for rule in by_ip_address(lab)), "this is not the release"
        processes = {vnf.holder for vnf in lab.vnfs()}
        groups = group_of(lab, "a", "z"), group_of(lab, "z", "b")
        assert all(groups)
        starts = [stream.flows_again() for stream in (web, mail, replies, plain)]

        lab.controller.kill()
        lab.controller.start(command)
        lab.wait_ready()
        lab.wait_until(lambda: not by_ip_address(lab), "the release's rules to go")
        wait_for_plan(lab, "b", "c")

        assert "took over 3 demands" in lab.controller.log()
        assert {vnf.holder for vnf in lab.vnfs()} == processes
        # Mail is symmetric, so it gains affinity and gets new groups.
        assert (group_of(lab, "a", "z"), group_of(lab, "z", "b")) == groups
        for stream, start, chain in zip((web, mail, replies, plain), starts, ("fw ids", "fw", "fw", "")):
            stream.assert_lossless(chain, since=start)
    assert lab.api("status")["hosts"] == 4
    assert lab.ping("b", "c")
