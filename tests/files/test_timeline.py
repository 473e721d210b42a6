"""A timeline's mistakes, and the traffic series that it may follow."""

import pytest

from solver.errors import InputError
from solver.importers.demand_series import read_series
from solver.model import Demand, Event
from solver.scenario import load_scenario

NETWORK = """flow_unit: 100 kbps
nodes: [a, b, c  d]
links: [{from: a, to: b, directed: true}]
functions: {wall: {nodes: [a]}}
services: {web: {match: {dst_port: 80}}, rest: {}}
demands: [{from: a, to: b, service: web, rate: 3}, {from: a, to: b, service: rest, rate: 1}]
timeline:
"""
WEB = "{from: a, to: b, service: web, rate: 1}"


def test_a_link_is_named_from_either_end_and_zero_is_a_value(save):
    events = "- {at: 20, link: [b, a], state: down}\n- {at: 0, scale: 0}"
    assert load_scenario(save(NETWORK + events)).timeline == (
        Event(20, link=("b", "a"), state="down"),
        Event(0, scale=0),
    )


@pytest.mark.parametrize(
    ("event", "cause"),
    [
        ("{link: [a, b], state: down}", "timeline[0]: 'at' is missing"),
        ("{at: -1, end: true}", "at: cannot be negative"),
        ("{at: 1}", "the event does nothing; give it one of demands, scale"),
        ("{at: 1, end: false}", "the event does nothing"),
        ("{at: 1, link: [a, b], switch: a, state: up}", "give 'switch' an event of its own"),
        ("{at: 1, link: [a, b]}", "'state' is missing, which 'link' needs"),
        ("{at: 1, link: [a, b], state: dwn}", "did you mean 'down'?"),
        ("{at: 1, link: [a], state: up}", "link: a link is named by its two nodes"),
        ("{at: 1, link: [a, x], state: up}", "link[1]: unknown node 'x'"),
        ("{at: 1, link: [a, c  d], state: up}", "no link joins 'a' and 'c  d'"),
        ("{at: 1, link: [a, b], lane: 1, state: up}", "lanes count from 0, and 'a' and 'b' have 1 cable"),
        ("{at: 1, controller: down, state: up}", "state: 'state' does not go with 'controller'"),
        ("{at: 1, vnf: wall, node: b, state: down}", "'wall' may not run at 'b'"),
        ("{at: 1, run: date}", "'host' is missing, which 'run' needs"),
        ("{at: 1, series: day.csv}", "'every' is missing"),
        (f"{{at: 1, demands: [{WEB}, {WEB}]}}", "demands[1]: this event already sets the rate"),
        ("{at: 9, scale: 2}\n- {at: 5, end: true}", "timeline[0].at: the timeline ends at 5 s"),
    ],
)
def test_mistakes_name_the_line_and_the_cause(save, event, cause):
    with pytest.raises(InputError, match=r"s\.yaml, line 8: timeline") as caught:
        load_scenario(save(f"{NETWORK}- {event}"))
    assert cause in str(caught.value)


def series(save, text):
    return read_series(save(text, "day.csv"), load_scenario(save(NETWORK)), [])


def test_a_series_is_shared_out_as_the_scenarios_demands_are(save):
    assert series(save, "time,from,to,rate\n10:00,a,b,8\n09:00,A,b,0.4 Mbps") == {
        "10:00": (Demand("a", "b", "web", pytest.approx(6)), Demand("a", "b", "rest", pytest.approx(2))),
        "09:00": (Demand("a", "b", "web", pytest.approx(3)), Demand("a", "b", "rest", pytest.approx(1))),
    }
    assert series(save, "time;from;to;service;rate\n1;c  d;a;rest;0,5") == {
        "1": (Demand("c  d", "a", "rest", pytest.approx(0.5)),)
    }


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("from,to,rate\na,b,1", "day.csv: a series needs rows under the columns time"),
        ("time,from,to,rate\n1,a,x,1", "line 2: unknown node 'x'"),
        ("time,from,to,rate\n1,a,b,-1", "line 2: .*negative"),
        ("time,from,to,rate\n1,b,a,1", "line 2: .*add a column 'service'"),
        ("time,from,to,service,rate\n1,a,b,wbe,1", "line 2: unknown service 'wbe'; did you mean 'web'"),
    ],
)
def test_a_bad_series_is_refused(save, text, cause):
    with pytest.raises(InputError, match=cause):
        series(save, text)
