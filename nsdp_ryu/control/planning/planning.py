"""Decides when to ask the solver, and rolls its answer out."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from nsdp_ryu.control.actions import Solve, StartSolver
from nsdp_ryu.control.backoff import Backoff
from nsdp_ryu.control.routing.demands import Demand, Demands
from nsdp_ryu.control.routing.quick_routes import QuickRoutes
from nsdp_ryu.control.routing.steering import Steering
from nsdp_ryu.control.vnfs.placement import Placement
from nsdp_ryu.control.world import World
from nsdp_ryu.planner.snapshot import MeasuredDemand, PlanSummary, ReplanResult, Snapshot
from nsdp_ryu.rules.routes import Site

_WARM_UP_TIMEOUT = 600.0  # the first start compiles the kernels
_SLICE = 500


class Planning:
    def __init__(
        self, world: World, demands: Demands, placement: Placement, steering: Steering, quick: QuickRoutes
    ) -> None:
        self.installed: PlanSummary | None = None
        self.solver = "stopped"  # then starting, idle, preparing, solving or applying
        self.solves = 0
        self._world = world
        self._demands = demands
        self._placement = placement
        self._steering = steering
        self._quick = quick
        self._coming: PlanSummary | None = None  # to be published once its routes are in place
        self._moving: float | None = None  # when the snapshot was taken that set routes moving
        self._snapshot_at = 0.0
        self._cause = "start"  # why a solve is due; empty if none is
        self._urgent = self._force = False
        self._solving: tuple[str, list[Demand]] = ("", [])
        self._deadline = self._next_routine = 0.0
        self._retry = Backoff()

    @property
    def settled(self) -> bool:
        return self.solver == "idle" and not self._urgent and self._coming is None

    def request(self, cause: str, *, urgent: bool = True, force: bool = False) -> None:
        """Ask for a solve. One that is not urgent waits for a poll interval to pass since the last."""
        if not self._cause or (urgent and not self._urgent):
            self._cause = cause
        self._urgent |= urgent
        self._force |= force

    def run(self, paused: bool) -> None:
        world = self._world
        if self.solver == "stopped" and not self._retry.waiting(world.now):
            self.solver, self._deadline = "starting", world.now + _WARM_UP_TIMEOUT
            world.actions.append(StartSolver())
        elif self.solver in ("starting", "solving") and world.now > self._deadline:
            self.failed("it hangs")
        if self._coming and self.solver != "applying" and not self._steering.moving:
            self.installed, self._coming = self._coming, None
            self._placement.resize(self.installed.sizes, moving=bool(self._moving), done=True)
            if self._moving:
                seconds = world.now - self._moving
                world.journal.note("installed", f"the plan is installed, {seconds:.3f} s after its snapshot")
            self._moving = None
        due = self._cause and (self._urgent or world.now >= self._next_routine)
        if due and self.solver == "idle" and not paused and not self._steering.pending:
            self.solver = "preparing"
            world.tasks.append(self._take_snapshot())

    def solver_ready(self) -> None:
        if self.solver == "starting":
            self.solver = "idle"

    def failed(self, error: str) -> None:
        """The last good plan stays, and a new process is started after a wait."""
        self._world.journal.fault("solver", f"the solver failed: {error}")
        self._retry.fail(self._world.now)
        self.solver = "stopped"
        self.request(self._solving[0] or "start")

    def solved(self, result: ReplanResult) -> None:
        if self.solver == "solving":
            self.solver = "applying"
            self.solves += 1
            self._retry.reset()
            self._world.journal.clear("solver")
            self._world.tasks.append(self._apply(result, *self._solving))

    def _take_snapshot(self) -> Iterator[None]:
        world, unit = self._world, self._world.scenario.flow_unit
        cause, force, self._snapshot_at = self._cause, self._force, world.now
        self._cause, self._urgent, self._force = "", False, False
        wires = world.topology.usable_wires()
        nodes = [world.node(dpid) for dpid in sorted(filter(world.topology.online, world.topology.switches))]
        scenario = replace(
            world.scenario, nodes=tuple(nodes), links=tuple(map(world.link, wires)), demands=()
        )
        yield
        online, classes = {node.dpid for node in nodes}, world.classifier.directions
        functions = {}
        for name, function in scenario.functions.items():
            yield
            sites = [node.name for node in nodes if self._open(Site(node.dpid, name))]
            functions[name] = replace(function, nodes=tuple(sites))
        rows, demands = [], []
        for position, demand in enumerate(self._demands, 1):
            source, target, traffic = demand.key
            rate, reply = demand.solved_rates = demand.bits_per_second(), demand.bits_per_second(True)
            if (rate or reply) and source in online and target in online and traffic.tag(False) in classes:
                # Replies follow the requests' shares, so there must be some requests to share out.
                rates = max(rate, reply / 1000) / unit, reply / unit
                rows.append(
                    MeasuredDemand(
                        source, target, traffic.service, *rates, demand.planned or demand.assignment.routing
                    )
                )
                demands.append(demand)
            if position % _SLICE == 0:
                yield
        if self.solver == "preparing":
            self.solver, self._solving = "solving", (cause, demands)
            self._deadline = world.now + 2 * world.settings.time_limit + 2 + len(rows) / 500
            self._next_routine = world.now + world.settings.poll_interval
            world.actions.append(Solve(Snapshot(replace(scenario, functions=functions), wires, rows, force)))

    def _open(self, site: Site) -> bool:
        return self._placement.usable(site) and not self._placement.troubled(site)

    def _apply(self, result: ReplanResult, cause: str, demands: list[Demand]) -> Iterator[None]:
        summary = result.summary
        if summary:
            if result.moves and not self._moving:
                self._moving = self._snapshot_at
            self._placement.resize(summary.sizes, moving=bool(result.moves), done=False)
            yield
            self._quick.set_prices(summary.wire_prices, summary.node_prices)
            for count, (row, routing) in enumerate(result.moves, 1):
                if demands[row] in self._demands:
                    self._steering.move(demands[row], routing)
                if count % _SLICE == 0:
                    yield
            self._coming = summary
            if result.moves:
                chained = sum(bool(demand.key.traffic.service) for demand in demands)
                self._world.journal.note(
                    "replan",
                    f"{cause}; {result.why}. Moving {len(result.moves)} of {chained} demands;"
                    f" cost {summary.cost:.4g}, proven gap {summary.gap:.1%}",
                )
        if self.solver == "applying":
            self.solver = "idle"
