"""What ``ryu-manager`` does, for ``nsdp controller``: on any Python, with Ryu or os-ken."""

from __future__ import annotations

from nsdp_ryu import framework  # isort: split

import socket
import ssl
from typing import Any, NoReturn

from nsdp_ryu.control.journal import LOG
from nsdp_ryu.runtime.runner import Runner
from nsdp_ryu.web.server import WebServer
from solver.errors import InputError


def tls_context(certificate: str, key: str | None, authority: str | None) -> ssl.SSLContext:
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    try:
        files = ", ".join(filter(None, (certificate, key)))
        context.load_cert_chain(certificate, key)
        if authority:
            files = authority
            context.load_verify_locations(authority)
            context.verify_mode = ssl.CERT_REQUIRED
    except OSError as error:
        raise InputError(f"{files}: cannot be used for TLS: {error.strerror or error}") from None
    return context


def launch(runner: Runner, web: WebServer, switches: socket.socket, tls: ssl.SSLContext | None) -> NoReturn:
    """Run the app, and accept switches on a listening socket.

    The framework's own listener is left out: Ryu's serves only the first switch over TLS.
    """
    controller = framework.module("controller.controller")
    controller.OpenFlowController.__init__ = controller.OpenFlowController.__call__ = lambda self: None
    manager = framework.app_manager.AppManager.get_instance()
    manager.load_apps(["nsdp_ryu.app"])
    manager.instantiate_apps(nsdp=(runner, web))

    def serve(connection: socket.socket, address: Any) -> None:
        try:
            if tls:
                connection.settimeout(10)
                connection = tls.wrap_socket(connection, server_side=True)
            controller.datapath_connection_factory(connection, address)
        except OSError as error:
            LOG.warning("the connection from %s failed: %s", address[0], error)

    host, port = switches.getsockname()[:2]
    LOG.info("waiting for switches on %s:%d (%s%s)", host, port, framework.NAME, ", TLS" if tls else "")
    while True:
        try:
            framework.hub.spawn(serve, *switches.accept())
        except OSError as error:  # out of file descriptors, most likely; the switches we have go on
            LOG.warning("cannot accept a switch: %s", error)
            framework.hub.sleep(1)
