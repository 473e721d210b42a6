"""``nsdp check``: validate a scenario, and warn of what looks unintended."""

from __future__ import annotations

import argparse
import logging
import sys
from collections import Counter

from mininet_scenarios.catalogue import find_scenario
from solver.model import Scenario
from solver.scenario.advice import warnings_about
from solver.scenario.reader import load_with_notes
from solver.scenario.wording import count, printable


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a scenario file, or the name of a bundled scenario")


def run(arguments: argparse.Namespace) -> int:
    scenario, notes = load_with_notes(find_scenario(arguments.file))
    print(f"{printable(arguments.file)}: valid; {_summary(scenario)}", flush=True)
    if logging.getLogger("nsdp").isEnabledFor(logging.WARNING):
        for warning in notes + warnings_about(scenario):
            print(f"warning: {warning}", file=sys.stderr)
    return 0


def _summary(scenario: Scenario) -> str:
    directions = Counter((link.source, link.target) for link in scenario.links)
    # The two directions of a cable count as one link.
    cables = {frozenset(ends): max(lanes, directions[ends[::-1]]) for ends, lanes in directions.items()}
    parts = [
        count(len(scenario.nodes), "node"),
        count(sum(cables.values()), "link"),
        count(len(scenario.functions), "function"),
        count(len(scenario.services), "service"),
        count(len(scenario.demands), "demand"),
    ]
    if scenario.demands:
        total = sum(demand.rate for demand in scenario.demands) * scenario.flow_unit
        parts[-1] += f" of {total / 1e6:g} Mb/s in all"
    return ", ".join([*parts, f"{'integer' if scenario.integer else 'fractional'} resources"])
