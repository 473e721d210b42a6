"""The loop on 50 Open vSwitch switches under TCP traffic: ``sudo python -m benchmarks.wan``."""

import argparse
import json
import statistics
import tempfile
import time
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import yaml

from benchmarks.checkouts import add_checkout_argument, in_checkout
from mininet_scenarios import sandbox
from mininet_scenarios.catalogue import find_scenario
from mininet_scenarios.lab import Lab
from mininet_scenarios.traffic import Traffic
from tests.packets.scenarios import events_since, last_event
from tests.packets.stream import Stream

SURGE = 1.5  # Mb/s
FRAME = 1250  # bytes; with small frames, the one process that runs all 50 switches would be the bottleneck


@contextmanager
def edited_lab(name, edit):
    """Build the lab of a bundled scenario, after ``edit`` has changed its document."""
    document = yaml.safe_load(Path(find_scenario(name)).read_text())
    edit(document)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "scenario.yaml")
        path.write_text(json.dumps(document))
        with Lab(path) as lab:
            yield lab


def seconds_until(lab, condition):
    start = time.monotonic()
    lab.wait_until(condition, timeout=120)
    return time.monotonic() - start


def planned_for(lab, demands):
    """Tell whether the installed plan has each of these demands within 10% of its rate."""
    rates = {(d["from"], d["to"], d["service"]): d["rate"] for d in lab.api("plan")["demands"]}
    return all(abs(rates.get((d.source, d.target, d.service), 0) / d.rate - 1) < 0.1 for d in demands)


def wait_for_calm(lab, seconds=8):
    """Wait until no route has moved for some time."""
    began = time.time()

    def calm():
        last = lab.api("status")["last_replan"]
        return time.time() > max(began, last["time"] if last else 0) + seconds

    lab.wait_until(calm, "routes to stop moving", timeout=120)


def surge(lab, demand):
    """Raise a demand. Return the time until routes move, if they do, and until the plan has its rate."""
    port, before = lab.scenario.services[demand.service].match.dst_port[0], last_event(lab)
    with Stream(lab, demand.source, demand.target, port, per_second=SURGE * 1e6 / 8 / FRAME, size=FRAME):
        start = time.time()
        followed = seconds_until(lab, lambda: planned_for(lab, [replace(demand, rate=demand.rate + SURGE)]))
        moves = events_since(lab, before, "installed")
    lab.wait_until(lambda: planned_for(lab, lab.scenario.demands), timeout=120)
    wait_for_calm(lab)
    return moves[0]["time"] - start if moves else None, followed


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steady", type=int, default=60, metavar="SECONDS", help="of steady traffic")
    parser.add_argument("--surges", type=int, default=6, choices=range(7), help="demands to raise in turn")
    add_checkout_argument(parser)
    arguments = parser.parse_args()
    sandbox.isolate()
    # Release 0.1 has no IPv6, and both versions must do the same work.
    with edited_lab("wan50", lambda document: document["controller"].pop("ipv6")) as lab:
        demands, figures = lab.scenario.demands, {}
        lab.controller.start(in_checkout(arguments.checkout, lab.controller.command))
        cables = len(lab.network.cables) // 2
        found = seconds_until(lab, lambda: lab.api("status")["links"] == cables)
        figures[f"Controller started to {len(lab.switches)} switches and {cables} links found"] = (
            f"{found:.1f} s"
        )
        lab.wait_ready()
        discovered = last_event(lab)
        with Traffic(lab):
            first = seconds_until(lab, lambda: len(lab.api("plan")["demands"]) == len(demands))
            figures[f"Traffic started to a first installed plan of all {len(demands)} demands"] = (
                f"{first:.1f} s"
            )
            lab.wait_until(lambda: planned_for(lab, demands), timeout=120)
            wait_for_calm(lab)
            link_events = len(events_since(lab, discovered, "link"))
            steady = last_event(lab)
            time.sleep(arguments.steady)
            link_events += len(events_since(lab, steady, "link"))
            figures[f"Re-plans in {arguments.steady} s of steady traffic"] = len(
                events_since(lab, steady, "replan")
            )
            figures["Links lost or found after discovery"] = link_events
            plan = lab.api("plan")
            figures["Cost and proven gap"] = f"{plan['cost']:.1f}, {plan['gap']:.1%}"
            for kind, command in ("Flows", "dump-flows"), ("Groups", "dump-groups"):
                counts = [lab.ofctl(command, node).count("\n") - 1 for node in lab.switches]
                figures[f"{kind} per switch, mean and most"] = f"{statistics.mean(counts):.1f}, {max(counts)}"
            surges = [surge(lab, demand) for demand in demands[::5][: arguments.surges]]
            for name, column in zip(("new routes installed", "a plan within 10% of its rate"), zip(*surges)):
                times = [seconds for seconds in column if seconds is not None]
                if not times:
                    continue
                timing = f"{statistics.median(times):.1f} s, {max(times):.1f} s"
                figures[f"A demand gains {SURGE:g} Mb/s, to {name}: median and longest of {len(times)}"] = (
                    timing
                )
    print("| Figure | Measured |\n|---|--:|")
    for name, value in figures.items():
        print(f"| {name} | {value} |")


if __name__ == "__main__":
    main()
