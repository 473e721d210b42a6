"""Plans: their records, their files and their costs. Nothing here needs numpy."""

from solver.plan.records import METHODS, DemandPlan, LinkUse, NodeUse, Placement, Plan, Route, Stage

__all__ = ["METHODS", "DemandPlan", "LinkUse", "NodeUse", "Placement", "Plan", "Route", "Stage"]
