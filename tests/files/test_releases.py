"""What users made with a release keeps working: scenarios, plans, programs and command lines."""

import dataclasses
import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from solver import load_plan, load_scenario, solve

CHECKOUT = Path(__file__).parents[2]
FOLDER = Path(__file__).with_name("releases")
RELEASES = [path.parent for path in sorted(FOLDER.glob("*/interface.json"))]
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
each_scenario = pytest.mark.parametrize(
    "path", sorted(FOLDER.glob("*/*.yaml")), ids=lambda path: f"{path.parent.name}/{path.stem}"
)


def stored(path):
    return json.loads(path.read_text(encoding="utf-8"))


def run(program):
    """Run it in a process of its own, since ``nsdp_ryu.app`` patches the standard library."""
    variables = {**os.environ, "PYTHONPATH": str(CHECKOUT)}
    ended = subprocess.run([sys.executable, program], env=variables, capture_output=True, text=True)
    assert ended.returncode == 0, ended.stderr
    return ended.stdout


def without_additions(new, old):
    """Return ``new`` less the keys that ``old`` does not have, at any depth."""
    if isinstance(new, dict) and isinstance(old, dict):
        return {key: without_additions(new[key], old[key]) for key in old if key in new}
    if isinstance(new, list) and isinstance(old, list) and len(new) == len(old):
        return [without_additions(*pair) for pair in zip(new, old)]
    return new


@pytest.fixture(scope="module")
def interface():
    return json.loads(run(FOLDER / "describe.py"))


@each_scenario
def test_a_scenario_means_what_it_did(path):
    then = stored(path.with_suffix(".model.json"))
    now = json.loads(json.dumps(dataclasses.asdict(load_scenario(path)), default=str))
    assert without_additions(now, then) == then


@each_scenario
def test_a_plan_opens_whole(path):
    then = stored(path.with_suffix(".plan.json"))
    assert without_additions(load_plan(path.with_suffix(".plan.json")).to_dict(), then) == then


@each_scenario
def test_a_plan_serves_as_a_warm_start(path):
    old = load_plan(path.with_suffix(".plan.json"))
    new = solve(load_scenario(path), warm_start=old)
    assert new.status == old.status
    assert new.cost == pytest.approx(old.cost, rel=0.011)


@each_release
def test_a_program_still_runs(release):
    assert run(release / "program.py") == "works\n"


@each_release
def test_names_keep_their_parameters(release, interface):
    for module, names in stored(release / "interface.json")["names"].items():
        assert names.keys() <= interface["names"][module].keys(), module
        for name, then in names.items():
            if then is None:
                continue
            now = interface["names"][module][name]
            by_position = [parameter for parameter in then if parameter[1] != "KEYWORD_ONLY"]
            assert now[: len(by_position)] == by_position, f"{module}.{name}"
            assert [parameter for parameter in then if parameter not in now] == [], f"{module}.{name}"
            added = [parameter for parameter in now if parameter not in then]
            assert all(default is not None for _, _, default in added), f"{module}.{name}"


@each_release
def test_commands_keep_their_flags(release, interface):
    for command, flags in stored(release / "interface.json")["flags"].items():
        current = interface["flags"][command]
        assert flags.keys() <= current.keys(), command
        for flag, now in current.items():
            then = flags.get(flag, {**now, "required": False})
            assert now["takes"] == then["takes"], (command, flag)
            assert now["required"] <= then["required"], (command, flag)
            if now["choices"]:
                assert then["choices"] and set(then["choices"]) <= set(now["choices"]), (command, flag)
