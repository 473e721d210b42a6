"""A small network with one chain, and the proof that packets cross it."""

SCENARIO = """
nodes: [a, {name: b, capacity: 10}, c]
links: [{from: a, to: b}, {from: b, to: c}]
link_defaults: {capacity: 10}
functions: {first: {}, second: {}, third: {}}
services: {pings: {chain: [first, second], match: {protocol: icmp}}}
controller: {driver: netns}
"""
_PINGS = 5


def controller_command(install, lab, *flags):
    return [install.program("nsdp"), "controller", str(lab.path), *map(str, flags)]


def manager_command(install, *words):
    return [install.program("ryu-manager"), "nsdp_ryu.app", *map(str, words)]


def assert_pings_cross(lab, functions):
    """Every request and every reply must be counted inside each of these functions."""
    lab.wait_until(lambda: lab.ping("a", "c"), "a ping to be answered")
    lab.wait_settled(demands=2)
    before = {name: _passed(lab, name) for name in functions}
    ended = lab.run("a", "ping", f"-c{_PINGS}", "-i0.05", "-W10", lab.address("c"))
    assert f"{_PINGS} received" in ended.stdout
    assert {name: _passed(lab, name) - before[name] for name in functions} == dict.fromkeys(
        functions, 2 * _PINGS
    )


def _passed(lab, function):
    return sum(vnf.counters().packets_out for vnf in lab.vnfs("b", function))
