"""Virtual environments outside the checkout, made with the commands of docs/install.md."""

import functools
import os
import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import pytest

CHECKOUT = Path(__file__).parents[2]
PACKAGES = ("solver", "nsdp_ryu", "mininet_scenarios")
PYTHONS = ("3.9", "3.10", "3.11", "3.12", "3.13")
_BY_PRODUCTS = shutil.ignore_patterns(".*", "__pycache__", "*.egg-info", "build", "dist")


@dataclass(frozen=True)
class Install:
    name: str
    folder: Path

    def program(self, name):
        return str(self.folder / "bin" / name)

    def run(self, name, *words, **options):
        """Run one of its programs, away from the checkout."""
        return _run(self.program(name), *words, **{"cwd": self.folder, **options})

    def output(self, name, *words, **options):
        return _output(self.program(name), *words, **{"cwd": self.folder, **options})

    def pip_install(self, *words, **options):
        # Compiling every module of scipy and the rest would double the time.
        self.output("pip", "install", "--no-compile", *words, **options)


def under(*names):
    """Run a test with each of these as ``install``: wheel and git (os-ken), ryu, stock (Python 3.9).

    One of ``PYTHONS`` stands for plain pip on that version of Python.
    """

    def mark(test):
        patient = pytest.mark.timeout(1800)(test)  # the first test waits for every download and compilation
        return pytest.mark.parametrize("install", names, indirect=True)(patient)

    return mark


def copy_checkout(target):
    """Copy the working tree, since a build writes into the folder that it is given."""
    return shutil.copytree(CHECKOUT, target, ignore=_BY_PRODUCTS)


def from_wheel(folder):
    source = copy_checkout(folder / "source")
    # This builds the wheel from a source distribution, so it covers both.
    _output(sys.executable, "-m", "build", "--outdir", folder / "dist", source, cwd=folder)
    install = _new_environment(sys.executable, folder)
    install.pip_install(*(folder / "dist").glob("*.whl"))
    return install


def from_git(folder, python):
    source = copy_checkout(folder / "source")
    shutil.copy(CHECKOUT / ".gitignore", source)
    author = ["-c", "user.name=test", "-c", "user.email=test@localhost", "-c", "commit.gpgsign=false"]
    for words in (["init"], ["add", "."], [*author, "commit", "--no-verify", "--message=test"]):
        _output("git", *words, cwd=source)
    install = _new_environment(python, folder)
    install.pip_install(f"git+{source.as_uri()}")
    return install


def from_folder(folder, python):
    install = _new_environment(python, folder)
    install.pip_install(copy_checkout(folder / "source"))
    return install


def beside_stock_ryu(folder, python):
    """Add the project to what most Ryu users have."""
    install = _new_environment(python, folder)
    constraints = folder / "ryu-build.txt"
    constraints.write_text("setuptools==67.6.1\n")
    variables = dict.fromkeys(["PIP_CONSTRAINT", "PIP_BUILD_CONSTRAINT"], constraints.as_uri())
    install.pip_install("--use-pep517", "ryu==4.34", "eventlet==0.30.2", variables=variables)
    install.pip_install(copy_checkout(folder / "source"))
    return install


@functools.cache
def find_python(version):
    """Return a Python of a version such as "3.9" that can make virtual environments, or None."""
    if version == "{}.{}".format(*sys.version_info):
        return sys.executable
    # Under sudo, pyenv is in the home of the user who called it.
    homes = [os.path.expanduser("~" + user) for user in ("", os.environ.get("SUDO_USER", ""))]
    roots = [os.environ.get("PYENV_ROOT"), *(f"{home}/.pyenv" for home in homes)]
    candidates = [shutil.which(f"python{version}")]  # may be a shim of pyenv's that refuses to run
    for root in filter(None, roots):
        candidates += sorted(Path(root).glob(f"versions/{version}.*/bin/python{version}"))
    for python in filter(None, candidates):
        if _run(python, "-c", "import ensurepip, ssl, venv").returncode == 0:
            return python
    return None


def _new_environment(python, folder):
    _output(python, "-m", "venv", folder / "venv")
    return Install(folder.name, folder / "venv")


def _run(*argv, variables=None, **options):
    inherited = {name: value for name, value in os.environ.items() if not name.startswith(("GIT_", "NSDP_"))}
    inherited.pop("PYTHONPATH", None)
    inherited.pop("PYTHONDONTWRITEBYTECODE", None)
    return subprocess.run(
        [str(word) for word in argv],
        env={**inherited, **(variables or {})},
        capture_output=True,
        text=True,
        **{"timeout": 900, **options},
    )


def _output(*argv, **options):
    ended = _run(*argv, **options)
    assert ended.returncode == 0, f"{ended.args} failed:\n{ended.stdout}{ended.stderr}"
    return ended.stdout
