"""The diamond with a firewall that drops any connection whose SYN it has not seen, and ways to use it."""

import re

from tests.packets.open_connections import OpenConnections
from tests.packets.scenarios import diamond, edit, prefer, wait_for_plan
from tests.web.processes import nsdp

SYN = "tcp dport 80 tcp flags & (syn | ack) == syn counter"
CONNECTION = "ip saddr . tcp sport . ip daddr . tcp dport"
STRICT = {
    "tagged": [
        "set open { type ipv4_addr . inet_service . ipv4_addr . inet_service; flags dynamic; timeout 1h; }",
        f"{SYN} update @open {{ {CONNECTION} }} accept",
        f"{CONNECTION} @open accept",
        "ip daddr . tcp dport . ip saddr . tcp sport @open accept",
        "drop",
    ],
    "bridge": [f"{SYN} accept", "ct state established accept", "drop"],
    "router": [f"{SYN} accept", "ct state established accept", "drop"],
}


def guarded(mode="bridge", nat=False, **controller):
    """The diamond, with the strict firewall in the way of web traffic."""
    document = diamond(capacity=1000, **{"idle_timeout": 2, "drain": 0.2, **controller})
    document["nodes"][2]["capacity"], document["link_defaults"]["capacity"] = 1000, 10_000
    document["functions"] = {
        "fw": {"kind": "firewall", "mode": mode, "rules": STRICT[mode]},
        "nat": {"kind": "nat", "addresses": "10.0.9.0/28"},
        "log": {},
    }
    match = {"protocol": "tcp", "dst_port": 80}
    document["services"] = {"web": {"chain": ["fw", "nat"][: 1 + nat], "match": match, "symmetric": True}}
    return document


def syns(lab, node):
    """Return how many connections the firewall at a node has let open, by its own counter."""
    rulesets = [vnf.run("nft", "list", "ruleset") for vnf in lab.vnfs(node, "fw")]
    return sum(int(count) for text in rulesets for count in re.findall(r"counter packets (\d+)", text))


def move_to(lab, document, node):
    edit(lab, prefer(document, node))
    wait_for_plan(lab, node)


def start(lab, count):
    connections = OpenConnections(lab, "a", "z", 80)
    connections.open(count)
    connections.keep_talking()
    wait_for_plan(lab, "b")
    return connections


def wait_for_report(lab, count, reason):
    """Wait until ``nsdp status`` has a line on so many connections that were lost or moved, and why."""

    def reported():
        lines = nsdp("status").stdout.splitlines()
        return any(re.search(rf"\b{count} (\w+ )?connections", line) and reason in line for line in lines)

    lab.wait_until(reported, f"a report on {count} connections and {reason!r}", 10)
