"""The search for a cable's MTU, on a cable that loses probes."""

import random

import pytest

from nsdp_ryu.observe.mtu import MtuSearch


def results(search, mtu, rounds, loss=0.0):
    rng, seen = random.Random(mtu), set()
    for _ in range(rounds):
        for size in search.next_round():
            if size <= mtu and rng.random() >= loss and search.heard(size):
                break
        seen.add(search.mtu)
    return seen - {None}


@pytest.mark.parametrize(
    ("mtu", "rounds"), [(1500, 2), (9216, 3), (9000, 11), (1446, 20), (576, 20), (8946, 25)]
)
def test_the_search_ends_soon_at_the_exact_mtu(mtu, rounds):
    assert results(MtuSearch(), mtu, rounds) == {mtu}


@pytest.mark.parametrize("mtu", [1446, 1500, 9000])
def test_a_full_queue_makes_no_cable_seem_narrower(mtu):
    assert results(MtuSearch(), mtu, 500, loss=0.2) == {mtu}


@pytest.mark.parametrize(("before", "after"), [(1500, 1400), (1446, 1500), (1446, 1450), (9000, 1500)])
def test_a_change_is_followed(before, after):
    search = MtuSearch()
    results(search, before, 30)
    results(search, after, 40)
    assert search.mtu == after
