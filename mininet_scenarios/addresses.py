"""Addresses for the lab's hosts that agree with the scenario's ``subnets``."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from ipaddress import ip_network
from typing import Any

from solver.model import Node, Subnet

_POOLS = {4: ("10.0.0.0/8", "172.16.0.0/12", "192.168.0.0/16", "198.18.0.0/15"), 6: ("fd00::/8", "fc00::/8")}
_ANYWHERE = {4: "0.0.0.0/0", 6: "::/0"}


class AddressBook:
    """Gives out each address of one IP version once: none that is ``reserved``, or behind another node."""

    def __init__(self, nodes: Sequence[Node], version: int = 4, reserved: Iterable[Subnet] = ()) -> None:
        self._version = version
        self._subnets = {node.name: [one for one in node.subnets if one.version == version] for node in nodes}
        owned = [(one, name) for name, subnets in self._subnets.items() for one in subnets if one.prefixlen]
        self._owners: list[tuple[Subnet, str | None]] = [(subnet, None) for subnet in reserved]
        self._owners += sorted(owned, key=lambda pair: -pair[0].prefixlen)
        self._taken: set[Any] = set()

    def take(self, node: str, within: Subnet | None = None) -> Any:
        """Return a new address for a host of ``node``: in its subnets if they have one ``within``."""
        within = within or ip_network(_ANYWHERE[self._version])
        for subnet in (*self._subnets[node], within):
            if subnet.overlaps(within):
                common = subnet if subnet.prefixlen > within.prefixlen else within
                for network in [common] if common.prefixlen else map(ip_network, _POOLS[self._version]):
                    for address in self._free(node, network):
                        self._taken.add(address)
                        return address
        return None

    def _free(self, node: str, network: Subnet) -> Iterator[Any]:
        edge = 1 if network.num_addresses > 2 else 0
        number = int(network.network_address) + edge
        while number <= int(network.broadcast_address) - edge:
            address = type(network.network_address)(number)
            subnet, owner = next((pair for pair in self._owners if address in pair[0]), (network, node))
            if owner != node:
                number = int(subnet.broadcast_address) + 1  # with the step below, clear of a .0 too
            elif address not in self._taken:
                yield address
            number += 1
