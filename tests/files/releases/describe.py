"""Print the public interface of whichever nsdp-ryu Python finds, as JSON: names, signatures and flags."""

import nsdp_ryu.app  # noqa: F401 (first, because it patches the standard library)

# isort: split
import argparse
import importlib
import inspect
import json

from nsdp_ryu.cli import COMMANDS

MODULES = [
    *("solver", "solver.model", "solver.plan", "solver.errors", "solver.scenario", "solver.methods"),
    *("nsdp_ryu.app", "nsdp_ryu.drivers.instruction", "nsdp_ryu.drivers.netns"),
]


def parameters(function):
    def default(parameter):
        if parameter.default is parameter.empty:
            return None
        is_plain = isinstance(parameter.default, (str, int, float, tuple, type(None)))
        return repr(parameter.default) if is_plain else "an object"

    found = inspect.signature(function).parameters.values()
    return [[parameter.name, parameter.kind.name, default(parameter)] for parameter in found]


def is_ours(value):
    return (getattr(value, "__module__", None) or "").startswith(("solver", "nsdp_ryu"))


def names_in(module):
    """Yield each name that a program can reach, with its parameters if it can be called."""
    for name in dict.fromkeys([*getattr(module, "__all__", ()), *vars(module)]):
        value = getattr(module, name)
        if name.startswith("_") or inspect.ismodule(value):
            continue
        if not is_ours(value):
            yield name, None
        elif inspect.isclass(value):
            yield name, None if issubclass(value, Exception) else parameters(value)
            for member, definition in inspect.getmembers(value):
                if inspect.isfunction(definition) and is_ours(definition) and not member.startswith("_"):
                    yield f"{name}.{member}", parameters(definition)
                elif isinstance(definition, property):
                    yield f"{name}.{member}", None
        else:
            yield name, parameters(value) if callable(value) else None


def flags_of(command):
    parser = argparse.ArgumentParser(add_help=False)
    importlib.import_module(f"nsdp_ryu.commands.{command}_command").add_arguments(parser)
    return {
        spelling: {
            "takes": action.nargs,
            "required": action.required,
            "choices": action.choices and list(action.choices),
        }
        for action in parser._actions
        for spelling in action.option_strings or [f"argument {action.dest}"]
    }


if __name__ == "__main__":
    names = {module: dict(names_in(importlib.import_module(module))) for module in MODULES}
    print(json.dumps({"names": names, "flags": {command: flags_of(command) for command in COMMANDS}}))
