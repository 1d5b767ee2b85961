"""Perfect-foresight paths of published files beside Dynare's, and their growth with the horizon."""

import re
import shutil
import statistics
import tempfile
import time
import tracemalloc
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import montecarlo
from benchmarks.conformance import answered
from benchmarks.speed.octave import loop, run_dynare
from benchmarks.speed.small import FILES, published
from benchmarks.speed.timing import REFERENCE, Sweep, near
from solvers.interface.arrays import Array

_TARIFF = REFERENCE / "prototypes" / "tariff.mod"
_SETUPS = ("bytecode", "block, bytecode", "use_dll")
_AGREEMENT = 1e-3  # of a variable's size; Dynare stops at a residual of 1e-5
_MOVE = 0.002  # Dynare is timed at the file's values, and a bound soon makes a path harder
_DEEP = re.compile("al+p|sig|gam|del|eta")
_MODEL = re.compile(r"^[ \t]*model\s*(?:\(([^)]*)\))?\s*;", re.MULTILINE)
_STEADY = re.compile(r"^[ \t]*steady\s*[(;]", re.MULTILINE)
_SOLVER = re.compile(r"^[ \t]*(simul|perfect_foresight_solver)\b[^;]*;", re.MULTILINE)
_PATH = "oo_.endo_simul(1:M_.orig_endo_nbr, M_.maximum_lag + (1:options_.periods))"


def _files() -> Iterator[Path]:
    yield from [_TARIFF] if _TARIFF.is_file() else []
    for _, file, answer in answered(FILES, REFERENCE / "dynare-files"):
        if file and answer.get("kind") == "perfect_foresight":
            yield file


def deep_parameter_study(file: Path) -> dict[str, Any]:
    """A study of the file, with one deep parameter moved."""
    parameters = montecarlo.solve(str(file)).model.parameters
    free = [k for k, p in parameters.items() if p.kind == "real" and p.default and not p.sources]
    name = min(free, key=lambda k: not _DEEP.match(k))
    return {"model": str(file), "vary": near({name: parameters[name].default}, _MOVE)}


def _dynare(file: Path, setup: str) -> tuple[float, Array] | None:
    """The CPU time of Dynare's solver alone, in a warm loop, and its path; None if it fails."""
    text = file.read_text(encoding="latin-1")
    text = _MODEL.sub(lambda m: f"model({', '.join(filter(None, [m[1], setup]))});", text, count=1)
    # The steady state is not timed, and its default error shows in variables given in per cent.
    text = _STEADY.sub(r"options_.solve_tolf = 1e-10;\n\g<0>", text)

    def timed(command: re.Match[str]) -> str:
        again = "oo_ = before_solving;" + "perfect_foresight_setup;" * (command[1] == "simul")
        return (
            f"before_solving = oo_;\n{command[0]}{loop('perfect_foresight_solver;', _PATH, again)}"
        )

    return run_dynare(file, _SOLVER.sub(timed, text, count=1))


def _quickest_dynare(file: Path, ours: Array) -> tuple[float, str] | None:
    """Among the set-ups whose paths agree with ours, but for one that is left undetermined."""
    size = np.maximum(np.abs(ours).max(axis=1, keepdims=True), 1e-2)
    undetermined = file.stem.endswith("discretion_ZLB")
    times = []
    for setup in _SETUPS:
        if run := _dynare(file, setup):
            agrees = (np.abs(run[1] - ours) < _AGREEMENT * size).all(axis=1)
            if (~agrees).sum() <= undetermined:
                times.append((run[0], setup))
    return min(times, default=None)


def files() -> Iterator[list[str]]:
    """A draw through `run`, and one `solve(file).path()` with the reading of the file."""
    yield [
        "file",
        "variables",
        "periods",
        "one path, s",
        "ours, ms",
        "Dynare, ms",
        "set-up",
        "ratio",
    ]
    ratios = []
    for file in _files():
        with warnings.catch_warnings(action="ignore"):
            start = time.process_time()
            path = montecarlo.solve(str(file)).path().to_array().values
            alone = time.process_time() - start
            ours = Sweep(deep_parameter_study(file), budget=3).seconds_a_draw()
        beside = ["not run", "", ""]
        if theirs := _quickest_dynare(file, path):
            ratios.append(theirs[0] / ours)
            beside = [f"{1e3 * theirs[0]:.3g}", theirs[1], f"{ratios[-1]:.3g}"]
        yield [file.stem, *map(str, path.shape), f"{alone:.2f}", f"{1e3 * ours:.3g}", *beside]
    for title, summary in (("median", statistics.median), ("worst", min)):
        if ratios:
            yield [f"{title} of {len(ratios)}", *[""] * 6, f"{summary(ratios):.3g}"]


def own_path() -> Iterator[list[str]]:
    """A study's own path on a small stochastic file, with its moments and the horizon's check."""
    yield ["file", "variables", "a draw, ms"]
    if found := published("RBC_baseline"):
        boom = {"shocks": [{"name": "eps_z", "size": 0.05}]}
        seconds = Sweep(deep_parameter_study(found[0]) | {"paths": {"boom": boom}}).seconds_a_draw()
        yield [found[0].stem, str(found[1]["counts"]["variables"]), f"{1e3 * seconds:.3g}"]


def horizons() -> Iterator[list[str]]:
    """Time and memory on a file's own horizon, and on ten times that."""
    yield ["file", "periods", "a draw, ms", "peak memory of one path, MB"]
    for file in _files():
        if file.stem not in ("tariff", "DEFK_int"):
            continue
        for factor in (1, 10):
            with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
                shutil.copytree(file.parent, folder, dirs_exist_ok=True)
                longer = Path(folder, file.name)
                text = file.read_text(encoding="latin-1")
                text = re.sub(r"(periods\s*=\s*\d+)", r"\g<1>0" if factor > 1 else r"\1", text)
                longer.write_text(text, encoding="latin-1")
                seconds = Sweep(deep_parameter_study(longer), budget=1).seconds_a_draw()
                solution = montecarlo.solve(str(longer))
                periods = solution.path().sizes["period"]
                tracemalloc.start()
                solution.path()
                peak = tracemalloc.get_traced_memory()[1]
                tracemalloc.stop()
            yield [file.stem, str(periods), f"{1e3 * seconds:.3g}", f"{peak / 1e6:.3g}"]
