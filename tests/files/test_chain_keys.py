"""What delays, modes, NAT, affinity and IPv6 mean in a scenario, and what `nsdp check` says of them."""

from ipaddress import IPv4Network, IPv6Network

import networkx as nx
import pytest

from solver import scenario_from_graph
from solver.scenario import parse_scenario
from solver.scenario.advice import warnings_about

NAT = {"addresses": "10.0.9.0/28"}
STRICT = {"rules": ["ct state established,related accept", "tcp dport 80 accept", "drop"]}
LAN = {"src": "10.0.1.0/24"}


def parse(function=None, service=None, before=None, after=None, **controller):
    """One function, in the chain of the service 's', which may have other services around it."""
    return parse_scenario(
        {
            "nodes": [{"name": "a", "capacity": 1}, "b"],
            "links": [{"from": "a", "to": "b"}],
            "functions": {"f": function},
            "services": {**(before or {}), "s": {"chain": ["f"], **(service or {})}, **(after or {})},
            "controller": {"driver": "netns", **controller},
        }
    )


def assert_warns(scenario, expected):
    warnings = warnings_about(scenario)
    assert [expected in warning for warning in warnings] == ([True] if expected else []), warnings


def test_delays_hold_each_way_and_default_to_link_defaults():
    links = [{"from": "a", "to": "b", "delay": "4.5ms"}, {"from": "b", "to": "c"}]
    scenario = parse_scenario({"nodes": list("abc"), "link_defaults": {"delay": 2}, "links": links})
    assert [link.delay for link in scenario.links] == [4.5, 4.5, 2, 2]


def test_a_graphs_edges_give_their_delay():
    graph = nx.Graph([(0, 1, {"delay": 3}), (1, 2, {})])
    assert [link.delay for link in scenario_from_graph(graph).links] == [3, 3, 0, 0]


@pytest.mark.parametrize(
    ("function", "kind", "mode"),
    [
        ({}, "passthrough", "tagged"),
        ({"command": "ips", "mode": "Bridge"}, "command", "bridge"),
        (NAT, "nat", "router"),
        (STRICT, "firewall", "bridge"),
        ({**STRICT, "mode": "router"}, "firewall", "router"),
        ({"rules": ["tcp dport 22 ct\tstate new drop"]}, "firewall", "bridge"),
        ({"rules": ["ip saddr 10.0.0.1 reject with tcp reset"]}, "firewall", "tagged"),
        ({"rules": ['log prefix "no ct here " drop  # nor ct here']}, "firewall", "tagged"),
    ],
)
def test_kind_and_mode(function, kind, mode):
    read = parse(function, {"symmetric": True}).functions["f"]
    assert (read.kind, read.mode) == (kind, mode)


@pytest.mark.parametrize(
    ("service", "keeps"),
    [
        ({}, False),
        ({"symmetric": True}, True),
        ({"affinity": True}, True),
        ({"symmetric": True, "affinity": False}, False),
    ],
)
def test_affinity_follows_symmetric_unless_given(service, keeps):
    assert parse(service=service).services["s"].keeps_instances is keeps


def test_a_nat_with_one_site_needs_one_address():
    scenario = parse({"addresses": "10.0.9.7"}, {"symmetric": True})
    assert scenario.functions["f"].addresses == IPv4Network("10.0.9.7/32")


def test_ipv6_subnets_in_any_spelling():
    scenario = parse_scenario({"nodes": [{"name": "a", "subnets": ["10.0.0.0/8", "FD00:0:0::/48"]}]})
    assert scenario.nodes[0].subnets == (IPv4Network("10.0.0.0/8"), IPv6Network("fd00::/48"))


@pytest.mark.parametrize(
    ("first", "second", "ipv6"),
    [
        ({"src": "0.0.0.0/0"}, {"src": "::/0"}, False),
        ({"src": "::/0"}, {"src": "0.0.0.0/0"}, True),
        ({"src": "0.0.0.0/0"}, {}, True),
        ({"protocol": "icmp"}, {"protocol": 58}, False),
    ],
)
def test_one_ip_version_does_not_hide_the_other(first, second, ipv6):
    assert list(parse(service={"match": second}, before={"t": {"match": first}}, ipv6=ipv6).services) == [
        "t",
        "s",
    ]


def test_both_versions_hide_a_service_between_them():
    both = {"four": {"match": {"src": "0.0.0.0/0"}, "chain": "f"}, "six": {"match": {"src": "::/0"}}}
    assert_warns(parse(before=both, ipv6=True), "'s' can never match")


@pytest.mark.parametrize(
    ("function", "service", "expected"),
    [
        (STRICT, {}, "'f' is stateful (its rules use 'ct'), and service 's' is not symmetric"),
        (STRICT, {"affinity": True}, "is not symmetric"),
        (STRICT, {"symmetric": True}, None),
        (STRICT, {"symmetric": True, "affinity": False}, "may move open connections"),
        (NAT, {"symmetric": True, "affinity": False}, "it is a NAT"),
        ({**STRICT, "mode": "tagged"}, {"symmetric": True}, "cannot follow connections in tagged frames"),
        ({"command": "/usr/bin/suricata -c x.yaml"}, {}, "its command names suricata"),
        ({"command": "./run-snort.sh", "mode": "tap"}, {}, "is not symmetric"),
        ({"command": "suricata"}, {"symmetric": True}, "set 'mode: bridge'"),
        ({"command": "suricata", "mode": "bridge"}, {"symmetric": True}, None),
        ({"command": "./mine", "mode": "router"}, {}, "may be stateful (it is a router)"),
        ({"command": "./mine"}, {}, None),
        ({"command": "tcpdump", "mode": "tap"}, {}, None),
        ({"rules": "tcp dport 23 drop", "mode": "bridge"}, {}, None),
        ({"rules": "tcp dport 23 drop", "mode": "tap"}, {}, "its rules stop no traffic"),
        ({"delay": 5}, {"max_delay": 4}, "its functions alone take 5 ms"),
        ({}, {"max_delay": 4}, "no link has a 'delay'"),
    ],
)
def test_middlebox_and_delay_warnings(function, service, expected):
    assert_warns(parse(function, service), expected)


ROUTER, UNREACHABLE, FORGETS = {"mode": "router"}, "cannot be reached", "forgets a TCP connection"


@pytest.mark.parametrize(
    ("function", "service", "expected"),
    [
        (ROUTER, {"match": LAN}, UNREACHABLE),
        (ROUTER, {"match": {**LAN, "protocol": "icmp"}}, UNREACHABLE),
        (ROUTER, {"match": LAN, "affinity": True}, UNREACHABLE),
        ({**STRICT, **ROUTER}, {"match": LAN}, UNREACHABLE),
        (ROUTER, {"match": LAN, "symmetric": True}, None),
        (ROUTER, {"match": {**LAN, "protocol": "udp"}}, None),
        (ROUTER, {"match": {"protocol": "tcp"}}, None),  # both directions cross its one instance
        ({**ROUTER, "requirement": 0}, {"match": {"protocol": "tcp"}}, UNREACHABLE),  # it may have two
        ({}, {"match": LAN, "affinity": True}, FORGETS),
        ({}, {"match": {"protocol": "tcp"}, "affinity": True}, FORGETS),
        ({}, {"match": {"protocol": "udp"}, "affinity": True}, None),
        ({}, {"match": {"protocol": "icmp"}, "affinity": True}, None),
    ],
)
def test_conntrack_must_see_both_directions(function, service, expected):
    assert_warns(parse(function, service), expected)


def test_another_service_may_take_the_other_direction_through_the_router():
    back = {"match": {"dst": LAN["src"]}}
    assert_warns(parse(ROUTER, {"match": LAN}, after={"back": {**back, "chain": "f"}}), None)
    assert_warns(parse(ROUTER, {"match": LAN}, after={"back": back}), UNREACHABLE)


@pytest.mark.parametrize(
    ("rules", "passes"),
    [
        (["ip saddr 10.0.1.66 drop"], True),
        (["icmp type echo-request counter reject"], True),
        (["meta l4proto icmp drop"], True),
        (["meta nfproto ipv4 tcp dport 23 drop"], True),
        (["ip saddr 10.0.1.66 drop", "icmpv6 type nd-neighbor-solicit accept"], True),
        (["icmp type echo-request drop", "ip6 saddr fd00::66 drop"], True),
        (["ip saddr 10.0.1.66 drop", "ip6 saddr fd00::66 drop"], False),
        (["ip saddr 10.0.1.66 drop", "icmp type echo-request drop", "meta nfproto ipv6 drop"], False),
        (["meta l4proto { icmp, ipv6-icmp } drop"], False),
        (["tcp dport 23 drop"], False),
        (["tcp dport 23 reject with icmp type port-unreachable"], False),
        (["ip saddr 10.0.1.0/24 accept", "drop"], False),
    ],
)
def test_ipv6_passing_by_a_firewall_rule(rules, passes):
    assert_warns(parse({"rules": rules}, ipv6=True), passes and f"lets IPv6 pass by '{rules[0]}'")
    assert_warns(parse({"rules": rules}), None)


WEB = {**LAN, "protocol": "tcp", "dst_port": 80}
BYPASS = "IPv6 between the same hosts passes by its chain"


@pytest.mark.parametrize(
    ("after", "unmatched", "expected"),
    [
        (None, "forward", BYPASS),
        (None, "drop", None),
        ({"t": {}}, "drop", BYPASS),
        ({"t": {"chain": "f"}}, "forward", None),
        ({"t": {"chain": "f", "match": {"src": "fd00:1::/64"}}}, "forward", None),
        ({"t": {"chain": "f", "match": {"src": "fd00:1::/64", "protocol": "udp"}}}, "forward", BYPASS),
    ],
)
def test_ipv6_passing_by_a_match(after, unmatched, expected):
    assert_warns(parse(service={"match": WEB}, after=after, ipv6=True, unmatched=unmatched), expected)


def test_ipv6_that_meets_a_nat():
    assert_warns(parse(NAT, {"symmetric": True}, ipv6=True), "IPv6 that matches service 's' is dropped")
    assert_warns(parse(NAT, {"symmetric": True}, {"six": {"match": {"src": "::/0"}}}, ipv6=True), None)
    assert_warns(parse(NAT, {"symmetric": True}), None)


@pytest.mark.parametrize("match", [{"dst": "fd00::/8"}, {"protocol": "icmpv6"}])
def test_an_ipv6_match_needs_the_setting(match):
    assert_warns(parse(service={"match": match}), "until controller.ipv6 is true")
    assert_warns(parse(service={"match": match}, ipv6=True), None)
