"""What Mininet needs beyond a scenario: the switches' names, the hosts, and any ports that are fixed."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from solver.model import Scenario


@dataclass(frozen=True)
class HostPlace:
    """A host at a node's switch. The ``options`` are for Mininet's ``addHost``."""

    name: str
    node: str
    port: int | None = None
    options: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Layout:
    switches: Mapping[str, str]  # by node
    hosts: Sequence[HostPlace]
    ports: Mapping[tuple[str, str, int], int] = field(default_factory=dict)  # by node, far node and lane


def default_layout(scenario: Scenario) -> Layout:
    """Return a switch and a host for each node, numbered in the scenario's order."""
    numbered = list(enumerate((node.name for node in scenario.nodes), 1))
    return Layout(
        {node: f"s{number}" for number, node in numbered},
        [HostPlace(f"h{number}", node) for number, node in numbered],
    )
