"""The systemd unit and the alert rules of deploy/, checked by systemd's and Prometheus's own tools."""

import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from nsdp_ryu.web.metrics import _HELP

CHECKOUT = Path(__file__).parents[2]
UNIT = CHECKOUT / "deploy" / "nsdp.service"
ALERTS = CHECKOUT / "deploy" / "alerts.yml"
RULES = {rule["alert"]: rule for rule in yaml.safe_load(ALERTS.read_text())["groups"][0]["rules"]}
SEARCH_PATH = f"{sys.prefix}/bin:{os.environ['PATH']}"

# For each alert: a series, its values while all is well and while it is not, and the summary then.
CASES = {
    "NsdpControllerDown": ('up{job="nsdp"}', "1x40", "0x40", "The controller does not answer."),
    "NsdpNotReady": ("nsdp_ready", "0 0 1x38", "0x40", "The controller runs but is not ready."),
    "NsdpTrafficDropped": (
        *('nsdp_demands_dropped{service="web"}', "0x40", "3x40"),
        "3 demands of service web are dropped.",
    ),
    "NsdpSwitchDown": ('nsdp_switch_up{node="s1"}', "1x40", "0x40", "Switch s1 is not connected."),
    "NsdpFault": ("nsdp_faults", "0x29 1 0x10", "2x40", "The controller has 2 faults."),
    "NsdpLinkDown": ('nsdp_link_up{from="a",to="b"}', "1x40", "0x40", "The link from a to b is down."),
    "NsdpVnfDown": ('nsdp_vnf_up{function="ips",node="a"}', "1x40", "0x40", "ips at a is not ready."),
    "NsdpVnfHangs": (
        *('nsdp_vnf_hangs_total{function="ips",node="a"}', "1x40", "0+1x40"),
        "ips at a keeps hanging.",
    ),
    "NsdpPacketsDropped": (
        *('nsdp_dropped_packets_total{harmless="false",node="a",reason="tagged"}', "9x40", "0+600x40"),
        "a keeps dropping packets: tagged.",
    ),
    "NsdpDemandExceedsCapacity": (
        *("nsdp_plan_partial", "0x40", "1x40"),
        "The network cannot carry all of the demand.",
    ),
    "NsdpFrequentReplans": (
        *("nsdp_replans_total", "0+2x40", "0+9x40"),
        "Routes move more than six times a minute.",
    ),
}


def tool(name, *words):
    program = shutil.which(name, path=SEARCH_PATH)
    if not program:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"no {name}; run scripts/setup --dev")
    ended = subprocess.run([program, *words], capture_output=True, text=True, timeout=120)
    assert ended.returncode == 0, ended.stdout + ended.stderr
    return ended.stdout + ended.stderr


def settings(key):
    return re.findall(rf"^{key}=(.*)", UNIT.read_text(), re.MULTILINE)


def command(line, variables):
    """Fill in variables as systemd does: ``${A}`` is one word, ``$A`` is split, and ``$$`` is ``$``."""
    words = []
    for word in shlex.split(line):
        if found := re.fullmatch(r"\$\{(\w+)\}", word):
            words.append(variables[found[1]])
        elif found := re.fullmatch(r"\$(\w+)", word):
            words += variables[found[1]].split()
        else:
            words.append(word.replace("$$", "$"))
    return words


def test_systemd_accepts_the_unit():
    # It only warns of an unknown key or a bad value, so its silence about this unit is the test.
    assert "nsdp.service" not in tool("systemd-analyze", "verify", UNIT)


def test_the_unit_restarts_the_controller_and_spares_its_vnfs():
    assert (settings("Restart"), settings("KillMode")) == (["always"], ["process"])


def test_the_units_commands_start_reload_and_stop_a_controller(save):
    variables = {
        **os.environ,
        **dict(setting.split("=", 1) for setting in settings("Environment")),
        "PATH": SEARCH_PATH,
        "NSDP_CONFIG": save("nodes: [a]", "my scenario.yaml"),
        "NSDP_OPTIONS": "--listen 127.0.0.1:0 --http 127.0.0.1:0",
    }

    def reload():
        lines = (command(line, variables) for line in settings("ExecReload"))
        return all(
            subprocess.run(words, env=variables, capture_output=True).returncode == 0 for words in lines
        )

    [start] = settings("ExecStart")
    with subprocess.Popen(
        command(start, variables), env=variables, stderr=subprocess.PIPE, text=True
    ) as main:
        try:
            assert any("waiting for switches" in line for line in main.stderr)
            variables["MAINPID"] = str(main.pid)
            save("nodes: [a, a]", "my scenario.yaml")
            assert not reload()
            save("nodes: [a, b]", "my scenario.yaml")
            assert reload()
            assert any("reload" in line for line in main.stderr)
        finally:
            main.send_signal(signal.SIGTERM)
        assert main.wait() == 0


def test_prometheus_accepts_the_rules():
    assert f"SUCCESS: {len(RULES)} rules found" in tool("promtool", "check", "rules", ALERTS)


def test_each_alert_fires_for_its_trouble_and_not_before(save):
    assert CASES.keys() == RULES.keys()
    tests = []
    for name, (series, healthy, troubled, summary) in CASES.items():
        fired = {
            "exp_labels": {**RULES[name]["labels"], **dict(re.findall(r'(\w+)="(\w+)"', series))},
            "exp_annotations": {**RULES[name]["annotations"], "summary": summary},
        }
        for values, alerts in ((healthy, []), (troubled, [fired])):
            expected = {"eval_time": "30m", "alertname": name, "exp_alerts": alerts}
            samples = {"series": series, "values": values}
            tests.append({"interval": "1m", "input_series": [samples], "alert_rule_test": [expected]})
    path = save(yaml.safe_dump({"rule_files": [str(ALERTS)], "tests": tests}))
    assert "SUCCESS" in tool("promtool", "test", "rules", path)


def test_the_rules_use_only_metrics_that_the_controller_has():
    used = {name for rule in RULES.values() for name in re.findall(r"\bnsdp_\w+", rule["expr"])}
    assert used and used <= {f"nsdp_{name}" for name in _HELP}
