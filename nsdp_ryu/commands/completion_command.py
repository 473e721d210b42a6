"""``nsdp completion``: Tab completion for shells, by argcomplete."""

from __future__ import annotations

import argparse
from typing import Any

import argcomplete
from argcomplete.completers import BaseCompleter, FilesCompleter
from argcomplete.shell_integration import shellcode

from mininet_scenarios.catalogue import bundled_scenarios


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "shell", choices=["bash", "zsh", "fish"], help='load the script with eval "$(nsdp completion SHELL)"'
    )


def run(arguments: argparse.Namespace) -> int:
    print(shellcode(["nsdp"], shell=arguments.shell))
    return 0


def complete(parser: argparse.ArgumentParser) -> None:
    """Answer the shell that the script of ``run`` has set asking, and end the process."""
    argcomplete.autocomplete(parser, always_complete_options=False, default_completer=_FilesAndScenarios())


class _FilesAndScenarios(BaseCompleter):
    def __call__(self, *, prefix: str, action: argparse.Action, **_: Any) -> Any:
        takes_scenario = action.dest == "file" and not action.option_strings
        return [*FilesCompleter()(prefix), *(bundled_scenarios() if takes_scenario else ())]
