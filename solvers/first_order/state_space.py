"""The first-order solution as x = X x(-1) + sum Q z and observables = H x(-1) + sum G z."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from solvers.equations.derivatives import Derivatives, JacobianBlocks
from solvers.equations.shock_processes import ShockProcesses, correlated
from solvers.equations.system import System
from solvers.first_order.decision_rule import DecisionRule
from solvers.interface.arrays import Array
from solvers.numerics.batch import pick
from solvers.numerics.linear_algebra import diagonal
from solvers.numerics.units import power_of_two


@dataclass(frozen=True)
class Process:
    """z = rho z(-1) + innovations of covariance `S`, which are those of some shocks in turn.

    Different processes are independent.
    """

    shocks: Mapping[str, int]  # each one's number of components
    rho: Array | None  # [draw]; None is zero
    S: Array
    Q: Array
    G: Array

    @property
    def sd(self) -> Array:
        """[draw, 1, component]."""
        return np.sqrt(np.abs(diagonal(self.S)))[:, None]


@dataclass(frozen=True)
class StateSpace:
    """For a stack of draws. States are in their natural units, and observables in their own.

    Attributes
    ----------
    centre
        Where X's roots crowd.
    scale
        [draw, observable]: how far each moves if all that it depends on moves by its unit.
    """

    X: Array
    H: Array
    processes: Sequence[Process]
    centre: Array
    scale: Array

    def with_process_as_state(self, position: int, P: Array) -> "StateSpace":
        """With one process z = P z(-1) + e among the states, and its innovations in its place."""
        z = self.processes[position]
        count, n, k = z.Q.shape
        unit = power_of_two(np.where(z.sd > 0, z.sd, z.sd.max(axis=-1, keepdims=True)))
        X = np.zeros((count, n + k, n + k))
        X[:, :n, :n], X[:, :n, n:], X[:, n:, n:] = self.X, z.Q @ P * unit, P * unit / unit.mT
        processes = [
            replace(p, Q=np.concatenate([p.Q, np.zeros((count, k, p.Q.shape[-1]))], axis=1))
            for p in self.processes
        ]
        impact = np.concatenate([z.Q, np.eye(k) / unit], axis=1)
        processes[position] = replace(z, rho=None, Q=impact)
        H = np.concatenate([self.H, z.G @ P * unit], axis=-1)
        return replace(self, X=X, H=H, processes=processes)

    @property
    def largest_impact(self) -> Array:
        """[draw, 1]: the largest impact of an innovation on anything, in natural units."""
        sizes = [
            np.abs(part * z.sd).max(axis=(1, 2), initial=0)
            for z in self.processes
            for part in (z.Q, z.G / self.scale[..., None])
        ]
        return np.max(sizes, axis=0)[:, None]


def state_space(
    system: System,
    d: Derivatives,
    shock_processes: ShockProcesses,
    rule: DecisionRule,
    rows: JacobianBlocks,
    scale: Array,
) -> StateSpace:
    """The state space of the series with the derivatives `rows`, in the lagged unknowns.

    Shocks without persistence form one process. A VAR, or a shock that is correlated with another,
    joins the states, and its innovations join that process.
    """
    static, X = rule.static, rule.solved.X
    on_last, on_kept, on_forcing = rule.observed(rows)

    def process(names: Sequence[str], persistence: Array) -> Process:
        parts = [d.columns[name] for name in names]
        columns = parts[0] if len(parts) == 1 else np.r_[tuple(parts)]
        now = pick(d.equations.shocks, columns)
        Q = rule.impact(persistence, now, pick(d.shocks_ahead, columns))
        G = on_kept @ Q + on_forcing @ pick(now, static.rows, -2) + pick(rows.shocks, columns)
        sizes = {name: part.stop - part.start for name, part in zip(names, parts, strict=True)}
        return Process(
            sizes, persistence, shock_processes.covariance(names), pick(Q, static.lagged, -2), G
        )

    shocks, linked = system.random_shocks, correlated(system)
    white = [name for name in shocks if name in shock_processes.white]
    persistent = [name for name in shocks if name not in white]
    processes = [process([name], shock_processes.persistence(name)) for name in persistent]
    processes += [replace(process(white, np.zeros(len(X))), rho=None)] if white else []
    space = StateSpace(
        pick(pick(X, static.lagged, -2), static.lagged),
        pick(on_last + on_kept @ X, static.lagged),
        processes,
        rule.solved.centre,
        scale,
    )
    for position, name in enumerate(persistent):
        if shocks[name].is_vector or name in linked:
            P, eye = shock_processes.persistence(name), np.eye(processes[position].S.shape[-1])
            space = space.with_process_as_state(
                position, P if P.ndim > 1 else P[:, None, None] * eye
            )
    return _with_one_white_process(space, shock_processes)


def _with_one_white_process(space: StateSpace, shock_processes: ShockProcesses) -> StateSpace:
    white = [z for z in space.processes if z.rho is None]
    if len(white) < 2:
        return space
    shocks = {name: size for z in white for name, size in z.shocks.items()}
    Q, G = (
        np.concatenate(parts, axis=-1) for parts in zip(*((z.Q, z.G) for z in white), strict=True)
    )
    joint = Process(shocks, None, shock_processes.covariance(list(shocks)), Q, G)
    return replace(space, processes=[*(z for z in space.processes if z.rho is not None), joint])
