"""Samples of the unit cube in which any point follows from the seed and its number alone."""

from collections.abc import Sequence

import numpy as np

from solvers.interface.arrays import Array

_BITS = 30  # of a coordinate of SciPy's Sobol points


class RandomPoints:
    """The rows of `default_rng(seed).random((n, size))`."""

    def __init__(self, size: int, seed: int) -> None:
        self._size = size
        self._seed = seed

    def __call__(self, numbers: Array) -> Array:
        runs = np.split(numbers, np.flatnonzero(np.diff(numbers) != 1) + 1)
        points = [np.empty((0, self._size))]
        for run in filter(len, runs):
            bits = np.random.PCG64(self._seed).advance(int(run[0]) * self._size)
            points.append(np.random.Generator(bits).random((len(run), self._size)))
        return np.vstack(points)


class SobolPoints:
    """The first `count` points of SciPy's scrambled Sobol sequence, which it gives only in order.

    Point i is the first point XOR the direction numbers v[b], for each bit b of i's Gray code
    (Antonov and Saleev, 1979). So v[b] is the XOR of the points 2^b - 1 and 2^b.
    """

    def __init__(self, size: int, seed: int, count: int) -> None:
        from scipy.stats import qmc  # slow to import

        sequence = qmc.Sobol(size, seed=seed, bits=_BITS)

        def next_point() -> Array:
            return (sequence.random(1)[0] * 2**_BITS).astype(np.uint32)

        self._first = point = next_point()
        self._directions = []
        for b in range((count - 1).bit_length()):
            if skipped := max(0, 2**b - 1 - sequence.num_generated):
                sequence.fast_forward(skipped)
            before = next_point() if b > 1 else point
            point = next_point()
            self._directions.append(before ^ point)

    def __call__(self, numbers: Array) -> Array:
        gray = numbers ^ (numbers >> 1)
        points = np.tile(self._first, (len(numbers), 1))
        for b in range(0, len(self._directions), 8):  # a byte at a time, from a table
            table = np.zeros((1, len(self._first)), np.uint32)
            for direction in self._directions[b : b + 8]:
                table = np.vstack([table, table ^ direction])
            points ^= table[(gray >> b) & 255]
        return points / 2**_BITS


class SaltelliPoints:
    """Blocks of A, A with one group from B, for a second order B with one from A, and B.

    A and B are the halves of one Sobol point. The `seeds` take turns, block by block.
    """

    def __init__(
        self, groups: Sequence[str], seeds: Sequence[int], blocks: int, *, second_order: bool
    ) -> None:
        self._sequences = [SobolPoints(2 * len(groups), k, blocks // len(seeds)) for k in seeds]
        hybrids = np.array([[group == one for group in groups] for one in dict.fromkeys(groups)])
        none = np.zeros(len(groups), dtype=bool)
        self._is_from_B = np.vstack([none, hybrids, *([~hybrids] if second_order else []), ~none])

    def __call__(self, numbers: Array) -> Array:
        blocks, rows = np.divmod(numbers, len(self._is_from_B))
        positions, turns = np.divmod(blocks, len(self._sequences))
        pairs = np.empty((len(numbers), 2 * self._is_from_B.shape[1]))
        for turn, sequence in enumerate(self._sequences):
            pairs[turns == turn] = sequence(positions[turns == turn])
        A, B = np.hsplit(pairs, 2)
        return np.where(self._is_from_B[rows], B, A)


class JoinedPoints:
    """`count` points of one sample, and then those of another."""

    def __init__(self, first: SobolPoints, count: int, second: SaltelliPoints) -> None:
        self._first = first
        self._count = count
        self._second = second

    def __call__(self, numbers: Array) -> Array:
        first = self._first(np.minimum(numbers, self._count - 1))
        second = self._second(np.maximum(numbers - self._count, 0))
        return np.where((numbers < self._count)[:, None], first, second)
