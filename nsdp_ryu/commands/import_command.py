"""``nsdp import``: write a scenario from a public topology format."""

from __future__ import annotations

import argparse
import codecs
import logging
import os
import sys
from pathlib import Path

from nsdp_ryu.saving import save
from solver.errors import InputError
from solver.importers.convert import import_scenario
from solver.importers.topology import reading
from solver.scenario import values
from solver.scenario.wording import printable, quote

_DECIMAL_MARKS = {"point": ".", "comma": ","}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("topology", metavar="TOPOLOGY", help="a GML, GraphML or SNDlib file, or a TopoHub name: sndlib/geant")
    add("-o", "--output", metavar="FILE", help="where to write the scenario (default: standard output)")
    add("--demands", metavar="FILE", help="a CSV (from, to, rate; or a matrix) or an SNDlib traffic matrix")
    add("--link-capacity", metavar="MBPS", help="give every link this capacity, whatever the file says")
    add("--encoding", metavar="NAME", help="the code page of input that is not Unicode, such as cp1250")
    add("--decimal", choices=_DECIMAL_MARKS, help="the CSV's decimal mark (default: told from the numbers)")


def run(arguments: argparse.Namespace) -> int:
    with reading("--link-capacity", "Mb/s"):
        capacity = None if arguments.link_capacity is None else values.positive(arguments.link_capacity)
    try:
        codecs.lookup(arguments.encoding or "utf-8")
    except LookupError:
        raise InputError(
            f"--encoding: unknown encoding {quote(arguments.encoding)}; try one like cp1250"
        ) from None
    decimal = _DECIMAL_MARKS.get(arguments.decimal)
    text, notes = import_scenario(
        arguments.topology, arguments.demands, capacity, arguments.encoding, decimal
    )
    if arguments.output in (None, "-"):
        # Bytes, because a scenario is UTF-8 whatever the terminal's locale is.
        sys.stdout.buffer.write(text.encode())
        sys.stdout.buffer.flush()
    else:
        _save(text.encode(), Path(arguments.output), [arguments.topology, arguments.demands])
    if logging.getLogger("nsdp").isEnabledFor(logging.INFO):
        for note in notes:
            print(f"note: {note}", file=sys.stderr)
    return 0


def _save(data: bytes, path: Path, inputs: list[str | None]) -> None:
    if os.path.exists(path) and any(name and os.path.exists(name) and path.samefile(name) for name in inputs):
        raise InputError(f"{printable(str(path))}: this is an input file; write the scenario elsewhere")
    save(data, path)
