"""``ryu-manager nsdp_ryu.app`` on Python 3.9, beside other apps."""

import http.client
import json
import signal
from contextlib import closing

import pytest

from nsdp_ryu.rules.values import COOKIE
from tests.installs.chain import SCENARIO, assert_pings_cross, manager_command
from tests.installs.environments import under

FLOW = {
    "dpid": 2,
    "cookie": 7,
    "priority": 1000,
    "match": {"eth_type": 0x88B5},
    "actions": [{"type": "GROUP", "group_id": 5}],
}
GROUP = {"dpid": 2, "type": "ALL", "group_id": 5, "buckets": [{"actions": [{"type": "OUTPUT", "port": 1}]}]}


def ask(port, path, body=None):
    with closing(http.client.HTTPConnection("127.0.0.1", port, timeout=30)) as link:
        link.request("POST" if body else "GET", path, body and json.dumps(body))
        response = link.getresponse()
        assert response.status == 200
        return json.loads(response.read() or "null")


def assert_rest_sees_both_apps_rules(lab):
    # It gives up on a switch after a second, so a busy machine may need another try.
    flows = lab.wait_until(lambda: ask(8080, "/stats/flow/2")["2"], "ofctl_rest to list flows")
    assert {flow["cookie"] for flow in flows} == {COOKIE, FLOW["cookie"]}
    assert [flow["actions"] for flow in flows if flow["cookie"] != COOKIE] == [["GROUP:5"]]
    groups = lab.wait_until(lambda: ask(8080, "/stats/groupdesc/2")["2"], "ofctl_rest to list groups")
    assert [group["buckets"][0]["actions"] for group in groups if group["group_id"] == 5] == [["OUTPUT:1"]]
    assert sorted(ask(8080, "/stats/switches")) == [1, 2, 3]


@under("stock")
def test_it_is_the_usual_ryu(install):
    assert {"ryu==4.34", "eventlet==0.30.2"} <= set(install.output("pip", "freeze").split())
    assert install.output("python", "--version").startswith("Python 3.9.")


@pytest.mark.mininet
@under("stock")
def test_ofctl_rest_keeps_its_port_and_its_rules(install, make_lab, monkeypatch):
    lab = make_lab(SCENARIO, controller=False)
    monkeypatch.setattr("mininet_scenarios.controller.HTTP_PORT", 8081)
    lab.controller.start(manager_command(install, "ryu.app.ofctl_rest"))
    lab.wait_ready()
    assert "Ryu's web server has port 8080, so nsdp takes 8081" in lab.controller.log()
    ask(8080, "/stats/groupentry/add", GROUP)
    ask(8080, "/stats/flowentry/add", FLOW)
    lab.wait_until(lambda: "cookie=0x7," in lab.ofctl("dump-flows", "b"), "the other app's flow")
    assert_pings_cross(lab, ["first", "second"])
    assert_rest_sees_both_apps_rules(lab)

    # A new controller reads each switch and removes what it does not need, which must be only its own.
    lab.controller.kill()
    lab.path.write_text(SCENARIO.replace("[first, second]", "[third]"))
    monkeypatch.setattr("mininet_scenarios.controller.HTTP_PORT", 9000)
    lab.controller.start(environment={"NSDP_HTTP": "127.0.0.1:9000"})
    lab.wait_ready()
    lab.wait_until(lambda: lab.ping("a", "c") and lab.vnfs("b", "third"), "the new function to start")
    assert_pings_cross(lab, ["third"])
    assert_rest_sees_both_apps_rules(lab)
    assert lab.api("status")["faults"] == []


@pytest.mark.mininet
@under("stock")
def test_ctrl_c_ends_it_beside_ryus_topology_app(install, make_lab):
    lab = make_lab("nodes: [a]", controller=False)
    lab.controller.start(manager_command(install, "ryu.topology.switches", "--observe-links"))
    lab.wait_ready()
    assert lab.controller.kill(signal.SIGINT) in (0, -signal.SIGINT)


@pytest.mark.mininet  # for a network of its own, in which the usual ports are free
@under("stock")
def test_bad_settings_are_refused_with_their_cause(install, make_lab, tmp_path):
    good = str(make_lab("nodes: [a]", controller=False).path)
    (tmp_path / "bad.yaml").write_text("nodes: [a]\nlinsk: []")
    for variables, cause in [
        ({}, "set NSDP_CONFIG to the path of a scenario file"),
        ({"NSDP_CONFIG": str(tmp_path / "absent.yaml")}, "absent.yaml"),
        ({"NSDP_CONFIG": str(tmp_path / "bad.yaml")}, "bad.yaml, line 2"),
        ({"NSDP_CONFIG": good, "NSDP_HTTP": "9000"}, "NSDP_HTTP: expected HOST:PORT"),
        ({"NSDP_CONFIG": good, "NSDP_HTTP": "127.0.0.1:8080"}, "another app needs port 8080"),
        ({"NSDP_CONFIG": good, "NSDP_HTTP": "0.0.0.0:9000"}, "NSDP_TOKEN"),
    ]:
        apps = ["nsdp_ryu.app", "ryu.app.ofctl_rest"]
        ended = install.run("ryu-manager", *apps, variables=variables, timeout=60)
        assert ended.returncode == 2, ended.stderr
        assert cause in ended.stderr.splitlines()[-1]
        assert "Traceback" not in ended.stderr
