"""Warn where IPv6 would go round what was written for IPv4, or would be dropped."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from solver.model import PROTOCOLS, Scenario, Service
from solver.scenario.matches import covers, ip_versions, overlaps
from solver.scenario.nftables import refusals_of_ipv4_only
from solver.scenario.wording import quote, some_names


def ipv6_warnings(scenario: Scenario) -> Iterator[str]:
    if not scenario.controller.ipv6:
        yield from _unused_ipv6(scenario)
        return
    carrying = [service for service in scenario.services.values() if 6 in ip_versions(service.match)]
    for service in scenario.services.values():
        if service.chain and ip_versions(service.match) == (4,) and _is_bypassed(service, carrying, scenario):
            yield (
                f"service {quote(service.name)} matches IPv4 addresses, so IPv6 between the same hosts "
                "passes by its chain; add a service that matches their IPv6 addresses"
            )
    crossed: dict[str, None] = {}
    for index, service in enumerate(carrying):
        if any(covers(earlier.match, service.match, version=6) for earlier in carrying[:index]):
            continue  # it gets no IPv6
        if nats := [name for name in service.chain if scenario.functions[name].kind == "nat"]:
            yield (
                f"IPv6 that matches service {quote(service.name)} is dropped, because {quote(nats[0])} "
                "translates IPv4 only; give IPv6 an earlier service with no NAT, whose 'src' is '::/0'"
            )
        else:
            crossed.update(dict.fromkeys(service.chain))
    for name in crossed:
        if rules := refusals_of_ipv4_only(scenario.functions[name].rules):
            yield (
                f"firewall {quote(name)} lets IPv6 pass by {some_names(rules)}, written for IPv4; "
                "add the same for ip6 or icmpv6, or the rule 'meta nfproto ipv6 drop'"
            )


def _unused_ipv6(scenario: Scenario) -> Iterator[str]:
    remedy = "IPv6 is dropped until controller.ipv6 is true"
    if services := [
        name
        for name, service in scenario.services.items()
        if ip_versions(service.match) == (6,) or service.match.protocol == PROTOCOLS["icmpv6"]
    ]:
        yield f"the match of {some_names(services)} is for IPv6, and {remedy}"
    if nodes := [node.name for node in scenario.nodes if any(net.version == 6 for net in node.subnets)]:
        yield f"there are IPv6 subnets at {some_names(nodes)}, and {remedy}"


def _is_bypassed(service: Service, carrying: list[Service], scenario: Scenario) -> bool:
    """Tell whether IPv6 with this service's protocol and ports is delivered without its functions."""
    counterpart = replace(service.match, src=None, dst=None)
    for other in carrying:
        if not overlaps(other.match, counterpart, version=6):
            continue
        # A service with IPv6 addresses shows that the author has chosen what happens to IPv6.
        is_deliberate = ip_versions(other.match) == (6,)
        if not is_deliberate and not set(service.chain) <= set(other.chain):
            return True
        if covers(replace(other.match, src=None, dst=None), counterpart, version=6):
            return False
    return scenario.controller.unmatched == "forward"
