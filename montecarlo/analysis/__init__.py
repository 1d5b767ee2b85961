"""Analysis of a store. It reads the store alone, and never solves a model."""

from montecarlo.analysis.breakdown import claims, failures
from montecarlo.analysis.expressions import quantity
from montecarlo.analysis.indices import convergence, sensitivity
from montecarlo.analysis.regression import regress

__all__ = ["claims", "convergence", "failures", "quantity", "regress", "sensitivity"]
