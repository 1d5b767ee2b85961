"""Eaton, Kortum and Neiman (2016): trade in capital goods, in levels and in changes."""

from solvers.models.ekn.model import EKN

__all__ = ["EKN"]
