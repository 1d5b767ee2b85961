"""The first-order solution in state-space form.

States follow x = X x(-1) + sum Q z, and observables are H x(-1) + sum G z, where the sums run over
independent processes z.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from solvers.equations.derivatives import Derivatives, JacobianBlocks
from solvers.equations.shock_processes import ShockProcesses, correlated
from solvers.equations.system import System
from solvers.first_order.decision_rule import DecisionRule
from solvers.interface.arrays import Array
from solvers.numerics.batch import pick, submatrix
from solvers.numerics.linear_algebra import diagonal, semidefinite_cholesky
from solvers.numerics.units import power_of_two


@dataclass(frozen=True)
class Process:
    """z = rho z(-1) + innovations of covariance `S`. It stacks the components of `shocks`."""

    shocks: Mapping[str, int]  # each one's number of components
    rho: Array | None  # [draw]; None is zero
    S: Array
    Q: Array
    G: Array

    @property
    def sd(self) -> Array:
        """The innovations' standard deviations [draw, 1, component]."""
        return np.sqrt(np.abs(diagonal(self.S)))[:, None]


@dataclass(frozen=True)
class StateSpace:
    """The matrices of a batch. States are in their natural units, and observables in their own.

    Attributes
    ----------
    centre
        Where X's roots cluster.
    scale
        How far [draw, observable] each observable moves if all that it depends on moves by its
        unit.
    """

    X: Array
    H: Array
    processes: Sequence[Process]
    centre: Array
    scale: Array

    def with_process_as_state(self, position: int, P: Array) -> "StateSpace":
        """Add one process z = P z(-1) + e to the states, leaving its innovations as white noise."""
        z = self.processes[position]
        count, n, k = z.Q.shape
        unit = power_of_two(np.where(z.sd > 0, z.sd, z.sd.max(axis=-1, keepdims=True)))
        X = np.zeros((count, n + k, n + k))
        X[:, :n, :n] = self.X
        X[:, :n, n:] = z.Q @ P * unit
        X[:, n:, n:] = P * unit / unit.mT
        processes = [
            replace(p, Q=np.concatenate([p.Q, np.zeros((count, k, p.Q.shape[-1]))], axis=1))
            for p in self.processes
        ]
        impact = np.concatenate([z.Q, np.eye(k) / unit], axis=1)
        processes[position] = replace(z, rho=None, Q=impact)
        H = np.concatenate([self.H, z.G @ P * unit], axis=-1)
        return replace(self, X=X, H=H, processes=processes)

    def with_white_shocks(self, shocks: ShockProcesses) -> "StateSpace":
        """Add every persistent process to the states, which leaves one process of innovations."""
        space = self
        for position, z in enumerate(self.processes):
            if z.rho is not None:
                P = z.rho[:, None, None] * np.eye(z.S.shape[-1])
                space = space.with_process_as_state(position, P)
        return _with_one_white_process(space, shocks)

    @property
    def largest_impact(self) -> Array:
        """The largest impact [draw, 1] of an innovation on anything, in natural units."""
        sizes = [
            np.abs(part * z.sd).max(axis=(1, 2), initial=0)
            for z in self.processes
            for part in (z.Q, z.G / self.scale[..., None])
        ]
        return np.max(sizes, axis=0)[:, None]

    def driven_by(self, shock: str, order: Sequence[str]) -> "StateSpace":
        """Switch off every shock but one, for a variance decomposition.

        Correlated shocks are orthogonalised by a Cholesky factor in this `order`, as in Dynare.
        """
        z = next(z for z in self.processes if shock in z.shocks)
        if len(z.shocks) == 1:
            return replace(self, processes=[z])
        rank = np.repeat([order.index(name) for name in z.shocks], [*z.shocks.values()])
        ordered = np.argsort(rank, kind="stable")
        root = semidefinite_cholesky(submatrix(z.S, ordered))
        columns = root.take(np.flatnonzero(rank[ordered] == order.index(shock)), -1)
        columns = columns.take(np.argsort(ordered), -2)
        return replace(self, processes=[replace(z, S=columns @ columns.mT)])

    def impulse_response(self, impulses: Mapping[str, Array], periods: int) -> Array:
        """Responses [draw, observable, period] to innovations [draw, component] in period 0."""
        count, p, n = self.H.shape
        direct = np.zeros((count, n + p, periods))  # Q z and G z
        for z in self.processes:
            if z.shocks.keys() & impulses.keys():
                parts = [impulses.get(name, np.zeros((count, k))) for name, k in z.shocks.items()]
                decay = np.ones((count, 1, periods))
                decay[:, 0, 1:] = 0 if z.rho is None else z.rho[:, None]
                impact = np.concatenate([z.Q, z.G], axis=1) @ np.hstack(parts)[..., None]
                direct += impact * decay.cumprod(axis=-1)
        x = np.zeros((periods + 1, count, n, 1))
        x[1:, ..., 0] = direct[:, :n].transpose(2, 0, 1)
        for t in range(1, periods):
            x[t + 1] += self.X @ x[t]
        return self.H @ np.ascontiguousarray(x[:-1, ..., 0].transpose(1, 2, 0)) + direct[:, n:]


def state_space(
    system: System,
    d: Derivatives,
    shocks: ShockProcesses,
    rule: DecisionRule,
    rows: JacobianBlocks,
    scale: Array,
) -> StateSpace:
    """Build the state space of the observables whose derivatives are `rows`.

    Its states are the lagged unknowns. Shocks without persistence form one process. A VAR, or a
    shock that is correlated with another, joins the states, and its innovations join that process.
    """
    static = rule.static
    X = rule.quadratic.X
    on_last, on_kept, on_forcing = rule.observed(rows)

    def process(names: Sequence[str], persistence: Array) -> Process:
        parts = [d.columns[name] for name in names]
        columns = parts[0] if len(parts) == 1 else np.r_[tuple(parts)]
        now = pick(d.equations.shocks, columns)
        Q = rule.impact(persistence, now, pick(d.shocks_ahead, columns))
        G = on_kept @ Q + on_forcing @ pick(now, static.rows, -2) + pick(rows.shocks, columns)
        sizes = {name: part.stop - part.start for name, part in zip(names, parts, strict=True)}
        return Process(sizes, persistence, shocks.covariance(names), pick(Q, static.lagged, -2), G)

    random = system.random_shocks
    linked = correlated(system)
    white = [name for name in random if name in shocks.white]
    persistent = [name for name in random if name not in white]
    processes = [process([name], shocks.persistence(name)) for name in persistent]
    processes += [replace(process(white, np.zeros(len(X))), rho=None)] if white else []
    space = StateSpace(
        submatrix(X, static.lagged),
        pick(on_last + on_kept @ X, static.lagged),
        processes,
        rule.quadratic.centre,
        scale,
    )
    for position, name in enumerate(persistent):
        if random[name].is_vector or name in linked:
            P = shocks.persistence(name)
            P = P if P.ndim > 1 else P[:, None, None] * np.eye(processes[position].S.shape[-1])
            space = space.with_process_as_state(position, P)
    return _with_one_white_process(space, shocks)


def _with_one_white_process(space: StateSpace, shocks: ShockProcesses) -> StateSpace:
    white = [z for z in space.processes if z.rho is None]
    if len(white) < 2:
        return space
    sizes = {name: size for z in white for name, size in z.shocks.items()}
    Q = np.concatenate([z.Q for z in white], axis=-1)
    G = np.concatenate([z.G for z in white], axis=-1)
    joint = Process(sizes, None, shocks.covariance(list(sizes)), Q, G)
    return replace(space, processes=[*(z for z in space.processes if z.rho is not None), joint])
