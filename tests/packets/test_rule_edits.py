"""An edit of a firewall's rules applies in place, and its connections stay."""

import json
import socket
import sys
from pathlib import Path

import pytest

from tests.packets.guarded import STRICT, guarded, move_to, start
from tests.packets.scenarios import edit, wait_for_fault
from tests.packets.test_upgrade import LATEST, start_release, upgrade

pytestmark = pytest.mark.mininet
EXAMPLES = Path(__file__).parents[2] / "examples"


def with_rule(document, rule):
    document["functions"]["fw"]["rules"] = [rule, *STRICT[document["functions"]["fw"]["mode"]]]
    return document


def wait_for_rule(lab, text, instances):
    def have_it():
        return [text in vnf.run("nft", "list", "ruleset") for vnf in lab.vnfs(function="fw")]

    lab.wait_until(lambda: have_it() == [True] * instances, f"{text!r} in every firewall")


def test_the_latest_releases_instances_take_edits_whether_the_controller_runs_or_not(make_lab, tmp_path):
    document = guarded(nat=True)
    lab = make_lab(document, controller=False)
    command = start_release(lab, LATEST, tmp_path)
    with start(lab, 50) as connections:
        move_to(lab, document, "c")  # so the first 50 are draining
        connections.open(50)
        lab.wait_settled()
        instances = lab.vnfs()

        lab.path.write_text(json.dumps(with_rule(document, "udp dport 1001 drop")))
        upgrade(lab, command)
        wait_for_rule(lab, "1001", instances=2)

        edit(lab, with_rule(document, "udp dprot 1002 drop"))
        wait_for_fault(lab, "fw at b keeps its old rules: nft failed")
        wait_for_fault(lab, "dprot 1002")
        wait_for_rule(lab, "1001", instances=2)
        assert connections.broken() == []

        edit(lab, with_rule(document, "ct state new tcp dport 80 drop"))
        wait_for_rule(lab, "ct state new", instances=2)
        with lab.on("a"), pytest.raises(socket.timeout):
            socket.create_connection((lab.address("z"), 80), 0.5)

        # Back to the rules that the instances' ids were made from.
        document["functions"]["fw"]["rules"] = STRICT["bridge"]
        lab.path.write_text(json.dumps(document))
        lab.controller.restart()
        lab.wait_ready()
        connections.open(5)
        assert connections.broken() == []
        assert lab.vnfs() == instances
        assert not lab.api("status")["faults"]


def test_a_driver_that_says_yes_to_anything_gets_a_draining_instance_replaced(make_lab, tmp_path):
    program = tmp_path / "driver.py"
    program.write_text(f"""
import json, sys
sys.path.insert(0, {str(EXAMPLES)!r})
from command_driver import answer
request = json.load(sys.stdin)
reply = answer(request) if request["action"] in ("start", "stop", "list") else {{}}
reply.pop("can_update", None)
print(json.dumps(reply))
""")
    document = guarded("tagged", driver="command", command=[sys.executable, "-B", str(program)])
    lab = make_lab(document)
    with start(lab, 5) as connections:
        move_to(lab, document, "c")
        connections.open(5)
        connections.fall_silent()
        old = {vnf.id for vnf in lab.vnfs()}
        edit(lab, with_rule(document, "udp dport 1001 drop"))
        lab.wait_until(lambda: old.isdisjoint(vnf.id for vnf in lab.vnfs()), "the old instances to stop")
        assert all("1001" in vnf.run("nft", "list", "ruleset") for vnf in lab.vnfs())
        connections.open(5)
