"""Reads the rules of release 0.1, which steered and delivered by IPv4 address, so that they can be adopted.

Its labels, groups, class tags and admission rules need no translation.
"""

from __future__ import annotations

from collections.abc import Iterable
from ipaddress import IPv4Network

from nsdp_ryu.rules.values import DELIVER, STEER, Flow, Rule

_ENTRY_PRIORITIES = range(100, 133)  # 100 and the length of the prefix
_DELIVERY_PRIORITY = 200


def read_ip_entry(rule: Rule) -> tuple[int, IPv4Network] | None:
    """Return the tag and the destinations of such an entry rule, and None for any other rule."""
    if not isinstance(rule, Flow) or rule.table != STEER or rule.priority not in _ENTRY_PRIORITIES:
        return None
    match = dict(rule.match)
    prefix = match.get("ipv4_dst", "0.0.0.0/0")
    return match.get("metadata", 0), IPv4Network(prefix if isinstance(prefix, str) else "/".join(prefix))


def read_ip_ports(rules: Iterable[Rule]) -> dict[str, int]:
    """Return the port of each address that such a switch delivers to."""
    ports = {}
    for rule in rules:
        if isinstance(rule, Flow) and (rule.table, rule.priority) == (DELIVER, _DELIVERY_PRIORITY):
            match = dict(rule.match)
            if rule.output and "ipv4_dst" in match and "eth_dst" not in match:
                ports[match["ipv4_dst"]] = rule.output
    return ports
