"""Perfect-foresight paths, nonlinear and log-linear."""

from solvers.paths.path import Path
from solvers.paths.scenario import Impulse, Innovations, Scenario

__all__ = ["Impulse", "Innovations", "Path", "Scenario"]
