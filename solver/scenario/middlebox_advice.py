"""Warn of functions that are attached or chained in a way that defeats them."""

from __future__ import annotations

import re
from collections.abc import Iterator

from solver.model import Function, Scenario, Service
from solver.scenario.nftables import uses_conntrack
from solver.scenario.wording import quote

# Programs that follow connections, as a word of the command: "suricata", "./run-snort.sh".
_STATEFUL_PROGRAM = re.compile(r"(?<![a-z])(suricata|snort|zeek|conntrack|masquerade|ct state)(?![a-z])")


def middlebox_warnings(scenario: Scenario) -> Iterator[str]:
    for service in scenario.services.values():
        for name in dict.fromkeys(service.chain):
            yield from _in_service(scenario.functions[name], service)
    for name, function in scenario.functions.items():
        if function.mode == "tap" and function.rules:
            yield f"{quote(name)} is a tap and gets only a copy, so its rules stop no traffic"
        if function.mode == "tagged" and uses_conntrack(function.rules):
            yield (
                f"the 'ct' rules of {quote(name)} cannot follow connections in tagged frames; "
                "leave 'mode' out"
            )


def _in_service(function: Function, service: Service) -> Iterator[str]:
    name, place = quote(function.name), f"service {quote(service.name)}"
    reason = _why_stateful(function)
    if not service.symmetric:
        # A program that bridges or routes is a stock middlebox, and most of those keep state.
        may_be = function.kind == "command" and function.mode in ("bridge", "router")
        if reason or may_be:
            claim = f"is stateful ({reason})" if reason else f"may be stateful (it is a {function.mode})"
            yield (
                f"{name} {claim}, and {place} is not symmetric, so replies may not reach the instance "
                "that saw the request; set 'symmetric: true'"
            )
    elif reason and not service.keeps_instances:
        yield (
            f"{name} is stateful ({reason}), and {place} has 'affinity: false', so a new plan may move "
            "open connections to an instance that does not know them"
        )
    elif reason and function.kind == "command" and function.mode == "tagged":
        yield (
            f"{name} is stateful ({reason}) and gets tagged frames, whose labels differ between the two "
            f"directions of {place}; set 'mode: bridge'"
        )


def _why_stateful(function: Function) -> str | None:
    if function.kind == "nat":
        return "it is a NAT"
    if uses_conntrack(function.rules):
        return "its rules use 'ct'"
    found = _STATEFUL_PROGRAM.search(" ".join(function.command).lower())
    return f"its command names {found[0]}" if found else None
