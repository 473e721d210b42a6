"""``nsdp experiment``: a scenario's timeline in the lab, recorded as CSV files and a report."""

from __future__ import annotations

import argparse
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from mininet_scenarios.catalogue import find_scenario
from mininet_scenarios.experiment.folder import REPORT, prepare_folder, write_results
from mininet_scenarios.experiment.results import Results, conditions_of
from mininet_scenarios.experiment.schedule import Schedule, make_schedule
from mininet_scenarios.experiment.summary import summarise
from nsdp_ryu.commands.lab_command import add_http_argument, run_in_lab, start_controller
from solver.errors import InputError
from solver.scenario import load_scenario
from solver.scenario.wording import printable

if TYPE_CHECKING:
    from mininet_scenarios.lab import Lab


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a scenario with a timeline, such as the bundled surge")
    parser.add_argument(
        "-o", "--output", metavar="FOLDER", type=Path, required=True, help="where to write the results"
    )
    parser.add_argument("--method", help="use this in place of the file's controller.method")
    parser.add_argument("--seed", type=int, default=0, help="chooses the flows' ports (%(default)s)")
    add_http_argument(parser)


def run(arguments: argparse.Namespace) -> int:
    path, folder = find_scenario(arguments.file), arguments.output
    scenario = load_scenario(path)
    if not scenario.timeline:
        raise InputError(
            f"{printable(arguments.file)}: the scenario has no 'timeline'; the bundled surge has"
        )
    schedule = make_schedule(scenario, path.parent)
    inputs = [path, *(path.parent / event.series for event in scenario.timeline if event.series)]
    for note in schedule.notes:
        print(f"note: {note}", file=sys.stderr)
    return run_in_lab(
        arguments,
        lambda lab: _experiment(lab, schedule, folder),
        lambda _: prepare_folder(folder, inputs),
        method=arguments.method,
        seed=arguments.seed,
    )


def _experiment(lab: Lab, schedule: Schedule, folder: Path) -> int:
    from mininet_scenarios.experiment.player import Player

    with lab.compiling_solver():
        start_controller(lab)
    results = Results(conditions_of(lab, schedule.seconds), warnings=lab.warnings)
    print(f"Playing {schedule.seconds:g} s of timeline.", file=sys.stderr)
    try:
        Player(lab, schedule, results).play()
        results.complete = True
    finally:
        lab.stop_sending()
        for fault in results.faults:
            lab.warn(f"at the end, the controller had a fault: {fault}")
        write_results(folder, results, lab.scenario, lab.controller.log())
        print(f"{summarise(results)}\nThe report is {printable(str(folder / REPORT))}".lstrip())
    return 0
