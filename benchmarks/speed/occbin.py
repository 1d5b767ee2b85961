"""The published OccBin experiments beside Dynare's."""

import re
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import montecarlo
from benchmarks.conformance import answered
from benchmarks.speed.octave import loop, run_dynare
from benchmarks.speed.paths import deep_parameter_study
from benchmarks.speed.small import FILES
from benchmarks.speed.timing import REFERENCE, Sweep
from solvers.interface.arrays import Array

_AGREEMENT = 1e-8
_SOLVER = re.compile(r"^[ \t]*occbin_solver\b[^;]*;", re.MULTILINE)
# Its solver finds the steady state and the rule again, as a new parameter value would need.
_LOOP = loop(
    "[~, out] = occbin.solver(M_, oo_, options_);",
    "out.piecewise(:, 1:M_.orig_endo_nbr)'",
    before="options_.occbin.simul.waitbar = false; M_.params(1) = M_.params(1) * (1 + 1e-14);",
)


def by_dynare(file: Path) -> tuple[float, Array] | None:
    """The CPU time of Dynare's solver in a warm loop, and its path [variable, period]."""
    text = _SOLVER.sub(lambda m: m[0] + _LOOP, file.read_text(encoding="latin-1"), count=1)
    return run_dynare(file, text)


def files() -> Iterator[list[str]]:
    """A draw through `run`. The whole paths must agree."""
    yield ["file", "variables", "periods", "ours, ms", "Dynare, ms", "ratio"]
    for _, file, answer in answered(FILES, REFERENCE / "dynare-files"):
        if not file or answer.get("kind") != "occbin":
            continue
        with warnings.catch_warnings(action="ignore"):
            solution = montecarlo.solve(str(file))
            path = solution.path()[[*solution.model.legend]].to_array().values
            ours = Sweep(deep_parameter_study(file), budget=1).seconds_a_draw()
        beside = ["not run", ""]
        if run := by_dynare(file):
            theirs, expected = run
            if not (gap := np.abs(path - expected).max()) < _AGREEMENT:
                raise SystemExit(f"{file.stem}: the paths differ by {gap:.1e}")
            beside = [f"{1e3 * theirs:.3g}", f"{theirs / ours:.3g}"]
        yield [file.stem, *map(str, path.shape), f"{1e3 * ours:.3g}", *beside]
