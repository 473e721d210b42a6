"""The ``nsdp`` command. Each subcommand is a module of ``nsdp_ryu.commands``."""

from __future__ import annotations

import argparse
import importlib
import io
import os
import sys
from collections.abc import Sequence

COMMANDS = {
    "solve": "find the cheapest placement and routing for a scenario",
    "check": "validate a scenario",
    "import": "write a scenario from a public topology format",
    "schema": "print the JSON Schema of a scenario, for editors",
    "rules": "print a plan's flows and groups in ovs-ofctl syntax",
    "controller": "run the controller",
    "status": "show what a running controller is doing",
    "trace": "show where a running controller sends a packet",
    "lab": "build a scenario in Mininet, with the controller",
    "demo": "run a scenario's demands in the lab and compare plan and packets",
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run one subcommand and return its exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name must not crash an ASCII terminal
    words = list(sys.argv[1:] if argv is None else argv)
    parser = argparse.ArgumentParser(prog="nsdp", description="Place and route service chains.")
    subparsers = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, summary in COMMANDS.items():
        subparser = subparsers.add_parser(name, help=summary, description=summary.capitalize() + ".")
        # Only the chosen command is imported: the controller must patch eventlet before all else loads.
        if words[:1] == [name]:
            module = importlib.import_module(f"nsdp_ryu.commands.{name}_command")
            module.add_arguments(subparser)
            subparser.set_defaults(run=module.run)
    arguments = parser.parse_args(words)

    from solver.errors import InputError

    try:
        return int(arguments.run(arguments))
    except InputError as error:
        print(f"nsdp: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:
        # The reader, such as `head`, has what it wanted; keep the final flush from failing too.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
