"""The real controller against simulated switches on loopback: ``python -m benchmarks.scale``."""

import argparse
import http.client
import json
import multiprocessing
import os
import random
import re
import resource
import selectors
import signal
import socket
import statistics
import subprocess
import sys
import tempfile
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from itertools import islice
from pathlib import Path

from benchmarks.checkouts import add_checkout_argument, in_checkout
from benchmarks.scenarios import congested
from benchmarks.wire_switch import ECHO, HEADER, HELLO, WireSwitch
from nsdp_ryu.rules.classifier import Classifier
from solver.scenario import parse_scenario
from tests.packets.failures import solver_pid

HOST_PORT, FIRST_CABLE, SECOND_HOST_PORT, FIRST_VNF = 1, 2, 99, 100
NEW_DEMANDS_PER_SECOND = 200
FAILED_LINKS, REPRICINGS = 5, 3


class Testbed:
    def __init__(self, scenario, openflow_port, http_port):
        self.http_port, self.scenario = http_port, scenario
        self.selector, self.switches = selectors.DefaultSelector(), {}
        self._client = ThreadPoolExecutor(1)
        self.wait(lambda: self.get("/api/v1/status"))
        self.longest_echo = multiprocessing.Value("d")
        multiprocessing.Process(
            target=time_echoes, args=(openflow_port, self.longest_echo), daemon=True
        ).start()
        local = {demand.source for demand in scenario.demands if demand.source == demand.target}
        for node in scenario.nodes:
            host_ports = [HOST_PORT, SECOND_HOST_PORT] if node.name in local else [HOST_PORT]
            vnf_ports = [port for ports in node.vnfs.values() for port in (ports.in_port, ports.out_port)]
            switch = WireSwitch(node.dpid, ("127.0.0.1", openflow_port), [*host_ports, *vnf_ports])
            self.switches[node.name] = switch
            self.selector.register(switch.socket, selectors.EVENT_READ, switch)
        for link in scenario.links:
            one, other = self.switches[link.source], self.switches[link.target]
            if one.dpid < other.dpid:
                near, far = FIRST_CABLE + len(one.cables), FIRST_CABLE + len(other.cables)
                one.cables[near], other.cables[far] = (other, far), (one, near)
                one.ports.append(near)
                other.ports.append(far)

    def serve(self, seconds):
        """Let the switches answer."""
        end = time.monotonic() + seconds
        while time.monotonic() < end:
            for key, _ in self.selector.select(0.005):
                key.data.read()

    def get(self, path):
        answer = self._client.submit(self._fetch, path)
        while not answer.done():
            self.serve(0.005)
        return answer.result()

    def wait(self, condition, limit=900):
        """Return how long it took."""
        start = time.monotonic()
        while not condition():
            assert time.monotonic() < start + limit, self.get("/api/v1/status")
            self.serve(0.25)
        return time.monotonic() - start

    def status(self):
        return self.get("/api/v1/status")

    def settle(self):
        """Wait until the plan has held still for longer than it takes to poll every switch three times."""
        quiet = 3 * max(1, len(self.scenario.demands) / 1800)
        while True:
            self.wait(lambda: self.status()["settled"])
            replans = self.status()["replans"]
            self.serve(quiet)
            if self.status()["replans"] == replans and self.status()["settled"]:
                return

    def _fetch(self, path):
        with suppress(OSError), closing(http.client.HTTPConnection("127.0.0.1", self.http_port)) as link:
            link.request("GET", path)
            body = link.getresponse().read()
            return json.loads(body) if path.startswith("/api") else body.decode()


def time_echoes(port, longest):
    """See the event loop stall from outside. In a process of its own, so that our own stalls do not count."""
    with (
        socket.create_connection(("127.0.0.1", port)) as link,
        link.makefile("rb") as answers,
        suppress(OSError),
    ):
        link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        link.sendall(HEADER.pack(4, HELLO, 8, 0))
        while True:
            start = time.monotonic()
            link.sendall(HEADER.pack(4, ECHO, 8, 0))
            while (header := answers.read(8)) and header[1] != ECHO + 1:
                answers.read(HEADER.unpack(header)[2] - 8)
            longest.value = max(longest.value, time.monotonic() - start)
            time.sleep(0.005)


def address(switch):
    return bytes([10, 0, *divmod(switch.dpid, 256)])


def mac(switch, port=HOST_PORT):
    return bytes([2, port]) + address(switch)


def frame(source, target, port=HOST_PORT):
    return mac(target) + mac(source, port) + b"\x08\0" + bytes(12) + address(source) + address(target)


def fail_links(bed, labels, controller):
    """Fail links that carry about the median of ``labels``, in turn. Yield each one's repair time."""
    on_cables = sorted(
        (count, switch.dpid, port, switch)
        for (switch, port), count in labels.items()
        if port in switch.cables
    )
    links = (
        (switch, port) for _, _, port, switch in on_cables[len(on_cables) // 2 :] if port in switch.cables
    )
    solver = solver_pid(controller)
    os.kill(solver, signal.SIGSTOP)  # so that every group that changes is a repair
    try:
        for switch, port in islice(links, FAILED_LINKS):
            (far, far_port), start = switch.cables[port], time.monotonic()
            switch.port_down(port)
            far.port_down(far_port)
            bed.serve(4)
            yield max(each.changed_at for each in bed.switches.values()) - start
    finally:
        os.kill(solver, signal.SIGCONT)


def reprice(bed, path, log, controller):
    """Give every node new costs, in turn. Yield how many demands each plan moves, and how long that takes."""
    original = path.read_text()
    pattern = re.compile(r"Moving (\d+) of.*?installed, ([\d.]+) s after", re.DOTALL)
    for seed in range(REPRICINGS):
        document, rng, seen = json.loads(original), random.Random(seed), len(log.read_text())
        for node in document["nodes"]:
            node["cost"] = node.get("cost", 1) * rng.uniform(0.2, 5)
        path.write_text(json.dumps(document))
        controller.send_signal(signal.SIGHUP)
        bed.wait(lambda seen=seen: pattern.search(log.read_text(), seen))
        moved, seconds = pattern.search(log.read_text(), seen).groups()
        yield int(moved), float(seconds)
        bed.serve(5)  # the old routes drain
        bed.wait(lambda: bed.status()["settled"])


def measure(bed, path, log, controller):
    scenario, switches = bed.scenario, bed.switches.values()
    found = bed.wait(lambda: bed.status()["links"] == len(scenario.links) // 2 and bed.status()["settled"])
    yield f"{len(switches)} switches connected, their rules installed and every link found", f"{found:.1f} s"
    for switch in switches:
        switch.packet_in(HOST_PORT, frame(switch, switch))
    bed.wait(lambda: bed.status()["hosts"] == len(switches))

    start, classes = time.monotonic(), Classifier(scenario).classes
    for number, demand in enumerate(scenario.demands):
        source, target = bed.switches[demand.source], bed.switches[demand.target]
        tag = classes[demand.service].tag(False)
        source.rates[tag, address(target)] = demand.rate * scenario.flow_unit / 8
        port = SECOND_HOST_PORT if source is target else HOST_PORT
        source.packet_in(port, frame(source, target, port), tag)
        bed.serve(max(0.001, start + number / NEW_DEMANDS_PER_SECOND - time.monotonic()))
    late = bed.wait(lambda: all(switch.entries.keys() == switch.rates.keys() for switch in switches))
    yield (
        f"{len(scenario.demands):,} new demands, {NEW_DEMANDS_PER_SECOND} a second: last packet to its rules",
        f"{late:.1f} s",
    )
    bed.settle()
    plan = bed.get("/api/v1/plan")
    yield "Plan", f"{plan['status']}, proven gap {plan['gap']:.1%}"

    seen, rng = len(log.read_text()), random.Random(0)
    for switch in switches:
        switch.rates = {key: rate * rng.uniform(0.5, 1.5) for key, rate in switch.rates.items()}
    bed.settle()
    text = log.read_text()[seen:]
    seconds = [float(time) for time in re.findall(r"installed, ([\d.]+) s after", text)]
    moves = [int(count) for count in re.findall(r"Moving (\d+) of", text)]
    yield (
        "Every rate moves by up to 50%: re-plans, and most demands moved by one",
        f"{len(moves)}, {max(moves, default=0):,}",
    )
    yield (
        "Snapshot to confirmed rules, median and longest",
        f"{statistics.median(seconds or [0]):.1f} s, {max(seconds, default=0):.1f} s",
    )

    for name, counts in (
        ("Flows", [len(s.flows) for s in switches]),
        ("Groups", [len(s.groups) for s in switches]),
    ):
        yield (
            f"{name} in all; per switch, mean and most",
            f"{sum(counts):,}; {statistics.mean(counts):.0f}, {max(counts):,}",
        )
    labels = Counter((s, int.from_bytes(port, "big")) for s in switches for port in s.labels_by_port())
    yield "Labels in all; most on one port, of 4,094", f"{sum(labels.values()):,}; {max(labels.values())}"

    bed.serve(10)  # the switches catch up on what came while they were counted
    repairs = [1000 * seconds for seconds in fail_links(bed, labels, controller)]
    yield (
        f"A median link fails, to the last repaired group: median and longest of {FAILED_LINKS}",
        f"{statistics.median(repairs):.0f} ms, {max(repairs):.0f} ms",
    )
    bed.settle()

    moved, seconds = zip(*reprice(bed, path, log, controller))
    yield f"Every node's cost changes, {REPRICINGS} times: demands moved", "; ".join(f"{n:,}" for n in moved)
    yield "Snapshot to confirmed rules, each time", "; ".join(f"{each:.1f} s" for each in seconds)

    turn = re.search(r"^nsdp_longest_turn_seconds (\S+)", bed.get("/metrics"), re.MULTILINE)[1]
    yield "Longest round of the event loop, over the whole run", f"{1000 * float(turn):.0f} ms"
    yield "Longest wait for an echo reply, over the whole run", f"{1000 * bed.longest_echo.value:.0f} ms"
    yield (
        "Links wrongly taken for dead",
        len(re.findall(r" link: .* is down", log.read_text())) - FAILED_LINKS,
    )


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("topology", nargs="?", default="gabriel/500/0")
    parser.add_argument("--log", type=Path, help="keep the controller's log here")
    add_checkout_argument(parser)
    arguments = parser.parse_args()
    resource.setrlimit(resource.RLIMIT_NOFILE, (4096, resource.getrlimit(resource.RLIMIT_NOFILE)[1]))
    document = congested(arguments.topology)
    wired = {
        f: {"in": FIRST_VNF + 2 * i, "out": FIRST_VNF + 2 * i + 1}
        for i, f in enumerate(document["functions"])
    }
    document["nodes"] = [{**node, "vnfs": wired} for node in document["nodes"]]
    ports = free_port(), free_port()
    with tempfile.TemporaryDirectory() as folder:
        path, log = Path(folder, "scenario.json"), arguments.log or Path(folder, "log")
        path.write_text(json.dumps(document))
        command = [sys.executable, "-m", "nsdp_ryu", "controller", path]
        command += ["--listen", f"127.0.0.1:{ports[0]}", "--http", f"127.0.0.1:{ports[1]}"]
        command = in_checkout(arguments.checkout, command)
        with log.open("w") as output, subprocess.Popen(command, stderr=output) as controller:
            try:
                print("| Figure | Measured |\n|---|--:|")
                for name, value in measure(Testbed(parse_scenario(document), *ports), path, log, controller):
                    print(f"| {name} | {value} |", flush=True)
                peak = re.search(r"VmHWM:\s+(\d+)", Path(f"/proc/{controller.pid}/status").read_text())[1]
                print(
                    f"| The controller's peak memory, without the solver's process | {int(peak) // 1024} MB |"
                )
                times = Path(f"/proc/{controller.pid}/stat").read_text().rpartition(")")[2].split()[11:13]
                print(f"| Its processor time | {sum(map(int, times)) / os.sysconf('SC_CLK_TCK'):.1f} s |")
            finally:
                controller.terminate()


if __name__ == "__main__":
    main()
