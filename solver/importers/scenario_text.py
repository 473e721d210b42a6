"""Write a draft as YAML. No YAML library keeps comments and one item to a line, so this does it itself."""

from __future__ import annotations

import json
import re
import textwrap
from collections.abc import Iterator, Sequence
from decimal import Decimal

from solver.importers.draft import FIRST_PORT, Draft
from solver.scenario.wording import printable

_YAML_WORDS = ("y", "n", "yes", "no", "on", "off", "true", "false", "null")


def write_scenario(draft: Draft, heading: str, notes: Sequence[str]) -> str:
    header = [*_comment(heading, "# "), "#", "# Assumed:"]
    header += [line for note in notes for line in _comment(note, "# - ")]
    units = ["version: 1", "flow_unit: 1 Mbps  # rates and link capacities are in this unit"]
    driver = [
        "controller:",
        "  driver: netns  # starts VNFs on the local Open vSwitch; or static, command, webhook",
    ]
    sections = (header, units, _nodes(draft), _links(draft), _services(draft), _demands(draft), driver)
    return "\n\n".join("\n".join(section) for section in sections) + "\n"


def _comment(text: str, start: str) -> list[str]:
    indent = "#".ljust(len(start))
    return textwrap.wrap(
        printable(text), 110, initial_indent=start, subsequent_indent=indent, break_on_hyphens=False
    )


def _nodes(draft: Draft) -> Iterator[str]:
    yield "# Set each dpid to the real switch's. A capacity of 0 makes a plain switch."
    yield "nodes:"
    for dpid, (name, node) in enumerate(draft.nodes.items(), 1):
        parts = [f"name: {_name(name)}", f"dpid: {dpid}", *_figures(capacity=node.capacity, cost=node.cost)]
        if node.position:
            parts.append(f"position: [{_number(node.position[0])}, {_number(node.position[1])}]")
        yield f"  - {{{', '.join(parts)}}}"


def _links(draft: Draft) -> Iterator[str]:
    yield "# A link has its capacity in each direction. Delays are in milliseconds."
    yield f"link_defaults: {{capacity: {_number(draft.link_capacity)}, cost: 1}}"
    yield "links:" if draft.links else "links: []"
    for link in draft.links:
        parts = [f"from: {_name(link.source)}", f"to: {_name(link.target)}"]
        parts += _figures(
            capacity=link.capacity, cost=link.cost, requirement=link.requirement, delay=link.delay
        )
        if link.directed:
            parts.append("directed: true")
        yield f"  - {{{', '.join(parts)}}}"


def _services(draft: Draft) -> Iterator[str]:
    yield "# Placeholders: put your own functions and chains here."
    yield "functions:"
    yield "  inspect: {requirement: 1}  # compute units per Mb/s"
    yield "services:"
    for port, service in enumerate(draft.services, FIRST_PORT):
        match = f", match: {{protocol: tcp, dst_port: {port}}}" if len(draft.services) > 1 else ""
        yield f"  {_name(service)}: {{chain: [inspect]{match}}}"


def _demands(draft: Draft) -> Iterator[str]:
    def line(source: str, target: str, service: str, rate: float) -> str:
        ends = f"from: {_name(source)}, to: {_name(target)}"
        return f"  - {{{ends}, service: {_name(service)}, rate: {_number(rate)}}}"

    if draft.rates:
        yield "demands:"
        yield from (line(*key, rate) for key, rate in draft.rates.items())
    else:
        nodes = list(draft.nodes)
        yield "# To add demands, replace the [] with lines like this one:"
        yield "#" + line(nodes[0], nodes[-1], draft.services[0], 1)
        yield "demands: []"


def _figures(**figures: float | None) -> list[str]:
    return [f"{key}: {_number(value)}" for key, value in figures.items() if value is not None]


def _name(name: str) -> str:
    """Quote whatever another YAML reader would not take for text."""
    is_plain = re.fullmatch(r"[^\W\d_][\w .-]*", name) and name.lower() not in _YAML_WORDS
    return name if is_plain else json.dumps(name, ensure_ascii=False)


def _number(value: float) -> str:
    # No exponents: YAML 1.1 readers take 1e-06 for text.
    return format(Decimal(f"{value:.10g}"), "f")
