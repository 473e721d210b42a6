"""Bad scenarios exit with status 2 and one line that names the file, the line and the cause."""

import pytest

from solver.scenario.text import MAX_FILE_BYTES

NODES = "nodes: [Houston, Atlanta]\n"
SERVICE = NODES + "services: {web: {}}\n"
DEMAND = SERVICE + "demands:\n- from: Houston\n  to: Atlanta\n  service: web\n"
ALIASES = "a0: &a0 [x, x]\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 10}]\n" for n in range(9))


def match(text):
    return f"{NODES}services:\n  web:\n    match: {{{text}}}"


def function(text):
    return f"nodes: [{{name: a, capacity: 1}}, {{name: b, capacity: 1}}, c]\nfunctions:\n  f: {{{text}}}\n"


def matches(*texts):
    return NODES + "services:\n" + "".join(f"  s{n}: {{match: {{{text}}}}}\n" for n, text in enumerate(texts))


MISTAKES = [
    (NODES + "link_defaults: {delay: -1}", 2, "link_defaults.delay: cannot be negative"),
    (NODES + "link_defaults: {delay: 2 s}", 2, "expected milliseconds"),
    (NODES + "link_defaults: {latency: 2}", 2, "did you mean 'delay'?"),
    (NODES + "controller: {method: qsnd}", 2, "did you mean 'qnsd'?"),
    (function("mode: brigde"), 3, "did you mean 'bridge'?"),
    (function("mode: tap, scaling: 0.5"), 3, "f.scaling: a tap gets a copy"),
    (function("kind: nat"), 3, "needs 'addresses'"),
    (function("kind: firewall, addresses: 10.0.9.0/28"), 3, "only for kind nat"),
    (function("addresses: 10.0.9.0/28, mode: bridge"), 3, "its mode cannot be bridge"),
    (function("addresses: 'fd00::/64'"), 3, "translates IPv4 only"),
    (function("addresses: 224.0.0.0/28"), 3, "that no host can have"),
    (function("addresses: 10.0.9.1"), 3, "may run at 2 nodes and each instance owns an address"),
    (function("addresses: 10.0.9.0/30, requirement: 0"), 3, "has 2; give a /29"),
    (function("addresses: 10.0.9.0/24") + "  g: {addresses: 10.0.9.16/28}", 4, "overlaps 10.0.9.0/24 of 'f'"),
    (function("addresses: 10.0.9.0/28") + "services:\n  s: {chain: f}", 5, "add 'symmetric: true'"),
    (match("src: 10.0.0.0/8, dst: 'fd00::/8'"), 4, "both be IPv4 or both IPv6"),
    (match("src: 10.0.0.0/8, protocol: icmpv6"), 4, "icmpv6 cannot match IPv4"),
    (match("src: 'fe80::1%eth0'"), 4, "names an interface"),
    (matches("protocol: tcp", "protocol: tcp, dst: 'fd00::/8'"), 4, "'s1' can never match"),
    (matches("src: 'fd00::/8'", "src: 'fd00:1::/32'"), 4, "'s0' comes first"),
    (matches("protocol: icmp", "protocol: icmpv6, src: '::/0'"), 4, "takes all these packets"),
    (matches("src: 0.0.0.0/0", ""), 4, "hides it"),
    ("nodes:\n- name: a\n  capcity: 1", 3, "unknown key 'capcity'; did you mean 'capacity'?"),
    (NODES + "links:\n- {source: Houston}", 3, "did you mean 'from'?"),
    (NODES + "links:\n- from: Houston\n  to: Atlnta", 4, "unknown node 'Atlnta'; did you mean 'Atlanta'?"),
    (NODES + "links:\n- from: Houston", 3, "'to' is missing"),
    (NODES + "links:\n- {from: Houston, to: Houston}", 3, "to itself"),
    (NODES + "links: {from: Houston}", 2, "expected a list"),
    (NODES + "functions: {ids: {}}\nservices:\n  s:\n    chain:\n    - ids\n    - idz", 7, "mean 'ids'?"),
    (NODES + "functions: {a: {}, b: {}}\nservices:\n  s:\n    chain: a, b", 5, "in brackets"),
    (NODES + "nodes: [c]", 2, "duplicate key 'nodes'"),
    ("nodes:\n- a\n- b\n- a", 4, "duplicate node name 'a'"),
    (NODES + "functions:\n  f: {}\n  'f ': {}", 4, "duplicate name 'f'"),
    ("nodes:\n- {name: a, dpid: 2}\n- b", 3, "'a' and 'b' both have 2 (a node with no dpid"),
    ("nodes:\n- {name: a, dpid: 0}", 2, "whole number from 1"),
    ("nodes:\n- {name: a, dpid: 0x10000000000000000}", 2, "whole number from 1"),
    ("nodes:\n- {name: a, dpid: 1.5}", 2, "whole number"),
    ('nodes:\n- "a\\e[2J"', 2, "'a\\x1b[2J' holds a control character"),
    ("nodes:\n- " + "a" * 201, 2, "limit of 200"),
    ("nodes:\n- {name: a, subnets: [10.0.0.0/8]}\n- {name: b, subnets: 10.0.0.0/8}", 3, "behind 'a'"),
    ("nodes:\n- {name: a, subnets: [10.0.5.1/24]}", 2, "write 10.0.5.0/24"),
    ("nodes:\n- {name: a, subnets: ['fd00::1/8']}", 2, "host bits"),
    ("nodes:\n- {name: a, position: [1,5, 2,5]}", 2, "two numbers"),
    ("nodes:\n- {name: a, cost: [1, 2]}", 2, "resources: integer"),
    ("resources: integer\nnodes:\n- {name: a, cost: [2, 1]}", 3, "total price"),
    (
        "functions: {f: , g: }\nnodes:\n- name: a\n  vnfs:\n    f: {in: 1, out: 2}\n    g: {in: 2, out: 3}",
        6,
        "'f'",
    ),
    ("nodes: []", 1, "at least one node"),
    (DEMAND + "  rate: -1", 7, "demands[0].rate: cannot be negative"),
    (DEMAND + "  rate: .inf", 7, "finite"),
    (DEMAND + "  rate: NaN", 7, "finite"),
    (DEMAND + "  rate: 1e999", 7, "finite"),
    (DEMAND + "  rate: yes", 7, "expected a number"),
    (DEMAND + "  rate: 1,500", 7, "decimals or thousands"),
    (DEMAND + "  rate: 5 Mbps", 7, "leave out the unit"),
    (DEMAND + "  rate: 1\n  reply_rate: 1", 8, "only for symmetric"),
    ("nodes:\n- {name: a, capacity: 1,5}", 2, "a comma ends a value"),
    (NODES + "flow_unit: 1 MB/s", 2, "bytes or bits"),
    (NODES + "flow_unit: 0 Mbps", 2, "above 0"),
    ("version: 2\nnew_key: 1", 1, "upgrade nsdp-ryu"),
    (NODES + "functions:\n  f: {kind: command}", 3, "needs a 'command'"),
    (NODES + "functions:\n  f: {kind: passthrough, rules: drop}", 3, "only for kind firewall"),
    (NODES + "functions:\n  f: {rules: drop, command: x}", 3, "only for kind firewall"),
    (NODES + "functions:\n  f:\n    command: run 'x", 4, "no closing quotation"),
    (NODES + "functions:\n  f: {scaling: 0}", 3, "above 0"),
    (match("protocol: tpc"), 4, "did you mean 'tcp'?"),
    (match("protocol: icmp, dst_port: 1"), 4, "ports need"),
    (match("dst_port: 0"), 4, "fragments"),
    (match("dst_port: 65536"), 4, "to 65535"),
    (match("dst_port: 90-80"), 4, "backwards"),
    (match("dst_port: [80, 443]"), 4, "one port or a range"),
    (match("dscp: 64"), 4, "to 63"),
    (NODES + "services:\n  all:\n  web: {match: {dst_port: 80}}", 4, "'all' comes first and hides it"),
    (NODES + "controller: {driver: webhook}", 2, "needs a 'url'"),
    (NODES + "controller: {driver: command}", 2, "needs a 'command'"),
    (NODES + "controller: {url: 'file:///x'}", 2, "http or https"),
    (NODES + "controller: {buckets: 48}", 2, "power of two"),
    (NODES + "controller: {headroom: 1}", 2, "below 1"),
    (NODES + "controller: {poll_interval: 0}", 2, "seconds from 0.01"),
    ("nodes:\n\t- a", 2, "indented with a tab"),
    ("nodes: [a,\nlinks: x\n", 2, "starts on line 1"),
    (NODES + "---\n" + NODES, 3, "second YAML document"),
    ("- a", 1, "found a list"),
    ("nodes: !!python/tuple [a]", 1, "is not allowed"),
    ("nodes: &x [*x]", 1, "no finished anchor"),
    (ALIASES, 7, "limit of 1,000,000 values"),
    ("nodes: " + "[" * 100_000, 1, "limit of 32 levels"),
    (b"nodes: [\xc3\xbc]\n# \xfc\n", 2, "not UTF-8"),
    (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", 2, "is this a text file?"),
]
JSON_MISTAKES = [
    ('{"nodes": [\n"a",\n{"name": "b\\"]",\n\t"capcity": 1}]}', 4, "did you mean 'capacity'?"),
    ('{"functions": {"f": {}},\n"nodes": [{"name": "a"},\n{"name": "b",\n"cost": NaN}]}', 4, "finite"),
    ('{"nodes": [{"name": "a",\n"name": "b"}]}', 2, "duplicate key 'name'"),
    ('{"nodes":\n["a" "b"]}', 2, "not valid JSON"),
    ('// mine\n{"nodes": ["a"]}', 1, "no comments"),
    ('{"nodes": ["\\ud800"]}', 1, "control character"),
    ('{"nodes": ' + "[" * 100_000, 1, "limit of 32 levels"),
]
CASES = [("s.yaml", *case) for case in MISTAKES] + [("s.json", *case) for case in JSON_MISTAKES]


@pytest.mark.parametrize(("name", "text", "line", "cause"), CASES, ids=[case[3] for case in CASES])
def test_mistake(save, nsdp, name, text, line, cause):
    path = save(text, name)
    status, out, errors = nsdp("check", path)
    assert (status, out) == (2, "")
    assert errors.startswith(f"nsdp: {path}, line {line}: ")
    assert cause in errors
    assert errors.removesuffix("\n").isprintable()


@pytest.mark.parametrize("content", ["", " \n", "# nothing\n", "---\n", b"\xef\xbb\xbf", b"\xff\xfe"])
def test_empty_files(save, nsdp, content):
    status, _, errors = nsdp("check", save(content))
    assert status == 2
    assert "the file is empty" in errors


def test_unreadable_and_oversized_files(tmp_path, nsdp):
    with open(tmp_path / "big", "wb") as file:
        file.truncate(MAX_FILE_BYTES + 1)
    for name, cause in (("missing", "No such file"), (".", "Is a directory"), ("big", "limit of 32 MiB")):
        status, _, errors = nsdp("check", tmp_path / name)
        assert status == 2
        assert cause in errors
