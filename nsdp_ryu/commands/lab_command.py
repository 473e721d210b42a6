"""``nsdp lab``: a scenario in Mininet, with the controller and Mininet's prompt."""

from __future__ import annotations

import argparse
import os
import sys
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from mininet_scenarios import sandbox
from mininet_scenarios.errors import LabError
from mininet_scenarios.page import bind_page, page_url
from nsdp_ryu.drivers.instruction import DriverError
from nsdp_ryu.runtime.source import load_held_plan

if TYPE_CHECKING:
    from mininet_scenarios.lab import Lab


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a scenario file, or the name of a bundled one")
    parser.add_argument("--plan", metavar="JSON", help="install this plan's routes and shares, and hold them")
    add_http_argument(parser)


def add_http_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--http",
        metavar="HOST:PORT",
        help="where to serve the controller's page (default: 127.0.0.1:8080, or a free port if that is busy)",
    )


def run(arguments: argparse.Namespace) -> int:
    if arguments.plan is None:
        return run_in_lab(arguments, _open_prompt)
    plan = os.path.abspath(arguments.plan)

    def check(lab: Lab) -> None:
        load_held_plan(arguments.plan, lab.scenario)

    def act(lab: Lab) -> int:
        lab.controller.command += ["--plan", plan]
        return _open_prompt(lab)

    return run_in_lab(arguments, act, check)


def run_in_lab(
    arguments: argparse.Namespace,
    act: Callable[[Lab], int],
    check: Callable[[Lab], None] = lambda lab: None,
    **options: Any,
) -> int:
    """Build the lab that ``arguments`` name, unless ``check`` refuses it, and return what ``act`` does.

    The ``options`` are those of ``Lab``.
    """
    sandbox.require_lab()
    # Only now is Mininet known to be installed.
    from mininet_scenarios.lab import Lab

    listener = bind_page(arguments.http)
    lab = Lab(arguments.file, listener, **options)
    check(lab)
    sandbox.isolate()
    print("Building the network in Mininet.", file=sys.stderr)
    try:
        with lab:
            print(f"The controller's page will be at {page_url(listener)}", file=sys.stderr)
            return act(lab)
    except (LabError, DriverError) as error:
        print(f"nsdp: {error}", file=sys.stderr)
        return 1


def start_controller(lab: Lab) -> None:
    print(
        "Starting the controller. Its first start compiles the solver, which takes a while.", file=sys.stderr
    )
    lab.start()


def _open_prompt(lab: Lab) -> int:
    from mininet_scenarios.prompt import Prompt, describe_nodes

    # Mininet and the commands at its prompt write too, and the lines must come out in order.
    sys.stdout.reconfigure(line_buffering=True)  # type: ignore[union-attr]
    start_controller(lab)
    print(describe_nodes(lab))
    print(
        "Try pingall, demands, status, vnfs or trace h1 h2 --tcp 80. `help` lists all; `exit` ends the lab."
    )
    Prompt(lab)
    return 0
