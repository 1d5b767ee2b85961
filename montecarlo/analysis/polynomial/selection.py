"""Choosing the few products of the factors' functions that explain some outputs.

It is greedy least squares. Libraries' versions take a fixed list of candidates; with fifty factors
that would run to millions, so here each chosen term brings its neighbours into the pool.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import combinations

import numpy as np

from solvers.interface.arrays import Array

Term = tuple[tuple[int, int], ...]  # (factor, function) in order of factor; () is the constant

_MAX_TERMS, _MAX_CANDIDATES, _MAX_FACTORS = 250, 4000, 5  # the last in one term
_FIRST_DEGREES = 6
_ENOUGH = 1e-8  # of the variance
_PATIENCE = 12  # terms that do not help


def evaluate(terms: Sequence[Term], bases: Sequence[Array]) -> Array:
    """[term, draw], from each factor's functions [function, draw]."""
    found = np.ones((len(terms), bases[0].shape[1]))
    for row, term in zip(found, terms, strict=True):
        for factor, function in term:
            row *= bases[factor][function]
    return found


def select(bases: Sequence[Array], categories: Sequence[bool], y: Array) -> list[Term]:
    """For y[draw, output] with variances of one. The leave-one-out error says where to stop."""
    n = len(y)
    most = min(_MAX_TERMS, n // 3)
    Q, chosen = np.empty((most + 1, n)), [Term(())]
    Q[0], residual, leverage = n**-0.5, y - y.mean(axis=0), np.full(n, 1 / n)
    pool = _Pool(bases, categories)
    pool.add(pool.simplest(), Q[:1])
    best, kept = math.log(max(_ENOUGH, (residual**2).mean())), 1
    while len(chosen) <= min(most, kept + _PATIENCE) and (term := pool.best(residual)):
        q, k = evaluate([term], bases)[0], len(chosen)
        for _ in range(2):
            q -= (Q[:k] @ q) @ Q[:k]
        Q[k] = q = q / np.linalg.norm(q)
        chosen.append(term)
        residual, leverage = residual - np.outer(q, q @ residual), leverage + q**2
        error = ((residual / np.maximum(1 - leverage, 1e-9)[:, None]) ** 2).mean()
        # The best of many idle candidates gains about this much by chance.
        if (score := math.log(error + 1e-300) + k * math.log(len(pool.terms)) / n) < best:
            best, kept = score, len(chosen)
        if error < _ENOUGH:
            return chosen
        pool.remove_along(q)
        pool.add(pool.neighbours(term, chosen), Q[: k + 1])
    return chosen[:kept]


class _Pool:
    """Candidates, in single precision, and what the chosen terms leave of each."""

    def __init__(self, bases: Sequence[Array], categories: Sequence[bool]) -> None:
        self._bases, self._categories = bases, categories
        self.terms: dict[Term, None] = {}
        self._rows = np.empty((_MAX_CANDIDATES, bases[0].shape[1]), dtype=np.float32)
        self._left, self._plainness = np.zeros((2, _MAX_CANDIDATES))

    def _lowest(self, factor: int, degree: int) -> range:
        size = len(self._bases[factor])
        return range(1, size if self._categories[factor] else min(size, degree + 1))

    def simplest(self) -> Iterator[Term]:
        factors = range(len(self._bases))
        yield from (((i, k),) for i in factors for k in self._lowest(i, _FIRST_DEGREES))
        degree = 2 if len(factors) <= 12 else 1
        for i, j in combinations(factors, 2) if len(factors) <= 60 else ():
            for k in self._lowest(i, degree):
                yield from (((i, k), (j, m)) for m in self._lowest(j, degree))

    def neighbours(self, term: Term, chosen: Sequence[Term]) -> Iterator[Term]:
        """Its degrees one or two away, and its products with the factors that are in use."""
        own = dict(term)
        for i, k in term:
            for other in self._lowest(i, 0) if self._categories[i] else range(max(0, k - 2), k + 3):
                if other < len(self._bases[i]):
                    yield tuple((j, m) for j, m in sorted((own | {i: other}).items()) if m)
        few = len(self._bases) <= 12
        partners = range(len(self._bases)) if few else sorted({i for t in chosen for i, _ in t})
        for i in partners if len(term) < _MAX_FACTORS else ():
            if i not in own:
                yield from (tuple(sorted([*term, (i, k)])) for k in self._lowest(i, 1 + few))

    def add(self, terms: Iterable[Term], Q: Array) -> None:
        first = len(self.terms)
        new = [t for t in dict.fromkeys(terms) if t and t not in self.terms][
            : _MAX_CANDIDATES - first
        ]
        rows, place = evaluate(new, self._bases), slice(first, first + len(new))
        rows /= np.maximum(np.linalg.norm(rows, axis=1), 1e-300)[:, None]
        self._rows[place], self._left[place] = rows, 1 - ((rows @ Q.T) ** 2).sum(axis=1)
        # Between near ties, as with few draws, the lower degree is the likelier.
        degrees = [sum(1 if self._categories[i] else k for i, k in term) for term in new]
        self._plainness[place] = 1 / (1 + 0.05 * np.array(degrees))
        self.terms |= dict.fromkeys(new)

    def remove_along(self, q: Array) -> None:
        count = len(self.terms)
        self._left[:count] -= (self._rows[:count] @ q.astype(np.float32)) ** 2

    def best(self, residual: Array) -> Term | None:
        count = len(self.terms)
        left = self._left[:count]
        gains = ((self._rows[:count] @ residual.astype(np.float32)) ** 2).sum(axis=1)
        scores = np.where(left > 1e-4, gains * self._plainness[:count] / np.maximum(left, 1e-4), 0)
        return [*self.terms][scores.argmax()] if count and scores.max() > 0 else None
