"""The loop on 50 Open vSwitch switches under TCP traffic: ``sudo python -m benchmarks.wan``."""

import statistics
import time
from dataclasses import replace

from mininet_scenarios import sandbox
from mininet_scenarios.catalogue import find_scenario
from mininet_scenarios.lab import Lab
from mininet_scenarios.traffic import Traffic
from tests.packets.scenarios import events_since, last_event

STEADY_SECONDS = 60


def seconds_until(lab, condition):
    start = time.monotonic()
    lab.wait_until(condition, timeout=120)
    return time.monotonic() - start


def planned_for(lab, demands):
    """Tell whether the installed plan has each of these demands within 10% of its rate."""
    rates = {(d["from"], d["to"], d["service"]): d["rate"] for d in lab.api("plan")["demands"]}
    return all(abs(rates.get((d.source, d.target, d.service), 0) / d.rate - 1) < 0.1 for d in demands)


def main():
    sandbox.isolate()
    with Lab(find_scenario("wan50")) as lab:
        demands, figures = lab.scenario.demands, {}
        lab.controller.start()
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
            time.sleep(20)
            link_events = len(events_since(lab, discovered, "link"))
            steady = last_event(lab)
            time.sleep(STEADY_SECONDS)
            link_events += len(events_since(lab, steady, "link"))
            figures[f"Re-plans in {STEADY_SECONDS} s of steady traffic"] = len(
                events_since(lab, steady, "replan")
            )
            figures["Links lost or found after discovery"] = link_events
            plan = lab.api("plan")
            figures["Cost and proven gap"] = f"{plan['cost']:.1f}, {plan['gap']:.1%}"
            for kind, command in ("Flows", "dump-flows"), ("Groups", "dump-groups"):
                counts = [lab.ofctl(command, node).count("\n") - 1 for node in lab.switches]
                figures[f"{kind} per switch, mean and most"] = f"{statistics.mean(counts):.1f}, {max(counts)}"
            doubled, before = demands[::5], last_event(lab)
            with Traffic(lab, doubled):
                wanted = [replace(demand, rate=2 * demand.rate) for demand in doubled]
                moved = seconds_until(lab, lambda: events_since(lab, before, "installed"))
                followed = moved + seconds_until(lab, lambda: planned_for(lab, wanted))
            figures[f"{len(doubled)} demands doubled to new routes installed"] = f"{moved:.1f} s"
            figures["... to an installed plan with the new rates, within 10%"] = f"{followed:.1f} s"
    print("| Figure | Measured |\n|---|--:|")
    for name, value in figures.items():
        print(f"| {name} | {value} |")


if __name__ == "__main__":
    main()
