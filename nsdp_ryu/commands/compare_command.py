"""``nsdp compare``: set methods side by side on one scenario, or replay a series of demands with each."""

from __future__ import annotations

import argparse
import json
import sys
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from mininet_scenarios.catalogue import find_scenario
from mininet_scenarios.scenario_file import content_of, with_method
from mininet_scenarios.table import format_csv
from nsdp_ryu.commands.own_methods import method_name, running_own_code, show_traceback
from nsdp_ryu.compare.scores import Score, overall
from nsdp_ryu.compare.tables import as_text, rows_of
from nsdp_ryu.runtime.source import load_held_plan
from nsdp_ryu.saving import save
from solver.errors import InputError
from solver.importers.demand_series import read_series
from solver.model import Demand, Scenario
from solver.plan import Plan
from solver.plan.file import load_routes
from solver.registry import file_of, short_name
from solver.scenario.reader import load_with_notes, parse_scenario
from solver.scenario.wording import printable

if TYPE_CHECKING:
    from nsdp_ryu.compare.single import Contender

T = TypeVar("T")
A_METHOD_FAILED = 1  # the exit status


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a scenario file, or the name of a bundled scenario")
    parser.add_argument(
        "--methods",
        type=_method_names,
        metavar="A,B",
        help="any that nsdp solve takes, or a plan's file.json (default: nsdp solve's own, and baseline)",
    )
    parser.add_argument("--demands", metavar="CSV", help="replay this series: time, from, to, rate")
    parser.add_argument("--gap", type=float, help="as for nsdp solve")
    parser.add_argument("--time-limit", type=float, metavar="S", help="for each solve")
    parser.add_argument("--json", action="store_true", help="print the result as JSON")
    parser.add_argument("--csv", type=Path, metavar="CSV", help="also write a row for each method and time")
    parser.add_argument("--report", type=Path, metavar="HTML", help="also write a web page with charts")


def _method_names(text: str) -> list[str]:
    words = [word.strip() for word in text.split(",")]
    return list(dict.fromkeys(word if _is_plan_file(word) else method_name(word) for word in words))


def _is_plan_file(word: str) -> bool:
    return word.lower().endswith(".json")


def run(arguments: argparse.Namespace) -> int:
    path = find_scenario(arguments.file)
    scenario, notes = load_with_notes(path)
    series = None if arguments.demands is None else read_series(arguments.demands, scenario, notes)
    for note in notes:
        print(f"warning: {note}", file=sys.stderr)
    if series is None and not scenario.demands:
        raise InputError(
            f"{printable(arguments.file)}: the scenario has no demands; add some, or give --demands"
        )
    _check_outputs(arguments, path)
    contenders, limits = _contenders(arguments, scenario), _limits(arguments)
    over_time: list[list[Score]] = []
    with running_own_code():
        if series is None:
            from nsdp_ryu.compare.single import compare

            totals = compare(scenario, _progress(contenders, "method"), limits, show_traceback)
        else:
            over_time = _replay(path, scenario, contenders, limits, series)
            totals = list(map(overall, over_time))
    _write(arguments, totals, over_time)
    for score in totals:
        if score.error:
            print(printable(f"nsdp: {score.method}: {score.error}"), file=sys.stderr)
    return A_METHOD_FAILED if any(score.error for score in totals) else 0


def _check_outputs(arguments: argparse.Namespace, scenario: Path) -> None:
    """A long run must not end with nowhere to put its result, nor put it over its input."""
    inputs = [scenario, arguments.demands, *(file_of(name) or name for name in arguments.methods or ())]
    taken = {Path(path).resolve() for path in inputs if path}
    for output in filter(None, (arguments.csv, arguments.report)):
        if output.resolve() in taken:
            raise InputError(f"{printable(str(output))}: this command already uses that file")
        if output.is_dir() or not output.parent.is_dir():
            raise InputError(f"{printable(str(output))}: cannot write it: name a file in an existing folder")
        taken.add(output.resolve())


def _limits(arguments: argparse.Namespace) -> dict[str, float]:
    if arguments.gap is not None and not 0 <= arguments.gap < 1:
        raise InputError(f"the gap must be at least 0 and less than 1, not {arguments.gap}")
    if arguments.time_limit is not None and not arguments.time_limit > 0:
        raise InputError(f"the time limit must be more than 0 seconds, not {arguments.time_limit}")
    return {name: value for name in ("gap", "time_limit") if (value := getattr(arguments, name)) is not None}


def _contenders(arguments: argparse.Namespace, scenario: Scenario) -> list[Contender]:
    names = arguments.methods or ["c-qnsd" if scenario.integer else "qnsd", "baseline"]
    labels = [Path(name).name if _is_plan_file(name) else short_name(name) for name in names]
    contenders: list[Contender] = []
    for name, label in zip(names, labels if len(set(labels)) == len(labels) else names):
        if file_of(name) and not Path(file_of(name)).is_file():
            raise InputError(f"method {printable(label)}: there is no file {printable(file_of(name))}")
        if not _is_plan_file(name):
            contenders.append((label, name))
        else:
            contenders.append(
                (label, load_held_plan(name, scenario) if arguments.demands else load_routes(name))
            )
    return contenders


def _replay(
    path: Path,
    scenario: Scenario,
    contenders: Sequence[Contender],
    limits: dict[str, Any],
    series: Mapping[str, tuple[Demand, ...]],
) -> list[list[Score]]:
    from nsdp_ryu.compare.replay import Replay
    from solver.methods import solve

    content, replays = content_of(path), []
    for label, method in contenders:
        # The file is read as if it named this method, since its other settings' defaults depend on that.
        own = scenario if isinstance(method, Plan) else parse_scenario(with_method(content, method))
        own = replace(own, controller=replace(own.controller, **limits))
        replays.append(Replay(label, own, method if isinstance(method, Plan) else None))
    steps = []
    for time, demands in _progress(series.items(), "step"):
        best = solve(replace(scenario, demands=demands), keep_improving=False, **limits)
        steps.append([replay.step(time, demands, best.lower_bound) for replay in replays])
    for replay in replays:
        print(replay.traceback, end="", file=sys.stderr)
    return list(map(list, zip(*steps)))


def _progress(items: Iterable[T], unit: str) -> Iterable[T]:
    from tqdm import tqdm

    return tqdm(items, desc="comparing", unit=unit, leave=False, disable=None)


def _write(arguments: argparse.Namespace, totals: list[Score], over_time: list[list[Score]]) -> None:
    steps = [score for scores in over_time for score in scores]
    left_out = () if steps else ("time", "moved")

    def data(scores: Sequence[Score], *more: str) -> list[dict[str, Any]]:
        return [{k: v for k, v in score._asdict().items() if k not in (*left_out, *more)} for score in scores]

    try:
        if arguments.json:
            print(json.dumps({"methods": data(totals, "time"), "series": data(steps)}), flush=True)
        else:
            print(as_text(rows_of(totals, len(steps) // len(totals))), flush=True)
    finally:  # a reader that closes the pipe early must not cost the files
        if arguments.csv:
            rows = data(steps or totals)
            text = format_csv(list(rows[0]), [list(row.values()) for row in rows])
            save(text.encode(errors="backslashreplace"), arguments.csv)
        if arguments.report:
            from nsdp_ryu.compare.report import report

            save(report(arguments.file, totals, over_time).encode(), arguments.report)
