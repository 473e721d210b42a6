"""The cache of kernels, and what happens while one is compiled."""

import io
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import pytest

import solver
from solver.core import kernel_cache
from solver.core.jit import kernel
from solver.run import Run

SOURCES = {
    "outer.py": "from solver.core.jit import kernel\nfrom solver.middle import scaled\n"
    "@kernel\ndef answer(x): return scaled(x)\n",
    "middle.py": "from solver.core.jit import inner\nfrom solver import far\n"
    "@inner\ndef scaled(x): return far.FACTOR * x\n",
    "far.py": "FACTOR = 2\n",
}


def double(x):
    return 2 * x


def is_compiled_anew():
    fresh = kernel(double)
    assert fresh(21) == 42
    return bool(fresh.stats.cache_misses)


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache" / "nsdp-kernels"


def test_a_kernel_follows_what_its_imports_import_and_checkouts_share_a_cache(tmp_path, monkeypatch):
    def run_in(checkout, **changes):
        package = tmp_path / checkout / "solver"
        shutil.copytree(Path(solver.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
        for name, text in {**SOURCES, **changes}.items():
            (package / name).write_text(text)
        code = "from solver.outer import answer; print(answer(1), len(answer.stats.cache_hits))"
        return subprocess.check_output([sys.executable, "-c", code], cwd=package.parent, text=True).split()

    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    assert run_in("old") == ["2", "0"]
    assert run_in("new", **{"far.py": "FACTOR = 3\n"}) == ["3", "0"]
    assert run_in("old again") == ["2", "1"]


@pytest.mark.parametrize(
    "damage", [lambda _: b"", lambda old: old[:-99], lambda old: old[:999] + old[999:][::-1]]
)
def test_a_damaged_file_is_replaced(cache, damage):
    assert is_compiled_anew()
    (file,) = cache.iterdir()
    file.write_bytes(damage(file.read_bytes()))
    assert is_compiled_anew() and not is_compiled_anew()


def test_a_read_only_cache_is_used(cache, monkeypatch):
    assert is_compiled_anew()
    monkeypatch.setattr(kernel_cache.os, "access", lambda folder, _: folder != cache)  # even for root
    assert not is_compiled_anew()


def test_kernels_work_where_no_cache_can_be_written(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setattr(kernel_cache, "_folders", lambda: [tmp_path / "file" / "folder"])
    assert is_compiled_anew() and is_compiled_anew()


def test_compiling_shows_on_a_terminal_and_takes_none_of_the_time_limit(cache, monkeypatch):
    stream, now = io.StringIO(), [0.0]

    def write(text):
        now[0] += 60.0
        return io.StringIO.write(stream, text)

    stream.isatty, stream.write = lambda: True, write
    monkeypatch.setattr("sys.stderr", stream)
    monkeypatch.setattr("solver.compiling.time.perf_counter", lambda: now[0])
    run = Run(1.0, progress=True)
    with run.catching_interrupt():
        assert is_compiled_anew()
    assert "compiling" in stream.getvalue() and now[0] >= 60 and not run.over()
