"""The benchmark that replays a day, on a small day of its own."""

from benchmarks.day_replay import main

PAIRS = [("STTLng", "NYCMng"), ("LOSAng", "WASHng"), ("CHINng", "HSTNng"), ("NYCMng", "SNVAng")]
# The second matrix is the busiest, but the third has more on one pair than the peak's routes can take.
DAY = (5, 5, 5, 5), (10, 10, 10, 10), (25, 1, 1, 1)


def test_a_fixed_plan_loses_traffic_that_planning_anew_carries(tmp_path, capsys):
    rows = [f"{time},{a},{b},{rate}" for time, rates in enumerate(DAY) for (a, b), rate in zip(PAIRS, rates)]
    (tmp_path / "day.csv").write_text("\n".join(["time,from,to,rate", *rows]))
    main([str(tmp_path / "day.csv"), str(tmp_path), "--steps", "1"])
    _, planned, _, fixed, most, _, least = capsys.readouterr().out.splitlines()
    assert "100.00%" in planned and "0 of 3" in planned
    assert "100.00%" not in fixed and "1 of 3" in fixed
    assert "0.76 times" in most and "0.00 times" in least
