"""The equilibrium in changes, for a batch of draws. Importer n, exporter i, sectors j and k.

In logs of changes, with w wages, c costs, P prices and kappa trade costs:

    c(j,n) = gamma(j,n) w(n) + sum over k of gamma(n,j,k) P(k,n)
    P(j,n) = -log(sum over i of pi(j,n,i) exp(-theta(j) (kappa(j,n,i) + c(j,i)))) / theta(j)

Spending X on each sector is its use as an input plus a share alpha of income, and each country's
imports less exports equal its deficit. World value added is the numeraire.
"""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from solvers.interface.arrays import Array
from solvers.numerics import roots
from solvers.numerics.batch import finite, select_draws

TOLERANCE = 1e-11  # on a step, in logs or in shares of a country's value added
_MAX_ITERATIONS = 400
_MEMORY = 20
_MAX_WAGE_STEP = 0.5


@dataclass(frozen=True)
class Technology:
    """The shares that no draw changes: of gross output, and of final spending (`alpha`)."""

    value_added: Array  # [sector, country]
    inputs: Array  # [country, sector, input]
    alpha: Array  # [sector, country]


@dataclass(frozen=True)
class Economy:
    """Trade and incomes, in shares of world value added. Arrays start with the draw.

    `pi` [sector, importer, exporter] are shares of the spending `X` [sector, importer]. Both
    include tariffs, of which `tariff` is one plus the rate.
    """

    pi: Array
    tariff: Array
    X: Array
    wage_bill: Array
    deficit: Array

    @cached_property
    def flows(self) -> Array:
        """Trade before tariffs [draw, sector, importer, exporter]."""
        return self.pi / self.tariff * self.X[..., None]

    @cached_property
    def revenue(self) -> Array:
        """Tariff revenue [draw, country]."""
        return np.vecdot(self.flows, self.tariff - 1).sum(axis=1)

    @property
    def income(self) -> Array:
        """What each country can spend on final goods."""
        return self.wage_bill + self.revenue + self.deficit


@dataclass(frozen=True)
class Change:
    """What leads from the economy `before` to the next. `kappa` has the tariffs' part too."""

    before: Economy
    theta: Array  # [draw, sector]
    kappa: Array
    tariff: Array
    deficit: Array

    def scaled(self, t: Array) -> "Change":
        """The change that goes a share `t` [draw] of the way."""
        share, before = t[:, None, None, None], self.before
        return replace(
            self,
            kappa=share * self.kappa,
            tariff=before.tariff * (self.tariff / before.tariff) ** share,
            deficit=before.deficit + t[:, None] * (self.deficit - before.deficit),
        )


@dataclass(frozen=True)
class Equilibrium:
    """The economy `after` a change, and the log changes of wages, prices and costs."""

    after: Economy
    w: Array
    P: Array
    c: Array


def solve(technology: Technology, change: Change) -> Equilibrium:
    """By Anderson acceleration, and failing that on a growing change; NaN if neither succeeds."""
    before = change.before
    count, sectors, countries = before.X.shape
    start = np.zeros((count, 1 + 2 * sectors, countries))  # w, P, and X over the old wage bill
    start[:, 1 + sectors :] = before.X / before.wage_bill[:, None]
    z = _fixed_point(technology, change, start)
    if (left := np.flatnonzero(~finite(z))).size:

        def part_way(k: Array, t: Array, guess: Array) -> Array:
            return _fixed_point(technology, select_draws(change, left[k]).scaled(t), guess)

        z[left] = roots.continuation(part_way, start[left])
    w, P, spending = z[:, 0], z[:, 1 : 1 + sectors], z[:, 1 + sectors :]
    c = _costs(technology, w, P)
    pi = _weights(change) * np.exp(-change.theta[..., None] * c)[:, :, None]
    pi /= pi.sum(axis=-1, keepdims=True)
    X, wage_bill = spending * before.wage_bill[:, None], before.wage_bill * np.exp(w)
    return Equilibrium(Economy(pi, change.tariff, X, wage_bill, change.deficit), w, P, c)


def _weights(change: Change) -> Array:
    return change.before.pi * np.exp(-change.theta[..., None, None] * change.kappa)


def _costs(technology: Technology, w: Array, P: Array) -> Array:
    of_inputs = technology.inputs @ np.ascontiguousarray(P.mT)[..., None]
    return technology.value_added * w[:, None] + of_inputs[..., 0].mT


def _fixed_point(technology: Technology, change: Change, start: Array) -> Array:
    """Iterate on prices and spending, and move each wage to close its country's trade balance."""
    sectors = change.theta.shape[1]
    weights = _weights(change)
    # A step needs no shares, only products with these weights: with tariffs, and without.
    both = np.concatenate([weights, weights / change.tariff], axis=2)
    at_home = np.ascontiguousarray(np.diagonal(weights, axis1=2, axis2=3))
    fixed = both, at_home, change.theta[..., None], change.before.wage_bill, change.deficit
    active = lru_cache(1)(lambda key: [part[np.frombuffer(key, int)] for part in fixed])

    def step(draws: Array, z: Array) -> Array:
        both, at_home, theta, size, deficit = active(draws.tobytes())
        n = z.shape[-1]
        w, P, X = z[:, 0], z[:, 1 : 1 + sectors], z[:, 1 + sectors :] * size[:, None]
        appeal = np.exp(-theta * _costs(technology, w, P))
        sums = (both @ appeal[..., None])[..., 0]
        demand = X / sums[..., :n]
        purchases, own = demand * sums[..., n:], demand * at_home * appeal
        output = (demand[:, :, None] @ both[:, :, n:])[:, :, 0] * appeal
        wage_bill = size * np.exp(w)
        income = wage_bill + (X - purchases).sum(axis=1) + deficit
        as_inputs = np.ascontiguousarray(output.mT)[:, :, None] @ technology.inputs
        spending = as_inputs[:, :, 0].mT + technology.alpha * income[:, None]
        surplus = (output - purchases).sum(axis=1) + deficit
        # About how far a higher wage lowers that surplus, so that one step suits any country.
        slope = ((1 + theta / 2) * np.abs(output + purchases - 2 * own)).sum(axis=1)
        move = np.clip(surplus / (slope + 1e-4 * wage_bill), -_MAX_WAGE_STEP, _MAX_WAGE_STEP)
        move -= np.log(np.vecdot(wage_bill, np.exp(move)))[:, None]
        parts = move[:, None], -np.log(sums[..., :n]) / theta - P, (spending - X) / size[:, None]
        return np.concatenate(parts, axis=1)

    return roots.anderson(step, start, TOLERANCE, _MAX_ITERATIONS, _MEMORY)
