"""What the tests of stock middleboxes share: a strict firewall, and a load that the planner may split."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

# It passes only connections whose SYN it has seen, and counts the replies that belong to another instance.
STRICT = [
    "ct state established,related accept",
    'iifname "vnf-in" tcp flags == syn counter accept comment "opened"',
    'iifname "vnf-out" counter drop comment "astray"',
    "drop",
]


def counted(vnf, comment):
    """Return the packets counted by a firewall's rule with this comment."""
    (line,) = [line for line in vnf.run("nft", "list", "ruleset").splitlines() if f'"{comment}"' in line]
    return int(line.split("packets ")[1].split()[0])


def planned_share(lab, node, function):
    placement = [entry for entry in lab.api("plan")["placement"] if entry["function"] == function]
    total = sum(entry["load"] for entry in placement)
    return sum(entry["load"] for entry in placement if entry["node"] == node) / (total or 1)


@contextmanager
def repeating(action, per_second):
    """Call ``action`` at a steady pace for the length of a block, and ignore its failures."""
    done = threading.Event()

    def run():
        due = time.monotonic()
        with ThreadPoolExecutor(16) as pool:  # so that a slow call does not lower the pace
            while not done.wait(max(0.0, due - time.monotonic())):
                due = max(due + 1 / per_second, time.monotonic())
                pool.submit(action)
            pool.shutdown(cancel_futures=True)

    thread = threading.Thread(target=run, daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()
