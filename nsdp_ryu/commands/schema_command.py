"""``nsdp schema``: print the JSON Schema of a scenario file."""

from __future__ import annotations

import argparse
import json

from solver.scenario.schema import scenario_schema


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """The command has none."""


def run(arguments: argparse.Namespace) -> int:
    print(json.dumps(scenario_schema(), indent=2))
    return 0
