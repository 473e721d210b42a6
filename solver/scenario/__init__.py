"""Read and validate scenarios. docs/scenario.md describes the format."""

from solver.scenario.reader import load_scenario, parse_scenario

__all__ = ["load_scenario", "parse_scenario"]
