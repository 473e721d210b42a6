"""The API's description in OpenAPI 3.1."""

from __future__ import annotations

from functools import cache
from pathlib import Path
from typing import Any

import yaml

from solver.scenario.schema import scenario_schema


@cache
def description() -> dict[str, Any]:
    text = Path(__file__).with_suffix(".yaml").read_text(encoding="utf-8")
    document: dict[str, Any] = yaml.load(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader))
    scenario = {key: value for key, value in scenario_schema().items() if key != "$schema"}
    document["components"]["schemas"]["Scenario"] = scenario
    return document
