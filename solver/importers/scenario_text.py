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
    for dpid, (name, position) in enumerate(draft.positions.items(), 1):
        place = f", position: [{_number(position[0])}, {_number(position[1])}]" if position else ""
        yield f"  - {{name: {_name(name)}, dpid: {dpid}, capacity: {_number(draft.node_capacity)}{place}}}"


def _links(draft: Draft) -> Iterator[str]:
    yield "# A link has its capacity in each direction."
    yield f"link_defaults: {{capacity: {_number(draft.link_capacity)}, cost: 1}}"
    yield "links:" if draft.links else "links: []"
    for link in draft.links:
        parts = [f"from: {_name(link.source)}", f"to: {_name(link.target)}"]
        for key, value in (("capacity", link.capacity), ("cost", link.cost)):
            if value is not None:
                parts.append(f"{key}: {_number(value)}")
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
        nodes = list(draft.positions)
        yield "# To add demands, replace the [] with lines like this one:"
        yield "#" + line(nodes[0], nodes[-1], draft.services[0], 1)
        yield "demands: []"


def _name(name: str) -> str:
    """Quote whatever another YAML reader would not take for text."""
    is_plain = re.fullmatch(r"[^\W\d_][\w .-]*", name) and name.lower() not in _YAML_WORDS
    return name if is_plain else json.dumps(name, ensure_ascii=False)


def _number(value: float) -> str:
    # No exponents: YAML 1.1 readers take 1e-06 for text.
    return format(Decimal(f"{value:.10g}"), "f")
