"""What the ``netns`` driver does differently in each mode. A new mode is a class here."""

from __future__ import annotations

from collections.abc import Sequence
from ipaddress import IPv4Address
from pathlib import Path

from nsdp_ryu.drivers import ruleset
from nsdp_ryu.drivers.holder import Holder
from nsdp_ryu.drivers.instruction import DriverError, Instruction
from nsdp_ryu.drivers.interfaces import IN_INTERFACE, has_bridge, make_bridge, make_router, set_sysctls
from nsdp_ryu.drivers.programs import run_program
from nsdp_ryu.drivers.ruleset import Filter
from solver.scenario.nftables import uses_conntrack

_BRIDGE_CONNTRACK = "table bridge trial { chain trial { ct state new; }; }\n"
_UDP_SECONDS = 125  # RFC 4787 asks for two minutes; Linux gives a short exchange 30 s


class Mode:
    two_way = False  # replies enter at `out`
    labelled = False  # frames carry their route's label

    def prepare(self, holder: Holder, instruction: Instruction) -> None:
        """Set up what a VNF of any kind finds in its namespace."""

    def tables(self, instruction: Instruction, way_out: str) -> str:
        """Return the tables of a VNF in the kernel that no edit of its rules changes."""
        return ""

    def filter(self, holder: Holder, rules: Sequence[str]) -> Filter:
        """Return where the user's rules go, and make what they need there."""
        return ruleset.on_ingress(rules)


class _Tagged(Mode):
    labelled = True

    def tables(self, instruction: Instruction, way_out: str) -> str:
        return ruleset.tagged(way_out)


class _Tap(Mode):
    def tables(self, instruction: Instruction, way_out: str) -> str:
        return ruleset.tap()


class _Bridge(Mode):
    two_way = True

    def tables(self, instruction: Instruction, way_out: str) -> str:
        return ruleset.bridge()

    def filter(self, holder: Holder, rules: Sequence[str]) -> Filter:
        # A Linux bridge stays once it is made: packets on their way through it would skip rules that moved.
        if not (uses_conntrack(rules) or has_bridge(holder)):
            return ruleset.on_both_ingresses(rules)
        chosen = ruleset.on_bridge(rules) if _has_bridge_conntrack(holder) else ruleset.on_br_netfilter(rules)
        make_bridge(holder)
        return chosen


class _Router(Mode):
    two_way = True

    def prepare(self, holder: Holder, instruction: Instruction) -> None:
        make_router(holder, instruction.address if instruction.kind == "nat" else None)

    def tables(self, instruction: Instruction, way_out: str) -> str:
        return ruleset.nat(str(instruction.address)) if instruction.kind == "nat" else ""

    def filter(self, holder: Holder, rules: Sequence[str]) -> Filter:
        return Filter("inet", "forward", rules)


MODES = {"tagged": _Tagged(), "tap": _Tap(), "bridge": _Bridge(), "router": _Router()}


def checked_mode(instruction: Instruction, way_out: str) -> Mode:
    """Return an instruction's mode, if the rest of the instruction suits it."""
    name = instruction.mode
    if name not in MODES:
        raise DriverError(f"unknown mode {name!r}")
    if MODES[name].two_way and way_out == IN_INTERFACE:
        raise DriverError(f"mode {name} tells requests from replies by their port, so in and out must differ")
    if instruction.kind == "command" and not instruction.command:
        raise DriverError(f"function {instruction.function} is of kind command but gives no command")
    if instruction.kind == "nat":
        if name != "router":
            raise DriverError(f"a NAT routes, so its mode cannot be {name}")
        try:
            IPv4Address(instruction.address)
        except ValueError:
            raise DriverError(f"a NAT needs an IPv4 address, and was given {instruction.address!r}") from None
    return MODES[name]


def rules_of(instruction: Instruction) -> Sequence[str]:
    return instruction.rules if instruction.kind == "firewall" else ()


def set_conntrack_timeouts(holder: Holder, instruction: Instruction) -> None:
    """Call this once the rules are in: the settings exist only after they have loaded conntrack."""
    if instruction.kind == "nat" or uses_conntrack(rules_of(instruction)):
        names = "netfilter/nf_conntrack_udp_timeout", "netfilter/nf_conntrack_udp_timeout_stream"
        set_sysctls(holder, dict.fromkeys(names, _UDP_SECONDS))


def _has_bridge_conntrack(holder: Holder) -> bool:
    try:
        run_program(holder.inside("nft", "--check", "-f", "-"), _BRIDGE_CONNTRACK)
    except DriverError:
        # Loading br_netfilter would change what the machine's other bridges filter: the user's choice.
        if Path("/proc/sys/net/bridge/bridge-nf-call-iptables").exists():
            return False
        raise DriverError(
            "this kernel cannot track connections on a bridge: load nf_conntrack_bridge or br_netfilter, "
            "or give the function 'mode: router'"
        ) from None
    return True
