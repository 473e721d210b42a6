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
from solver.importers.delays import DELAY_SOURCES
from solver.importers.topology import reading
from solver.scenario import values
from solver.scenario.wording import printable, quote

_DECIMAL_MARKS = {"point": ".", "comma": ","}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "topology",
        metavar="TOPOLOGY",
        help="a GML, GraphML, node-link JSON, SNDlib or CSV file, or a TopoHub name such as sndlib/geant",
    )
    add("-o", "--output", metavar="FILE", help="where to write the scenario (default: standard output)")
    add("--demands", metavar="FILE", help="a CSV or .xlsx (from, to, rate; or a matrix), or an SNDlib matrix")
    add(
        "--time", metavar="TIME", help="for a time series of demands: one of its times, mean, peak or busiest"
    )
    add("--sheet", metavar="NAME", help="the workbook's sheet (default: the first that holds demands)")
    add("--link-capacity", metavar="MBPS", help="give every link this capacity, whatever the file says")
    add(
        "--delays",
        choices=DELAY_SOURCES,
        default="file",
        help="where the links' delays come from (default: the file, or else the coordinates)",
    )
    either = parser.add_mutually_exclusive_group().add_argument
    either("--directed", action="store_const", const=True, help="each listed link is one-way")
    either("--undirected", dest="directed", action="store_const", const=False, help="each is two-way")
    add("--encoding", metavar="NAME", help="the code page of input that is not Unicode, such as cp1250")
    add("--decimal", choices=_DECIMAL_MARKS, help="a table's decimal mark (default: told from the numbers)")


def run(arguments: argparse.Namespace) -> int:
    with reading("--link-capacity", "Mb/s"):
        capacity = None if arguments.link_capacity is None else values.positive(arguments.link_capacity)
    try:
        codecs.lookup(arguments.encoding or "utf-8")
    except LookupError:
        raise InputError(
            f"--encoding: unknown encoding {quote(arguments.encoding)}; try one like cp1250"
        ) from None
    if arguments.demands is None and (arguments.time, arguments.sheet) != (None, None):
        raise InputError("--time and --sheet need --demands")
    text, notes = import_scenario(
        arguments.topology,
        arguments.demands,
        capacity,
        arguments.encoding,
        _DECIMAL_MARKS.get(arguments.decimal),
        directed=arguments.directed,
        delays=arguments.delays,
        time=arguments.time,
        sheet=arguments.sheet,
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
