"""``nsdp controller``"""

from __future__ import annotations

from nsdp_ryu.startup.launch import launch  # isort: split

import argparse
import logging
import os
import signal
import socket

from mininet_scenarios.catalogue import find_scenario
from nsdp_ryu.runtime.runner import Runner
from nsdp_ryu.runtime.source import Source
from nsdp_ryu.startup.listening import listen
from nsdp_ryu.startup.signals import on_signal, watch_for
from nsdp_ryu.startup.tls import tls_context
from nsdp_ryu.web.server import DEFAULT_ADDRESS, WebServer
from solver.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a scenario file, or the name of a bundled one")
    parser.add_argument(
        "--listen", default="127.0.0.1:6653", help="for switches (%(default)s)", metavar="HOST:PORT"
    )
    parser.add_argument(
        "--http",
        default=DEFAULT_ADDRESS,
        metavar="HOST:PORT",
        help="for the page and the API (%(default)s); beyond loopback, set NSDP_TOKEN",
    )
    parser.add_argument("--http-fd", type=int, help=argparse.SUPPRESS)  # the lab's socket, from outside it
    parser.add_argument("--driver", choices=["static", "netns"], help="use this VNF driver, not the file's")
    parser.add_argument("--plan", metavar="JSON", help="install this plan's routes and shares, and hold them")
    parser.add_argument("--tls-cert", metavar="PEM", help="speak TLS to switches, with this certificate")
    parser.add_argument("--tls-key", metavar="PEM", help="its private key, unless it is in the same file")
    parser.add_argument("--tls-ca", metavar="PEM", help="accept only switches that this authority signed")


def run(arguments: argparse.Namespace) -> int:
    hung_up = watch_for(signal.SIGHUP)  # before the file is read, so that no edit is missed
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s")
    tls = None
    if arguments.tls_cert is not None:  # an empty name, as from an unset variable, must not mean plain TCP
        tls = tls_context(arguments.tls_cert, arguments.tls_key, arguments.tls_ca)
    elif arguments.tls_key is not None or arguments.tls_ca is not None:
        raise InputError("--tls-key and --tls-ca need --tls-cert")
    source = Source(find_scenario(arguments.file).absolute(), arguments.driver)
    runner = Runner(source, reload_asked=hung_up, plan=arguments.plan)
    switches = listen(arguments.listen, "--listen")
    inherited = arguments.http_fd is not None
    web = WebServer(
        runner, socket.socket(fileno=arguments.http_fd) if inherited else listen(arguments.http, "--http")
    )
    # There is nothing to save or undo: rules and VNFs stay, for the next controller to adopt.
    for stop in (signal.SIGINT, signal.SIGTERM):
        on_signal(stop, lambda: os._exit(0))
    launch(runner, web, switches, tls)
