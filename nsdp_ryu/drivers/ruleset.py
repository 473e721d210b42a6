"""The nftables rules of a VNF that runs in the kernel: a passthrough, a firewall or a NAT.

The user's rules go in the table ``vnf`` and the forwarding in tables named ``nsdp``, at a later priority,
so that ``accept`` means what it usually does.
"""

from __future__ import annotations

import re
from collections.abc import Sequence

from nsdp_ryu.drivers.instruction import DriverError
from nsdp_ryu.drivers.interfaces import IN_INTERFACE, OUT_INTERFACE

_PROBE_ETHERTYPE = 0x88B5  # of the controller's health probes; hosts can send only IP into a chain
_DECLARATION = re.compile(r"\s*(set|map|chain)\s+[\w.-]+\s*\{")
_BOTH_WAYS = {IN_INTERFACE: OUT_INTERFACE, OUT_INTERFACE: IN_INTERFACE}

# Bits of the packet mark.
_FROM_IN, _FILTERED = 0x40000000, 0x20000000
# Strings and comments come first, so that a keyword inside one is passed over.
_INTERFACE_TEST = re.compile(
    r'"[^"]*"|#.*|(?<![\w$@./-])(?:meta\s+)?(?P<way>[io])if(?:name)?(?![\w-])'
    rf'(?:\s*(?P<test>==|!=)?\s*"?(?P<name>{IN_INTERFACE}|{OUT_INTERFACE})(?![\w*-])"?)?'
)


def tagged(rules: Sequence[str], way_out: str) -> str:
    """Filter what comes in by ``in``, and forward it to ``way_out``."""
    ways = {IN_INTERFACE: way_out}
    return _filter("netdev", _ingress(IN_INTERFACE), rules) + _probes(ways) + _forwarding(ways)


def tap(rules: Sequence[str]) -> str:
    """Let the rules count or log what comes in, and forward nothing."""
    sink = f"chain sink {{ type filter hook {_ingress(IN_INTERFACE)} priority 100; policy drop; }}"
    return _filter("netdev", _ingress(IN_INTERFACE), rules) + _table("netdev nsdp", sink)


def stateless_bridge(rules: Sequence[str]) -> str:
    """Filter and forward both ways, with no Linux bridge."""
    hook = f"ingress devices = {{ {IN_INTERFACE}, {OUT_INTERFACE} }}"
    return _bridge_filter("netdev", hook, rules) + _forwarding(_BOTH_WAYS)


def stateful_bridge(rules: Sequence[str]) -> str:
    """Filter on a Linux bridge, where the kernel has ``nf_conntrack_bridge``."""
    return _bridge_filter("bridge", "prerouting", rules)  # the forward hook would refuse `reject`


def br_netfilter_bridge(rules: Sequence[str]) -> str:
    """Filter on a Linux bridge that shows its packets to the IP hooks through ``br_netfilter``.

    A frame that those hooks do not see, for whatever reason, is dropped.
    """
    last = "chain last { type filter hook forward priority 1000;"
    return (
        _bridge_filter("inet", "forward", rules)
        + _table("inet nsdp", last, f"meta mark set meta mark | {_FILTERED:#x}", "}")
        + _table("bridge nsdp", last, f"meta mark & {_FILTERED:#x} == 0 counter drop", "}")
    )


def router(rules: Sequence[str]) -> str:
    """Filter what the kernel routes."""
    return _filter("inet", "forward", rules)


def nat(address: str) -> str:
    """Give all that goes from ``in`` to ``out`` the source ``address``, and let only its replies back."""
    return _table(
        "ip nsdp",
        "chain translate { type nat hook postrouting priority 100;",
        f'oifname "{OUT_INTERFACE}" counter snat to {address}',
        "}",
        # Packets that the tracker calls invalid are not translated, and would show the client's address.
        "chain forward { type filter hook forward priority 0; policy drop;",
        "ct state established,related accept",
        f'iifname "{IN_INTERFACE}" ct state new accept',
        "}",
        # The kernel would answer a reply that is out of the TCP window with a reset, and end the connection.
        "chain input { type filter hook input priority 0; policy drop;",
        "icmp type echo-request accept",
        "}",
    )


def _filter(family: str, hook: str, rules: Sequence[str]) -> str:
    declarations: list[str] = []
    statements: list[str] = []
    depth = 0
    for line in rules:
        if depth > 0 or _DECLARATION.match(line):
            declarations.append(line)
            depth += line.count("{") - line.count("}")
        else:
            statements.append(line)
    chain = f"chain rules {{ type filter hook {hook} priority 0;"
    return _table(f"{family} vnf", *declarations, chain, *statements, "}")


def _bridge_filter(family: str, hook: str, rules: Sequence[str]) -> str:
    """None of a bridge's hooks knows both its interfaces, so the rules read the direction from a mark."""
    marking = _table(
        "netdev nsdp",
        f"chain direction {{ type filter hook {_ingress(IN_INTERFACE)} priority -50;",
        f"meta mark set {_FROM_IN:#x}",
        "}",
    )
    rules = [_INTERFACE_TEST.sub(_as_mark_test, rule) for rule in rules]
    return _filter(family, hook, rules) + _probes(_BOTH_WAYS) + marking


def _as_mark_test(found: re.Match[str]) -> str:
    if not found["way"]:
        return found[0]
    if not found["name"]:
        raise DriverError(
            f'a bridged firewall can compare an interface only with "{IN_INTERFACE}" or "{OUT_INTERFACE}", '
            f"one at a time: {found.string}"
        )
    from_in = (found["way"] == "i") == (found["name"] == IN_INTERFACE)
    if found["test"] == "!=":
        from_in = not from_in
    return f"meta mark & {_FROM_IN:#x} {'!=' if from_in else '=='} 0"


def _probes(ways: dict[str, str]) -> str:
    """Pass health probes ahead of the rules, which may deny by default or count."""
    return _forwarding(ways, "probes", -100, f"meta protocol {_PROBE_ETHERTYPE:#x}")


def _forwarding(ways: dict[str, str], name: str = "forward", priority: int = 100, condition: str = "") -> str:
    chains = [
        f"chain {name}-{way_in} {{ type filter hook {_ingress(way_in)} priority {priority}; "
        f'{condition} fwd to "{way_out}"; }}'
        for way_in, way_out in ways.items()
    ]
    return _table("netdev nsdp", *chains)


def _ingress(interface: str) -> str:
    return f'ingress device "{interface}"'


def _table(name: str, *lines: str) -> str:
    return "\n".join([f"table {name} {{", *lines, "}\n"])
