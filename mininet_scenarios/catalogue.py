"""The scenarios in this package's ``scenarios`` folder, by name."""

from solver.scenario.bundled import bundled_scenarios, find_scenario

__all__ = ["bundled_scenarios", "find_scenario"]
