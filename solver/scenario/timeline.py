"""The rules of a ``timeline``: each event does one thing, to something that the scenario has."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from solver.model import Event
from solver.scenario.values import Fields, Mistake
from solver.scenario.wording import count, quote

# Each action's key, with the keys that it needs and those that it may have.
_ACTIONS: dict[str, tuple[tuple[str, ...], tuple[str, ...]]] = {
    "demands": ((), ()),
    "scale": ((), ()),
    "series": (("every",), ()),
    "link": (("state",), ("lane",)),
    "switch": (("state",), ()),
    "vnf": (("state",), ("node",)),
    "controller": ((), ()),
    "run": (("host",), ()),
    "end": ((), ()),
}


def make_event(given: dict[str, Any], fields: Fields, earlier: dict[str, Any]) -> Event:
    """Return the event of the values ``given``, if it fits the ``earlier`` sections."""
    actions = [name for name in _ACTIONS if given.get(name, ()) != () and given[name] is not False]
    if not actions:
        raise Mistake(f"the event does nothing; give it one of {', '.join(_ACTIONS)}")
    if len(actions) > 1:
        raise Mistake(f"an event does one thing; give '{actions[1]}' an event of its own", actions[1])
    needed, optional = _ACTIONS[actions[0]]
    for name in needed:
        if name not in given:
            raise Mistake(f"'{name}' is missing, which '{actions[0]}' needs")
    for name in given:
        if name not in ("at", *_ACTIONS, *needed, *optional):
            raise Mistake(f"'{name}' does not go with '{actions[0]}'", name)
    event = Event(**given)
    if event.link:
        _check_link(event, earlier)
    if event.vnf and event.node and not earlier["functions"][event.vnf].may_run_on(event.node):
        raise Mistake(f"{quote(event.vnf)} may not run at {quote(event.node)}", "node")
    if event.scale is not None and not earlier["demands"]:
        raise Mistake("the scenario has no 'demands' to scale", "scale")
    seen = set()
    for index, demand in enumerate(event.demands):
        if (triple := (demand.source, demand.target, demand.service)) in seen:
            raise Mistake("this event already sets the rate of that demand", "demands", index)
        seen.add(triple)
    return event


def check_end(events: Sequence[Event], earlier: dict[str, Any]) -> Sequence[Event]:
    """Refuse events that would come after the end."""
    ends = [event.at for event in events if event.end]
    for index, event in enumerate(events):
        if ends and event.at > min(ends):
            raise Mistake(f"the timeline ends at {min(ends):g} s, before this event", index, "at")
    return events


def _check_link(event: Event, earlier: dict[str, Any]) -> None:
    ends: list[tuple[str, ...]] = [(link.source, link.target) for link in earlier["links"]]
    cables = max(ends.count(event.link), ends.count(event.link[::-1]))
    between = " and ".join(map(quote, event.link))
    if not cables:
        raise Mistake(f"no link joins {between}", "link")
    if event.lane is not None and event.lane >= cables:
        raise Mistake(f"lanes count from 0, and {between} have {count(cables, 'cable')}", "lane")
