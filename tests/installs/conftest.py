"""The installs are built once and side by side, before any lab takes the test's network away."""

import os
import shutil
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import pytest

from tests.installs import environments
from tests.installs.environments import CHECKOUT, PYTHONS, Install, find_python

_KERNELS = Path("__pycache__", "nsdp-kernels")
_REPLAN = "from solver import *; s = load_scenario('abilene'); solve(s, warm_start=solve(s))"
_THIS_PYTHON = "{}.{}".format(*sys.version_info)
# Each install takes a minute, so those that other tests need stand in for their version of Python.
_STAND_INS = {"3.9": "stock", "3.10": "git", _THIS_PYTHON: "wheel"}


def _recipes():
    recipes = {
        "wheel": environments.from_wheel,
        "git": partial(environments.from_git, python=find_python("3.10") or sys.executable),
    }
    if python := find_python("3.9"):
        recipes["stock"] = partial(environments.beside_stock_ryu, python=python)
    for version in PYTHONS:
        if version not in _STAND_INS and (python := find_python(version)):
            recipes[version] = partial(environments.from_folder, python=python)
    return recipes


def _lend_kernels(install):
    """An install with this Python and this Numba can use the kernels that the checkout has compiled."""
    compiled = CHECKOUT / "solver" / _KERNELS
    if compiled.is_dir():
        package = install.output("python", "-Ic", "import solver; print(solver.__path__[0])").strip()
        shutil.copytree(compiled, Path(package) / _KERNELS, dirs_exist_ok=True)


@pytest.fixture(scope="session")
def _builds(request, tmp_path_factory):
    root = tmp_path_factory.mktemp("installs")
    recipes = _recipes()
    wanted = set().union(*map(_installs_of, request.session.items))

    def build(name):
        install = recipes[name](root / name)
        _lend_kernels(install)
        # Compile what a plan needs now, so that no lab has to wait for it.
        install.output(*(("nsdp", "solve", "abilene") if name in PYTHONS else ("python", "-c", _REPLAN)))
        return install

    # On Linux a thread has its own priority, which its children inherit. Labs beside this must not wait.
    with ThreadPoolExecutor(2, initializer=os.nice, initargs=(10,)) as pool:
        builds = {name: pool.submit(build, name) for name in recipes if name in wanted}
    yield builds
    shutil.rmtree(root)  # over a gigabyte, and pytest would keep those of three runs


@pytest.fixture
def install(request):
    """Give the install that the test names with ``under``."""
    name = request.param
    if name == "ryu":  # this environment, which scripts/setup gave Ryu
        return Install("ryu", Path(sys.prefix))
    version = "3.9" if name == "stock" else name
    if version in PYTHONS and not find_python(version):
        pytest.skip(f"no Python {version} on PATH or in pyenv")
    return request.getfixturevalue("_builds")[_STAND_INS.get(name, name)].result()


def _installs_of(item):
    name = getattr(item, "callspec", None) and item.callspec.params.get("install")
    return {_STAND_INS.get(name, name)} if name and item.path.parent == Path(__file__).parent else set()
