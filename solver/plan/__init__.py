"""Plans: their records, their files and their costs. Nothing here needs numpy."""

from solver.plan.records import DemandPlan, LinkUse, NodeUse, Placement, Plan, Route, Stage, TracePoint
from solver.registry import METHODS

__all__ = ["METHODS", "DemandPlan", "LinkUse", "NodeUse", "Placement", "Plan", "Route", "Stage", "TracePoint"]
