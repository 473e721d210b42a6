"""The ``nsdp`` command. Each subcommand is a module of ``nsdp_ryu.commands``."""

from __future__ import annotations

import argparse
import importlib
import io
import os
import sys
from collections.abc import Sequence
from types import ModuleType

COMMANDS = {
    "solve": "find the cheapest placement and routing for a scenario",
    "compare": "set methods side by side on one scenario",
    "check": "validate a scenario, and a plan for it",
    "import": "write a scenario from a public topology format",
    "schema": "print the JSON Schema of a scenario, for editors",
    "rules": "print a plan's flows and groups in ovs-ofctl syntax",
    "controller": "run the controller",
    "status": "show what a running controller is doing",
    "trace": "show where a running controller sends a packet",
    "export": "write a running controller's network and measured demands as a scenario",
    "lab": "build a scenario in Mininet, with the controller",
    "demo": "run a scenario's demands in the lab and compare plan and packets",
    "experiment": "play a scenario's timeline in the lab, and write CSV files and a report",
    "completion": "print the script that gives a shell Tab completion",
}
LOG_LEVELS = ("debug", "info", "warning", "error")
_LOG_LEVEL_VARIABLE = "NSDP_LOG_LEVEL"


def main(argv: Sequence[str] | None = None) -> int:
    """Run one subcommand and return its exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name must not crash an ASCII terminal
    words = list(sys.argv[1:] if argv is None else argv)
    if "_ARGCOMPLETE" in os.environ:  # a shell asks what may follow the words in COMP_LINE
        parser = _make_parser(os.environ.get("COMP_LINE", "").split())
        _module_of("completion").complete(parser)
    parser = _make_parser(words)
    arguments = parser.parse_args(words)
    level = getattr(arguments, "log_level", None)
    if level:
        os.environ[_LOG_LEVEL_VARIABLE] = level  # for the controller that a lab starts
    level = os.environ.get(_LOG_LEVEL_VARIABLE, "").lower() or "info"
    if level not in LOG_LEVELS:
        parser.error(f"{_LOG_LEVEL_VARIABLE} must be one of {', '.join(LOG_LEVELS)}")
    _set_log_level(level)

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


def _make_parser(words: Sequence[str]) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="nsdp", description="Place and route service chains.")
    parser.add_argument("--version", action=_PrintVersion, nargs=0, help="print the version and exit")
    _add_log_level(parser)
    subparsers = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    chosen = next((word for word in words if word in COMMANDS), None)
    for name, summary in COMMANDS.items():
        subparser = subparsers.add_parser(
            name, help=summary, description=f"{summary[0].upper()}{summary[1:]}."
        )
        # Only the chosen command is imported: the controller must patch eventlet before all else loads.
        if name == chosen:
            module = _module_of(name)
            module.add_arguments(subparser)
            _add_log_level(subparser)
            subparser.set_defaults(run=module.run)
    return parser


def _module_of(command: str) -> ModuleType:
    return importlib.import_module(f"nsdp_ryu.commands.{command}_command")


def _add_log_level(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--log-level",
        type=str.lower,
        choices=LOG_LEVELS,
        default=argparse.SUPPRESS,  # or the subcommand's default would undo a flag given before it
        help=f"the least that is logged (default: ${_LOG_LEVEL_VARIABLE}, or info)",
    )


def _set_log_level(level: str) -> None:
    import logging  # not before the command's module, for eventlet's sake

    ours = logging.getLogger("nsdp")
    ours.setLevel(level.upper())
    # Below warnings, Ryu and numba would bury our own messages.
    logging.getLogger().setLevel(max(ours.level, logging.WARNING))


class _PrintVersion(argparse.Action):
    """Unlike argparse's own action, this spares every other command the time to look the version up."""

    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        from importlib import metadata

        try:
            print(f"nsdp {metadata.version('nsdp-ryu')}")
        except metadata.PackageNotFoundError:
            parser.exit(1, "nsdp: the version is unknown, because nsdp-ryu runs without being installed\n")
        parser.exit()
