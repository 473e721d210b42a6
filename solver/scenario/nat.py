"""Check that every instance of a NAT can have an address of its own."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from ipaddress import IPv4Network
from typing import Any

from solver.model import Function, Node
from solver.scenario import values
from solver.scenario.values import Mistake
from solver.scenario.wording import count, quote

# This network, loopback, and multicast with all above it: no host sends replies to these.
_UNUSABLE = tuple(map(IPv4Network, ("0.0.0.0/8", "127.0.0.0/8", "224.0.0.0/3")))


def read_pool(value: Any) -> IPv4Network:
    pool = values.subnet(value)
    if not isinstance(pool, IPv4Network):
        raise Mistake(f"a NAT translates IPv4 only; give a subnet such as 10.0.9.0/28, not {pool}")
    if any(pool.overlaps(unusable) for unusable in _UNUSABLE):
        raise Mistake(f"{pool} holds addresses that no host can have; give a subnet such as 10.0.9.0/28")
    return pool


def check_pools(functions: Mapping[str, Function], nodes: Sequence[Node]) -> None:
    """Refuse pools that overlap, and a pool with fewer addresses than its NAT has sites."""
    pools: dict[str, IPv4Network] = {}
    for name, function in functions.items():
        pool = function.addresses
        if pool is None:
            continue
        for other, taken in pools.items():
            if pool.overlaps(taken):
                cause = f"{pool} overlaps {taken} of {quote(other)}; give each NAT its own addresses"
                raise Mistake(cause, name, "addresses")
        pools[name] = pool
        sites = sum(function.fits(node) for node in nodes)
        if sites > _host_count(pool.prefixlen):
            enough = next(length for length in range(32, -1, -1) if _host_count(length) >= sites)
            cause = (
                f"{quote(name)} may run at {count(sites, 'node')} and each instance owns an address, but "
                f"{pool} has {_host_count(pool.prefixlen)}; give a /{enough}, or list fewer 'nodes'"
            )
            raise Mistake(cause, name, "addresses")


def _host_count(prefix_length: int) -> int:
    size = 2 ** (32 - prefix_length)
    return size if size <= 2 else size - 2  # as ``IPv4Network.hosts`` leaves out the first and the last
