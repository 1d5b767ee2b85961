"""Second-order means and moments beside Dynare's, and the memory that many states take."""

import re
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
from benchmarks.speed.small import FILES
from benchmarks.speed.timing import REFERENCE, Sweep, near
from solvers.interface.arrays import Array
from sweeps.study import SHIPPED

_COMMAND = re.compile(r"^[ \t]*stoch_simul\b[^;]*;", re.MULTILINE)
_SOLVE = "[dr, info, M_] = resol(0, M_, options_, oo_);"
# Dynare has two routes to the means: with first-order variances, and with exact ones.
_ROUTES = {
    "means": "G = th_autocovariances(dr, chosen, M_, options_, 1); means = dr.ys(chosen) + G{4};",
    "pruned": "p = pruned_state_space_system(M_, options_, dr, dr.inv_order_var(chosen), 1, false,"
    " false); means = p.E_y;",
}


def _dynare(file: Path, names: list[str], route: str) -> tuple[float, Array] | None:
    listed = ", ".join(map(repr, names))
    before = f"[~, chosen] = ismember({{{listed}}}', M_.endo_names);"
    before += "options_.qz_criterium = 1 + 1e-6;"  # stoch_simul's default, which it takes back
    command = "stoch_simul(order=2, pruning, irf=0, ar=1, periods=0, nomoments, noprint);"
    timed = loop(_SOLVE + _ROUTES[route], "means", before)
    text = _COMMAND.sub(lambda _: command + timed, file.read_text(encoding="latin-1"), count=1)
    return run_dynare(file, text)


def _row(file: Path, names: list[str], moved: dict[str, float]) -> list[str]:
    study: dict[str, Any] = {"model": str(file), "observables": names, "vary": near(moved)}
    study |= {"solver": {"method": "second-order"}, "moments": {"filter": "none"}}
    ours = Sweep(study).seconds_a_draw()
    solution = montecarlo.solve(str(file), solver="second-order")
    moments = solution.moments("none")
    means = [moments[f"expected_{name}"].item() for name in names]
    row = [file.stem, str(len(solution.model.legend)), f"{1e3 * ours:.3g}"]
    for route in _ROUTES:
        run = _dynare(file, names, route)
        agrees = run and np.allclose(run[1].ravel(), means, rtol=1e-4, atol=1e-6)
        row += [f"{1e3 * run[0]:.3g}", f"{run[0] / ours:.3g}"] if run and agrees else ["", ""]
    return row


def files() -> Iterator[list[str]]:
    """A draw through `run`, beside both of Dynare's routes where their means agree with ours."""
    yield ["file", "variables", "ours, ms", "means, ms", "ratio", "pruned moments, ms", "ratio"]
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        small = Path(folder, "armington.mod")
        small.write_text((SHIPPED / "armington.mod").read_text().replace("N = 4", "N = 3"))
        names = [*montecarlo.solve(str(small)).model.legend]
        yield _row(
            small, names, {"eta": montecarlo.solve(str(small)).model.parameters["eta"].default}
        )
        for _, file, answer in answered(FILES, REFERENCE / "dynare-files"):
            if file and (means := answer.get("second_order_mean")):
                second = answer["second"]
                yield _row(file, [*means], {second["parameter"]: second["value"] / 0.98})


def memory() -> Iterator[list[str]]:
    """One draw of the shipped Dynare model with more countries, and all its variables' moments."""
    yield ["countries", "variables", "states", "filter", "CPU, s", "peak memory, MB"]
    for countries in (12, 25, 50):
        with warnings.catch_warnings(action="ignore"):
            solution = montecarlo.solve(
                str(SHIPPED / "armington.mod"), solver="second-order", N=countries
            )
        for filter in ("hp", "baxter-king"):
            tracemalloc.start()
            start = time.process_time()
            solution.moments(filter)
            seconds, peak = time.process_time() - start, tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            sizes = countries, len(solution.model.legend), len(solution.roots)
            yield [*map(str, sizes), filter, f"{seconds:.3g}", f"{peak / 1e6:.0f}"]
