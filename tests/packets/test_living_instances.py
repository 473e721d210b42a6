"""An instance that is alive is not taken for hung or dead, whatever happens around it."""

import os
import signal
import sys
import time

import pytest

from nsdp_ryu.drivers.programs import run_program
from tests.packets.failures import disconnected, restart_switches
from tests.packets.scenarios import diamond, wait_for_fault, wait_for_plan
from tests.packets.stream import Stream
from tests.packets.test_hung_vnfs import LOGGER

pytestmark = pytest.mark.mininet
OUTAGE = 3.0  # seconds: several times what it takes to notice a hang


def stall(pid):
    os.kill(pid, signal.SIGSTOP)
    time.sleep(OUTAGE)  # the length of the fault, and no wait
    os.kill(pid, signal.SIGCONT)


def stall_switches(lab):
    stall(int((lab.folder / "ovs-vswitchd.pid").read_text()))


def stall_controller(lab):
    stall(lab.controller.process.pid)


def lose_control_connection(lab):
    with disconnected(lab, "b"):
        wait_for_fault(lab, "b is not connected")


def flap_ports(lab):
    (vnf,) = lab.vnfs("b", "fw")
    run_program(["ip", "link", "set", vnf.holder.switch_interfaces[1], "down"])
    wait_for_fault(lab, "the ports of fw at b are down")
    run_program(["ip", "link", "set", vnf.holder.switch_interfaces[1], "up"])


def restart_controller(lab):
    lab.controller.restart()


def test_a_probed_program_and_a_firewall_in_the_kernel_outlast_every_outage(make_lab):
    document = diamond()
    document["nodes"][2]["capacity"] = 0
    document["functions"]["fw"] = {"command": [sys.executable, str(LOGGER)]}
    lab = make_lab(document)

    def healthy():
        return sorted(vnf["health"] for vnf in lab.api("placement")) == ["healthy", "unchecked"]

    with Stream(lab, "a", "z", 80) as stream:
        wait_for_plan(lab, "b")
        lab.wait_until(healthy, "probes to pass")
        instances = lab.vnfs()
        outages = stall_switches, stall_controller, lose_control_connection, flap_ports
        for outage in (*outages, restart_switches, restart_controller):
            outage(lab)
            lab.wait_ready()
            lab.wait_until(lambda: healthy() and not lab.api("status")["faults"], "the faults to end")
            stream.flows_again()
            lab.wait_settled()
            assert lab.vnfs() == instances, outage.__name__
        assert "hangs" not in lab.controller.log()
