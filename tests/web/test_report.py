"""``nsdp solve --report``, in a browser."""

import itertools
import json
import subprocess
import sys

import pytest

from mininet_scenarios.catalogue import find_scenario
from nsdp_ryu.web.report import write_report
from solver import InputError, load_scenario, solve
from tests.web.browser import chromium, rows, visit
from tests.web.processes import nsdp

# The baseline runs all 10 at a, for 30 + 10 on the link. The best plan runs 7 at b: 7 + 9 + 10.
TWO_SITES = {
    "nodes": [{"name": "a", "capacity": 20, "cost": 3}, {"name": "b", "capacity": 7, "cost": 1}],
    "links": [{"from": "a", "to": "b", "capacity": 16}],
    "functions": {"firewall": {}},
    "services": {"web": {"chain": ["firewall"]}},
    "demands": [{"from": "a", "to": "b", "service": "web", "rate": 10}],
    "controller": {"buckets": 8},
}
BOXES = "all => all.map(one => one.getBoundingClientRect().toJSON())"


@pytest.fixture(scope="module")
def browser():
    with chromium() as running:
        yield running


def save(folder, scenario):
    path = folder / "scenario.json"
    path.write_text(json.dumps(scenario))
    return path


def report(folder, path):
    scenario = load_scenario(path)
    write_report(scenario, solve(scenario, "highs"), folder / "report.html")
    return (folder / "report.html").as_uri()


def test_the_report_shows_figures_that_can_be_worked_out_by_hand(browser, tmp_path):
    output = tmp_path / "out.html"
    result = nsdp("solve", save(tmp_path, TWO_SITES), "--method", "highs", "--report", output)
    assert result.returncode == 0, result.stderr
    with visit(browser, output.as_uri()) as page:
        assert page.locator("#figures b").all_inner_texts() == ["26", "0.00%", "35.0% saved", "63%"]
        assert rows(page, "upgrades") == [["compute at b", "7 of 7", "2"]]
        assert rows(page, "placement") == [["a", "firewall", "3", "3"], ["b", "firewall", "7", "7"]]
        assert page.locator("#map .route").count() == 0
        page.locator("[data-demand]").press("Enter")
        assert page.locator("#map .route").count() == 2
        assert sorted(row[1:] for row in rows(page, "routes")) == [
            ["a (firewall) \u203a b", "30.0%", "25.0%"],
            ["a \u203a b (firewall)", "70.0%", "75.0%"],
        ]
        assert page.locator("#replan").is_hidden()


def test_the_report_says_whose_routes_they_are_and_plots_the_trace(browser, tmp_path):
    output, trace = tmp_path / "out.html", tmp_path / "trace.csv"
    result = nsdp("solve", save(tmp_path, TWO_SITES), "--report", output, "--trace", trace)
    assert result.returncode == 0, result.stderr
    with visit(browser, output.as_uri()) as page:
        assert "100% of the flow is on QNSD's own routes" in page.inner_text("#cost")
        lines = [line.get_attribute("points").split() for line in page.locator("#convergence .series").all()]
        assert list(map(len, lines)) == [len(trace.read_text().splitlines()) - 1] * 3


def test_a_partial_plan_says_so(browser, tmp_path):
    scenario = {**TWO_SITES, "demands": [{"from": "a", "to": "b", "service": "web", "rate": 20}]}
    with visit(browser, report(tmp_path, save(tmp_path, scenario))) as page:
        assert page.inner_text("#state") == "Partial plan"
        assert "Bottleneck" in page.inner_text("#alerts")
        assert page.inner_text("#saving").count("80.0% served") == 2
        page.click("[data-demand]")
        assert "4 Mb/s of it is unserved" in page.inner_text("#routes")


def test_names_stay_text(browser, tmp_path):
    names = {
        '"a"': "</script><img src=x>",
        '"b"': "__proto__",
        '"firewall"': "<!--$view",
        '"web"': "&amp;'\"",
    }
    text = json.dumps(TWO_SITES)
    for old, new in names.items():
        text = text.replace(old, json.dumps(new))
    with visit(browser, report(tmp_path, save(tmp_path, json.loads(text)))) as page:
        page.click("[data-demand]")
        assert rows(page, "demands")[0][:2] == ["</script><img src=x> → __proto__", "&amp;'\""]
        assert "<!--$view" in page.inner_text("#routes")
        assert page.locator("img").count() == 0


@pytest.mark.parametrize("name", ["tutorial", "abilene", "fat-tree", "wan50"])
def test_every_node_has_a_name_that_can_be_read(browser, tmp_path, name):
    scenario = load_scenario(find_scenario(name))
    with visit(browser, report(tmp_path, find_scenario(name))) as page:
        labels = page.locator("#map .label")
        assert sorted(labels.all_text_contents()) == sorted(node.name for node in scenario.nodes)
        assert page.locator("#map .link").count() == len(scenario.links)
        frame, boxes = page.locator("#map").evaluate_all(BOXES)[0], labels.evaluate_all(BOXES)
        assert all(shared(box, frame) > 0.95 for box in boxes)
        boxes += page.locator("#map .node").evaluate_all(BOXES)
        assert max(shared(one, other) for one, other in itertools.combinations(boxes, 2)) < 0.25


def shared(box, other):
    width = min(box["right"], other["right"]) - max(box["left"], other["left"])
    height = min(box["bottom"], other["bottom"]) - max(box["top"], other["top"])
    return max(0, width) * max(0, height) / (box["width"] * box["height"])


@pytest.mark.parametrize(
    "positions",
    [[None], [None] * 4, [[8, 47]] * 4, [[8, 47], None, None, None], [[8, 47], [2, 49], None, None]],
)
def test_nodes_get_places_of_their_own_that_do_not_change(browser, tmp_path, positions):
    nodes = [{"name": f"n{n}", **({"position": at} if at else {})} for n, at in enumerate(positions)]
    links = [{"from": "n0", "to": f"n{n}"} for n in (1, 1, 2) if n < len(nodes)]
    with visit(browser, report(tmp_path, save(tmp_path, {"nodes": nodes, "links": links}))) as page:
        boxes = page.locator("#map .node").evaluate_all(BOXES)
        assert all(shared(box, page.locator("#map").evaluate_all(BOXES)[0]) > 0.99 for box in boxes)
        assert not any(shared(one, other) for one, other in itertools.combinations(boxes, 2))
        page.reload()
        assert page.locator("#map .node").evaluate_all(BOXES) == boxes
        if [2, 49] in positions:  # Paris is left of Zurich, and above it
            assert boxes[1]["x"] < boxes[0]["x"]
            assert boxes[1]["y"] < boxes[0]["y"]


def test_search_narrows_the_demands(browser, tmp_path):
    with visit(browser, report(tmp_path, find_scenario("abilene"))) as page:
        page.fill("#search", "seattle WEST")
        assert [row[0] for row in rows(page, "demands")] == [
            f"{source} → Seattle" for source in ("Atlanta", "NewYork", "Washington")
        ]


def test_a_report_does_not_replace_a_scenario_and_says_why_it_failed(tmp_path):
    path = save(tmp_path, TWO_SITES)
    scenario = load_scenario(path)
    plan = solve(scenario, "highs")
    with pytest.raises(InputError, match=r"ends in \.html"):
        write_report(scenario, plan, path)
    assert json.loads(path.read_text()) == TWO_SITES
    with pytest.raises(InputError, match=r"missing/out\.html: cannot write"):
        write_report(scenario, plan, tmp_path / "missing/out.html")


def test_what_runs_outside_the_controller_loads_no_framework():
    modules = ["web.report", "runtime.solver_process"]
    modules += [f"commands.{name}_command" for name in ("rules", "status", "trace")]
    script = "".join(f"import nsdp_ryu.{name}\n" for name in modules)
    script += "import sys; sys.exit('nsdp_ryu.framework' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0
