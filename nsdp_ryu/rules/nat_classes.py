"""The traffic classes that a NAT gives rise to.

A NAT rewrites the source that a service may match on, so the rest of the chain is a class of its
own: for frames from the MAC address of one of the NAT's instances, and for the replies to that address.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from nsdp_ryu.rules import matches
from nsdp_ryu.rules.attachments import cut_of
from nsdp_ryu.rules.attachments.nat import nat_mac
from nsdp_ryu.rules.protocols import ICMP
from nsdp_ryu.rules.tables import Classify
from nsdp_ryu.rules.traffic import Clause, Direction, TrafficClass, covering
from nsdp_ryu.rules.values import Fields, fields
from solver.model import Match, Scenario, Service

Row = tuple[int, Fields, "Direction | None"]


class NatClasses:
    def __init__(self, scenario: Scenario) -> None:
        self._pools = {name: f.addresses for name, f in scenario.functions.items() if f.addresses}
        self._functions = scenario.functions
        self._services = list(scenario.services.values())
        self._clauses = {nat: self._onward_clauses(nat) for nat in self._pools}
        self.rows = [row for nat in self._pools for row in self._rows(nat)]

    def successors(self, classes: Iterable[TrafficClass]) -> dict[TrafficClass, TrafficClass]:
        """Return the class of the segment after each one, and after that, if it has its own."""
        successors = {}
        for traffic in classes:
            while traffic.cut:
                nat, onward = traffic.chain[traffic.cut - 1], self._after(traffic.chain, traffic.cut)
                if not any(clause.direction == Direction(onward) for clause in self._clauses[nat]):
                    break
                successors[traffic], traffic = onward, onward
        return successors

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

    def _after(self, chain: Sequence[str], position: int) -> TrafficClass:
        rest = tuple(chain[position:])
        return TrafficClass(
            f"after {chain[position - 1]}", rest, symmetric=True, cut=cut_of(rest, self._functions)
        )

    def _onward_clauses(self, nat: str) -> list[Clause]:
        """Tell a NAT's services apart by what it leaves alone. In doubt, take a chain that holds all."""
        users = [
            (match, Direction(self._after(service.chain, service.chain.index(nat) + 1)))
            for service in self._services
            if nat in service.chain and matches.ip_version(service.match) != 6
            for match in matches.by_protocol(service.match)
        ]
        if not users:
            return []
        clauses = []
        for position, (match, _) in enumerate(users if len({onward for _, onward in users}) > 1 else ()):
            kept = _visible(match)
            # An earlier service that names only what the NAT leaves alone has taken its own packets.
            earlier = [user for user in users[:position] if _visible(user[0]) != user[0]]
            rivals = [*earlier, users[position]] if kept == match else users
            possible = [onward for other, onward in rivals if _same_destinations(other, kept)]
            clauses.append(Clause(kept, covering(possible)))
        any_onward = covering([onward for _, onward in users])
        if any_onward is None:
            # ICMP that no service matches has no chain of its own, and path MTU discovery needs it.
            clauses.append(Clause(Match(ICMP), Direction(self._after([nat], 1))))
        clauses.append(Clause(Match(), any_onward))
        # A chain that came back to the same NAT could not be told from its own beginning.
        return [
            c._replace(direction=None) if c.direction and nat in c.direction.chain else c for c in clauses
        ]

    def _rows(self, nat: str) -> Iterator[Row]:
        pool = self._pools[nat]
        first, mask = nat_mac(str(pool.network_address)), "ff:ff:" + pool.netmask.packed.hex(":")
        macs = first if pool.prefixlen == 32 else (first, mask)
        for position, (match, onward, _) in enumerate(self._clauses[nat]):
            for reply, band in enumerate((Classify.FROM_NAT, Classify.TO_NAT)):
                for row in matches.expand(matches.mirror(match) if reply else match, 4):
                    on_nat = fields(**dict(row), **{"eth_dst" if reply else "eth_src": macs})
                    yield band.priority - position, on_nat, onward and onward._replace(reply=bool(reply))


def _visible(match: Match) -> Match:
    return replace(match, src=None, src_port=None, dscp=None)


def _same_destinations(one: Match, other: Match) -> bool:
    a, b = one.dst_port, other.dst_port
    return matches.overlap(one, other) and (a is None or b is None or (a[0] <= b[1] and b[0] <= a[1]))
