"""A timeline as steps in order of time, with every change of traffic spelt out as demands."""

from __future__ import annotations

import shlex
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from solver.importers.demand_series import read_series
from solver.model import Demand, Event, Scenario
from solver.scenario.redaction import redact_command
from solver.scenario.wording import count, some_of

_AFTERMATH = 5.0  # seconds, if no event ends the timeline


@dataclass(frozen=True)
class Step:
    """``kind`` is the key of the timeline's action, or ``rates`` for the later times of a series."""

    event: Event
    kind: str
    text: str


@dataclass(frozen=True)
class Schedule:
    steps: list[Step]
    seconds: float
    notes: list[str]  # what was assumed

    def demands(self) -> list[Demand]:
        """Return each demand that a step names, at a rate of 0."""
        keys = ((one.source, one.target, one.service) for step in self.steps for one in step.event.demands)
        return [Demand(*key, 0.0) for key in dict.fromkeys(keys)]


def make_schedule(scenario: Scenario, folder: Path) -> Schedule:
    """Read any series, from ``folder``. Raises ``InputError`` if one cannot be used."""
    notes: list[str] = []
    steps = [step for event in scenario.timeline for step in _steps(event, scenario, folder, notes)]
    steps.sort(key=lambda step: step.event.at)
    ends = [event.at for event in scenario.timeline if event.end]
    seconds = min(ends, default=max(step.event.at + (step.event.every or 0) for step in steps) + _AFTERMATH)
    if late := sum(step.event.at > seconds for step in steps):
        notes.append(f"the timeline ends with {count(late, 'time')} of its series still to come")
    return Schedule([step for step in steps if step.event.at <= seconds], seconds, notes)


def _steps(event: Event, scenario: Scenario, folder: Path, notes: list[str]) -> Iterator[Step]:
    if event.series and event.every:
        series = read_series(folder / event.series, scenario, notes)
        silent = [Demand(one.source, one.target, one.service, 0.0) for now in series.values() for one in now]
        silent = list(dict.fromkeys(silent))
        for number, (time, demands) in enumerate(series.items()):
            # Of two rates for one demand the later counts, so those with no row at this time stop.
            step = replace(event, at=event.at + number * event.every, demands=(*silent, *demands))
            yield Step(step, "rates" if number else "series", f"{event.series} at {time}")
    elif event.scale is not None:
        demands = tuple(demand.scaled(event.scale) for demand in scenario.demands)
        yield Step(replace(event, demands=demands), "scale", f"demands at {event.scale:g} times their rates")
    else:
        yield Step(event, *_describe(event))


def _describe(event: Event) -> tuple[str, str]:
    if event.demands:
        rates = [f"{one.service} from {one.source} to {one.target} at {one.rate:g}" for one in event.demands]
        return "demands", some_of(rates)
    if event.link:
        lane = "" if event.lane is None else f", lane {event.lane},"
        return "link", f"link between {' and '.join(event.link)}{lane} {event.state}"
    if event.switch:
        return "switch", f"switch {event.switch} {event.state}"
    if event.vnf:
        return "vnf", f"VNF {event.vnf} {f'at {event.node}' if event.node else 'everywhere'} {event.state}"
    if event.controller:
        return "controller", f"controller {event.controller}"
    if event.run:
        return "run", f"{event.host} runs {shlex.join(redact_command(event.run))}"
    return "end", "end"
