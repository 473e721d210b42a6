"""The ``nsdp`` command and a controller with no switches, each in a process of its own."""

import http.client
import json
import os
import re
import subprocess
import sys
import time
from contextlib import closing, contextmanager
from typing import NamedTuple

# The framework that is loaded first is the one used.
_UNDER_OS_KEN = "import os_ken.base.app_manager, sys; from nsdp_ryu.cli import main; sys.exit(main())"


def _environment(token):
    return {**os.environ, "NSDP_TOKEN": token}


def nsdp(*words, token=None):
    command = [sys.executable, "-m", "nsdp_ryu", *map(str, words)]
    environment = None if token is None else _environment(token)
    return subprocess.run(command, capture_output=True, text=True, env=environment, timeout=200, check=False)


def wait_until(condition, timeout=200):
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    return value


class Answer(NamedTuple):
    status: int
    headers: http.client.HTTPMessage
    body: bytes

    @property
    def json(self):
        return json.loads(self.body)


class Server(NamedTuple):
    port: int
    scenario: os.PathLike

    @property
    def address(self):
        return f"127.0.0.1:{self.port}"

    def ask(self, path, method="GET", body=None, **headers):
        with closing(http.client.HTTPConnection("127.0.0.1", self.port, timeout=60)) as connection:
            headers = {name.replace("_", "-"): value for name, value in headers.items()}
            connection.request(method, path if path[0] == "/" else f"/api/v1/{path}", body, headers)
            response = connection.getresponse()
            return Answer(response.status, response.headers, response.read())


@contextmanager
def controller(folder, text, token="", os_ken=False):
    scenario, log = folder / "scenario.yaml", folder / "log"
    scenario.write_text(text, encoding="utf-8")
    command = [sys.executable, *(("-c", _UNDER_OS_KEN) if os_ken else ("-m", "nsdp_ryu"))]
    command += ["controller", scenario, "--listen", "127.0.0.1:0", "--http", "127.0.0.1:0"]
    with (
        log.open("w") as output,
        subprocess.Popen(command, stderr=output, env=_environment(token)) as process,
    ):

        def started():
            assert process.poll() is None, log.read_text()
            return re.search(r"the page is at http://127.0.0.1:(\d+)/", log.read_text())

        try:
            yield Server(int(wait_until(started)[1]), scenario)
        finally:
            process.terminate()
    assert "Traceback" not in log.read_text()
