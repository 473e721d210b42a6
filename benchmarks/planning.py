"""Large flows, a cold start and surges, with real packets: ``sudo python -m benchmarks.planning``."""

import argparse
import contextlib
import subprocess
import time

from benchmarks.wan import FRAME, edited_lab, wait_for_calm
from mininet_scenarios import sandbox
from mininet_scenarios.catalogue import find_scenario
from mininet_scenarios.lab import Lab
from mininet_scenarios.traffic import Traffic
from solver.model import Demand
from solver.scenario import load_scenario
from tests.packets.scenarios import events_since, last_event
from tests.packets.stream import Stream

STEADY_FLOWS = {  # Mb/s; the cheap site carries 7 through both functions, and the other 10
    "1 TCP flow": ("web", [8.5]),
    "4 TCP flows": ("web", [5, 3.5, 2.5, 1.5]),
    "20 TCP flows": ("web", [0.15 + 0.05 * step for step in range(20)]),
    "UDP between two hosts": ("voice", [4, 2.5, 1.5, 0.5]),
}
WIDEST_ROUTE = 14 * 1448 / 1514  # Mb/s of TCP payload, with the firewall at east and the detector at west
DOUBLED = 6  # demands of wan50, the largest first
LATE = 0.25  # seconds: a packet that takes longer has stood in a queue


@contextlib.contextmanager
def running(name, edit=lambda document: None):
    """Start a bundled scenario's lab, with a controller that is not told of the demands."""

    def without_demands(document):
        del document["demands"]
        edit(document)

    with edited_lab(name, without_demands) as lab:
        lab.start()
        yield lab


def replans(lab, since):
    events = events_since(lab, since, "replan")
    for event in events:
        print(f"    {time.strftime('%X', time.localtime(event['time']))} {event['text']}")
    return len(events)


def vnf_rates(lab, seconds):
    """Return the Mb/s that each instance takes in, by its own counters."""
    vnfs, start = lab.vnfs(), time.monotonic()
    before = [vnf.counters() for vnf in vnfs]
    time.sleep(seconds)
    seconds = time.monotonic() - start
    return {
        (v.node, v.function): (v.counters() - old).bytes_in * 8e-6 / seconds for v, old in zip(vnfs, before)
    }


def steady_flows():
    def with_udp(document):
        document["services"]["voice"] = {"chain": ["firewall", "ids"], "match": {"protocol": "udp"}}
        document["controller"]["idle_timeout"] = 2

    with running("tutorial", with_udp) as lab:
        capacities = {node.name: node.capacity for node in lab.scenario.nodes}
        for name, (service, rates) in STEADY_FLOWS.items():
            lab.wait_until(lambda: not lab.vnfs(), "the last case's VNFs to stop")
            start = last_event(lab)
            with Traffic(lab, [Demand("office", "servers", service, rate) for rate in rates], flows=1):
                time.sleep(10)
                lab.wait_settled()
                measured = vnf_rates(lab, 3)
                planned = {(p["node"], p["function"]): p["load"] for p in lab.api("plan")["placement"]}
                moves = replans(lab, start)
            error = max(abs(measured.get(site, 0) - planned.get(site, 0)) for site in {*measured, *planned})
            fullest = max(
                sum(rate for site, rate in measured.items() if site[0] == node) / capacities[node]
                for node, _ in measured
            )
            idle = sum(rate < 0.05 for rate in measured.values())
            print(
                f"{name}: measured and planned load differ by at most {error / sum(rates):.1%} of the rate;"
                f" fullest node {fullest:.0%}; {idle} idle instances; {moves} re-plans"
            )


def greedy_flow():
    with running("tutorial") as lab:
        with lab.on("servers"):
            server = subprocess.Popen(["iperf", "-s", "-p80", "-yC"], stdout=subprocess.PIPE, text=True)
        lab.wait_until(lambda: ":80 " in lab.run("servers", "ss", "-ltn").stdout, "iperf to listen")
        start = last_event(lab)
        lab.run("office", "iperf", "-c", lab.address("servers"), "-p80", "-t60", timeout=90)
        rate = float(server.stdout.readline().split(",")[8]) / 1e6
        server.kill()
        server.wait()
        print(
            f"One greedy TCP connection for a minute: {replans(lab, start)} re-plans;"
            f" {rate:.2f} Mb/s received, {rate / WIDEST_ROUTE:.0%} of what the widest route carries"
        )


def cold_start():
    demands = load_scenario(find_scenario("abilene")).demands
    with running("abilene") as lab:
        start = last_event(lab)
        with Traffic(lab, demands):
            time.sleep(20)
            plan = lab.api("plan")
            served = sum(demand["rate"] for demand in plan["demands"])
            print(
                f"Cold start of the demo: {replans(lab, start)} re-plans in 20 s, to a plan for {served:.1f}"
                f" of {sum(d.rate for d in demands):g} Mb/s with a proven gap of {plan['gap']:.1%}"
            )


def doubling():
    with Lab(find_scenario("wan50")) as lab, contextlib.ExitStack() as stack:
        lab.start()
        demands = lab.scenario.demands
        chosen = sorted(demands, key=lambda demand: -demand.rate)[:DOUBLED]
        stack.enter_context(Traffic(lab, [demand for demand in demands if demand not in chosen]))
        streams = []
        for demand in chosen:
            port = lab.scenario.services[demand.service].match.dst_port[0]
            per_second = demand.rate * lab.scenario.flow_unit / 8 / FRAME
            streams.append(
                stack.enter_context(Stream(lab, demand.source, demand.target, port, per_second, size=FRAME))
            )
        lab.wait_until(lambda: len(lab.api("plan")["demands"]) == len(demands), "a plan for all", timeout=90)
        time.sleep(10)  # a surge is told from noise by the polls before it
        for demand, stream in zip(chosen, streams):
            wait_for_calm(lab)
            print(f"{demand.source} to {demand.target} doubles: {double(lab, stream)}")
            stream.per_second /= 2


def double(lab, stream):
    """Double a stream for 6 s, and say how it fared."""
    start, first, began, wall_time = last_event(lab), len(stream.sent), time.monotonic(), time.time()
    stream.per_second *= 2
    time.sleep(6)
    sent = list(enumerate(stream.sent))[first:]
    time.sleep(1.5)
    arrived = {number: when for number, when, _ in list(stream.arrivals)}
    lost = [when - began for number, when in sent if number not in arrived]
    late = [when - began for number, when in sent if arrived.get(number, 0) > when + LATE]
    installed = [event["time"] - wall_time for event in events_since(lab, start, "installed")]
    return (
        f"of {len(sent)} packets {len(lost)} lost, the last after {max(lost, default=0):.2f} s,"
        f" and {len(late)} late, the last after {max(late, default=0):.2f} s; {replans(lab, start)} re-plans"
        + (f", the first installed after {installed[0]:.2f} s" if installed else "")
    )


SECTIONS = {"flows": steady_flows, "greedy": greedy_flow, "cold": cold_start, "doubling": doubling}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=SECTIONS, default=list(SECTIONS))
    sections = parser.parse_args().only
    sandbox.isolate()
    for name in sections:
        SECTIONS[name]()


if __name__ == "__main__":
    main()
