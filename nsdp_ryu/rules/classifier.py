"""Compiles the services' matches into rules that tag each packet with its traffic class and direction.

A packet that fits a service's match is a request. One that fits only the mirror image of a symmetric
service's match is a reply, even if it opens a connection. One that fits both is a request here, and a reply
where conntrack knows that its receiver opened the connection.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from nsdp_ryu.rules import matches
from nsdp_ryu.rules.attachments import attachment_type, cut_of
from nsdp_ryu.rules.nat_classes import NatClasses
from nsdp_ryu.rules.protocols import OPAQUE_IPV6_HEADERS
from nsdp_ryu.rules.tables import CLASSIFY, STEER, Band, Classify
from nsdp_ryu.rules.traffic import PLAIN, Clause, Direction, Segment, TrafficClass, covering
from nsdp_ryu.rules.values import Flow, fingerprint
from solver.model import Match, Scenario, Service

_TOP_PRIORITY, _NO_IPV6_PRIORITY = Classify.SERVICE.priority, Classify.IPV6_OFF.priority
_PRIORITIES_PER_CLAUSE = 3  # its own, that for packets that fit both ways, and that for its fragments


class Classifier:
    """The classes of a scenario, their segments, and the rules that tell them apart."""

    def __init__(self, scenario: Scenario) -> None:
        self.ipv6 = scenario.controller.ipv6
        nats, services = NatClasses(scenario), scenario.services
        self.classes = {name: _class_of(service, scenario) for name, service in services.items()}
        written = [
            clause
            for name, service in services.items()
            for clause in (*nats.translated_clauses(service), *_clauses(service, self.classes[name]))
        ]
        self._unmatched = Direction(PLAIN) if scenario.controller.unmatched == "forward" else None
        directions = [*(c.direction for c in written), *(row[2] for row in nats.rows), self._unmatched]
        directions += [Direction(traffic, True) for traffic in self.classes.values() if traffic.two_way]
        self.directions = {d.traffic.tag(d.reply): d for d in directions if d}
        successors = nats.successors(self.classes.values())
        self.segments = {t: self._segment(t, scenario, successors) for t, _ in self.directions.values()}
        used = [scenario.functions[name] for service in services.values() for name in service.chain]
        self.needs_conntrack = any(s.pinned or s.by_opener for s in self.segments.values()) or not all(
            attachment_type(function).tagged for function in used
        )
        # For each IP version, what the switches try, in order.
        self._clauses = {
            4: list(self._ranked(written, 4)),
            6: list(self._ranked(written, 6)) if self.ipv6 else [Clause(Match(), None, _NO_IPV6_PRIORITY)],
        }
        self.rows = [
            (priority, row, _tag_of(direction))
            for version, clauses in self._clauses.items()
            for match, direction, priority in clauses
            for row in matches.expand(match, version)
        ]
        self.rows += [(priority, row, _tag_of(direction)) for priority, row, direction in nats.rows]
        self.rows.append((Classify.UNMATCHED.priority, (), _tag_of(self._unmatched)))
        self.both_ways = [  # rows like those, with the tag for a packet of the side that did not open
            (priority + 1, row, direction.traffic.tag(True))
            for version, clauses in self._clauses.items()
            for match, direction, priority in clauses
            if direction and not direction.reply and self.segments[direction.traffic].by_opener
            if is_clause_priority(priority) and (both := matches.intersection(match, matches.mirror(match)))
            for row in matches.expand(both, version)
        ]
        self.version = fingerprint((self.rows, self.both_ways))

    def declares(self, traffic: TrafficClass) -> bool:
        """Tell whether a class is one of the scenario's services, and not plain or derived from one."""
        return self.classes.get(traffic.service) == traffic

    def flows(self, dpid: int) -> list[Flow]:
        """Return the rules. They match on ``version``, so one other rule can switch them all at once."""
        return [
            Band(CLASSIFY, priority).flow(
                dpid, {"metadata": self.version, **dict(match)}, metadata=tag, goto=STEER if tag else None
            )
            for priority, match, tag in self.rows
        ]

    def classify(self, packet: Match | None) -> Direction | None:
        """Return the class of a packet, or None if it is dropped.

        The packet is given as the narrowest match, or as None if it is not IP. With no address it is IPv4.
        """
        if packet is None:
            return self._unmatched
        clauses = self._clauses[matches.ip_version(packet) or 4]
        return next((c.direction for c in clauses if matches.covers(c.match, packet)), self._unmatched)

    def _segment(
        self, traffic: TrafficClass, scenario: Scenario, successors: Mapping[TrafficClass, TrafficClass]
    ) -> Segment:
        whole = self.declares(traffic) and not traffic.cut
        # Replies find their way back from one segment to the one before it by their pin.
        pinned = bool(traffic.chain) and (not whole or scenario.services[traffic.service].keeps_instances)
        by_opener = whole and traffic.symmetric and (pinned or (traffic.two_way and bool(traffic.chain)))
        is_first = traffic not in successors.values()
        return Segment(traffic, pinned, by_opener, successors.get(traffic), is_first)

    def _ranked(self, written: Sequence[Clause], version: int) -> Iterator[Clause]:
        """Give each clause a priority, and put before it those for the packets that hide what it asks."""
        clauses = [
            Clause(matches.for_version(clause.match, version), _unless_cut(clause.direction, version))
            for clause in written
            if matches.ip_version(clause.match) in (None, version)
        ]
        opaque: set[Match] = set()
        for position, (match, direction, _) in enumerate(clauses):
            priority = _TOP_PRIORITY - _PRIORITIES_PER_CLAUSE * position
            portless = replace(match, src_port=None, dst_port=None)
            if matches.has_ports(match):
                # Open vSwitch shows every fragment with both ports 0.
                fragments = replace(match, src_port=(0, 0), dst_port=(0, 0))
                yield Clause(fragments, self._safe_direction(portless, clauses[position:]), priority + 2)
            visible = replace(portless, protocol=None)
            if version == 6 and match.protocol is not None and visible not in opaque:
                opaque.add(visible)
                safe = self._safe_direction(visible, clauses[position:])
                for header in OPAQUE_IPV6_HEADERS:
                    yield Clause(replace(visible, protocol=header), safe, priority + 2)
            yield Clause(match, direction, priority)

    def _safe_direction(self, visible: Match, clauses: Sequence[Clause]) -> Direction | None:
        """Choose a chain that holds, in order, every chain that a packet might belong to, or none."""
        candidates = []
        for match, direction, _ in (*clauses, Clause(Match(), self._unmatched)):
            if matches.overlap(match, visible):
                if direction is None:
                    return None
                candidates.append(direction)
                if matches.covers(match, visible):
                    break
        return covering(candidates)


def is_clause_priority(priority: int) -> bool:
    """Tell whether a rule stands for what a service matches, and not for fragments or unmatched traffic."""
    return priority > _TOP_PRIORITY + 2 or (
        priority > _NO_IPV6_PRIORITY and (_TOP_PRIORITY - priority) % _PRIORITIES_PER_CLAUSE == 0
    )


def _tag_of(direction: Direction | None) -> int | None:
    return direction.traffic.tag(direction.reply) if direction else None


def _unless_cut(direction: Direction | None, version: int) -> Direction | None:
    """A NAT takes only IPv4, and the rest must not pass it by."""
    return None if direction and direction.traffic.cut and version == 6 else direction


def _class_of(service: Service, scenario: Scenario) -> TrafficClass:
    match, cut = service.match, cut_of(service.chain, scenario.functions)
    alike = match.src_port == match.dst_port and matches.overlap(match, matches.mirror(match))
    two_way = service.symmetric and alike and not cut  # replies are addressed to the NAT
    return TrafficClass(service.name, service.chain, service.symmetric, two_way, cut)


def _clauses(service: Service, traffic: TrafficClass) -> Iterator[Clause]:
    for request in matches.by_protocol(service.match):
        yield Clause(request, Direction(traffic))
        if service.symmetric and matches.mirror(request) != request:
            # What looks like a reply, but is not addressed to the chain's NAT, has no way through it.
            replies = None if traffic.cut else Direction(traffic, reply=True)
            yield Clause(matches.mirror(request), replies)
