"""The nonlinear stochastic solution: time iteration on a sparse grid."""

from solvers.global_solution.solution import GlobalSolution, check_size

__all__ = ["GlobalSolution", "check_size"]
