"""Caliendo and Parro (2015): tariffs in changes, with input-output links."""

from solvers.models.caliendo_parro.model import CaliendoParro

__all__ = ["CaliendoParro"]
