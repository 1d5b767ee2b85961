"""What a user waits for: a draw of each model, and whole commands."""

import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import montecarlo
from benchmarks.speed.timing import Sweep, near
from sweeps.study import Study


def _path(**entry: Any) -> dict[str, Any]:
    return {"paths": {"path": entry}}


_BOOM = _path(shocks=[{"name": "productivity", "country": "USA", "size": 0.05}])
_CUT = _path(shocks=[{"name": "trade_cost", "size": -0.1, "permanent": True}])
_NO_GAPS = {"store": {"arrays": ["path_*"]}}
_YC = {"observables": ["Y", "C"]}
# Title, study, and a parameter to move between calls.
_DRAWS: list[tuple[str, dict[str, Any], str]] = [
    ("ishise, 13x10: moments of Y and C", {"model": "ishise"} | _YC, "alpha"),
    ("ishise: all moments", {"model": "ishise"}, "alpha"),
    (
        "ishise: moments of Y and C, and a 5% productivity path",
        {"model": "ishise"} | _YC | _BOOM | _NO_GAPS,
        "alpha",
    ),
    (
        "ishise: moments of Y and C, and a permanent trade-cost path",
        {"model": "ishise"} | _YC | _CUT | _NO_GAPS,
        "alpha",
    ),
    (
        "ishise: all moments, and 200 samples of 148 quarters",
        {"model": "ishise", "simulation": {}},
        "alpha",
    ),
    ("ekn, 2 countries: moments", {"model": "ekn"}, "theta"),
    (
        "ekn, 2 countries: moments and a transition",
        {"model": "ekn"} | _path(initial={"K": 0.5}),
        "theta",
    ),
    (
        "ekn, 2 countries: global solution and its moments",
        {"model": "ekn", "solver": {"method": "global"}},
        "theta",
    ),
    ("two-sector: moments", {"model": "two-sector"}, "eta"),
    ("bruha-podpiera: convergence", {"model": "bruha-podpiera"}, "theta"),
    (
        "bruha-podpiera: the same, with ownership",
        {"model": "bruha-podpiera", "parameters": {"ownership": "owner"}},
        "theta",
    ),
]


def draws() -> Iterator[list[str]]:
    """With each model's defaults."""
    yield ["draw", "CPU ms"]
    for title, study, moved in _DRAWS:
        value = getattr(Study.load(study).build({}), moved)
        sweep = Sweep(study | {"vary": near({moved: value})})
        yield [title, f"{1e3 * sweep.seconds_a_draw():.3g}"]


def _wall_seconds(folder: str, *arguments: str) -> float:
    command = [str(Path(sys.executable).with_name("montecarlo")), *arguments]
    start = time.perf_counter()
    subprocess.run(command, cwd=folder, check=True, capture_output=True)
    return time.perf_counter() - start


def commands() -> Iterator[list[str]]:
    """From the shell, on all cores, store and report included."""
    yield ["command", "wall s", "draws a second"]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "baseline.toml").write_text('model = "ishise"\n')
        runs = [_wall_seconds(folder, "--help") for _ in range(9)]
        yield ["--help", f"{statistics.median(runs):.2f}", ""]
        runs = [
            _wall_seconds(folder, "run", "baseline.toml", "--out", f"{k}.zarr") for k in range(3)
        ]
        yield ["run, an ishise baseline", f"{statistics.median(runs):.1f}", ""]
        for study in ("puzzle", "robustness", "trade-war"):
            seconds = _wall_seconds(folder, "run", study)
            count = montecarlo.open(Path(folder, f"{study}.zarr")).sizes["draw"]
            yield [f"run {study}, {count:,} draws", f"{seconds:.0f}", f"{count / seconds:.1f}"]
