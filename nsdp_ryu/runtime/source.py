"""Where the controller's scenario comes from."""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import Path

from solver.model import Scenario
from solver.scenario import load_scenario


@dataclass(frozen=True)
class Source:
    path: Path  # absolute
    driver: str | None = None  # takes the place of the file's

    def load(self) -> Scenario:
        scenario = load_scenario(self.path)
        if self.driver:
            return replace(scenario, controller=replace(scenario.controller, driver=self.driver))
        return scenario
