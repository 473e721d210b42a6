"""The installs are built once and side by side, before any lab takes the test's network away."""

import shutil
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from tests.installs import environments
from tests.installs.environments import Install

_COMPILE = "from solver.methods import warm_up; warm_up()"


@pytest.fixture(scope="session")
def _builds(request, tmp_path_factory):
    root = tmp_path_factory.mktemp("installs")
    recipes = {"wheel": environments.from_wheel, "git": environments.from_git}
    if python := environments.find_python39():
        recipes["stock"] = lambda folder: environments.beside_stock_ryu(folder, python)
    wanted = set().union(*map(_installs_of, request.session.items))

    def build(name):
        install = recipes[name](root / name)
        install.output("python", "-c", _COMPILE)
        return install

    with ThreadPoolExecutor(len(recipes)) as pool:
        builds = {name: pool.submit(build, name) for name in recipes if name in wanted}
    yield builds
    shutil.rmtree(root)  # over a gigabyte, and pytest would keep those of three runs


@pytest.fixture
def install(request):
    """Give the install that the test names with ``under``."""
    if request.param == "ryu":  # this environment, which scripts/setup gave Ryu
        return Install("ryu", Path(sys.prefix))
    builds = request.getfixturevalue("_builds")
    if request.param not in builds:
        pytest.skip("no Python 3.9 on PATH or in pyenv")
    return builds[request.param].result()


def _installs_of(item):
    name = getattr(item, "callspec", None) and item.callspec.params.get("install")
    return {name} if name and item.path.parent == Path(__file__).parent else set()
