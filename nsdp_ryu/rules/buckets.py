"""Rounds a demand's shares to hash buckets, moving as few as it can."""

from __future__ import annotations

from collections import Counter

from nsdp_ryu.rules.routes import Routing, Steps

Slots = tuple[Steps, ...]  # the route of each bucket


def assign(routing: Routing, count: int, before: Slots = ()) -> Slots:
    """Give each route its share of ``count`` buckets. A single route needs only one."""
    quota = _quota(routing, count, before)
    if len(quota) <= 1:
        return tuple(quota)
    kept: list[Steps | None] = []
    for bucket in range(count):
        # Switches choose by `hash & (count - 1)`, so this is the route that the bucket's flows had.
        steps = before[bucket % len(before)] if before else None
        if steps is not None and quota[steps] > 0:
            quota[steps] -= 1
            kept.append(steps)
        else:
            kept.append(None)
    spare = quota.elements()
    return tuple(next(spare) if steps is None else steps for steps in kept)


def _quota(routing: Routing, count: int, before: Slots) -> Counter[Steps]:
    """Round every share up or down, by largest remainder; a tie goes to the route that had more."""
    had = Counter(before)
    quota = Counter({steps: int(share * count) for steps, share in routing})
    by_remainder = sorted(routing, key=lambda item: (-round(item[1] * count % 1, 9), -had[item[0]]))
    for steps, _ in by_remainder[: count - sum(quota.values())]:
        quota[steps] += 1
    return +quota
