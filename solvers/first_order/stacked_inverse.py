"""The inverse of the steady state's Jacobian, stacked over periods."""

from dataclasses import dataclass, fields, replace
from typing import Any, TypeVar

import numpy as np

from solvers.interface.arrays import Array
from solvers.numerics.linear_algebra import Transition

Index = Array | slice


@dataclass(frozen=True)
class StaticBlock:
    """The equations without leads: S u + on_last x(-1) + on_now x + forcing = 0."""

    rows: Index
    states: Index
    unknowns: Index
    on_last: Array
    on_now: Array
    inverse: Array  # of S

    def complete(self, last: Array, states: Array, forcing: Array) -> Array:
        """All unknowns [unknown, ...], given the states and the equations' exogenous terms."""
        known = self.on_last @ last + self.on_now @ states
        known += forcing[self.rows]
        y = np.empty(forcing.shape, dtype=np.result_type(known, np.float64))
        y[self.states], y[self.unknowns] = states, -(self.inverse @ known)
        return y


@dataclass(frozen=True)
class StackedInverse:
    """One backward pass gathers the future's effect on each period; one forward pass carries it."""

    static: StaticBlock
    rows: Index  # the equations with leads
    via_now: Array  # how the static block's forcing enters them
    via_ahead: Array
    impact: Array  # how their forcing moves the states
    backward: Transition
    forward: Transition

    def __call__(self, forcing: Array) -> Array:
        """The path [unknown, period] that offsets known exogenous terms [equation, period].

        It starts from the steady state and follows the rule after the last period.
        """
        forcing = forcing.astype(self.impact.dtype, copy=False)
        static = forcing[self.static.rows]
        f = forcing[self.rows] - self.via_now @ static
        f[:, :-1] -= self.via_ahead @ static[:, 1:]
        v = self.backward.accumulate((f.T @ self.impact.T)[::-1].copy())
        x = np.zeros((len(v) + 1, v.shape[1]), v.dtype)
        x[1:] = v[::-1]
        self.forward.accumulate(x[1:])
        return self.static.complete(x[:-1].T, x[1:].T, forcing)

    def in_single_precision(self) -> "StackedInverse":
        """Twice as quick, and good enough for a step that the next one will correct."""
        return replace(
            _single(self),
            static=_single(self.static),
            backward=Transition(self.backward.X.astype(np.float32)),
            forward=Transition(self.forward.X.astype(np.float32)),
        )


Part = TypeVar("Part", StackedInverse, StaticBlock)


def _single(part: Part) -> Part:
    values: dict[str, Any] = {field.name: getattr(part, field.name) for field in fields(part)}
    matrices = {k: v.astype(np.float32) for k, v in values.items() if np.ndim(v) == 2}
    return replace(part, **matrices)
