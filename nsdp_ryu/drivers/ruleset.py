"""The nftables rules of a VNF that runs in the kernel: a passthrough, a firewall or a NAT.

The user's rules go in the table ``vnf`` and the forwarding in tables named ``nsdp``, at a later priority,
so that ``accept`` means what it usually does. Chains have a hyphen in their names, as no keyword of any
version of nft has: 0.9.8 takes ``rules`` and ``direction`` for keywords wherever they stand.
"""

from __future__ import annotations

import hashlib
import re
from collections.abc import Container, Iterable, Sequence
from typing import NamedTuple

from nsdp_ryu.drivers.instruction import DriverError
from nsdp_ryu.drivers.interfaces import IN_INTERFACE, OUT_INTERFACE

_PROBE_ETHERTYPE = 0x88B5  # of the controller's health probes; hosts can send only IP into a chain
_DECLARATION = re.compile(r"\s*(?:set|map|chain)\s+([\w.-]+)\s*\{")
_POLICY = re.compile(r"(^|;)\s*policy\s")
_BASE_CHAIN = "vnf-rules"
_BOTH_WAYS = {IN_INTERFACE: OUT_INTERFACE, OUT_INTERFACE: IN_INTERFACE}

# Bits of the packet mark.
_FROM_IN, _FILTERED = 0x40000000, 0x20000000
# Strings and comments come first, so that a keyword inside one is passed over.
_INTERFACE_TEST = re.compile(
    r'"[^"]*"|#.*|(?<![\w$@./-])(?:meta\s+)?(?P<way>[io])if(?:name)?(?![\w-])'
    rf'(?:\s*(?P<test>==|!=)?\s*"?(?P<name>{IN_INTERFACE}|{OUT_INTERFACE})(?![\w*-])"?)?'
)


class Filter(NamedTuple):
    """The user's rules at their hook."""

    family: str
    hook: str
    rules: Sequence[str]
    onward: str = ""  # what takes packets on from that hook

    def text(self) -> str:
        return self._table(_BASE_CHAIN, _sort_lines(self.rules)[0].values()) + self.onward

    def replacing(self, table: Table, kept: Container[str]) -> str:
        """Return one transaction that puts these rules in place of a table's, and keeps some of its sets."""
        name = f"{table.family} vnf"
        if table.family != self.family:  # from the interfaces to a Linux bridge
            flushes = "".join(f"flush chain netdev nsdp forward-{way}\n" for way in _BOTH_WAYS)
            return f"delete table {name}\n{flushes}{self.text()}"
        # The base chain stays. With a new one, a packet could pass one hook before the change and the
        # other after it, and meet no rule.
        base = _BASE_CHAIN if _BASE_CHAIN in table.chains else "rules"  # as earlier releases name it
        declarations = _sort_lines(self.rules)[0]
        chains = {key: text for key, text in declarations.items() if text.startswith("chain")}
        sets = [text.split(maxsplit=1) for key, text in declarations.items() if key not in chains]
        # A verdict map would keep its chains from being deleted.
        dropped = [key for key, body in table.sets.items() if key not in kept or "verdict" in body]
        commands = [
            f"flush table {name}",
            *(f"delete set {name} {key}" for key in dropped),
            *(f"delete chain {name} {key}" for key in table.chains if key != base),
            # After a deletion, nft 0.9.8 crashes on a new set inside a table's block.
            *(f"add chain {name} {key}" for key, text in chains.items() if " hook " not in text),
            *(f"add {kind} {name} {rest}" for kind, rest in sets),
        ]
        return "\n".join([*commands, self._table(base, chains.values())])

    def _table(self, base: str, declarations: Iterable[str]) -> str:
        policy = "" if any(map(_POLICY.search, self.rules)) else "policy accept;"  # or an old one would stay
        chain = f"chain {base} {{ type filter hook {self.hook} priority 0; {policy}"
        return _table(f"{self.family} vnf", *declarations, chain, *_sort_lines(self.rules)[1], "}")


class Table(NamedTuple):
    """The table of the user's rules, as the kernel has it."""

    family: str
    chains: list[str]
    sets: dict[str, str]  # the definitions of sets and maps, by name

    @classmethod
    def read(cls, listing: str) -> Table:
        """Read the output of ``nft list ruleset``."""
        table = re.search(r"^table (\w+) vnf \{$(.*?)^\}", listing, re.MULTILINE | re.DOTALL)
        if table is None:
            raise DriverError("the VNF's table of rules has been deleted")
        sets = re.findall(r"^\t(?:set|map) (\S+) \{$(.*?)^\t\}", table[2], re.MULTILINE | re.DOTALL)
        return cls(table[1], re.findall(r"^\tchain (\S+) \{$", table[2], re.MULTILINE), dict(sets))


def declaration_digests(rules: Sequence[str]) -> dict[str, str]:
    declarations = _sort_lines(rules)[0].items()
    return {name: hashlib.sha256(text.encode()).hexdigest()[:8] for name, text in declarations}


def on_ingress(rules: Sequence[str]) -> Filter:
    """Filter what comes in by ``in``."""
    return Filter("netdev", _ingress(IN_INTERFACE), rules)


def on_both_ingresses(rules: Sequence[str]) -> Filter:
    """Filter and forward both ways, with no Linux bridge."""
    hook = f"ingress devices = {{ {IN_INTERFACE}, {OUT_INTERFACE} }}"
    return Filter("netdev", hook, _by_mark(rules), _forwarding(_BOTH_WAYS))


def on_bridge(rules: Sequence[str]) -> Filter:
    """Filter on a Linux bridge, where the kernel has ``nf_conntrack_bridge``."""
    return Filter("bridge", "prerouting", _by_mark(rules))  # the forward hook would refuse `reject`


def on_br_netfilter(rules: Sequence[str]) -> Filter:
    """Filter on a Linux bridge that shows its packets to the IP hooks through ``br_netfilter``.

    A frame that those hooks do not see, for whatever reason, is dropped.
    """
    last = "chain after-rules { type filter hook forward priority 1000;"
    marking = _table("inet nsdp", last, f"meta mark set meta mark | {_FILTERED:#x}", "}")
    guard = _table("bridge nsdp", last, f"meta mark & {_FILTERED:#x} == 0 counter drop", "}")
    return Filter("inet", "forward", _by_mark(rules), marking + guard)


def tagged(way_out: str) -> str:
    """Forward what comes in by ``in`` to ``way_out``."""
    ways = {IN_INTERFACE: way_out}
    return _probes(ways) + _forwarding(ways)


def tap() -> str:
    """Forward nothing."""
    hook = _ingress(IN_INTERFACE)
    return _table("netdev nsdp", f"chain drop-all {{ type filter hook {hook} priority 100; policy drop; }}")


def bridge() -> str:
    """None of a bridge's hooks knows both its interfaces, so the rules read the direction from a mark."""
    chain = f"chain mark-direction {{ type filter hook {_ingress(IN_INTERFACE)} priority -50;"
    return _probes(_BOTH_WAYS) + _table("netdev nsdp", chain, f"meta mark set {_FROM_IN:#x}", "}")


def nat(address: str) -> str:
    """Give all that goes from ``in`` to ``out`` the source ``address``, and let only its replies back."""
    return _table(
        "ip nsdp",
        "chain source-nat { type nat hook postrouting priority 100;",
        f'oifname "{OUT_INTERFACE}" counter snat to {address}',
        "}",
        # Packets that the tracker calls invalid are not translated, and would show the client's address.
        "chain only-tracked { type filter hook forward priority 0; policy drop;",
        "ct state established,related accept",
        f'iifname "{IN_INTERFACE}" ct state new accept',
        "}",
        # The kernel would answer a reply that is out of the TCP window with a reset, and end the connection.
        "chain only-ping { type filter hook input priority 0; policy drop;",
        "icmp type echo-request accept",
        "}",
    )


def _sort_lines(rules: Sequence[str]) -> tuple[dict[str, str], list[str]]:
    """Return the declarations by name, and the rest."""
    declarations: dict[str, str] = {}
    statements: list[str] = []
    depth, name = 0, ""
    for line in rules:
        if depth <= 0 and (begun := _DECLARATION.match(line)):
            name = begun[1]
        elif depth <= 0:
            statements.append(line)
            continue
        declarations[name] = declarations.get(name, "") + line.strip() + "\n"
        depth += line.count("{") - line.count("}")
    return declarations, statements


def _by_mark(rules: Sequence[str]) -> list[str]:
    return [_INTERFACE_TEST.sub(_as_mark_test, rule) for rule in rules]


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
