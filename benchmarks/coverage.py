"""How often intervals hold the true indices, and how wide they are. The manual quotes it.

    python -m benchmarks.coverage [REPETITIONS]

Each function is a product of one-factor functions, plus perhaps a sum of them, so that its indices
follow from one-dimensional integrals. Indices below 0.001 are left out, since any interval that
reaches down to zero holds them.
"""

import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from montecarlo.analysis import estimators
from montecarlo.analysis.polynomial.fitting import CrossFit
from montecarlo.analysis.polynomial.indices import (
    MAX_UNEXPLAINED,
    has_heavy_tail,
    sobol_shares,
    unseen_error,
)
from montecarlo.analysis.polynomial.marginals import Marginal
from montecarlo.display.terminal import columns
from montecarlo.workers.process import one_blas_thread
from solvers.interface.arrays import Array
from sweeps.design import parse_design
from sweeps.factors import Vary

Part = Callable[[Array], Array]  # of u [..., factor] in the unit cube, factor by factor


@dataclass(frozen=True)
class Function:
    """prod multiplied(u) + sum added(u)."""

    size: int
    multiplied: Part
    added: Part = np.zeros_like

    def __call__(self, u: Array) -> Array:
        return self.multiplied(u).prod(axis=-1) + self.added(u).sum(axis=-1)

    @cached_property
    def indices(self) -> Array:
        """First-order and then total."""
        u = np.tile((np.arange(100_000)[:, None] + 0.5) / 100_000, self.size)
        g, h = self.multiplied(u), self.added(u)
        mean, square = (
            np.array([np.delete(moment, i).prod() for i in range(self.size)])
            for moment in (g.mean(axis=0), (g**2).mean(axis=0))
        )
        first = (mean * g + h).var(axis=0)
        joint = (
            (g**2).mean(axis=0).prod()
            - g.mean(axis=0).prod() ** 2
            - (mean**2 * g.var(axis=0)).sum()
        )
        total = first + (square - mean**2) * g.var(axis=0)
        return np.concatenate([first, total]) / (first.sum() + joint)


def _ishigami(u: Array) -> Array:
    x = np.pi * (2 * u - 1)
    return np.stack([np.sin(x[..., 0]), np.ones(x.shape[:-1]), 1 + 0.1 * x[..., 2] ** 4], axis=-1)


FUNCTIONS = {
    "Ishigami, 3": Function(3, _ishigami, lambda u: 7 * np.sin(2 * np.pi * u) ** 2 * [0, 1, 0]),
    "smooth, 6": Function(6, lambda u: (1.2 - u) ** (-0.5 / np.arange(1, 7))),
    "skewed, 4": Function(4, lambda u: np.exp(u * [4, 3, 2, 1])),
    "kinked, 6": Function(6, lambda u: 1 + (np.abs(4 * u - 2) - 1) / [1, 2, 4, 9, 20, 50]),
    "step, 3": Function(3, lambda u: 1 + (u > 0.6) * [2, 0, 0] + u * [0, 1, 0], lambda u: u),
    "smooth, 50": Function(50, lambda u: np.exp((u - 0.5) / np.arange(1, 51))),
}


def _sample(function: Function, seed: int, **design: int | str) -> Array:
    names = [f"x{i}" for i in range(function.size)]
    return parse_design(design).unit_sample(names, seed + 1)


def _saltelli(function: Function, seed: int, n: int, scrambles: int) -> dict[str, Array]:
    y = function(_sample(function, seed, method="sobol", n=n, scrambles=scrambles)).reshape(
        n, -1, 1
    )
    found = estimators.sobol(
        y, function.size, seed, np.arange(n) % scrambles if scrambles > 1 else None
    )
    return {name: values[:, 0] for name, values in found.items()}


def _polynomial(function: Function, seed: int, n: int) -> dict[str, Array] | None:
    u = _sample(function, seed, method="latin", n=n)
    marginals = [Marginal.stated(Vary(low=0.0, high=1.0), u)] * function.size
    fit = CrossFit(marginals, [*u.T], function(u)[:, None], np.arange(n))
    groups = [[i] for i in range(function.size)]
    return (
        sobol_shares(fit, 0, groups)
        if unseen_error(fit, 0) <= MAX_UNEXPLAINED and not has_heavy_tail(fit, 0)
        else None
    )


METHODS: dict[str, Callable[[Function, int], dict[str, Array] | None]] = {
    "sobol, n = 32": lambda f, seed: _saltelli(f, seed, 32, 1),
    "sobol, n = 512": lambda f, seed: _saltelli(f, seed, 512, 1),
    "the same, 8 scrambles": lambda f, seed: _saltelli(f, seed, 512, 8),
    "polynomial, 500 draws": lambda f, seed: _polynomial(f, seed, 500),
}


def _morris(function: Function, seed: int, n: int) -> dict[str, Array]:
    u = _sample(function, seed, method="morris", n=n).reshape(n, -1, function.size)
    return estimators.morris(function(u)[..., None], u, [[i] for i in range(function.size)], seed)


def _cell(bounds: Sequence[Array], truth: Array, unit: float = 1.0) -> str:
    """Coverage, and the mean half-width."""
    if not bounds:
        return "declined"
    low, high = np.moveaxis(np.array(bounds)[..., truth > 1e-3 * unit], 1, 0)
    kept = truth[truth > 1e-3 * unit]
    held = (low - 1e-9 <= kept) & (kept <= high + 1e-9)
    return f"{held.mean():.0%}, \u00b1{(high - low).mean() / 2 / unit:.2g}"


def _cells(function: Function, repetitions: int) -> Iterator[str]:
    seeds = range(repetitions)
    for method in METHODS.values():
        found = [each for seed in seeds if (each := method(function, seed))]
        ends = [
            np.array([np.r_[f["S1" + end], f["ST" + end]] for end in ("_low", "_high")])
            for f in found
        ]
        fitted = f" ({len(found)} fit)" if 0 < len(found) < repetitions else ""
        yield _cell(ends, function.indices) + fitted
    truth = _morris(function, repetitions, 4000)["mu_star"][:, 0]
    found = [_morris(function, seed, 30) for seed in seeds]
    yield _cell([np.c_[f["mu_star_low"], f["mu_star_high"]].T for f in found], truth, truth.max())
    alarms = []
    for seed in seeds:  # as many idle factors again, which are not to be named
        u, idle = (_sample(function, 2 * seed + k, method="latin", n=200) for k in range(2))
        pawn = estimators.pawn(function(u)[:, None], [*idle.T], seed, np.zeros(1))
        alarms.append((pawn["median"] > pawn["threshold"]).any())
    yield f"{np.mean(alarms):.0%}"


def _row(name: str, repetitions: int) -> list[str]:
    with one_blas_thread(), np.errstate(all="ignore"):
        return [name, *_cells(FUNCTIONS[name], repetitions)]


def main(repetitions: int = 100) -> None:
    """Print the table."""
    with ProcessPoolExecutor() as pool:
        rows = pool.map(_row, [*FUNCTIONS][::-1], [repetitions] * len(FUNCTIONS))
        header = ["function, factors", *METHODS, "morris, n = 30", "PAWN's false alarms"]
        print(columns([header, *[*rows][::-1]]))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
