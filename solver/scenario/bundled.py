"""Find the scenarios that come with the package."""

from __future__ import annotations

import os
from pathlib import Path

# They are data of the lab's package, which is installed beside this one.
_FOLDER = Path(__file__).parents[2] / "mininet_scenarios" / "scenarios"


def bundled_scenarios() -> dict[str, Path]:
    """Return the bundled scenario files by name."""
    return {path.stem: path for path in sorted(_FOLDER.glob("*.yaml"))}


def find_scenario(name_or_path: str) -> Path:
    """Return the file that a user's word means: a path that exists, or else a bundled scenario.

    Anything else comes back unchanged, for the reader to report.
    """
    # A folder is never a scenario, so one that happens to be called "tutorial" hides nothing.
    if os.path.exists(name_or_path) and not os.path.isdir(name_or_path):
        return Path(name_or_path)
    return bundled_scenarios().get(name_or_path.removesuffix(".yaml"), Path(name_or_path))
