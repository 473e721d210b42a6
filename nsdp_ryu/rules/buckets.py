"""Rounds a demand's shares to hash buckets, moving as few as it can."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence

from nsdp_ryu.rules.routes import Routing, Steps, normalise

Slots = tuple[Steps, ...]  # the route of each bucket

_NEAR = 0.005  # of a demand's rate: no bucket moves to come nearer to a share than this


def assign(routing: Routing, count: int, before: Slots = ()) -> Slots:
    """Give each route its share of ``count`` buckets. A single route needs only one."""
    if len(routing) == 1:
        return (routing[0][0],)
    routes = [steps for steps, _ in routing]
    had = positions(before, routes)
    quota = _quota([share for _, share in routing], count, had)
    if len(quota) <= 1:
        return tuple(routes[route] for route in quota)
    kept: list[int | None] = []
    for bucket in range(count):
        # Switches choose by `hash & (count - 1)`, so this is the route that the bucket's flows had.
        route = had[bucket % len(had)] if had else -1
        if quota.get(route):
            quota[route] -= 1
            kept.append(route)
        else:
            kept.append(None)
    spare = quota.elements()
    return tuple([routes[next(spare) if route is None else route] for route in kept])


def distinct(slots: Slots) -> list[Steps]:
    """Return the routes that have a bucket, in order."""
    return list(dict.fromkeys(_by_identity(slots).values()))


def positions(slots: Slots, routes: Sequence[Steps]) -> list[int]:
    """Return where each bucket's route stands among the ``routes``, or else -1."""
    found = {key: routes.index(s) if s in routes else -1 for key, s in _by_identity(slots).items()}
    return list(map(found.__getitem__, map(id, slots)))


def _by_identity(slots: Slots) -> dict[int, Steps]:
    """Buckets share a few route objects, and hashing a route for each bucket would visit all its steps."""
    return dict(zip(map(id, slots), slots))


def assign_by_load(
    routing: Routing, loads: Sequence[float], before: Slots, placed: Mapping[int, Steps]
) -> Slots:
    """Share out the ``loads`` of the buckets that are not ``placed`` yet, as nearly as they allow.

    A route that would carry nothing gets no bucket. Without a ``routing``, they join the placed ones.
    """
    free = [bucket for bucket, load in enumerate(loads) if load and bucket not in placed] if routing else []
    total = sum(loads[bucket] for bucket in free)
    routes = [steps for steps, _ in routing]
    lacking = [share * total for _, share in routing]
    members: list[list[int]] = [[] for _ in routing]
    # First those that can stay, and then the others, the largest first.
    for bucket in sorted(free, key=lambda bucket: (before[bucket] not in routes, -loads[bucket])):
        route = routes.index(before[bucket]) if before[bucket] in routes else lacking.index(max(lacking))
        members[route].append(bucket)
        lacking[route] -= loads[bucket]
    for _ in free:
        if not _exchange(members, lacking, loads):
            break
    chosen = {**placed, **{bucket: steps for steps, own in zip(routes, members) for bucket in own}}
    used, busiest = set(chosen.values()), chosen[max(chosen, key=loads.__getitem__)]
    return tuple(chosen.get(bucket, old if old in used else busiest) for bucket, old in enumerate(before))


def shares_by_load(slots: Slots, loads: Sequence[float]) -> Routing:
    return normalise(list(zip(slots, loads)))


def _exchange(members: list[list[int]], lacking: list[float], loads: Sequence[float]) -> bool:
    """Move one bucket from the fullest route to the emptiest, or else swap two. Tell whether that helped."""
    giver, taker = lacking.index(min(lacking)), lacking.index(max(lacking))
    ideal = (lacking[taker] - lacking[giver]) / 2
    moves: list[tuple[float, list[int], list[int]]] = [(loads[one], [one], []) for one in members[giver]]
    swaps = (
        (loads[one] - loads[other], [one], [other]) for one in members[giver] for other in members[taker]
    )
    for options in (moves, swaps) if ideal > _NEAR else ():
        amount, given, taken = min(options, key=lambda option: abs(option[0] - ideal), default=(0.0, [], []))
        if abs(amount - ideal) < ideal - _NEAR / 5:
            members[giver] = [bucket for bucket in members[giver] if bucket not in given] + taken
            members[taker] = [bucket for bucket in members[taker] if bucket not in taken] + given
            lacking[giver] += amount
            lacking[taker] -= amount
            return True
    return False


def _quota(shares: Sequence[float], count: int, had: Sequence[int]) -> Counter[int]:
    """Round every share up or down, by largest remainder; a tie goes to the route that had more."""
    quota = Counter({route: int(share * count) for route, share in enumerate(shares)})
    by_remainder = sorted(quota, key=lambda route: (-round(shares[route] * count % 1, 9), -had.count(route)))
    for route in by_remainder[: count - sum(quota.values())]:
        quota[route] += 1
    return +quota
