"""Make a VNF's namespace do what its kind and its mode ask."""

from __future__ import annotations

from collections.abc import Sequence
from ipaddress import IPv4Address
from pathlib import Path

from nsdp_ryu.drivers import ruleset
from nsdp_ryu.drivers.holder import Holder
from nsdp_ryu.drivers.instruction import DriverError, Instruction
from nsdp_ryu.drivers.interfaces import IN_INTERFACE, make_bridge, make_router
from nsdp_ryu.drivers.programs import run_program
from solver.scenario.nftables import uses_conntrack

TWO_WAY_MODES = ("bridge", "router")  # replies enter these at `out`
_BRIDGE_CONNTRACK = "table bridge trial { chain trial { ct state new; }; }\n"


def set_up_forwarding(
    holder: Holder, instruction: Instruction, way_out: str, folder: Path, timeout: float
) -> None:
    """Set up all but a ``command``, which the caller starts afterwards."""
    mode = instruction.mode
    if mode not in ("tagged", "tap", *TWO_WAY_MODES):
        raise DriverError(f"unknown mode {mode!r}")
    if mode in TWO_WAY_MODES and way_out == IN_INTERFACE:
        raise DriverError(f"mode {mode} tells requests from replies by their port, so in and out must differ")
    address = _nat_address(instruction) if instruction.kind == "nat" else None
    if mode == "router":
        make_router(holder, address)
    if instruction.kind == "command":
        return

    rules = instruction.rules if instruction.kind == "firewall" else ()
    if address:
        text = ruleset.nat(address)
    elif mode == "router":
        text = ruleset.router(rules)
    elif mode == "bridge" and uses_conntrack(rules):
        text = _stateful_bridge_ruleset(holder, rules)
        make_bridge(holder)
    elif mode == "bridge":
        text = ruleset.stateless_bridge(rules)
    elif mode == "tap":
        text = ruleset.tap(rules)
    else:
        text = ruleset.tagged(rules, way_out)
    run_program(holder.inside("nft", "-f", "-"), text, timeout=timeout, folder=folder, name="nft")


def _nat_address(instruction: Instruction) -> str:
    if instruction.mode != "router":
        raise DriverError(f"a NAT routes, so its mode cannot be {instruction.mode}")
    try:
        return str(IPv4Address(instruction.address))
    except ValueError:
        raise DriverError(f"a NAT needs an IPv4 address, and was given {instruction.address!r}") from None


def _stateful_bridge_ruleset(holder: Holder, rules: Sequence[str]) -> str:
    try:
        run_program(holder.inside("nft", "--check", "-f", "-"), _BRIDGE_CONNTRACK)
    except DriverError:
        # Loading br_netfilter would change what the machine's other bridges filter: the user's choice.
        if Path("/proc/sys/net/bridge/bridge-nf-call-iptables").exists():
            return ruleset.br_netfilter_bridge(rules)
        raise DriverError(
            "this kernel cannot track connections on a bridge: load nf_conntrack_bridge or br_netfilter, "
            "or give the function 'mode: router'"
        ) from None
    return ruleset.stateful_bridge(rules)
