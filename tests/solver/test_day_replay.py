"""The benchmark that replays a day, on a small day of its own."""

import pytest
from pytest import approx

from benchmarks.day_replay import POLICIES, Network, fixed_plan, main, measure, moved_share

PAIRS = [("STTLng", "NYCMng"), ("LOSAng", "WASHng"), ("CHINng", "HSTNng"), ("NYCMng", "SNVAng")]
# The second matrix is the busiest, but the third has more on one pair than the peak's routes can take.
DAY = [dict(zip(PAIRS, rates)) for rates in ((5, 5, 5, 5), (10, 10, 10, 10), (25, 1, 1, 1))]


def test_a_fixed_plan_loses_traffic_that_planning_anew_carries():
    network = Network("sndlib/abilene", DAY)
    lost = {
        name: [measure(network, *pair).lost for pair in zip(DAY, policy(network, DAY))]
        for name, policy in POLICIES.items()
    }
    assert lost["Controller"] == [0, 0, 0]
    assert lost["Fixed plan"][:2] == [0, 0] and lost["Fixed plan"][2] > 5


def test_cost_follows_the_traffic_and_a_demand_with_no_route_is_lost():
    network = Network("sndlib/abilene", DAY)
    routings = next(fixed_plan(network, DAY))
    assert measure(network, DAY[1], routings).cost == approx(2 * measure(network, DAY[0], routings).cost)
    assert measure(network, DAY[0], {**routings, PAIRS[0]: ()}).lost == approx(5)


def test_only_traffic_that_leaves_a_route_has_moved():
    assert moved_share((("x", 0.7), ("y", 0.3)), (("x", 0.5), ("z", 0.5))) == approx(0.5)
    assert moved_share((), (("x", 1.0),)) == 0


def test_the_command_prints_a_row_for_each_policy(tmp_path, capsys):
    rows = [f"{time},{a},{b},{rate}" for time, matrix in enumerate(DAY) for (a, b), rate in matrix.items()]
    (tmp_path / "day.csv").write_text("\n".join(["time,from,to,rate", *rows]))
    main([str(tmp_path / "day.csv"), "--steps", "2"])
    printed = capsys.readouterr().out
    assert "3 matrices, of 20 to 40" in printed and all(f"| {name} |" in printed for name in POLICIES)


@pytest.mark.parametrize(
    "text, message",
    [
        ("from,to,rate\n", "no column 'time'"),
        ("time,from,to,rate\n0,STTLng,NYCMng,fast\n", "line 2: the rate"),
        ("time,from,to,rate\n0,STTLng,Paris,1\n", "no node 'Paris'"),
        ("time,from,to,rate\n", "no traffic"),
    ],
)
def test_a_bad_file_is_refused_in_words(tmp_path, capsys, text, message):
    (tmp_path / "day.csv").write_text(text)
    with pytest.raises(SystemExit):
        main([str(tmp_path / "day.csv")])
    assert message in capsys.readouterr().err
