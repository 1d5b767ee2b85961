"""The first-order solution, with residual and Blanchard-Kahn checks."""

from solvers.first_order.rule import Rule

__all__ = ["Rule"]
