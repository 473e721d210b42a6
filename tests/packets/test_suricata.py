"""The Suricata example, wherever ``suricata`` is on PATH."""

import http.client
import shutil
import threading
from contextlib import closing, contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from socket import timeout as TimedOut

import pytest

from tests.packets.middleboxes import planned_share, repeating

pytestmark = [
    pytest.mark.mininet,
    pytest.mark.skipif(not shutil.which("suricata"), reason="suricata is not on PATH"),
]

SCENARIO = Path(__file__).parents[2] / "examples" / "suricata" / "scenario.yaml"
PAGE = bytes(12_000)


@contextmanager
def web_server(lab):
    """Yield the paths that the server has been asked for."""
    asked = []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(self.path)
            self.send_response(200)
            self.end_headers()
            self.wfile.write(PAGE if self.path == "/large" else b"hello")

        def log_message(self, *_):
            pass

    with lab.on("servers"):
        server = ThreadingHTTPServer((lab.address("servers"), 80), Handler, bind_and_activate=False)
    with server:
        server.socket.bind(server.server_address)  # its own way would look the name up
        server.server_activate()
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        yield asked
        server.shutdown()


def get(lab, path, timeout=10):
    with closing(http.client.HTTPConnection(lab.address("servers"), timeout=timeout)) as link:
        with lab.on("clients"):
            link.request("GET", path)
        return link.getresponse().read()


def test_two_instances_share_the_load_and_each_drops_a_request_by_its_url(make_lab):
    lab = make_lab(SCENARIO)
    # About 2 Mb/s, of which plans give the cheap site 1.
    with web_server(lab) as asked, repeating(lambda: get(lab, "/large", timeout=2), 20):
        with repeating(lambda: lab.api("replan", "POST"), 0.5):  # east may be just short of full
            lab.wait_until(lambda: 0.3 < planned_share(lab, "east", "ips") < 0.8, "a split", 60)
        lab.wait_until(lambda: len(lab.vnfs()) == 2, "both instances", 60)
        vnfs = lab.vnfs()
        lab.wait_until(lambda: all(vnf.counters().bytes_out > 50_000 for vnf in vnfs), "load on both", 60)
        before = [vnf.counters() for vnf in vnfs]
        # Each connection picks its instance by a hash, so 30 all but surely try both.
        for _ in range(30):
            assert get(lab, "/allowed") == b"hello"
            with pytest.raises(TimedOut):
                get(lab, "/forbidden", timeout=0.15)
        assert all((vnf.counters() - was).bytes_out > 50_000 for vnf, was in zip(vnfs, before))
    assert asked.count("/allowed") == 30
    assert "/forbidden" not in asked
