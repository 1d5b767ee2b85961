"""A real business cycle model with two countries, two sectors and complete markets."""

from solvers.models.two_sector.model import TwoSector

__all__ = ["TwoSector"]
