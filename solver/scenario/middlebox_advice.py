"""Warn of functions that are attached or chained in a way that defeats them."""

from __future__ import annotations

import re
from collections.abc import Iterator

from solver.model import PROTOCOLS, Function, Scenario, Service
from solver.scenario.matches import covers, ip_versions, mirror, overlaps
from solver.scenario.nftables import uses_conntrack
from solver.scenario.wording import quote

# Programs that follow connections, as a word of the command: "suricata", "./run-snort.sh".
_STATEFUL_PROGRAM = re.compile(r"(?<![a-z])(suricata|snort|zeek|conntrack|masquerade|ct state)(?![a-z])")
# Comparing each service with all others would hold up the controller. Beyond this many, the warning stands.
_MOST_COMPARED = 100


def middlebox_warnings(scenario: Scenario) -> Iterator[str]:
    for service in scenario.services.values():
        functions = [scenario.functions[name] for name in dict.fromkeys(service.chain)]
        if service.symmetric:
            yield from filter(None, (_in_symmetric_service(function, service) for function in functions))
        elif faults := _one_way_faults(service, scenario):
            yield from faults
        else:
            yield from filter(None, (_if_stateful(function, service) for function in functions))
    for name, function in scenario.functions.items():
        if function.mode == "tap" and function.rules:
            yield f"{quote(name)} is a tap and gets only a copy, so its rules stop no traffic"
        if function.mode == "tagged" and uses_conntrack(function.rules):
            yield (
                f"the 'ct' rules of {quote(name)} cannot follow connections in tagged frames; "
                "leave 'mode' out"
            )


def one_way_warnings(scenario: Scenario) -> Iterator[str]:
    """Warn of each service that needs conntrack to see both directions, and is not symmetric."""
    for service in scenario.services.values():
        if not service.symmetric:
            yield from _one_way_faults(service, scenario)


def _one_way_faults(service: Service, scenario: Scenario) -> list[str]:
    """Conntrack makes no entry from a SYN-ACK or an echo reply, and does not keep a one-way TCP entry.

    It takes any UDP datagram for a connection's first, and keeps UDP and pings for as long as they flow.
    """
    place, protocol = f"service {quote(service.name)}", service.match.protocol
    faults = []
    for name in dict.fromkeys(service.chain):
        function = scenario.functions[name]
        if function.mode == "router" and protocol != PROTOCOLS["udp"]:
            fault: str | None = (
                f"{quote(name)} is a router, and {place} is not symmetric: the switch drops an answer to TCP "
                "or to a ping unless the request crossed the same instance, so hosts whose answers the "
                "service matches cannot be reached; set 'symmetric: true'"
            )
        else:
            fault = _if_stateful(function, service) if _why_stateful(function) else None
        if fault and not _replies_cross(function, service, scenario):
            faults.append(fault)
    # Even if replies match the service too, they enter at another port, and so in another conntrack zone.
    # The cure is the same as above, so one warning will do.
    if not faults and service.chain and service.keeps_instances and protocol in (None, PROTOCOLS["tcp"]):
        faults.append(
            f"{place} has 'affinity: true' and is not symmetric: the switch sees no replies and forgets a "
            "TCP connection after 30 s, even a busy one, which may then move to another instance; "
            "set 'symmetric: true'"
        )
    return faults


def _replies_cross(function: Function, service: Service, scenario: Scenario) -> bool:
    """Tell whether the function has one site, and the service that takes the replies sends them there too."""
    if len(scenario.services) > _MOST_COMPARED or sum(function.fits(node) for node in scenario.nodes) > 1:
        return False
    replies = mirror(service.match)
    version = ip_versions(replies)[0]
    for other in scenario.services.values():
        if version in ip_versions(other.match) and overlaps(other.match, replies, version):
            if function.name not in other.chain:
                return False
            if covers(other.match, replies, version):
                return True
    return False


def _if_stateful(function: Function, service: Service) -> str | None:
    """Return the warning for a function that keeps state, or may, in a service that is not symmetric."""
    reason = _why_stateful(function)
    # A program that bridges or routes is a stock middlebox, and most of those keep state.
    if not reason and not (function.kind == "command" and function.mode in ("bridge", "router")):
        return None
    claim = f"is stateful ({reason})" if reason else f"may be stateful (it is a {function.mode})"
    return (
        f"{quote(function.name)} {claim}, and service {quote(service.name)} is not symmetric, so replies "
        "may not reach the instance that saw the request; set 'symmetric: true'"
    )


def _in_symmetric_service(function: Function, service: Service) -> str | None:
    name, place = quote(function.name), f"service {quote(service.name)}"
    reason = _why_stateful(function)
    if reason and not service.keeps_instances:
        return (
            f"{name} is stateful ({reason}), and {place} has 'affinity: false', so a new plan may move "
            "open connections to an instance that does not know them"
        )
    if reason and function.kind == "command" and function.mode == "tagged":
        return (
            f"{name} is stateful ({reason}) and gets tagged frames, whose labels differ between the two "
            f"directions of {place}; set 'mode: bridge'"
        )
    return None


def _why_stateful(function: Function) -> str | None:
    if function.kind == "nat":
        return "it is a NAT"
    if uses_conntrack(function.rules):
        return "its rules use 'ct'"
    found = _STATEFUL_PROGRAM.search(" ".join(function.command).lower())
    return f"its command names {found[0]}" if found else None
