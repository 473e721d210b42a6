"""``nsdp rules``: solve a scenario, and print the rules that would carry out the plan."""

from __future__ import annotations

import argparse
import sys
from pathlib import Path

from mininet_scenarios.addresses import AddressBook
from mininet_scenarios.catalogue import find_scenario
from nsdp_ryu.commands.solve_command import PARTIAL_PLAN
from nsdp_ryu.offline.compiler import OfflineRules, on_wired_sites
from nsdp_ryu.offline.ofctl import ofctl_lines
from nsdp_ryu.saving import save
from solver.errors import InputError
from solver.model import Scenario
from solver.scenario.reader import load_with_notes
from solver.scenario.wording import printable, quote

_ASSUMPTIONS = [
    "No switch was asked. Hosts and cables are as `nsdp lab` lays them out, and a VNF with no `vnfs` entry",
    "takes the next two free ports. With ovs-ofctl -O OpenFlow13, load meters, then groups, then flows.",
    "Without the controller nothing passes ARP on, so hosts need static neighbour entries.",
]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a scenario file, or the name of a bundled scenario")
    parser.add_argument(
        "-o",
        "--output",
        metavar="FOLDER",
        help="write s1.meters, s1.groups, s1.flows, s2.meters and so on, each ready for ovs-ofctl",
    )


def run(arguments: argparse.Namespace) -> int:
    scenario, notes = load_with_notes(find_scenario(arguments.file))
    scenario, addresses = on_wired_sites(scenario), _host_addresses(scenario, arguments.file)
    from solver.methods import solve  # slow to import, so not before the input is known to be good

    plan = solve(scenario, progress=True)
    compiled = OfflineRules(scenario, plan, addresses)
    notes = [*notes, *(f"the plan is partial: {printable(reason)}" for reason in plan.bottlenecks)]
    for note in notes:
        print(f"warning: {note}", file=sys.stderr)

    header = _comments([f"The rules of a {plan.status} plan that costs {plan.cost:.6g}.", *_ASSUMPTIONS])
    if arguments.output is None:
        print(*header, sep="\n")
    for number, node in enumerate(scenario.nodes, 1):
        ports = [f"  port {port}: {text}" for port, text in sorted(compiled.ports[node.dpid].items())]
        title = _comments([f"Switch s{number}: {node.name}, dpid {node.dpid:016x}", *ports])
        sections = ofctl_lines(compiled.rules[node.dpid].values())
        if arguments.output is None:
            print("", *title, sep="\n")
            for kind, lines in sections.items():
                print(f"# s{number} {kind}", *lines, sep="\n")
        else:
            _write(Path(arguments.output), f"s{number}", [*header, *title], sections)
    return PARTIAL_PLAN if plan.status == "partial" else 0


def _host_addresses(scenario: Scenario, file: str) -> dict[str, str]:
    book, addresses = AddressBook(scenario.nodes), {}
    for node in scenario.nodes:
        address = book.take(node.name)
        if address is None:
            raise InputError(
                f"{printable(file)}: the subnets leave no address for a host of {quote(node.name)}"
            )
        addresses[node.name] = str(address)
    return addresses


def _comments(lines: list[str]) -> list[str]:
    return [f"# {printable(line)}" for line in lines]


def _write(folder: Path, switch: str, comments: list[str], sections: dict[str, list[str]]) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{printable(str(folder))}: cannot make this folder: {error.strerror}") from None
    for kind, lines in sections.items():
        # ovs-ofctl takes meters only as arguments, where a comment would be an error.
        text = "".join(f"{line}\n" for line in (lines if kind == "meters" else comments + lines))
        save(text.encode(), folder / f"{switch}.{kind}")
