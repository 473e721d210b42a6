"""The tutorial's commands, run as they are written, give the output that it shows."""

import os
import re
import subprocess
import sys
import time
from pathlib import Path

import pytest

from tests.lab.test_commands import read_until

ROOT = Path(__file__).parents[2]
PROMPT = "mininet> "


def steps(page="docs/tutorial.md"):
    """Yield each command's prompt, its text, and a pattern for the lines that follow it."""
    blocks = re.findall(r"```console\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)
    for prompt, command, output in re.findall(
        r"(\$ |mininet> )(.*)\n((?:(?!\$ |mininet> ).*\n)*)", "".join(blocks)
    ):
        lines = [".*".join(map(re.escape, line.split("..."))) for line in output.splitlines()]
        yield prompt, command, re.compile("(?s:.*)".join(lines))


def answer(lab, command):
    lab.stdin.write(f"{command}\n".encode())
    return read_until(lab.stdout.fileno(), PROMPT)


@pytest.mark.mininet
def test_the_tutorial(tmp_path):
    (tmp_path / ".venv").symlink_to(sys.prefix)
    (tmp_path / "mininet_scenarios").symlink_to(ROOT / "mininet_scenarios")
    where = {"cwd": tmp_path, "env": {**os.environ, "PYTHONUNBUFFERED": "1"}, "stderr": subprocess.STDOUT}
    lab = None
    try:
        for prompt, command, expected in steps():
            if command.startswith("sudo "):
                lab = subprocess.Popen(
                    command.split()[1:], bufsize=0, stdin=subprocess.PIPE, stdout=subprocess.PIPE, **where
                )
                read_until(lab.stdout.fileno(), PROMPT)
            elif prompt != PROMPT:
                assert expected.search(subprocess.check_output(command.split(), text=True, **where)), command
            elif command == "exit":
                lab.communicate(b"exit\n", timeout=30)
            else:
                # A reader waits a moment and asks again; only commands with no effect show any output.
                deadline = time.monotonic() + 40
                while not expected.search(output := answer(lab, command)):
                    assert time.monotonic() < deadline, output
        assert lab.returncode == 0
        assert (tmp_path / "plan.html").stat().st_size
    finally:
        if lab:
            lab.kill()
            lab.wait()
