"""What the commands that run someone's own method share."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout

from solver.errors import InputError, MethodError
from solver.registry import METHODS, named_plugins
from solver.scenario.notations import notation
from solver.scenario.values import Mistake
from solver.scenario.wording import printable


def add_method_argument(parser: argparse.ArgumentParser) -> None:
    action = parser.add_argument(
        "--method",
        type=method_name,
        help=f"{', '.join(METHODS)}, baseline, or your own FILE.py:NAME, MODULE:NAME or entry point"
        " (default: qnsd, or c-qnsd for integer resources)",
    )
    action.completer = lambda **_: [*METHODS, *named_plugins()]  # type: ignore[attr-defined]


def method_name(word: str) -> str:
    """Check a method's name for argparse."""
    try:
        return str(notation("method").read(word))
    except Mistake as mistake:
        raise argparse.ArgumentTypeError(mistake.cause) from None


@contextmanager
def running_own_code() -> Iterator[None]:
    """Keep what a method prints out of the results, and show where in its code it failed."""
    try:
        with redirect_stdout(sys.stderr):
            yield
    except InputError as error:
        show_traceback(error)
        raise InputError(printable(str(error))) from None


def show_traceback(error: InputError) -> None:
    if isinstance(error, MethodError):
        print(error.traceback, end="", file=sys.stderr)
