"""What ``ryu-manager`` does, for ``nsdp controller``: on any Python, with Ryu or os-ken."""

from __future__ import annotations

from nsdp_ryu import framework  # isort: split

import socket
import ssl
from contextlib import closing
from typing import Any, NoReturn

from nsdp_ryu.control.journal import LOG
from nsdp_ryu.runtime.runner import Runner
from nsdp_ryu.startup.tls import TlsConnection
from nsdp_ryu.web.server import WebServer

_controller = framework.module("controller.controller")
_Base: Any = _controller.Datapath


class _Datapath(_Base):
    def _recv_loop(self) -> None:
        try:
            super()._recv_loop()
        finally:
            # The framework now kills its sender and waits for it, but a real thread cannot be killed.
            if not framework.GREEN:
                self.send(b"", close_socket=True)


def launch(runner: Runner, web: WebServer, switches: socket.socket, tls: ssl.SSLContext | None) -> NoReturn:
    """Run the app, and accept switches on a listening socket.

    The framework's own listener is left out: Ryu's serves only the first switch over TLS.
    """
    _controller.OpenFlowController.__init__ = _controller.OpenFlowController.__call__ = lambda self: None
    manager = framework.app_manager.AppManager.get_instance()
    manager.load_apps(["nsdp_ryu.app"])
    manager.instantiate_apps(nsdp=(runner, web))

    host, port = switches.getsockname()[:2]
    LOG.info("waiting for switches on %s:%d (%s%s)", host, port, framework.NAME, ", TLS" if tls else "")
    while True:
        try:
            framework.hub.spawn(_serve, *switches.accept(), tls)
        except OSError as error:  # out of file descriptors, most likely; the switches we have go on
            LOG.warning("cannot accept a switch: %s", error)
            framework.hub.sleep(1)


def _serve(connection: socket.socket, address: Any, tls: ssl.SSLContext | None) -> None:
    try:
        with connection:
            stream = TlsConnection(connection, tls) if tls else connection
            with closing(_Datapath(stream, address)) as datapath:
                datapath.serve()
    except OSError as error:
        LOG.warning("the connection from %s failed: %s", address[0], error)
