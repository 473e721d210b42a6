#!/usr/bin/env python3
"""A server for the ``webhook`` driver, which does the same work as command_driver.py.

    sudo python3 webhook_driver.py 8090
    controller: {driver: webhook, url: "http://127.0.0.1:8090/SECRET"}

An instruction can name a command to run as root, so the server answers only at a secret path. It takes
the secret from WEBHOOK_SECRET or makes one up, and prints its URL.
"""

import hmac
import json
import os
import secrets
import sys
import threading
from collections import defaultdict
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from command_driver import answer

from nsdp_ryu.drivers.instruction import DriverError

PATH = "/" + (os.environ.pop("WEBHOOK_SECRET", "") or secrets.token_urlsafe(16))
# After a time-out the controller tries again, perhaps while the first try is still at work.
locks = defaultdict(threading.Lock)


class Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        if not hmac.compare_digest(self.path.encode(), PATH.encode()):
            self.reply(404, "wrong path")
            return
        try:
            request = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            with locks[request.get("id")]:
                self.reply(200, json.dumps(answer(request)))
        except DriverError as error:
            self.reply(500, str(error))
        except (ValueError, KeyError, TypeError, AttributeError) as error:
            self.reply(400, f"not an instruction: {error!r}")

    def reply(self, status, text):
        body = text.encode()
        self.send_response(status)
        self.send_header("Content-Type", "application/json" if status == 200 else "text/plain")
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        """Keep the secret path out of the log."""


if __name__ == "__main__":
    server = ThreadingHTTPServer(("127.0.0.1", int(sys.argv[1]) if sys.argv[1:] else 8090), Handler)
    print(f"http://127.0.0.1:{server.server_port}{PATH}", flush=True)
    server.serve_forever()
