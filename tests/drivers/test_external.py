"""The command and webhook drivers against scripted orchestrators, and the static driver."""

import contextlib
import json
import socket
import sys
import threading
import time
from dataclasses import replace
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest

from nsdp_ryu.drivers import make_driver
from nsdp_ryu.drivers.instruction import DriverError, Instruction, Running
from solver.model import VnfPorts
from solver.settings import ControllerSettings

START = Instruction("start", "0123456789ab", "São $(Paulo)", 5, "fw", 2.5, 3e6, "firewall", ("drop",))
PORTS = '{"ports": {"in": 10, "out": 11}}'


def command_driver(folder, program, **settings):
    command = (sys.executable, "-c", "import json, os, sys, time\n" + program)
    return make_driver(ControllerSettings("command", command, **{"driver_retries": 0, **settings}), folder)


@pytest.fixture
def webhook():
    """Return a driver whose server gives the scripted answers in turn, and the requests that it got."""
    requests, script = [], []

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            requests.append((self.path, json.loads(self.rfile.read(int(self.headers["Content-Length"])))))
            status, body = script.pop(0)
            self.send_response(status)
            self.send_header("Location", "/elsewhere")
            self.end_headers()
            with contextlib.suppress(OSError):
                for part in [body] if isinstance(body, str) else body:
                    self.wfile.write(part.encode())

        def log_message(self, *_):
            pass

    def make(*answers, **settings):
        script.extend(answers)
        url = f"http://127.0.0.1:{server.server_port}/hook?key=secret"
        return make_driver(ControllerSettings("webhook", url=url, **settings), Path()), requests

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield make
        server.shutdown()


def test_static_driver_returns_the_scenarios_ports():
    driver = make_driver(ControllerSettings(), Path())
    assert driver.apply(replace(START, ports=VnfPorts(3, 4))) == VnfPorts(3, 4)
    assert driver.apply(replace(START, action="stop")) is None
    assert driver.running() == []
    with pytest.raises(DriverError, match="lists no ports for fw"):
        driver.apply(START)


def test_command_gets_the_documented_json_in_the_scenarios_folder(tmp_path):
    driver = command_driver(tmp_path, f"open('got', 'w').write(sys.stdin.read()); print('{PORTS}')")
    assert driver.apply(replace(START, ports=VnfPorts(1, 2))) == VnfPorts(10, 11)
    assert json.loads((tmp_path / "got").read_text()) == {
        **{"version": 1, "action": "start", "id": "0123456789ab", "node": "São $(Paulo)", "dpid": 5},
        **{"function": "fw", "units": 2.5, "max_rate_bps": 3e6, "kind": "firewall", "rules": ["drop"]},
        **{"command": [], "ports": {"in": 1, "out": 2}},
        **{"mode": "tagged", "address": None, "router": None, "revision": None},
    }


def test_a_nats_instruction_carries_its_address_and_both_sides():
    nat = replace(START, kind="nat", rules=(), mode="router", address="10.0.9.1", ports=VnfPorts(1, 2))
    request = json.loads(json.dumps(nat.to_dict()))
    assert (request["mode"], request["address"]) == ("router", "10.0.9.1")
    assert request["router"]["out"] == {
        **{"mac": "02:6d:00:00:00:02", "gateway_mac": "02:6d:00:00:00:00"},
        **{"address": "169.254.2.2", "gateway": "169.254.2.1"},
        **{"address6": "fe80::2:2", "gateway6": "fe80::2:1"},
    }
    assert Instruction.from_dict(request) == nat


def test_an_instruction_of_the_first_release_is_read_as_tagged():
    released = """{"version": 1, "action": "start", "id": "0123456789ab", "node": "São $(Paulo)", "dpid": 5,
        "function": "fw", "units": 2.5, "max_rate_bps": 3000000, "kind": "firewall", "rules": ["drop"],
        "command": [], "ports": null}"""
    assert Instruction.from_dict(json.loads(released)) == START


def test_a_list_may_give_a_nats_address(webhook):
    instance = {"id": "0123456789ab", "dpid": 5, "function": "nat", "ports": {"in": 1, "out": 2}}
    replies = [{"instances": [{**instance, "address": address}]} for address in ("10.0.9.1", "10.0.9")]
    driver, _ = webhook(*[(200, json.dumps(reply)) for reply in replies], driver_retries=0)
    assert driver.running()[0].address == "10.0.9.1"
    with pytest.raises(DriverError, match=r"10\.0\.9, which is no IPv4 address"):
        driver.running()


@pytest.mark.parametrize("listing", [(200, '{"instances": []}'), (500, "no such action")])
def test_an_orchestrator_that_does_not_ask_for_updates_is_sent_none(webhook, listing):
    driver, requests = webhook(listing, driver_retries=0)
    assert not driver.update(replace(START, action="update"))
    assert [request["action"] for _, request in requests] == ["list"]


def test_only_a_plain_yes_counts_as_an_update(webhook):
    replies = [
        '{"instances": [], "can_update": true}',
        "",
        "{}",
        "[]",
        '{"updated": "no"}',
        '{"updated": true}',
    ]
    driver, _ = webhook(*[(200, reply) for reply in replies], (500, "bad rule"), driver_retries=0)
    update = replace(START, action="update")
    assert [driver.update(update) for _ in replies[1:]] == [False] * 4 + [True]
    with pytest.raises(DriverError, match="bad rule"):
        driver.update(update)


def test_scale_and_stop_need_no_reply(tmp_path):
    assert command_driver(tmp_path, "pass").apply(replace(START, action="scale")) is None


@pytest.mark.parametrize(
    ("reply", "cause"),
    [
        ("", "not JSON"),
        ("started \x1b[31m", r"not JSON: started \?\[31m"),
        ("[]", 'an object under "ports"'),
        ('{"ports": {"in": 1}}', 'a whole number under "out"'),
        ('{"ports": {"in": true, "out": 2}}', 'a whole number under "in"'),
        ('{"ports": {"in": 0, "out": 2}}', "no OpenFlow port"),
        ('{"ports": {"in": 1, "out": 4294967293}}', "no OpenFlow port"),
    ],
)
def test_bad_replies_are_refused(tmp_path, reply, cause):
    with pytest.raises(DriverError, match=cause):
        command_driver(tmp_path, f"print({reply!r})").apply(START)


def test_a_failing_command_is_tried_again_and_then_quoted(tmp_path):
    driver = command_driver(
        tmp_path, "open('tries', 'a').write('x'); sys.exit('no\\nroom')", driver_retries=2
    )
    with pytest.raises(DriverError, match="status 1: no room"):
        driver.apply(START)
    assert (tmp_path / "tries").read_text() == "xxx"


def test_a_hung_command_times_out_though_its_child_holds_the_output(tmp_path):
    with pytest.raises(DriverError, match=r"did not finish in 0\.3 s"):
        command_driver(tmp_path, "os.fork(); time.sleep(600)", driver_timeout=0.3).apply(START)


def test_a_missing_command_is_named(tmp_path):
    settings = ControllerSettings("command", ("./absent",), driver_retries=0)
    with pytest.raises(DriverError, match=r"cannot run \./absent: No such file"):
        make_driver(settings, tmp_path).running()


def test_webhook_retries_with_the_same_request_and_ignores_proxies(webhook, monkeypatch):
    driver, requests = webhook((503, "busy"), (200, PORTS))
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        monkeypatch.setenv("http_proxy", f"http://127.0.0.1:{closed.getsockname()[1]}")
        monkeypatch.setenv("no_proxy", "")
        assert driver.apply(START) == VnfPorts(10, 11)
    assert requests == [("/hook?key=secret", START.to_dict())] * 2


def test_webhook_lists_instances(webhook):
    instance = {"id": "0123456789ab", "dpid": 5, "function": "fw", "ports": {"in": 1, "out": 2}}
    driver, requests = webhook((200, json.dumps({"instances": [instance]})))
    assert driver.running() == [Running("0123456789ab", 5, "fw", VnfPorts(1, 2))]
    assert requests[0][1] == {"version": 1, "action": "list"}


def test_webhook_follows_no_redirect_and_keeps_its_url_out_of_errors(webhook):
    driver, requests = webhook((307, "moved"), driver_retries=0)
    with pytest.raises(DriverError, match="status 307: moved") as caught:
        driver.apply(START)
    assert len(requests) == 1
    assert "secret" not in str(caught.value)


def test_webhook_times_out_on_a_trickle(webhook):
    trickle = (time.sleep(0.05) or " " for _ in range(2000))
    driver, _ = webhook((200, trickle), driver_retries=0, driver_timeout=0.3)
    with pytest.raises(DriverError, match=r"did not answer in 0\.3 s"):
        driver.apply(START)


def test_webhook_that_refuses_connections():
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        settings = ControllerSettings(
            "webhook", url=f"http://127.0.0.1:{closed.getsockname()[1]}", driver_retries=0
        )
        with pytest.raises(DriverError, match=r"cannot reach the webhook.*refused"):
            make_driver(settings, Path()).running()
