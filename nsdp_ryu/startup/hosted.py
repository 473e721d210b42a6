"""The app's set-up under ``ryu-manager`` or ``osken-manager``, beside other apps."""

from __future__ import annotations

from nsdp_ryu import framework  # isort: split

import os
import signal
import socket
import sys
import threading
from contextlib import suppress
from pathlib import Path

from nsdp_ryu.control.journal import LOG
from nsdp_ryu.runtime.runner import Runner
from nsdp_ryu.runtime.source import Source
from nsdp_ryu.startup.listening import listen
from nsdp_ryu.startup.signals import on_signal, watch_for
from nsdp_ryu.web.server import DEFAULT_ADDRESS, WebServer
from solver.errors import InputError

_SPARE_PORTS = 20
_CLOSING_SECONDS = 3


def prepare() -> tuple[Runner, WebServer]:
    """Return the app's parts as the environment describes them, or end the process and say why."""
    hung_up = watch_for(signal.SIGHUP)  # before the file is read, so that no edit is missed
    try:
        if not os.environ.get("NSDP_CONFIG"):
            raise InputError("set NSDP_CONFIG to the path of a scenario file")
        source = Source(Path(os.environ["NSDP_CONFIG"]).absolute())
        runner = Runner(source, reload_asked=hung_up, owns_process=False)
        web = WebServer(runner, _http_listener())
    except InputError as error:
        print(f"nsdp: {error}", file=sys.stderr)
        raise SystemExit(2) from None
    if framework.GREEN:
        _send_interrupts_to_the_manager()
    else:
        _end_after_an_interrupt()
    return runner, web


def _http_listener() -> socket.socket:
    taken = _port_of_ryus_web_server()
    if address := os.environ.get("NSDP_HTTP"):
        listener = listen(address, "NSDP_HTTP")
        if listener.getsockname()[1] == taken:
            raise InputError(
                f"NSDP_HTTP: another app needs port {taken} for Ryu's web server; "
                "choose another, or move that one with --wsapi-port"
            )
        return listener
    host, _, port = DEFAULT_ADDRESS.rpartition(":")
    if int(port) != taken:
        return listen(DEFAULT_ADDRESS, "NSDP_HTTP")
    for spare in range(int(port) + 1, int(port) + 1 + _SPARE_PORTS):
        with suppress(InputError):
            listener = listen(f"{host}:{spare}", "NSDP_HTTP")
            LOG.warning("Ryu's web server has port %s, so nsdp takes %d; NSDP_HTTP sets it", port, spare)
            return listener
    raise InputError(f"Ryu's web server has port {port} and those above it are busy; set NSDP_HTTP")


def _port_of_ryus_web_server() -> int | None:
    """Return the port that the manager will open once every app has started, if an app asked for one."""
    wsgi = sys.modules.get(f"{framework.NAME}.app.wsgi")
    contexts = framework.app_manager.AppManager.get_instance().contexts_cls.values()
    return int(wsgi.CONF.wsapi_port) if wsgi and wsgi.WSGIApplication in contexts else None


def _send_interrupts_to_the_manager() -> None:
    """Make Ctrl-C close the apps. Left alone it hits whichever green thread runs, and ends only that."""
    eventlet, main_thread = framework.hub.eventlet, framework.hub.getcurrent()

    def interrupt(*_: object) -> None:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
        framework.hub.spawn(eventlet.kill, main_thread, KeyboardInterrupt)
        # Another app may never finish closing.
        framework.hub.spawn_after(_CLOSING_SECONDS, os.kill, os.getpid(), signal.SIGINT)

    signal.signal(signal.SIGINT, interrupt)


def _end_after_an_interrupt() -> None:
    """Make Ctrl-C end the process. The manager closes the apps, but cannot end their real threads."""
    on_signal(
        signal.SIGINT, lambda: threading.Timer(_CLOSING_SECONDS, os._exit, [128 + signal.SIGINT]).start()
    )
    signal.signal(signal.SIGINT, signal.default_int_handler)  # the manager still gets its KeyboardInterrupt
