"""The linearisation of f(y(-1), y, y(+1), z, z(+1)) = 0 at a steady state, for a batch."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from solvers.interface.arrays import Array
from solvers.interface.shocks import Pool
from solvers.numerics.batch import DrawStatus, pick, stack
from solvers.numerics.units import Units


@dataclass(frozen=True)
class JacobianBlocks:
    """Jacobians [draw, row, ...] by last period's states, the unknowns and the random shocks."""

    last: Array
    now: Array
    shocks: Array

    @classmethod
    def join(cls, draws: Sequence["JacobianBlocks"]) -> "JacobianBlocks":
        """Concatenate batches of one."""
        if len(draws) == 1:
            return draws[0]
        return cls(*(stack([vars(d)[key][0] for d in draws]) for key in ("last", "now", "shocks")))


@dataclass(frozen=True)
class Derivatives:
    """The linearised model.

    Attributes
    ----------
    states, forward
        Indices of the unknowns that may appear with a lag, and of the equations that may have a
        lead.
    equations
        Derivatives of all equations.
    ahead, shocks_ahead
        Derivatives of the `forward` equations with respect to next period's unknowns and shocks.
    columns
        Where each random shock's components lie among those of all.
    observables
        Gives the derivatives of some observables, or of the logarithms of those reported in logs.
    pattern
        Which of `equations.now` can differ from zero, if that is known for all draws.
    pools
        For a shock listed here, derivatives are with respect to its pooled sums.
    """

    states: Array
    forward: Array
    equations: JacobianBlocks
    ahead: Array
    shocks_ahead: Array
    columns: Mapping[str, slice]
    observables: Callable[[Sequence[str]], JacobianBlocks]
    pattern: Array | None = None
    pools: Mapping[str, Pool] = field(default_factory=dict)

    @classmethod
    def join(cls, draws: Sequence["Derivatives"]) -> "Derivatives":
        """Concatenate batches of one that have the same states and forward equations."""
        if len(draws) == 1:
            return draws[0]
        return replace(
            draws[0],
            equations=JacobianBlocks.join([d.equations for d in draws]),
            ahead=stack([d.ahead[0] for d in draws]),
            shocks_ahead=stack([d.shocks_ahead[0] for d in draws]),
            observables=lambda names: JacobianBlocks.join([d.observables(names) for d in draws]),
        )

    def static_jacobian(self, transform: Callable[[Array], Array] = np.positive) -> Array:
        """Sum the Jacobians of the three dates; with `np.abs`, sum their magnitudes."""
        total = transform(self.equations.now)
        total[..., self.states] += transform(self.equations.last)
        total[..., self.forward, :] += transform(self.ahead)
        return total

    def shock_terms(self, sd: Array) -> Array:
        """The size [draw, equation] of the shocks' terms, given their `sd` [draw, component]."""
        total = np.abs(self.equations.shocks) @ sd[..., None]
        total[:, self.forward] += np.abs(self.shocks_ahead) @ sd[..., None]
        return total[..., 0]

    def trimmed(self, names: Sequence[str], status: DrawStatus) -> "Derivatives":
        """Drop the lags and leads that are zero in the equations and the observables `names`."""
        lagged = self.equations.last.any(axis=1)
        if names:
            lagged |= self.observables(names).last.any(axis=1)
        states = np.flatnonzero(status.common_value(lagged))
        leads = self.ahead.any(axis=2) | self.shocks_ahead.any(axis=2)
        forward = np.flatnonzero(status.common_value(leads))

        def drop_lags(rows: JacobianBlocks) -> JacobianBlocks:
            return replace(rows, last=rows.last.take(states, -1))

        return replace(
            self,
            states=self.states[states],
            forward=self.forward[forward],
            equations=drop_lags(self.equations),
            ahead=self.ahead.take(forward, -2),
            shocks_ahead=self.shocks_ahead.take(forward, -2),
            observables=lambda names: drop_lags(self.observables(names)),
        )

    def in_units(self, units: Units) -> "Derivatives":
        """Rescale the unknowns and the equations to `units`; observables and shocks keep theirs."""
        unknowns = units.unknowns[:, None]
        rows = 1 / units.equations[..., None]
        states = pick(unknowns, self.states)
        forward = pick(rows, self.forward, -2)

        def observables(names: Sequence[str]) -> JacobianBlocks:
            blocks = self.observables(names)
            return JacobianBlocks(blocks.last * states, blocks.now * unknowns, blocks.shocks)

        d = self.equations
        return replace(
            self,
            equations=JacobianBlocks(
                d.last * states * rows, d.now * unknowns * rows, d.shocks * rows
            ),
            ahead=self.ahead * unknowns * forward,
            shocks_ahead=self.shocks_ahead * forward,
            observables=observables,
        )


class HasLongLeads:
    """A mixin for a model that reaches x(+2) and beyond through unknowns such as E x(+1)."""

    def nearer_leads(self) -> Mapping[str, str]:
        """For each such unknown, the variable or shock whose next value it expects."""
        return {}


class OwnDerivatives(ABC):
    """A mixin for a large model that, for speed, supplies its derivatives and steady state.

    Its unknowns and equations must be of order one. Tests check them against its equations; runs do
    not.
    """

    @property
    def is_small(self) -> bool:
        """Whether it is small enough that tracing its equations is quicker."""
        return False

    @abstractmethod
    def derivatives(self) -> Derivatives:
        """The derivatives at the model's `steady_state`, as a batch of one."""
