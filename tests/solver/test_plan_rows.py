"""A plan as rows and in a notebook."""

from xml.etree import ElementTree

from solver.plan import DemandPlan, Placement, Plan, Route

NAME = "<b>&east"
ROUTES = (Route(3.0, ("a", NAME, "z"), (1, 1), delay=4.0), Route(1.0, ("a", "z"), (0, 1)))
DEMANDS = (DemandPlan("a", "z", "web", 5.0, 1.0, ROUTES),)
PLAN = Plan("partial", "qnsd", 10.0, 9.0, 0.1, DEMANDS, (Placement(NAME, "wall", 2.5, 3.0),) * 30, (), ())


def test_rows_are_flat_dicts():
    assert PLAN.placement_rows()[0] == {"node": NAME, "function": "wall", "load": 2.5, "units": 3.0}
    demand = {"from": "a", "to": "z", "service": "web"}
    assert PLAN.route_rows() == [
        {**demand, "rate": 3.0, "share": 0.6, "path": ("a", NAME, "z"), "sites": (NAME, NAME), "delay": 4.0},
        {**demand, "rate": 1.0, "share": 0.2, "path": ("a", "z"), "sites": ("a", "z"), "delay": 0.0},
    ]


def test_a_notebook_gets_short_tables_in_which_names_stay_text():
    shown = ElementTree.fromstring(PLAN._repr_html_())
    assert shown.findtext("p") == "A partial plan by qnsd: cost 10, lower bound 9, gap 10.00%, unserved 1."
    placement, routes = shown.findall("table")
    assert placement.findtext("caption") == "Placement: the first 20 of 30"
    assert len(placement.findall("tbody/tr")) == 20
    assert f"a → {NAME} → z" in [cell.text for cell in routes.iter("td")]
