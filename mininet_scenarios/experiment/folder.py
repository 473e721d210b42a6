"""The files of an experiment's results."""

from __future__ import annotations

import contextlib
import json
import os
import tempfile
from collections.abc import Iterable
from pathlib import Path

from mininet_scenarios import sandbox
from mininet_scenarios.experiment.results import COLUMNS, Results
from mininet_scenarios.table import format_csv
from nsdp_ryu.saving import save
from solver.errors import InputError
from solver.model import Scenario
from solver.scenario import scenario_to_dict
from solver.scenario.wording import printable

REPORT = "report.html"
_RUN = "run.json"
_FILES = (*(f"{table}.csv" for table in COLUMNS), _RUN, "controller.log", "commands.log", REPORT)


def prepare_folder(folder: Path, inputs: Iterable[Path]) -> None:
    """Make sure that results can be written there, and would replace nothing but earlier results."""
    name, needed = printable(str(folder)), {path.resolve() for path in inputs}
    if folder.resolve().is_relative_to(sandbox.SCRATCH):
        raise InputError(f"{name}: the lab has a {sandbox.SCRATCH} of its own; choose a folder outside it")
    try:
        for path in (folder / file for file in _FILES):
            if path.resolve() in needed or (path.exists() and not (folder / _RUN).exists()):
                raise InputError(f"{name}: the results would replace its {path.name}; choose another folder")
        made = [path for path in (folder, *folder.parents) if not path.exists()]
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(f"{name}: cannot write results there: {error.strerror}") from None
    for path in made:
        _give_to_user(path)


def write_results(folder: Path, results: Results, scenario: Scenario, controller_log: str) -> None:
    def write(name: str, data: bytes) -> None:
        save(data, folder / name)
        _give_to_user(folder / name)

    run = {**results.conditions, "complete": results.complete, "warnings": results.warnings}
    write(_RUN, json.dumps({**run, "scenario": scenario_to_dict(scenario)}, indent=2).encode())
    for table, columns in COLUMNS.items():
        rows = [list(row.values()) for row in results.rows(table)]
        write(f"{table}.csv", format_csv(("time", *columns), rows).encode())
    write("controller.log", controller_log.encode())
    write("commands.log", b"".join(results.command_output))

    from mininet_scenarios.experiment.report import render_report  # Matplotlib takes a second to load

    write(REPORT, render_report(results).encode(errors="replace"))


def _give_to_user(path: Path) -> None:
    """Under sudo, the results belong to whoever asked for them."""
    with contextlib.suppress(KeyError, ValueError, OSError):
        os.chown(path, int(os.environ["SUDO_UID"]), int(os.environ["SUDO_GID"]), follow_symlinks=False)
