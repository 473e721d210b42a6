"""``nsdp check``: validate a scenario and perhaps a plan, and warn of what looks unintended."""

from __future__ import annotations

import argparse
import logging
import os
import sys
from collections import Counter

from mininet_scenarios.catalogue import find_scenario
from solver.errors import InputError
from solver.model import Scenario
from solver.plan import Plan
from solver.plan.check import check_plan
from solver.plan.file import load_routes
from solver.registry import file_of
from solver.scenario.advice import warnings_about
from solver.scenario.reader import load_with_notes
from solver.scenario.wording import count, printable


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a scenario file, or the name of a bundled scenario")
    parser.add_argument("--plan", metavar="JSON", help="also validate this plan's routes, and price them")


def run(arguments: argparse.Namespace) -> int:
    path = find_scenario(arguments.file)
    scenario, notes = load_with_notes(path)
    if (file := file_of(scenario.controller.method or "")) and not os.path.isfile(path.parent / file):
        notes.append(f"controller.method: there is no file {printable(str(path.parent / file))}")
    print(f"{printable(arguments.file)}: valid; {_summary(scenario)}", flush=True)
    if logging.getLogger("nsdp").isEnabledFor(logging.WARNING):
        for warning in notes + warnings_about(scenario):
            print(f"warning: {warning}", file=sys.stderr)
    if arguments.plan is not None:
        print(f"{printable(arguments.plan)}: valid; {_plan_summary(_checked(scenario, arguments.plan))}")
    return 0


def _checked(scenario: Scenario, path: str) -> Plan:
    routes = load_routes(path)
    try:
        return check_plan(scenario, routes)
    except InputError as error:
        raise InputError(printable(f"{path}: {error}")) from None


def _plan_summary(plan: Plan) -> str:
    rate = sum(demand.rate for demand in plan.demands)
    unserved = sum(demand.unserved for demand in plan.demands)
    served = f"{rate - unserved:.6g} of a rate of {rate:.6g}" if unserved else "all"
    routes = count(sum(len(demand.routes) for demand in plan.demands), "route")
    return f"cost {plan.cost:.8g}, serves {served}, {routes}, {count(len(plan.placement), 'instance')}"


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
