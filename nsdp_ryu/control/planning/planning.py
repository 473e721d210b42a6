"""Decides when to ask the solver, and rolls its answer out."""

from __future__ import annotations

from dataclasses import replace
from enum import Enum
from typing import NamedTuple

from nsdp_ryu.control.actions import Outbox, Solve, StartSolver
from nsdp_ryu.control.backoff import Backoff
from nsdp_ryu.control.journal import LOG, Journal
from nsdp_ryu.control.network import Network
from nsdp_ryu.control.planning.measuring import measure
from nsdp_ryu.control.routing.demand import Demand
from nsdp_ryu.control.routing.demands import Demands
from nsdp_ryu.control.routing.polling import Polling
from nsdp_ryu.control.routing.quick_routes import QuickRoutes
from nsdp_ryu.control.routing.steering import Steering
from nsdp_ryu.control.vnfs.placement import Placement
from nsdp_ryu.planner.snapshot import PlanSummary, ReplanResult, Snapshot
from nsdp_ryu.rules.routes import Site
from nsdp_ryu.scheduler import Priority, Scheduler, Task
from solver.scenario.wording import printable

_WARM_UP_TIMEOUT = 600.0  # the first start compiles the kernels
_POLLS_TO_MEASURE = 2.5  # a rate takes two readings, once the rules are in
_LONGEST_TASK = 120.0  # for taking a snapshot or rolling a result out, which take seconds at most


class SolverState(Enum):
    STOPPED = "stopped"
    STARTING = "starting"
    IDLE = "idle"
    PREPARING = "preparing"  # a snapshot is being taken
    SOLVING = "solving"
    APPLYING = "applying"  # the result is being handed to the demands


class _Request(NamedTuple):
    """Why a solve is due."""

    cause: str
    urgent: bool = False
    force: bool = False


class _Rollout(NamedTuple):
    """A plan to be published once its routes are in place."""

    summary: PlanSummary
    moving_since: float | None  # the time of the snapshot that set routes moving; None if none moves


class Planning:
    def __init__(
        self,
        scheduler: Scheduler,
        network: Network,
        journal: Journal,
        outbox: Outbox,
        demands: Demands,
        placement: Placement,
        steering: Steering,
        quick: QuickRoutes,
        polling: Polling,
    ) -> None:
        self.installed: PlanSummary | None = None
        self.solver = SolverState.STOPPED
        self.solves = 0
        self._scheduler = scheduler
        self._network = network
        self._journal = journal
        self._outbox = outbox
        self._demands = demands
        self._placement = placement
        self._steering = steering
        self._quick = quick
        self._polling = polling
        self._request: _Request | None = _Request("start")
        self._rollout: _Rollout | None = None
        self._snapshot_at = self._requested_at = 0.0
        self._solving: tuple[str, list[Demand]] = ("", [])
        self._deadline = self._next_routine = 0.0
        self._retry = Backoff()

    @property
    def settled(self) -> bool:
        urgent = self._request is not None and self._request.urgent
        return self.solver is SolverState.IDLE and not urgent and self._rollout is None

    def request(self, cause: str, *, urgent: bool = True, force: bool = False) -> None:
        """Ask for a solve. One that is not urgent waits for a poll interval to pass since the last."""
        if self._request is None:
            self._requested_at = self._scheduler.now
        before = self._request or _Request(cause)
        cause = cause if urgent and not before.urgent else before.cause
        self._request = _Request(cause, urgent or before.urgent, force or before.force)

    def run(self, may_solve: bool) -> None:
        now, request = self._scheduler.now, self._request
        if self.solver is SolverState.STOPPED:
            if not self._retry.waiting(now):
                self._enter(SolverState.STARTING, _WARM_UP_TIMEOUT)
                self._outbox.append(StartSolver())
        elif self.solver is not SolverState.IDLE and now > self._deadline:
            self.failed(f"it hangs while {self.solver.value}")
        if self._rollout and self.solver is not SolverState.APPLYING and not self._steering.moving:
            self._publish(self._rollout)
        if self._scheduler.share(Priority.TELEMETRY) < 1:  # the wait for new rates starts once polls are free
            self._requested_at = now
        free = self.solver is SolverState.IDLE and may_solve and self._scheduler.share(Priority.ROLLOUT) > 0
        if request and free and (request.urgent or (now >= self._next_routine and not self._measuring())):
            self._request, self._solving = None, (request.cause, [])
            self._enter(SolverState.PREPARING, _LONGEST_TASK)
            self._scheduler.spawn(self._take_snapshot(request))

    def _measuring(self) -> bool:
        """Tell whether to wait for the rates of new demands, so that few plans place them all."""
        since = min(self._demands.newest_at, self._requested_at)
        return self._scheduler.now < since + _POLLS_TO_MEASURE * self._polling.interval

    def solver_ready(self) -> None:
        if self.solver is SolverState.STARTING:
            self.solver = SolverState.IDLE

    def solver_compiling(self) -> None:
        self._deadline = self._scheduler.now + _WARM_UP_TIMEOUT

    def failed(self, error: str) -> None:
        """The last good plan stays, and a new process is started after a wait."""
        self._journal.fault("solver", f"the solver failed: {error}")
        self._retry.fail(self._scheduler.now)
        self.solver = SolverState.STOPPED
        self.request(self._solving[0] or "start")

    def solved(self, result: ReplanResult) -> None:
        if self.solver is SolverState.SOLVING:
            self._enter(SolverState.APPLYING, _LONGEST_TASK)
            self.solves += 1
            # Where a solve takes seconds, rates always drift meanwhile. It must not take a core for good.
            now = self._scheduler.now
            self._next_routine = max(self._next_routine, now + (now - self._snapshot_at))
            self._retry.reset()
            self._report(result)
            self._scheduler.spawn(self._apply(result, *self._solving))

    def _report(self, result: ReplanResult) -> None:
        journal = self._journal
        if result.refusal:
            if result.traceback and journal.faults.get("solver") != result.refusal:
                LOG.error("%s", "\n".join(map(printable, result.traceback.splitlines())))
            journal.fault("solver", result.refusal)
            return
        journal.clear("solver")
        if result.warning:
            journal.caution("plan", result.warning)
        else:
            journal.clear("plan")

    def _enter(self, state: SolverState, timeout: float) -> None:
        """Enter a state that must end by itself. If it lasts too long, ``run`` starts the solver anew."""
        self.solver, self._deadline = state, self._scheduler.now + timeout

    def _publish(self, rollout: _Rollout) -> None:
        self.installed, self._rollout = rollout.summary, None
        self._placement.resize(rollout.summary.sizes, moving=rollout.moving_since is not None, done=True)
        if rollout.moving_since is not None:
            seconds = self._scheduler.now - rollout.moving_since
            self._journal.note("installed", f"the plan is installed, {seconds:.3f} s after its snapshot")

    def _take_snapshot(self, request: _Request) -> Task:
        network = self._network
        self._snapshot_at = self._scheduler.now
        wires = network.topology.usable_wires()
        nodes = [
            network.node(dpid) for dpid in sorted(filter(network.topology.online, network.topology.switches))
        ]
        scenario = replace(
            network.scenario, nodes=tuple(nodes), links=tuple(map(network.link, wires)), demands=()
        )
        yield
        online = {node.dpid for node in nodes}
        functions = {}
        for name, function in scenario.functions.items():
            yield
            sites = [node.name for node in nodes if self._open(Site(node.dpid, name))]
            functions[name] = replace(function, nodes=tuple(sites))
        rows, demands = [], []
        for demand in self._demands:
            if (row := measure(network, demand)) and {row.source, row.target} <= online:
                rows.append(row)
                demands.append(demand)
            yield
        if self.solver is SolverState.PREPARING:
            self._solving = request.cause, demands
            self._enter(SolverState.SOLVING, 2 * network.settings.time_limit + 2 + len(rows) / 500)
            self._next_routine = self._scheduler.now + self._polling.interval
            usable = replace(scenario, functions=functions)
            snapshot = Snapshot(usable, wires, rows, request.force, self._snapshot_at)
            self._outbox.append(Solve(snapshot))

    def _open(self, site: Site) -> bool:
        return self._placement.usable(site) and not self._placement.troubled(site)

    def _apply(self, result: ReplanResult, cause: str, demands: list[Demand]) -> Task:
        summary = result.summary
        if summary:
            moving_since = self._rollout.moving_since if self._rollout else None
            if result.moves and moving_since is None:
                moving_since = self._snapshot_at
            self._placement.resize(summary.sizes, moving=bool(result.moves), done=False)
            yield
            self._quick.follow(summary)
            for row, routing in result.moves:
                if demands[row] in self._demands:
                    self._steering.move(demands[row], routing, result.slots.get(row, ()))
                yield
            self._rollout = _Rollout(summary, moving_since)
            if result.moves:
                chained = sum(self._network.classifier.declares(demand.key.traffic) for demand in demands)
                self._journal.note(
                    "replan",
                    f"{cause}; {result.why}. Moving {len(result.moves)} of {chained} demands;"
                    f" cost {summary.cost:.4g}, proven gap {summary.gap:.1%}",
                )
        if result.provisional:
            self.request("demand changed", urgent=False)
        if self.solver is SolverState.APPLYING:
            self.solver = SolverState.IDLE
