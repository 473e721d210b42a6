"""What an experiment recorded, and under which conditions."""

from __future__ import annotations

import contextlib
import platform
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import datetime, timezone
from importlib import metadata
from typing import TYPE_CHECKING, Any

from mininet_scenarios.openvswitch import on_kernel_datapath
from nsdp_ryu.drivers.programs import run_program

if TYPE_CHECKING:
    from mininet_scenarios.lab import Lab

Row = dict[str, Any]

# Each table is a CSV file, with the time before these columns.
COLUMNS = {
    "demands": ("from", "to", "service", "offered", "sent", "delivered", "rtt_ms"),
    "links": ("from", "to", "lane", "load", "capacity"),
    "vnfs": ("node", "function", "rate", "load"),
    "plan": ("method", "cost", "lower_bound", "gap", "served", "vnfs"),
    "events": ("source", "kind", "text"),
}
_PACKAGES = ("nsdp-ryu", "mininet", "os-ken", "ryu", "numpy", "numba", "scipy", "highspy")


@dataclass
class Results:
    conditions: dict[str, Any]
    tables: dict[str, list[Row]] = field(default_factory=lambda: {name: [] for name in COLUMNS})
    warnings: list[str] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)  # the controller's, when it last answered
    command_output: list[bytes] = field(default_factory=list)
    complete: bool = False

    def add(self, table: str, time: float, rows: Iterable[Mapping[str, Any]]) -> None:
        columns = COLUMNS[table]
        self.tables[table] += [{"time": time, **{name: row[name] for name in columns}} for row in rows]

    def rows(self, table: str) -> list[Row]:
        """Return a table in order of time."""
        return sorted(self.tables[table], key=lambda row: row["time"])


def conditions_of(lab: Lab, seconds: float) -> dict[str, Any]:
    """Return what someone needs in order to repeat a run."""
    versions = {}
    for package in _PACKAGES:
        with contextlib.suppress(metadata.PackageNotFoundError):
            versions[package] = metadata.version(package)
    versions["openvswitch"] = run_program(["ovs-vswitchd", "--version"]).splitlines()[0].split()[-1]
    scenario = lab.scenario
    return {
        "file": str(lab.path),
        "method": scenario.controller.method or ("c-qnsd" if scenario.integer else "qnsd"),
        "seed": lab.seed,
        "started": datetime.now(timezone.utc).isoformat(timespec="seconds"),
        "seconds": seconds,
        "flow_unit": scenario.flow_unit,
        "datapath": "kernel" if on_kernel_datapath() else "userspace",
        "delay_emulated": lab.network.emulates_delay,
        "versions": {**versions, "python": platform.python_version(), "linux": platform.release()},
    }
