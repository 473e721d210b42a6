"""Ways to disturb the diamond, for the tests and the recovery benchmark."""

import json
import subprocess
from contextlib import contextmanager
from pathlib import Path

from nsdp_ryu.drivers.programs import run_program
from tests.packets.scenarios import diamond, edit, prefer, wait_for_plan


def solver_pid(controller):
    pid = controller.pid
    children = [
        c for task in Path(f"/proc/{pid}/task").iterdir() for c in (task / "children").read_text().split()
    ]
    return next(
        (int(c) for c in children if b"solver_process" in Path(f"/proc/{c}/cmdline").read_bytes()), None
    )


@contextmanager
def link_down(lab):
    lab.network.set_link("a", "b", up=False)
    yield
    lab.network.set_link("a", "b", up=True)


@contextmanager
def link_silent(lab):
    """Have both ends discard what they send, with the carrier up."""
    names = [lab.network.cables[(*ends, 0)].interface for ends in ("ab", "ba")]
    chains = [
        f'chain c{i} {{ type filter hook egress device "{n}" priority 0; drop; }}'
        for i, n in enumerate(names)
    ]
    run_program(["nft", "-f", "-"], "\n".join(["table netdev silence {", *chains, "}\n"]))
    yield
    run_program(["nft", "delete", "table", "netdev", "silence"])


def set_site_links(lab, state):
    """Take all of b's cables ``down``, or ``up``."""
    commands = [f"link set {lab.network.cables['b', far, 0].interface} {state}\n" for far in "azc"]
    run_program(["ip", "-batch", "-"], "".join(commands))


@contextmanager
def switch_down(lab):
    set_site_links(lab, "down")
    with disconnected(lab, "b"):
        yield
        set_site_links(lab, "up")


def restart_switches(lab):
    """Restart the lab's ovs-vswitchd, which forgets its rules and all that it has tracked."""
    process = Path("/proc", (lab.folder / "ovs-vswitchd.pid").read_text().strip())
    argv = (process / "cmdline").read_text().split("\0")[:-1]
    run_program(["ovs-appctl", "exit"])
    lab.wait_until(lambda: not (lab.folder / "ovs-vswitchd.pid").exists(), "ovs-vswitchd to end")
    subprocess.run(argv, stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL, check=True)


@contextmanager
def disconnected(lab, node):
    # Another target, rather than none: Open vSwitch empties the tables when its last controller goes.
    run_program(["ovs-vsctl", "set-controller", lab.switches[node].name, "tcp:127.0.0.1:1"])
    yield
    run_program(["ovs-vsctl", "set-controller", lab.switches[node].name, "tcp:127.0.0.1:6653"])


@contextmanager
def vnf_killed(lab):
    lab.vnfs("b", "ids")[0].kill()
    yield


def kill_during_update(lab, node, lines):
    """Start a move to a node, and kill the controller when it has logged so many more lines."""
    start = lab.controller.log().count("\n")
    lab.path.write_text(json.dumps(prefer(diamond(), node)))
    lab.controller.reload()
    lab.wait_until(lambda: lab.controller.log().count("\n") >= start + lines, "the update to start")
    lab.controller.kill()
    lab.start()


def replan_often(lab, count):
    """Move the traffic between the sites, each time by a new plan."""
    for turn in range(count):
        node = "cb"[turn % 2]
        edit(lab, prefer(diamond(drain=0.5), node))
        wait_for_plan(lab, node)
        if turn % 20 == 0:
            lab.wait_until(lambda: len(lab.vnfs()) == 2, "the unused VNFs to stop")
