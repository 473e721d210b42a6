"""The traffic classes that a NAT gives rise to.

A NAT rewrites the source that a service may match on, so the rest of the chain, its *tail*, is a class of its
own: for frames from the MAC address of one of the NAT's instances, and for the replies to that address.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from nsdp_ryu.rules import matches
from nsdp_ryu.rules.attachments import nat_mac
from nsdp_ryu.rules.protocols import ICMP
from nsdp_ryu.rules.traffic import Clause, Direction, TrafficClass, covering
from nsdp_ryu.rules.values import Fields, fields
from solver.model import Match, Scenario, Service

_TOP_PRIORITIES = 65500, 65250  # of requests and of replies; above every service's

Row = tuple[int, Fields, "Direction | None"]


class NatClasses:
    def __init__(self, scenario: Scenario) -> None:
        self._pools = {name: f.addresses for name, f in scenario.functions.items() if f.addresses}
        self._services = list(scenario.services.values())
        self._clauses = {nat: self._tail_clauses(nat) for nat in self._pools}
        self.rows = [row for nat in self._pools for row in self._rows(nat)]

    def position(self, chain: Sequence[str]) -> int:
        """Return how many functions lead up to a chain's first NAT, that one included, or 0."""
        return next((position for position, name in enumerate(chain, 1) if name in self._pools), 0)

    def tails(self, classes: Iterable[TrafficClass]) -> dict[TrafficClass, TrafficClass]:
        """Return the class of each one's tail, and of each tail's, where it has one to itself."""
        tails = {}
        for traffic in classes:
            while traffic.nat:
                nat, tail = traffic.chain[traffic.nat - 1], self._tail(traffic.chain, traffic.nat)
                if not any(clause.direction == Direction(tail) for clause in self._clauses[nat]):
                    break
                tails[traffic], traffic = tail, tail
        return tails

    def translated_clauses(self, service: Service) -> Iterator[Clause]:
        """Yield the clauses for a service's packets that a router sends back in after their NAT.

        Like any others they cross the chain again, but they are not translated twice.
        """
        nats = [name for name in service.chain if name in self._pools]
        if not nats or matches.ip_version(service.match) == 6:
            return
        match = replace(service.match, src=self._pools[nats[-1]])
        if matches.covers(service.match, match):
            chain = tuple(name for name in service.chain if name not in nats)
            traffic = TrafficClass(f"{service.name}, translated", chain, symmetric=True)
            for request in matches.by_protocol(match):
                yield Clause(request, Direction(traffic))
                yield Clause(matches.mirror(request), Direction(traffic, reply=True))

    def _tail(self, chain: Sequence[str], position: int) -> TrafficClass:
        rest = tuple(chain[position:])
        return TrafficClass(f"after {chain[position - 1]}", rest, symmetric=True, nat=self.position(rest))

    def _tail_clauses(self, nat: str) -> list[Clause]:
        """Tell a NAT's services apart by what it leaves alone. In doubt, take a tail that holds all."""
        users = [
            (match, Direction(self._tail(service.chain, service.chain.index(nat) + 1)))
            for service in self._services
            if nat in service.chain and matches.ip_version(service.match) != 6
            for match in matches.by_protocol(service.match)
        ]
        if not users:
            return []
        clauses = []
        for position, (match, _) in enumerate(users if len({tail for _, tail in users}) > 1 else ()):
            kept = replace(match, src=None, src_port=None, dscp=None)
            rivals = users[: position + 1] if kept == match else users
            possible = [tail for other, tail in rivals if _same_destinations(other, kept)]
            clauses.append(Clause(kept, covering(possible)))
        any_tail = covering([tail for _, tail in users])
        if any_tail is None:
            # ICMP that no service matches has no chain of its own, and path MTU discovery needs it.
            clauses.append(Clause(Match(ICMP), Direction(self._tail([nat], 1))))
        clauses.append(Clause(Match(), any_tail))
        # A chain that came back to the same NAT could not be told from its own beginning.
        return [
            c._replace(direction=None) if c.direction and nat in c.direction.chain else c for c in clauses
        ]

    def _rows(self, nat: str) -> Iterator[Row]:
        pool = self._pools[nat]
        first, mask = nat_mac(str(pool.network_address)), "ff:ff:" + pool.netmask.packed.hex(":")
        macs = first if pool.prefixlen == 32 else (first, mask)
        for position, (match, tail, _) in enumerate(self._clauses[nat]):
            for reply, top in enumerate(_TOP_PRIORITIES):
                for row in matches.expand(matches.mirror(match) if reply else match, 4):
                    on_nat = fields(**dict(row), **{"eth_dst" if reply else "eth_src": macs})
                    yield top - position, on_nat, tail and tail._replace(reply=bool(reply))


def _same_destinations(one: Match, other: Match) -> bool:
    a, b = one.dst_port, other.dst_port
    return matches.overlap(one, other) and (a is None or b is None or (a[0] <= b[1] and b[0] <= a[1]))
