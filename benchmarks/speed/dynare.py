"""Our time beside Dynare's best set-up, for answers that are checked to agree."""

import json
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.speed.cases import Case
from benchmarks.speed.timing import REFERENCE, Sweep

TIMER = Path(os.environ.get("DYNARE_TIMER", REFERENCE / "reference" / "dynare" / "timing.py"))

_POOLED = ("moments-pooled", "moments-pooled-qz")
_PATHS = ("path-compact", "path-compact-block")
# Title, size, our draw, Dynare's set-ups that may be its best, its time to compare, target ratio.
_ROWS = [
    ("HP moments of Y and C", "13x10", "moments", _POOLED, "moments", 1500),
    ("the same, against decision rules alone", "13x10", "moments", _POOLED, "solve", 110),
    ("HP moments of Y and C", "3x2", "moments", (*_POOLED, "moments-compact"), "moments", 100),
    ("path, 200 periods", "13x10", "path", _PATHS, "path", 130),
    ("path, 200 periods", "3x2", "path", (*_PATHS, "path-compact-lbj"), "path", 40),
]
# Dynare's quick set-ups are the less exact: 128 frequencies, and a steady state at the horizon.
_AGREEMENT = {"moments": 1e-4, "path": 1e-5}


@cache
def _timed(size: str, task: str, setups: tuple[str, ...]) -> tuple[float, list[dict[str, Any]]]:
    """Our time and Dynare's runs, taken in turns, since a machine's speed drifts."""
    with tempfile.TemporaryDirectory() as folder:
        case = Case(size)
        study = case.path_study if task == "path" else case.study
        timer = Sweep(study(Path(folder)), budget=8 if task == "path" else 2).seconds_a_draw
        ours = [timer()]
        theirs = []
        for setup in setups:
            command = [sys.executable, "-B", str(TIMER), "--sizes", size, "--setups", setup]
            theirs.append(json.loads(subprocess.check_output(command)))
            ours.append(timer())
        ours += [timer() for _ in range(3 - len(ours))]
    return statistics.median(ours), theirs


def _gap(size: str, task: str, run: dict[str, Any]) -> float:
    """For moments, relative to the variance of Y; for paths, in logs."""
    ours = getattr(Case(size), task)(0)
    theirs = np.array(run["answer"])
    return float(np.abs(ours - theirs).max() / (theirs[0] if task == "moments" else 1))


def compare() -> Iterator[list[str]]:
    """One row a case. Where Dynare or its timer is absent, only our time is given."""
    yield [
        "case",
        "size",
        "ours, ms",
        "Dynare, s",
        "its set-up",
        "answers differ by",
        "ratio",
        "target",
    ]
    present = TIMER.is_file() and shutil.which("dynare-preprocessor")
    for title, size, task, setups, measure, target in _ROWS:
        ours, runs = _timed(size, task, setups if present else ())
        runs = [run for run in runs if measure in run and run["answer"]]
        theirs = ["not run", "", "", ""]
        if runs:
            best = min(runs, key=lambda run: run[measure])
            if not (gap := _gap(size, task, best)) < _AGREEMENT[task]:
                raise SystemExit(f"{title}, {size}: the answers differ by {gap:.1e}")
            theirs = [
                f"{best[measure]:.3g}",
                best["setup"],
                f"{gap:.0e}",
                f"{best[measure] / ours:,.0f}",
            ]
        yield [title, size, f"{1e3 * ours:.3g}", *theirs, f"{target:,}"]
