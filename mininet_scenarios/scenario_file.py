"""Show the controller a scenario that differs from the user's file, or that has no file."""

from __future__ import annotations

import contextlib
import json
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import yaml

from mininet_scenarios import sandbox
from solver.errors import InputError
from solver.model import Scenario
from solver.scenario import parse_scenario, scenario_to_dict, values
from solver.scenario.document import Null, parse_document
from solver.scenario.notations import notation
from solver.scenario.text import read_text
from solver.scenario.wording import printable


class _Dumper(yaml.SafeDumper):
    pass


_Dumper.add_representer(
    Null, lambda dumper, word: dumper.represent_scalar("tag:yaml.org,2002:null", str(word))
)


def content_of(source: Path | Scenario | Mapping[str, Any]) -> dict[str, Any]:
    """Return a scenario's keys and values."""
    if isinstance(source, Mapping):
        return dict(source)
    if isinstance(source, Scenario):
        copy = parse_scenario(scenario_to_dict(source))
        if (copy.functions, copy.controller) != (source.functions, source.controller):
            raise InputError("a Scenario is saved without its credentials; give the lab its file or a dict")
        return scenario_to_dict(source)
    content = parse_document(read_text(source, []), printable(str(source))).content
    if not isinstance(content, Mapping):
        raise InputError(f"{printable(str(source))}: a scenario has keys such as 'nodes' at the top")
    return dict(content)


def with_method(content: Mapping[str, Any], method: str) -> dict[str, Any]:
    """Set ``controller.method``. A file that it names is found from the working folder."""
    file, colon, name = method.rpartition(":")
    if colon and file.endswith(".py"):
        if not os.path.isfile(file):
            raise InputError(f"method {printable(method)}: there is no file {printable(file)}")
        method = f"{os.path.abspath(file)}:{name}"
    try:
        notation("method").read(method)
    except values.Mistake as mistake:
        raise InputError(f"method: {mistake.cause}") from None
    settings = content.get("controller")
    return {
        **content,
        "controller": {**(settings if isinstance(settings, Mapping) else {}), "method": method},
    }


def write_content(content: Mapping[str, Any], path: Path) -> None:
    """Write JSON or YAML, as the name asks."""
    if path.suffix.lower() == ".json":
        path.write_text(json.dumps(_plain(content)), encoding="ascii")
    else:
        path.write_text(yaml.dump(_plain(content), Dumper=_Dumper, sort_keys=False), encoding="ascii")


@contextlib.contextmanager
def covered(path: Path, content: Mapping[str, Any], folder: Path) -> Iterator[None]:
    """Cover a scenario's file with a copy in ``folder``, so that paths relative to it still hold.

    The mount is private to the sandbox: the file itself is untouched.
    """
    copy = folder / f"cover{path.suffix}"
    write_content(content, copy)
    with sandbox.mounted("--bind", str(copy), str(path)):
        yield


def _plain(value: Any) -> Any:
    """Turn a script's objects into the text that the reader would make of them."""
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if values.is_list(value):
        return [_plain(item) for item in value]
    return value if values.is_blank(value) else str(value)
