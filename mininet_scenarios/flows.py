"""Packet headers for a demand: ones that its service takes, and varied enough for a switch to split."""

from __future__ import annotations

import itertools
import socket
from collections.abc import Iterator
from dataclasses import dataclass, replace
from ipaddress import IPv4Address, IPv6Network

from mininet_scenarios.errors import LabError
from mininet_scenarios.network import Network
from solver.model import Demand, Match, PortRange, Scenario

TCP, UDP = socket.IPPROTO_TCP, socket.IPPROTO_UDP
_ANY_DST_PORTS = (9000, 9099)  # clear of iperf and web servers, which users start at the prompt
_MOST_ADDRESSES = 128


@dataclass(frozen=True)
class Flow:
    """The headers of one connection."""

    protocol: int
    src: IPv4Address
    dst: IPv4Address
    src_port: int
    dst_port: int
    dscp: int


class FlowChooser:
    """Chooses flows, and gives the hosts the further addresses that they need."""

    def __init__(self, scenario: Scenario, network: Network) -> None:
        self._services = scenario.services
        self._network = network

    def choose(self, demand: Demand, count: int) -> list[Flow]:
        """Return from 1 to ``count`` flows of a demand."""
        if demand.source == demand.target:
            raise LabError("traffic from a host to itself does not reach the switch")
        for node in (demand.source, demand.target):
            if node not in self._network.hosts:
                raise LabError(f"{node} has no host")
        match = self._services[demand.service].match
        if isinstance(match.src or match.dst, IPv6Network):
            raise LabError("the lab generates only IPv4 traffic")
        first = next(
            (one for one in self._candidates(demand, match) if self._service(one) == demand.service), None
        )
        if first is None:
            raise LabError("found no packet between these hosts that an earlier service does not take")
        choices = _ports(match.src_port) if match.src_port else self._network.source_ports
        # Open vSwitch hashes no ports but TCP's, so other protocols need many addresses to be split.
        ports = list(itertools.islice(choices, count)) if first.protocol == TCP else [first.src_port]
        sources = self._network.addresses(demand.source, match.src, min(count // len(ports), _MOST_ADDRESSES))
        flows = (replace(first, src=source, src_port=port) for source in sources for port in ports)
        return [flow for flow in flows if self._service(flow) == demand.service] or [first]

    def _candidates(self, demand: Demand, match: Match) -> Iterator[Flow]:
        choices = itertools.product(
            (TCP, UDP, socket.IPPROTO_ICMP) if match.protocol is None else (match.protocol,),
            self._network.addresses(demand.source, match.src, 1),
            self._network.addresses(demand.target, match.dst, 1),
            match.src_port or (*itertools.islice(self._network.source_ports, 8), 65535),
            _ports(match.dst_port or _ANY_DST_PORTS),
            (0, 1) if match.dscp is None else (match.dscp,),
        )
        return itertools.starmap(Flow, choices)

    def _service(self, flow: Flow) -> str | None:
        reply = replace(flow, src=flow.dst, dst=flow.src, src_port=flow.dst_port, dst_port=flow.src_port)
        for service in self._services.values():
            if _matches(service.match, flow) or (service.symmetric and _matches(service.match, reply)):
                return service.name
        return None


def _ports(span: PortRange) -> list[int]:
    return list(range(span[0], span[1] + 1))


def _matches(match: Match, flow: Flow) -> bool:
    spans = ((match.src_port, flow.src_port), (match.dst_port, flow.dst_port))
    if match.protocol is None and (match.src_port or match.dst_port) and flow.protocol not in (TCP, UDP):
        return False
    return (
        match.protocol in (None, flow.protocol)
        and match.dscp in (None, flow.dscp)
        and (match.src is None or flow.src in match.src)
        and (match.dst is None or flow.dst in match.dst)
        and all(span is None or span[0] <= port <= span[1] for span, port in spans)
    )
