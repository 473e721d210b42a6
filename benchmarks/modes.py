"""Throughput and new connections through one VNF in each mode: ``sudo python -m benchmarks.modes``."""

import argparse
import json
import statistics
import subprocess
import tempfile
import time
from pathlib import Path

from benchmarks.checkouts import add_checkout_argument, in_checkout
from mininet_scenarios import sandbox
from mininet_scenarios.lab import Lab
from tests.packets.connections import echo, echo_server

FUNCTIONS = {
    "tagged": {},
    "bridge": {"mode": "bridge"},
    "router": {"mode": "router"},
    "tap": {"mode": "tap"},
    "nat": {"kind": "nat", "addresses": "10.0.9.0/28"},
}
FIRST_PORT = 5001
CONNECTIONS = 500
UNLIMITED = 100_000


def scenario(cases):
    """Three switches in a line, with a symmetric service for each case through a VNF at the middle one."""
    services = {}
    for port, (function, affinity) in enumerate(cases, FIRST_PORT):
        service = {"chain": [function], "match": {"protocol": "tcp", "dst_port": port}, "symmetric": True}
        services[f"port {port}"] = service if affinity is None else {**service, "affinity": affinity}
    return {
        "nodes": ["a", {"name": "b", "capacity": UNLIMITED}, "z"],
        "link_defaults": {"capacity": UNLIMITED},
        "links": [{"from": "a", "to": "b"}, {"from": "b", "to": "z"}],
        "functions": {name: FUNCTIONS[name] for name, _ in cases},
        "services": services,
        "controller": {"driver": "netns", "idle_timeout": 600},
    }


def megabits_per_second(lab, port, seconds):
    with lab.on("z"):
        server = subprocess.Popen(["iperf", "-s", "-p", str(port)], stdout=subprocess.PIPE)
    try:
        lab.wait_until(lambda: f":{port} " in lab.run("z", "ss", "-ltn").stdout, "iperf to listen")
        client = "iperf", "-c", lab.address("z"), "-p", str(port), "-t", str(seconds), "-y", "C"
        return float(lab.run("a", *client).stdout.splitlines()[-1].split(",")[8]) / 1e6
    finally:
        server.kill()
        server.communicate()


def connections_per_second(lab, port):
    """Each connection is opened, echoes five bytes and is closed before the next begins."""
    with echo_server(lab, "z", port):
        echo(lab, "a", "z", port)
        started = time.monotonic()
        for _ in range(CONNECTIONS):
            echo(lab, "a", "z", port)
        return CONNECTIONS / (time.monotonic() - started)


def measure(cases, checkout, seconds):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "scenario.json")
        path.write_text(json.dumps(scenario(cases)))
        with Lab(path) as lab:
            lab.controller.command = in_checkout(checkout, lab.controller.command)
            lab.start()
            for port, case in enumerate(cases, FIRST_PORT):
                opened = connections_per_second(lab, port)
                yield case, megabits_per_second(lab, port, seconds), opened


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--seconds", type=int, default=3, help="of each iperf")
    add_checkout_argument(parser)
    arguments = parser.parse_args()
    sandbox.isolate()
    cases = [
        (name, affinity) for name in FUNCTIONS for affinity in (False, True) if affinity or name != "nat"
    ]
    labs = [([("tagged", None)], arguments.checkout)] if arguments.checkout else []
    results = {}
    for _ in range(arguments.runs):
        for some, checkout in (*labs, (cases, None)):
            for case, *figures in measure(some, checkout, arguments.seconds):
                results.setdefault(case, []).append(figures)
    medians = {case: [statistics.median(column) for column in zip(*runs)] for case, runs in results.items()}
    first = next(iter(medians.values()))[0]
    print("| VNF | Affinity | Mb/s | Of the first row | New connections a second |\n|---|---|--:|--:|--:|")
    for (name, affinity), (rate, opened) in medians.items():
        case = (
            f"{name}, in the other checkout | none"
            if affinity is None
            else f"{name} | {'on' if affinity else 'off'}"
        )
        print(f"| {case} | {rate:.0f} | {rate / first:.0%} | {opened:,.0f} |")


if __name__ == "__main__":
    main()
