"""``nsdp solve``: plan a scenario, or run the paper's iteration alone."""

from __future__ import annotations

import argparse
import json
import sys
from dataclasses import asdict

from mininet_scenarios.catalogue import find_scenario
from nsdp_ryu.commands.own_methods import add_method_argument, running_own_code
from nsdp_ryu.commands.plan_summary import summarise
from nsdp_ryu.commands.trace_file import TraceFile
from solver.errors import InputError
from solver.model import Scenario
from solver.params import SolveParams
from solver.plan.file import load_plan
from solver.scenario.reader import load_with_notes

PARTIAL_PLAN = 3  # the exit status

_PAPER_ONLY = {"v": "-V", "theta": "--theta", "iterations": "--iterations"}
_PLAN_ONLY = {"gap": "--gap", "warm_start": "--warm-start", "report": "--report"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a scenario file, or the name of a bundled scenario")
    add_method_argument(parser)
    parser.add_argument("--gap", type=float, help="stop within this share of the optimum (default: 0.01)")
    parser.add_argument("--time-limit", type=float, metavar="S", help="then return the best plan so far")
    parser.add_argument("--warm-start", metavar="PLAN", help="start from a plan saved with --json")
    parser.add_argument("--json", action="store_true", help="print the whole result as JSON")
    parser.add_argument("--report", metavar="HTML", help="also write the plan as a web page")
    parser.add_argument("--trace", metavar="CSV", help="write the iteration's cost, violation and bound")
    raw = parser.add_argument_group("the paper's iteration, with --method qnsd-paper or --raw")
    raw.add_argument("--raw", action="store_true", help="run it alone; prints no plan")
    raw.add_argument("-V", dest="v", type=float, help="the weight of cost against backlog (default: chosen)")
    raw.add_argument("--theta", type=float, help="the momentum (default: 0.9)")
    raw.add_argument("--iterations", type=int, metavar="N", help="default: 15000")


def run(arguments: argparse.Namespace) -> int:
    _check_flags(arguments)
    scenario, notes = load_with_notes(find_scenario(arguments.file))
    for note in notes:
        print(f"warning: {note}", file=sys.stderr)
    with TraceFile(arguments.trace) as trace:
        return (_iterate if arguments.raw else _plan)(scenario, arguments, trace)


def _check_flags(arguments: argparse.Namespace) -> None:
    refused = _PLAN_ONLY if arguments.raw else {} if arguments.method == "qnsd-paper" else _PAPER_ONLY
    for name, flag in refused.items():
        if getattr(arguments, name) is not None:
            problem = "does not go with --raw" if arguments.raw else "needs --raw or --method qnsd-paper"
            raise InputError(f"{flag} {problem}")
    if arguments.v is not None and not arguments.v > 0:
        raise InputError(f"V must be a positive number, not {arguments.v}")
    if arguments.trace is not None and arguments.method not in (None, "qnsd", "qnsd-paper", "c-qnsd"):
        raise InputError(f"--trace follows QNSD or C-QNSD, which the method {arguments.method} does not run")


def _plan(scenario: Scenario, arguments: argparse.Namespace, trace: TraceFile) -> int:
    earlier = None if arguments.warm_start is None else load_plan(arguments.warm_start)
    params = SolveParams(
        **{name: value for name in _PAPER_ONLY if (value := getattr(arguments, name)) is not None}
    )
    from solver.methods import solve  # slow to import, so not before the input is known to be good

    with running_own_code():
        plan = solve(
            scenario,
            arguments.method,
            time_limit=arguments.time_limit,
            warm_start=earlier,
            progress=True,
            params=params,
            trace=trace.add if arguments.trace or arguments.report else None,
            **({} if arguments.gap is None else {"gap": arguments.gap}),
        )
    try:
        print(json.dumps(plan.to_dict()) if arguments.json else summarise(scenario, plan), flush=True)
    finally:  # a reader that closes the pipe early must not cost the report
        if arguments.report is not None:
            from nsdp_ryu.web.report import write_report

            write_report(scenario, plan, arguments.report, trace.points)
    return PARTIAL_PLAN if plan.status == "partial" else 0


def _iterate(scenario: Scenario, arguments: argparse.Namespace, trace: TraceFile) -> int:
    from solver.qnsd.raw import run_raw

    options = {name: getattr(arguments, name) for name in (*_PAPER_ONLY, "time_limit")}
    result = run_raw(
        scenario, arguments.method, progress=True, trace=trace.add if arguments.trace else None, **options
    )
    if arguments.json:
        print(json.dumps(asdict(result)))
    else:
        print(f"{result.method} with V={result.v:.6g} and theta={result.theta:g}")
        print(f"Iterations  {result.iterations:,}")
        print(f"Cost        {result.cost:.6g}")
        print(f"Violation   {result.violation:.3g} (the largest excess of inflow over outflow)")
    return 0
