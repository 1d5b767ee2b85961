"""Choosing the few products of the factors' functions that explain some outputs.

It is forward selection by orthogonal least squares. Libraries take a fixed list of candidates; with
fifty factors that would run to millions, so here each chosen term adds its neighbours to the pool.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import combinations

import numpy as np

from solvers.interface.arrays import Array

Term = tuple[tuple[int, int], ...]  # (factor, function) in order of factor; () is the constant

_MAX_TERMS = 250
_MAX_CANDIDATES = 4000
_MAX_FACTORS = 5  # in one term
_FIRST_DEGREES = 6
_TOLERANCE = 1e-8  # of the variance
_MAX_USELESS_TERMS = 12  # in a row, before the search stops


def evaluate(terms: Sequence[Term], bases: Sequence[Array]) -> Array:
    """Return the terms' values [term, draw], from each factor's functions [function, draw]."""
    values = np.ones((len(terms), bases[0].shape[1]))
    for row, term in zip(values, terms, strict=True):
        for factor, function in term:
            row *= bases[factor][function]
    return values


def select(bases: Sequence[Array], categories: Sequence[bool], y: Array) -> list[Term]:
    """Choose terms for the standardised y[draw, output], by penalised leave-one-out error."""
    n = len(y)
    limit = min(_MAX_TERMS, n // 3)
    chosen = [Term(())]
    Q = np.empty((limit + 1, n))  # an orthonormal basis of the chosen terms
    Q[0] = n**-0.5
    residual = y - y.mean(axis=0)
    leverage = np.full(n, 1 / n)
    pool = _Pool(bases, categories)
    pool.add(pool.simplest(), Q[:1])
    best = math.log(max(_TOLERANCE, (residual**2).mean()))
    kept = 1
    while len(chosen) <= min(limit, kept + _MAX_USELESS_TERMS) and (term := pool.best(residual)):
        k = len(chosen)
        q = evaluate([term], bases)[0]
        for _ in range(2):  # Gram-Schmidt, twice for accuracy
            q -= (Q[:k] @ q) @ Q[:k]
        Q[k] = q = q / np.linalg.norm(q)
        chosen.append(term)
        residual = residual - np.outer(q, q @ residual)
        leverage += q**2
        error = ((residual / np.maximum(1 - leverage, 1e-9)[:, None]) ** 2).mean()
        # The best of many idle candidates gains about this much by chance.
        if (score := math.log(error + 1e-300) + k * math.log(len(pool.terms)) / n) < best:
            best = score
            kept = len(chosen)
        if error < _TOLERANCE:
            return chosen
        pool.project_out(q)
        pool.add(pool.neighbours(term, chosen), Q[: k + 1])
    return chosen[:kept]


class _Pool:
    """Candidate terms, in single precision, with their squared norms off the chosen terms."""

    def __init__(self, bases: Sequence[Array], categories: Sequence[bool]) -> None:
        self._bases = bases
        self._categories = categories
        self.terms: dict[Term, None] = {}
        self._rows = np.empty((_MAX_CANDIDATES, bases[0].shape[1]), dtype=np.float32)
        self._norms, self._preference = np.zeros((2, _MAX_CANDIDATES))

    def _functions_up_to(self, factor: int, degree: int) -> range:
        size = len(self._bases[factor])
        return range(1, size if self._categories[factor] else min(size, degree + 1))

    def simplest(self) -> Iterator[Term]:
        factors = range(len(self._bases))
        yield from (((i, k),) for i in factors for k in self._functions_up_to(i, _FIRST_DEGREES))
        if len(factors) > 60:
            return
        degree = 2 if len(factors) <= 12 else 1
        for i, j in combinations(factors, 2):
            for k in self._functions_up_to(i, degree):
                yield from (((i, k), (j, m)) for m in self._functions_up_to(j, degree))

    def neighbours(self, term: Term, chosen: Sequence[Term]) -> Iterator[Term]:
        """Yield the term with a degree moved by up to two, and its products with other factors."""
        functions = dict(term)
        for i, k in term:
            nearby = range(max(0, k - 2), k + 3)
            for other in self._functions_up_to(i, 0) if self._categories[i] else nearby:
                if other < len(self._bases[i]):
                    yield tuple((j, m) for j, m in sorted((functions | {i: other}).items()) if m)
        if len(term) >= _MAX_FACTORS:
            return
        few = len(self._bases) <= 12  # with more factors, try only those that are in use
        partners = range(len(self._bases)) if few else sorted({i for t in chosen for i, _ in t})
        for i in partners:
            if i not in functions:
                for k in self._functions_up_to(i, 2 if few else 1):
                    yield tuple(sorted([*term, (i, k)]))

    def add(self, terms: Iterable[Term], Q: Array) -> None:
        first = len(self.terms)
        new = [t for t in dict.fromkeys(terms) if t and t not in self.terms]
        del new[_MAX_CANDIDATES - first :]
        place = slice(first, first + len(new))
        rows = evaluate(new, self._bases)
        rows /= np.maximum(np.linalg.norm(rows, axis=1), 1e-300)[:, None]
        self._rows[place] = rows
        self._norms[place] = 1 - ((rows @ Q.T) ** 2).sum(axis=1)
        # Between near ties, as with few draws, the lower degree is the likelier.
        degrees = [sum(1 if self._categories[i] else k for i, k in term) for term in new]
        self._preference[place] = 1 / (1 + 0.05 * np.array(degrees))
        self.terms |= dict.fromkeys(new)

    def project_out(self, q: Array) -> None:
        count = len(self.terms)
        self._norms[:count] -= (self._rows[:count] @ q.astype(np.float32)) ** 2

    def best(self, residual: Array) -> Term | None:
        count = len(self.terms)
        norms = self._norms[:count]
        gains = ((self._rows[:count] @ residual.astype(np.float32)) ** 2).sum(axis=1)
        scores = gains * self._preference[:count] / np.maximum(norms, 1e-4)
        scores = np.where(norms > 1e-4, scores, 0)
        return [*self.terms][scores.argmax()] if count and scores.max() > 0 else None
