"""What plain pip installs from a wheel and from a git URL."""

import json
import re
from pathlib import Path

import pytest

from tests.installs.environments import PACKAGES, under

ABILENE_OPTIMUM = 246


@under("wheel", "git")
def test_every_file_of_the_packages_is_installed(install):
    def files(root):
        found = (path for package in PACKAGES for path in (root / package).rglob("[!.]*") if path.is_file())
        return {str(path.relative_to(root)) for path in found if "__pycache__" not in path.parts}

    root = Path(install.output("python", "-c", "import nsdp_ryu; print(nsdp_ryu.__path__[0])").strip()).parent
    assert root.is_relative_to(install.folder)
    assert files(root) == files(install.folder.with_name("source"))
    assert not (root / "tests").exists()


@under("wheel", "git", "stock")
def test_a_bundled_scenario_is_solved(install):
    plan = json.loads(install.output("nsdp", "solve", "abilene", "--json"))
    assert plan["status"] == "feasible"
    assert ABILENE_OPTIMUM - 1e-6 <= plan["cost"] <= ABILENE_OPTIMUM * 1.01


@under("wheel", "git", "stock")
def test_pip_finds_no_conflict(install):
    assert "No broken requirements" in install.output("pip", "check")


@pytest.mark.mininet
@under("wheel", "git")
def test_the_lab_runs_a_bundled_scenario_on_os_ken(install):
    script = "pingall\nlog 500\n"
    ended = install.run("nsdp", "lab", "tutorial", "--http", "127.0.0.1:0", input=script)
    assert ended.returncode == 0, ended.stderr
    assert "0% dropped (20/20 received)" in ended.stdout + ended.stderr
    assert re.search(r"waiting for switches on \S+ \(os_ken\)", ended.stdout)
