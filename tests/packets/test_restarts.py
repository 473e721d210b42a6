"""The controller, its solver, its driver or a switch's table fails, and forwarding goes on."""

import os
import signal

import pytest

from nsdp_ryu.drivers.programs import run_program
from nsdp_ryu.rules.values import COOKIE, GROUP_IDS
from tests.packets.failures import disconnected, kill_during_update, solver_pid
from tests.packets.scenarios import diamond, edit, prefer, rules, sites, wait_for_fault, wait_for_plan
from tests.packets.stream import Stream, stamping

pytestmark = pytest.mark.mininet
AT_B, AT_C = ({(node, "fw"), (node, "ids")} for node in "bc")


def all_rules(lab):
    return {node: rules(lab, node) for node in lab.switches}


def test_a_restart_adopts_what_is_there_and_removes_only_its_own_stale_rules(make_lab):
    document = diamond()
    document["services"]["web"] |= {"symmetric": True, "match": {"dst_port": "80-90", "dst": "10.0.0.0/8"}}
    lab = make_lab(document)
    with Stream(lab, "a", "z") as stream, Stream(lab, "z", "a", reply=True) as replies:
        wait_for_plan(lab, "b")
        lab.ofctl("add-flow", "b", "cookie=7,table=9,ip,actions=drop")
        lab.ofctl("add-group", "b", "group_id=7,type=all")
        before, processes = all_rules(lab), [vnf.holder for vnf in lab.vnfs()]
        lab.controller.kill()
        lab.ofctl(
            "add-flow",
            "b",
            f"cookie={COOKIE},priority=300,in_port=2,dl_vlan=999,actions=pop_vlan,goto_table:4",
        )
        lab.ofctl("add-group", "b", f"group_id={GROUP_IDS[-2]},type=select")
        stream.flows_again()
        lab.start()
        wait_for_plan(lab, "b")
        lab.wait_until(lambda: all_rules(lab) == before, "the rules to be as they were")
        assert [vnf.holder for vnf in lab.vnfs()] == processes
        assert lab.ping("a", "c")
        stream.assert_lossless("fw ids")
        replies.assert_lossless("ids fw")


def test_killed_in_the_middle_of_an_update(make_lab):
    lab = make_lab(diamond())
    with Stream(lab, "a", "z", per_second=200) as stream:
        wait_for_plan(lab, "b")
        # After the re-plan, while VNFs start, and while the old routes drain.
        for node, lines, wanted in [("c", 2, AT_C), ("b", 4, AT_B), ("c", 5, AT_C)]:
            kill_during_update(lab, node, lines)
            lab.wait_until(lambda wanted=wanted: sites(lab) == wanted, "the update to be finished")
            wait_for_plan(lab, node)
        stream.assert_lossless("fw ids")


def test_switches_reconnect_or_lose_their_rules(make_lab):
    lab = make_lab(diamond())
    with Stream(lab, "a", "z", per_second=200) as stream:
        for node in "abz":
            wait_for_plan(lab, "b")
            with disconnected(lab, node):
                wait_for_fault(lab, f"{node} is not connected")
                stream.flows_again(100)
            lab.wait_ready()
        wait_for_plan(lab, "b")
        stream.assert_lossless("fw ids")
        lab.ofctl("del-flows", "a")
        stream.flows_again()
        stream.assert_on_chain("fw ids")


@pytest.mark.parametrize(("how", "cause"), [(signal.SIGKILL, "ended"), (signal.SIGSTOP, "hangs")])
def test_the_solver_crashes_or_hangs(make_lab, how, cause):
    lab = make_lab(diamond(time_limit=0.5))
    with Stream(lab, "a", "z") as stream:
        wait_for_plan(lab, "b")
        os.kill(solver_pid(lab.controller.process), how)
        edit(lab, prefer(diamond(time_limit=0.5), "c"))
        wait_for_fault(lab, cause)
        wait_for_plan(lab, "c")
        assert lab.api("status")["faults"] == []
        stream.assert_lossless("fw ids")


def test_the_driver_fails(make_lab):
    document = diamond()
    lab = make_lab(document)
    with Stream(lab, "a", "z") as stream:
        wait_for_plan(lab, "b")
        document["functions"]["fw"] = stamping("fw", "this is no rule")
        edit(lab, prefer(document, "c"))
        wait_for_fault(lab, "could not start fw")
        lab.wait_until(lambda: lab.controller.log().count("could not start fw") > 1, "another try")
        edit(lab, prefer(diamond(), "c"))
        lab.wait_until(lambda: sites(lab) == AT_C and not lab.api("status")["faults"], "the fault to pass")
        stream.assert_lossless("fw ids")


def test_a_switch_runs_out_of_table_space(make_lab):
    lab = make_lab(diamond())
    switch = lab.switches["c"].name
    with Stream(lab, "a", "z") as stream:
        wait_for_plan(lab, "b")
        limit = ["--id=@t", "create", "Flow_Table", "flow_limit=1", "overflow_policy=refuse"]
        run_program(["ovs-vsctl", "--", *limit, "--", "set", "Bridge", switch, "flow_tables:0=@t"])
        edit(lab, prefer(diamond(), "c"))
        wait_for_fault(lab, "TABLE_FULL")
        stream.flows_again(100)
        assert {entry["node"] for entry in lab.api("plan")["placement"]} == {"b"}
        run_program(["ovs-vsctl", "clear", "Bridge", switch, "flow_tables"])
        lab.wait_until(lambda: sites(lab) == AT_C and not lab.api("status")["faults"], "the retry to succeed")
        stream.assert_lossless("fw ids")
