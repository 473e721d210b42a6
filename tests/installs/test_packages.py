"""What plain pip installs from a wheel and from a git URL, and on each version of Python."""

import json
import re
from pathlib import Path

import pytest

from tests.installs.environments import PACKAGES, PYTHONS, under

ABILENE_OPTIMUM = 246
IMPORT_ALL = """
import sys
package = sys.argv[1]
if package == "nsdp_ryu":
    import nsdp_ryu.app  # first, as in a controller: it patches the standard library
import importlib, pkgutil
for module in pkgutil.walk_packages(importlib.import_module(package).__path__, package + "."):
    if not module.name.endswith("__main__"):
        print(importlib.import_module(module.name).__name__)
"""


@under("wheel", "git")
def test_every_file_of_the_packages_is_installed(install):
    def files(root):
        found = (path for package in PACKAGES for path in (root / package).rglob("[!.]*") if path.is_file())
        return {str(path.relative_to(root)) for path in found if "__pycache__" not in path.parts}

    root = Path(install.output("python", "-c", "import nsdp_ryu; print(nsdp_ryu.__path__[0])").strip()).parent
    assert root.is_relative_to(install.folder)
    assert files(root) == files(install.folder.with_name("source"))
    assert not (root / "tests").exists()


@under(*PYTHONS)
def test_the_install_has_the_python_that_it_stands_for(install, request):
    assert install.output("python", "-V").startswith(f"Python {request.node.callspec.params['install']}.")


@under(*PYTHONS)
def test_every_module_can_be_imported(install):
    """A dependency may import what it does not declare, or what a newer Python no longer has."""
    for package in PACKAGES:
        assert f"{package}." in install.output("python", "-c", IMPORT_ALL, package)


@under(*PYTHONS)
@pytest.mark.parametrize("method", ["qnsd", "highs"])
def test_a_bundled_scenario_is_solved(install, method):
    plan = json.loads(install.output("nsdp", "solve", "abilene", "--method", method, "--json"))
    assert plan["status"] == "feasible"
    assert ABILENE_OPTIMUM - 1e-6 <= plan["cost"] <= ABILENE_OPTIMUM * 1.01


@under(*PYTHONS)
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
