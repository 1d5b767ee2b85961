"""A model's unknowns."""

from dataclasses import dataclass

from numpy.typing import ArrayLike

COUNTRY_AXES = ("country", "origin", "destination")


@dataclass(frozen=True)
class Variable:
    """An unknown of a model.

    Parameters
    ----------
    guess : float or array
        Its steady state, roughly. One number serves for all of its elements.
    dims : tuple of str
        Its axes, such as ``("country",)``.
    log : bool
        Whether it is solved in logs, and so stays positive. Equations see its level either way.

    Examples
    --------
    >>> from montecarlo import Variable
    >>> variables = {"K": Variable(10.0, ("country",)), "NX": Variable(0.0, log=False)}
    """

    guess: ArrayLike = 1.0
    dims: tuple[str, ...] = ()
    log: bool = True


@dataclass(frozen=True)
class WithoutInitialValue(Variable):
    """A variable whose guess does not choose a steady state, so that this must be unique."""
