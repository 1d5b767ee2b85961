"""Ishise (2009): business cycles in many countries and sectors, with trade costs."""

from solvers.models.ishise.model import Ishise

__all__ = ["Ishise"]
