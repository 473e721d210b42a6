"""``nsdp export``: write a running controller's network and demands as a scenario."""

from __future__ import annotations

import argparse
import json
from pathlib import Path

from nsdp_ryu.saving import save
from nsdp_ryu.web.client import add_client_arguments, ask
from solver.scenario import parse_scenario, scenario_to_yaml


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_client_arguments(parser)
    parser.add_argument(
        "-o", "--output", type=Path, metavar="FILE", help="write to FILE; JSON if it ends in .json"
    )


def run(arguments: argparse.Namespace) -> int:
    document, path = ask(arguments.http, "scenario"), arguments.output
    if arguments.json or (path and path.suffix.lower() == ".json"):
        text = json.dumps(document, indent=1) + "\n"
    else:
        text = scenario_to_yaml(parse_scenario(document))
    if path:
        save(text.encode(), path)
    else:
        print(text, end="")
    return 0
