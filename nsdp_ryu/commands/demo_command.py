"""``nsdp demo``: a scenario's demands on real packets, with the plan set against what the VNFs count."""

from __future__ import annotations

import argparse
import json
from typing import TYPE_CHECKING

from nsdp_ryu.commands.lab_command import add_http_argument, run_in_lab
from solver.errors import InputError

if TYPE_CHECKING:
    from mininet_scenarios.lab import Lab


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file",
        metavar="FILE",
        nargs="?",
        help="a scenario with demands (default: abilene, or middleboxes with --move)",
    )
    parser.add_argument(
        "--move",
        action="store_true",
        help="move the load to other sites while connections are open, and count those that break",
    )
    parser.add_argument("--json", action="store_true", help="print the report as JSON")
    add_http_argument(parser)


def run(arguments: argparse.Namespace) -> int:
    arguments.file = arguments.file or ("middleboxes" if arguments.move else "abilene")
    return _move(arguments) if arguments.move else _compare(arguments)


def _compare(arguments: argparse.Namespace) -> int:
    def check(lab: Lab) -> None:
        if not any(demand.rate > 0 for demand in lab.scenario.demands):
            raise InputError(f"{arguments.file}: the scenario lists no demands for the demo to send")

    def act(lab: Lab) -> int:
        from mininet_scenarios.demo import format_report, run_demo

        report = run_demo(lab)
        print(json.dumps(report, indent=2) if arguments.json else format_report(report))
        return 3 if report["plan"]["status"] == "partial" else 0

    return run_in_lab(arguments, act, check)


def _move(arguments: argparse.Namespace) -> int:
    def check(lab: Lab) -> None:
        from mininet_scenarios.moving_demo import demand_to_move

        demand_to_move(lab)

    def act(lab: Lab) -> int:
        from mininet_scenarios.moving_demo import format_moving_report, run_moving_demo

        report = run_moving_demo(lab)
        print(json.dumps(report, indent=2) if arguments.json else format_moving_report(report))
        return 1 if report["broken"] else 0

    return run_in_lab(arguments, act, check)
