"""From a study to a plan: everything is checked here, before any batch is run."""

from montecarlo.planning.plan import Plan, make_plan

__all__ = ["Plan", "make_plan"]
