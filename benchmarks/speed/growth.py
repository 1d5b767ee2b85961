"""Time and memory as the model grows, and the time against the machine's matrix products."""

import math
import subprocess
import sys
import tracemalloc
from collections.abc import Callable, Iterator

import numpy as np

from benchmarks.speed.cases import Case
from benchmarks.speed.timing import cpu_seconds

_COUNTRIES = (13, 21, 50, 130)


def _peak_bytes(draw: Callable[[int], object]) -> int:
    tracemalloc.start()
    draw(1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def growth() -> Iterator[list[str]]:
    """Each power is the exponent in the number of countries, from the row before."""
    yield ["draw", "size", "ms", "power", "peak MB", "power"]
    for task in ("moments", "path"):
        before = None
        for n in _COUNTRIES:
            draw = getattr(Case(f"{n}x10"), task)
            now = np.array([n, cpu_seconds(draw), _peak_bytes(draw)])
            rise = np.full(3, math.nan) if before is None else np.log(now / before)
            powers = ["" if before is None else f"{x:.1f}" for x in rise[1:] / rise[0]]
            yield [
                task,
                f"{n}x10",
                f"{1e3 * now[1]:,.1f}",
                powers[0],
                f"{now[2] / 1e6:,.0f}",
                powers[1],
            ]
            before = now


def _product_rate(states: int) -> float:
    matrix = np.random.default_rng(0).random((states, states))
    return 2 * states**3 / cpu_seconds(lambda _: matrix @ matrix, 1.0)


def against_the_machine() -> Iterator[list[str]]:
    """The operations counted, over the rate of products of square matrices of the states' size."""
    yield [
        "draw",
        "size",
        "GFLOP",
        "machine, GFLOP/s",
        "at that rate, ms",
        "ours, ms",
        "share of the rate",
    ]
    for n, task in ((13, "moments"), (13, "path"), (50, "moments")):
        size = f"{n}x10"
        command = [sys.executable, "-m", "benchmarks.speed.operations", size, task]
        operations = float(subprocess.check_output(command))
        draw = getattr(Case(size), task)
        # The best of several turns, since the machine's speed drifts between the two.
        turns = [(_product_rate(states=11 * n - 1), cpu_seconds(draw, 1.0)) for _ in range(8)]
        rate, ours = max(turn[0] for turn in turns), min(turn[1] for turn in turns)
        floor = operations / rate
        numbers = (operations / 1e9, rate / 1e9, 1e3 * floor, 1e3 * ours)
        yield [task, size, *(f"{x:.3g}" for x in numbers), f"{floor / ours:.0%}"]
