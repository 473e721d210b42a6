"""Tell what a firewall's rules look at, from their keywords. nftables itself checks their syntax."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence

_STRING_OR_COMMENT = re.compile(r'"[^"]*"|#.*')


def _keywords(pattern: str) -> re.Pattern[str]:
    return re.compile(rf"(?<![\w$@./-])(?:{pattern})(?![\w-])")


_CONNTRACK = _keywords("ct")
_REFUSAL = _keywords("drop|reject")
_REJECT_REASON = re.compile(r"\breject\s+with\b.*")  # its ICMP type is no condition on the packet
_IPV6 = _keywords("ip6|ipv6|icmpv6|ipv6-icmp")
_ALL_IPV6 = re.compile(r"(meta )?(nfproto ipv6|protocol ip6|ether type ip6) (counter |log )*(drop|reject)")
# Each way to name IPv4 packets, with the way to name their IPv6 counterparts.
_COUNTERPARTS = (
    (_keywords("icmp"), _keywords("icmpv6|ipv6-icmp")),
    (_keywords("ip|ipv4"), _keywords("ip6|ipv6")),
)


def uses_conntrack(rules: Iterable[str]) -> bool:
    """Tell whether any rule has a ``ct`` expression."""
    return any(_CONNTRACK.search(_code(rule)) for rule in rules)


def refusals_of_ipv4_only(rules: Sequence[str]) -> list[str]:
    """Return the rules that drop or reject IPv4 packets, where no rule does so for their IPv6 kind."""
    refusals = {rule: _code(rule) for rule in rules if _REFUSAL.search(_code(rule))}
    if any(_ALL_IPV6.fullmatch(code) for code in refusals.values()):
        return []

    def lets_ipv6_by(code: str) -> bool:
        counterpart = next((ipv6 for ipv4, ipv6 in _COUNTERPARTS if ipv4.search(code)), None)
        if counterpart is None or _IPV6.search(code):
            return False
        return not any(counterpart.search(other) for other in refusals.values())

    return [rule for rule, code in refusals.items() if lets_ipv6_by(code)]


def _code(rule: str) -> str:
    return " ".join(_REJECT_REASON.sub("reject", _STRING_OR_COMMENT.sub("", rule)).split())
