"""Bruha and Podpiera (2007): convergence with firm entry, quality and export selection."""

from solvers.models.bruha_podpiera.model import BruhaPodpiera

__all__ = ["BruhaPodpiera"]
