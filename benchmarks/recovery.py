"""Loss and outage of a numbered stream while the lab is disturbed: ``sudo python -m benchmarks.recovery``."""

import argparse
import json
import os
import signal
import statistics
import tempfile
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from benchmarks.checkouts import add_checkout_argument, in_checkout
from mininet_scenarios import sandbox
from mininet_scenarios.lab import Lab
from tests.packets import failures
from tests.packets.scenarios import diamond, edit, prefer, wait_for_fault, wait_for_plan
from tests.packets.stream import Stream

PER_SECOND = 1000


@contextmanager
def replans(lab):
    failures.replan_often(lab, 100)
    yield
    edit(lab, diamond())


@contextmanager
def restart(lab):
    lab.controller.kill()
    lab.start()
    yield


@contextmanager
def restart_in_an_update(lab):
    failures.kill_during_update(lab, "c", 4)
    wait_for_plan(lab, "c")
    yield
    edit(lab, diamond())


@contextmanager
def solver_crash(lab):
    os.kill(failures.solver_pid(lab.controller.process), signal.SIGKILL)
    wait_for_fault(lab, "solver")
    yield


@contextmanager
def new_chain(lab):
    document = prefer(diamond(), "c")
    document["services"]["web"]["chain"] = ["nat", "fw"]
    edit(lab, document)
    wait_for_plan(lab, "c")
    yield
    edit(lab, diamond())


@contextmanager
def host_moved(lab):
    lab.network.move_host(lab.hosts["z"], "c")
    yield
    lab.network.move_host(lab.hosts["z"], "z")


@contextmanager
def address_floats(lab):
    def hand_over(old, new):
        address, (near, far) = lab.address("z"), (lab.hosts[node].intf() for node in (old, new))
        lab.run(old, "ip", "-4", "address", "flush", "dev", str(near)).check_returncode()
        announce = f"busybox arping -q -U -c1 -w1 -I {far} {address}"
        lab.run(new, "sh", "-c", f"ip address add {address}/32 dev {far}; {announce}").check_returncode()

    hand_over("z", "c")
    yield
    hand_over("c", "z")


EVENTS = {
    "A link goes down": failures.link_down,
    "A link dies silently": failures.link_silent,
    "A switch fails, with both VNFs (new ones start)": failures.switch_down,
    "A VNF is killed (a new one starts)": failures.vnf_killed,
    "A switch loses its controller": partial(failures.disconnected, node="b"),
    "The controller is killed and restarted": restart,
    "The same, in the middle of an update": restart_in_an_update,
    "The solver crashes": solver_crash,
    "SIGHUP with a new chain": new_chain,
    "The destination host moves": host_moved,
    "The destination's address floats to another host": address_floats,
    "100 re-plans": replans,
}


def disturb(lab, stream, event):
    """Return the packets lost to the event, the outage in ms, and the packets lost when it is undone."""
    start = len(stream.sent)
    with event(lab):
        stream.flows_again(2 * PER_SECOND)
        middle = stream.flows_again()
    lab.wait_until(lambda: not lab.api("status")["faults"], "the faults to pass")
    wait_for_plan(lab, "b")
    stream.flows_again(2 * PER_SECOND)
    lost = stream.lost(start, middle)
    outage = stream.sent[lost[-1] + 1] - stream.sent[lost[0]] if lost else 0.0
    return len(lost), 1000 * outage, len(stream.lost(middle, stream.flows_again()))


def run_once(event, checkout):
    # A lab of its own each time: a site that keeps failing is restarted more and more slowly.
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "diamond.yaml")
        path.write_text(json.dumps(diamond()))
        with Lab(path) as lab:
            lab.controller.command = in_checkout(checkout, lab.controller.command)
            lab.start()
            stream = Stream(lab, "a", "z", per_second=PER_SECOND)
            stream.receive_at("c")
            with stream:
                wait_for_plan(lab, "b")
                stream.flows_again(PER_SECOND)
                result = disturb(lab, stream, event)
    assert stream.chains <= {("fw", "ids"), ("nat", "fw")}, stream.chains
    return result


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=5)
    parser.add_argument("--only", default="", help="events whose name has this text")
    add_checkout_argument(parser)
    arguments = parser.parse_args()
    sandbox.isolate()
    print("| Event | Runs | Packets lost, most | Outage, median | Outage, longest | Lost on the way back |")
    print("|---|--:|--:|--:|--:|--:|")
    for name, event in EVENTS.items():
        if arguments.only in name:
            runs = 1 if event is replans else arguments.runs
            lost, outages, back = zip(*(run_once(event, arguments.checkout) for _ in range(runs)))
            timing = f"{statistics.median(outages):.0f} ms | {max(outages):.0f} ms"
            print(f"| {name} | {runs} | {max(lost)} | {timing} | {max(back)} |", flush=True)


if __name__ == "__main__":
    main()
