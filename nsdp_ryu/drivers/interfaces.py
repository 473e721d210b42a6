"""A VNF's two veth pairs, and the Linux bridge or the routes that join them."""

from __future__ import annotations

import contextlib
import shlex
from collections.abc import Iterable, Mapping
from pathlib import Path

from nsdp_ryu.drivers.holder import Holder
from nsdp_ryu.drivers.instruction import GATEWAY_MAC, ROUTER_SIDES
from nsdp_ryu.drivers.programs import run_program

IN_INTERFACE = "vnf-in"
OUT_INTERFACE = "vnf-out"
_INSIDE = (IN_INTERFACE, OUT_INTERFACE)
_IPV6_SETTINGS = Path("/proc/sys/net/ipv6")  # absent from a kernel without IPv6
_NO_MLD_REPORTS = """table ip6 nsdp {
chain no-reports { type filter hook output priority 0; icmpv6 type mld2-listener-report drop; }
}
"""


def lay_cables(holder: Holder, *, mtu: int, offloads: bool) -> None:
    """Make both pairs. Without ``offloads``, frames cross them segmented and with finished checksums."""
    outside = (
        f"link add {near} mtu {mtu} arp off up type veth peer name {far} mtu {mtu} netns {holder.pid}"
        for near, far in zip(holder.switch_interfaces, _INSIDE)
    )
    run_program(["ip", "-batch", "-"], _lines(outside))
    # Without IPv6 and ARP, the switch's ends say nothing of their own either. They have no carrier yet.
    for name in holder.switch_interfaces:
        with contextlib.suppress(FileNotFoundError):
            (_IPV6_SETTINGS / "conf" / name / "disable_ipv6").write_text("1")
    if not offloads:
        for near, far in zip(holder.switch_interfaces, _INSIDE):
            run_program(["ethtool", "-K", near, "tx", "off"])
            run_program(holder.inside("ethtool", "-K", far, "tx", "off"), name="ethtool")
    _ip(holder, ["link set lo up", *(f"link set {name} promisc on up" for name in _INSIDE)])


def set_mtu(holder: Holder, mtu: int) -> None:
    _ip(holder, [f"link set {name} mtu {mtu}" for name in _INSIDE])
    outside = (f"link set {name} mtu {mtu}" for name in holder.switch_interfaces)
    run_program(["ip", "-batch", "-"], _lines(outside))


def has_bridge(holder: Holder) -> bool:
    return "bridge:" in Path(f"/proc/{holder.pid}/net/dev").read_text()


def make_bridge(holder: Holder) -> None:
    """Join the interfaces by a Linux bridge. It has only two ports, so it need not learn."""
    adding = "link add bridge up type bridge mcast_snooping 0 nf_call_iptables 1 nf_call_ip6tables 1"
    commands = [] if has_bridge(holder) else [adding]
    for name in _INSIDE:
        commands += [f"link set {name} master bridge", f"link set {name} type bridge_slave learning off"]
    _ip(holder, commands)


def make_router(holder: Holder, nat_address: str | None) -> None:
    """Route all that comes in by one interface to the gateway of the other. A NAT routes only IPv4."""
    ipv6 = nat_address is None and _IPV6_SETTINGS.exists()
    links = zip(_INSIDE, ROUTER_SIDES)
    _ip(holder, [f"link set {name} address {side.mac}" for name, side in links])
    if ipv6:
        run_program(holder.inside("nft", "-f", "-"), _NO_MLD_REPORTS, name="nft")
    set_sysctls(holder, {**_ipv4_router_sysctls(), **(_ipv6_router_sysctls() if ipv6 else {})})
    commands = _routing([(f"{side.address}/30", side.gateway) for side in ROUTER_SIDES])
    if nat_address:
        commands += [
            f"address add {nat_address}/32 dev {OUT_INTERFACE}",
            f"rule add from {nat_address} table 2",
        ]
    _ip(holder, commands)
    if ipv6:
        _ip(holder, _routing([(f"{side.address6}/64", side.gateway6) for side in ROUTER_SIDES]), "-6")


def _routing(sides: list[tuple[str, str]]) -> list[str]:
    """Return the commands for each side's address and gateway. Table 1 leads to ``in``, and 2 to ``out``."""
    commands = []
    for table, name, other, (address, gateway) in zip((1, 2), _INSIDE, reversed(_INSIDE), sides):
        commands += [
            f"address add {address} dev {name}",
            f"neighbour add {gateway} lladdr {GATEWAY_MAC} dev {name} nud permanent",
            f"route add default via {gateway} dev {name} table {table}",
            f"rule add iif {other} table {table}",
            f"rule add from {address.partition('/')[0]} iif lo table {table}",  # its own ICMP errors
        ]
    return [*commands, f"route add default via {sides[0][1]} dev {IN_INTERFACE}"]


def _ipv4_router_sysctls() -> dict[str, int]:
    # Any source may show on either side.
    each = {"rp_filter": 0, "send_redirects": 0, "accept_redirects": 0, "accept_local": 1, "forwarding": 1}
    return {
        "ipv4/ip_forward": 1,
        "ipv4/icmp_errors_use_inbound_ifaddr": 1,
        **{f"ipv4/conf/{name}/{key}": value for name in ("all", *_INSIDE) for key, value in each.items()},
    }


def _ipv6_router_sysctls() -> dict[str, int]:
    each = {
        "addr_gen_mode": 1,  # no address of its own making
        "accept_dad": 0,
        "accept_ra": 0,
        "disable_ipv6": 0,
    }
    return {
        "ipv6/conf/all/forwarding": 1,
        "ipv6/conf/all/accept_dad": 0,
        **{f"ipv6/conf/{name}/{key}": value for name in _INSIDE for key, value in each.items()},
    }


def set_sysctls(holder: Holder, values: Mapping[str, int]) -> None:
    writes = (f"echo {value} >{shlex.quote('/proc/sys/net/' + key)}" for key, value in values.items())
    run_program(holder.inside("sh", "-e"), _lines(writes), name="setting a sysctl")


def _ip(holder: Holder, commands: Iterable[str], *options: str) -> None:
    run_program(holder.inside("ip", *options, "-batch", "-"), _lines(commands), name="ip")


def _lines(commands: Iterable[str]) -> str:
    return "".join(f"{command}\n" for command in commands)
