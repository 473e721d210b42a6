"""The guide "Your own algorithm": its files, and its commands as they are written, give what it shows."""

import csv
import os
import re
import subprocess
import sys
import time

import pytest

from tests.lab.test_commands import read_until
from tests.lab.test_tutorial import PROMPT, ROOT, answer, steps

GUIDE = "docs/own-algorithm.md"


@pytest.mark.mininet
def test_the_guide(tmp_path):
    (tmp_path / ".venv").symlink_to(sys.prefix)
    for name, content in re.findall(
        r"Save this as `(.*?)`.*?```\w+\n(.*?)```", (ROOT / GUIDE).read_text(), re.DOTALL
    ):
        (tmp_path / name).write_text(content)
    assert len((tmp_path / "mine.py").read_text().splitlines()) <= 20
    where = {"cwd": tmp_path, "env": {**os.environ, "PYTHONUNBUFFERED": "1"}, "stderr": subprocess.STDOUT}
    lab = None
    try:
        for prompt, command, expected in steps(GUIDE):
            command = command.removeprefix("sudo ")
            if " lab " in command:
                lab = subprocess.Popen(
                    command.split(), bufsize=0, stdin=subprocess.PIPE, stdout=subprocess.PIPE, **where
                )
                read_until(lab.stdout.fileno(), PROMPT)
            elif prompt != PROMPT:
                done = subprocess.run(command, shell=True, text=True, stdout=subprocess.PIPE, **where)
                assert done.returncode == 0 and expected.search(done.stdout), (command, done.stdout)
            elif command == "exit":
                assert "east" not in answer(lab, "vnfs")  # which any first route but the plan's would start
                lab.communicate(b"exit\n", timeout=30)
            else:
                deadline = time.monotonic() + 40
                while not expected.search(output := answer(lab, command)):
                    assert time.monotonic() < deadline, output
        assert lab.returncode == 0
    finally:
        if lab:
            lab.kill()
            lab.wait()

    def rows(name):
        return list(csv.DictReader((tmp_path / "results" / name).read_text().splitlines()))

    # The VNFs' own counters show where the packets went.
    vnfs = rows("vnfs.csv")
    rates = {row["node"]: float(row["rate"]) for row in vnfs if row["time"] == vnfs[-1]["time"]}
    assert rates["west"] > 2 and rates.get("east", 0) < 0.1
    assert rows("plan.csv")[-1]["method"] == "mine.py:place"
    assert "<svg" in (tmp_path / "out.html").read_text()
