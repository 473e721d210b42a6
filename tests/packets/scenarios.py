"""The network that most of these tests, and the recovery benchmark, run on."""

import json
import time

from tests.packets.stream import DIGITS, stamping


def diamond(capacity=50, **controller):
    """From a to z by way of b, where compute is cheap, or c. A rate of 1 is 100 numbered packets a second."""
    return {
        "flow_unit": "100 kbps",
        "nodes": [
            {"name": "a"},
            {"name": "b", "capacity": capacity, "cost": 1},
            {"name": "c", "capacity": 50, "cost": 3},
            {"name": "z"},
        ],
        "link_defaults": {"capacity": 100},
        "links": [{"from": u, "to": v} for u, v in ["ab", "bz", "ac", "cz", "bc"]],
        "functions": {name: stamping(name) for name in DIGITS},
        "services": {
            "web": {"chain": ["fw", "ids"], "match": {"protocol": "tcp", "dst_port": 80}},
            "mail": {"chain": ["fw"], "match": {"protocol": "tcp", "dst_port": 25}},
        },
        "controller": {"driver": "netns", "poll_interval": 0.3, **controller},
    }


def prefer(document, node):
    """Make one of the diamond's two sites the cheap one."""
    for site in document["nodes"][1:3]:
        site["cost"] = 1 if site["name"] == node else 3
    return document


def edit(lab, document):
    """Save a scenario over the lab's, send SIGHUP and wait until it is taken."""
    before = last_event(lab)
    lab.path.write_text(json.dumps(document))
    lab.controller.reload()
    lab.wait_until(lambda: events_since(lab, before, "reload"), "the reload")


def last_event(lab):
    return max((event["number"] for event in lab.api("events")), default=0)


def events_since(lab, number, kind):
    return [event for event in lab.api("events") if event["number"] > number and event["kind"] == kind]


def sites(lab):
    """Return where VNFs really run."""
    return {(vnf.node, vnf.function) for vnf in lab.vnfs()}


def wait_for_plan(lab, *nodes, timeout=30):
    """Wait until the installed plan processes at just these nodes."""

    def placed():
        return {entry["node"] for entry in lab.api("plan")["placement"]} == set(nodes)

    lab.wait_until(placed, f"a plan that processes at {nodes}", timeout)


def let_pass(lab, seconds, since):
    """Wait out a time that is itself part of the test, such as the length of an outage."""
    lab.wait_until(lambda: time.monotonic() > since + seconds, f"{seconds} s to pass", seconds + 1)


def wait_for_fault(lab, text):
    lab.wait_until(lambda: any(text in fault for fault in lab.api("status")["faults"]), f"the fault {text!r}")


def rules(lab, node):
    """Return a switch's flows and groups, without counters."""
    flows = lab.ofctl("dump-flows", node, "--no-stats").splitlines()
    return sorted(flows + lab.ofctl("dump-groups", node).splitlines()[1:])


def route_rules(lab):
    """Return every label rule, entry rule and group."""
    return [
        rule for node in lab.switches for rule in rules(lab, node) if "dl_vlan=" in rule or "group" in rule
    ]
