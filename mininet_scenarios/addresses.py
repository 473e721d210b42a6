"""Addresses for the lab's hosts that agree with the scenario's ``subnets``."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from ipaddress import IPv4Address, IPv4Network

from solver.model import Node

_POOLS = tuple(map(IPv4Network, ("10.0.0.0/8", "172.16.0.0/12", "192.168.0.0/16", "198.18.0.0/15")))
_ANYWHERE = IPv4Network("0.0.0.0/0")


class AddressBook:
    """Gives out each address once, and never one that the scenario puts behind another node."""

    def __init__(self, nodes: Sequence[Node]) -> None:
        self._subnets = {node.name: node.subnets for node in nodes}
        owned = [(subnet, node.name) for node in nodes for subnet in node.subnets if subnet.prefixlen]
        self._owners = sorted(owned, key=lambda pair: -pair[0].prefixlen)
        self._taken: set[IPv4Address] = set()

    def take(self, node: str, within: IPv4Network | None = None) -> IPv4Address | None:
        """Return a new address for a host of ``node``: in its subnets if they have one ``within``."""
        within = within or _ANYWHERE
        for subnet in (*self._subnets[node], within):
            if subnet.overlaps(within):
                common = subnet if subnet.prefixlen > within.prefixlen else within
                for network in (common,) if common.prefixlen else _POOLS:
                    for address in self._free(node, network):
                        self._taken.add(address)
                        return address
        return None

    def _free(self, node: str, network: IPv4Network) -> Iterator[IPv4Address]:
        edge = 1 if network.prefixlen < 31 else 0
        number = int(network.network_address) + edge
        while number <= int(network.broadcast_address) - edge:
            address = IPv4Address(number)
            subnet, owner = next((pair for pair in self._owners if address in pair[0]), (network, node))
            if owner != node:
                number = int(subnet.broadcast_address) + 1  # with the step below, clear of a .0 too
            elif address not in self._taken:
                yield address
            number += 1
