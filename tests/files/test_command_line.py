"""What every `nsdp` command has: --version, --log-level and Tab completion."""

import configparser
import os
import shlex
import signal
import socket
import subprocess
import sys
from pathlib import Path

import pytest

from nsdp_ryu.cli import main
from nsdp_ryu.commands.status_command import _plan_sections

CHECKOUT = Path(__file__).parents[2]
WARNS = "nodes: [a]\nlink_defaults: {capacity: 1}\nfunctions: {unused: {}}"


def test_the_version_is_the_packages(capsys):
    setup = configparser.ConfigParser()
    setup.read(CHECKOUT / "setup.cfg")
    with pytest.raises(SystemExit) as ended:
        main(["--version"])
    assert (ended.value.code, capsys.readouterr().out) == (0, f"nsdp {setup['metadata']['version']}\n")


def test_the_log_level_comes_before_the_command_after_it_or_from_the_variable(save, nsdp, monkeypatch):
    path = save(WARNS)
    assert "warning: " in nsdp("check", path)[2]
    assert nsdp("--log-level", "ERROR", "check", path)[2] == ""
    assert "warning: " in nsdp("check", path, "--log-level", "warning")[2]
    monkeypatch.setenv("NSDP_LOG_LEVEL", "error")
    assert nsdp("check", path)[2] == ""
    assert "cannot read" in nsdp("check", path + "x")[2]


def test_a_bad_level_in_the_variable_is_named(nsdp, monkeypatch, capfd):
    monkeypatch.setenv("NSDP_LOG_LEVEL", "loud")
    with pytest.raises(SystemExit):
        nsdp("schema")
    assert "NSDP_LOG_LEVEL must be one of debug, info" in capfd.readouterr().err


def test_at_level_debug_the_controller_logs_each_request(save):
    with socket.create_server(("127.0.0.1", 0)) as server:
        words = ["--log-level", "debug", "controller", save("nodes: [a]"), "--listen", "127.0.0.1:0"]
        with subprocess.Popen(
            [sys.executable, "-m", "nsdp_ryu", *words, "--http-fd", str(server.fileno())],
            pass_fds=[server.fileno()],
            stderr=subprocess.PIPE,
            text=True,
        ) as controller:
            try:
                with socket.create_connection(server.getsockname()) as client:
                    client.sendall(b"GET /api/v1/status HTTP/1.0\r\nHost: 127.0.0.1\r\n\r\n")
                    assert any("DEBUG" in line and "/api/v1/status" in line for line in controller.stderr)
            finally:
                controller.send_signal(signal.SIGTERM)


@pytest.mark.parametrize(
    ("line", "offered"),
    [
        ("nsdp so", ["solve"]),
        ("nsdp solve x --method h", ["highs"]),
        ("nsdp --log-level d", ["debug"]),
        ("nsdp check tu", ["tunnel.yaml", "tutorial"]),
        ("nsdp import x --demands tu", ["tunnel.yaml"]),
        ("nsdp controller x --lis", ["--listen"]),
    ],
)
def test_bash_completes(tmp_path, line, offered):
    (tmp_path / "tunnel.yaml").touch()
    script = f"""
        eval "$(nsdp completion bash)"
        function=$(complete -p nsdp | sed 's/.*-F \\([^ ]*\\).*/\\1/')
        COMP_LINE={shlex.quote(line)} COMP_POINT={len(line)} COMP_TYPE=9
        $function nsdp
        echo "${{COMPREPLY[@]}}"
    """
    variables = {**os.environ, "PATH": f"{sys.prefix}/bin:{os.environ['PATH']}"}
    ended = subprocess.run(
        ["bash", "-c", script], env=variables, cwd=tmp_path, capture_output=True, text=True
    )
    assert sorted(ended.stdout.split()) == offered, ended.stderr


@pytest.mark.parametrize(("saving", "shown"), [(-0.0001, "0.0%"), (-0.012, "-1.2%"), (0.051, "5.1%")])
def test_a_saving_that_rounds_to_nothing_has_no_sign(saving, shown):
    baseline = {"served": 1.0, "cost": 1 / (1 - saving), "saving": saving, "reason": None}
    plan = {"status": "feasible", "served": 1.0, "cost": 1.0, "gap": 0.0, "upgrades": []}
    assert dict(_plan_sections({**plan, "baseline": baseline}))["Saving"][0] == shown
