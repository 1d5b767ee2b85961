"""The first-order solution as x = X x(-1) + sum Q z and observables = H x(-1) + sum G z."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from solvers.equations.derivatives import Linear
from solvers.equations.system import System
from solvers.first_order.rule import Rule
from solvers.interface.arrays import Array
from solvers.numerics.linear_algebra import Transition


@dataclass(frozen=True)
class Process:
    """One shock z: AR(1) with persistence `rho` and innovation covariance `S`."""

    rho: float
    S: Array
    Q: Array
    G: Array


@dataclass(frozen=True)
class StateSpace:
    """`rows` says where each observable lies in H and G."""

    transition: Transition
    H: Array
    processes: Mapping[str, Process]
    rows: Mapping[str, slice]


def state_space(
    system: System, rule: Rule, observables: Sequence[str], countries: Array | None = None
) -> StateSpace:
    """The state space of some observables, for the countries with these indices (default all)."""
    d = rule.derivatives
    parts = [d.observable(name) for name in observables]
    picks = [slice(None) if countries is None or len(p.now) == 1 else countries for p in parts]

    def stacked(blocks: list[Array]) -> Array:
        return np.concatenate([block[pick] for block, pick in zip(blocks, picks, strict=True)])

    whole = Linear(stacked([p.last for p in parts]), stacked([p.now for p in parts]), {})
    on_last, on_states, on_forcing = rule.observed(whole)
    processes = {}
    for name, shock in system.shocks.items():
        if shock.sd is None:
            continue
        forcing = d.equations.shocks[name]
        Q = rule.impact(shock.persistence, forcing, d.shocks_ahead.get(name))
        G = on_states @ Q + on_forcing @ forcing + stacked([p.shocks[name] for p in parts])
        S = shock.covariance(system.shapes[name], d.pools.get(name))
        processes[name] = Process(shock.persistence, S, Q, G)

    rows, first = {}, 0
    for name, part, pick in zip(observables, parts, picks, strict=True):
        rows[name] = slice(first, first := first + len(part.now[pick]))
    return StateSpace(rule.transition, on_last + on_states @ rule.transition.X, processes, rows)
