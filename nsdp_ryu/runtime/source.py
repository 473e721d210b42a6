"""Where the controller's scenario comes from, and a plan that it is to hold."""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import Path

from solver.errors import InputError
from solver.model import Demand, Scenario
from solver.plan import Plan
from solver.plan.check import OverloadError, check_plan
from solver.plan.file import load_routes
from solver.registry import file_of
from solver.scenario import load_scenario
from solver.scenario.wording import printable


@dataclass(frozen=True)
class Source:
    path: Path  # absolute
    driver: str | None = None  # takes the place of the file's

    def load(self) -> Scenario:
        scenario = load_scenario(self.path)
        settings = scenario.controller
        if self.driver:
            settings = replace(settings, driver=self.driver)
        if settings.method and (file := file_of(settings.method)):
            if not (self.path.parent / file).is_file():
                cause = f"controller.method: there is no file {self.path.parent / file}"
                raise InputError(printable(f"{self.path}: {cause}"))
            settings = replace(settings, method=str(self.path.parent / settings.method))
        return replace(scenario, controller=settings)


def load_held_plan(path: str, scenario: Scenario) -> Plan:
    """Read a plan's routes, which must be valid. Its demands need not be the scenario's, nor fit."""
    plan = load_routes(path)
    demands = {
        (d.source, d.target, d.service): Demand(d.source, d.target, d.service, d.rate) for d in plan.demands
    }
    nodes = {node.name for node in scenario.nodes}
    known = [d for d in demands.values() if d.service in scenario.services and {d.source, d.target} <= nodes]
    try:
        check_plan(replace(scenario, demands=tuple(known)), plan)
    except OverloadError:
        pass
    except InputError as error:
        raise InputError(printable(f"{path}: {error}")) from None
    return plan
