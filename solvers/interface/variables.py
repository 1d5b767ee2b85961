"""A model's unknowns."""

from dataclasses import dataclass

from numpy.typing import ArrayLike

COUNTRY_AXES = ("country", "origin", "destination")


@dataclass(frozen=True)
class Variable:
    """An unknown, with a rough steady-state `guess` that is spread along `dims`.

    With `log` it is solved in logs, and so stays positive; the equations see its level either way.
    """

    guess: ArrayLike = 1.0
    dims: tuple[str, ...] = ()
    log: bool = True


@dataclass(frozen=True)
class WithoutInitialValue(Variable):
    """One whose guess does not tell which steady state is meant, so there must be only one."""
