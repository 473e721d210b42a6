"""Read, validate and write scenarios. docs/scenario.md describes the format."""

from solver.scenario.reader import load_scenario, parse_scenario
from solver.scenario.writer import scenario_to_dict, scenario_to_yaml

__all__ = ["load_scenario", "parse_scenario", "scenario_to_dict", "scenario_to_yaml"]
