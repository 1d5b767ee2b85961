"""The published OccBin experiments beside Dynare's."""

import re
import shutil
import subprocess
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import montecarlo
from benchmarks.conformance import answered
from benchmarks.speed.paths import deep_parameter_study
from benchmarks.speed.small import FILES
from benchmarks.speed.timing import REFERENCE, Sweep
from solvers.interface.arrays import Array

_AGREEMENT = 1e-8
_SOLVER = re.compile(r"^[ \t]*occbin_solver\b[^;]*;", re.MULTILINE)
# Its solver finds the steady state and the rule again, as a new parameter value would need.
_LOOP = """
verbatim;
options_.noprint = true; options_.occbin.simul.waitbar = false; seconds = [];
while numel(seconds) < 3 || sum(seconds) < 1
  began = cputime();
  [~, out] = occbin.solver(M_, oo_, options_); seconds(end + 1) = cputime() - began;
  M_.params(1) = M_.params(1) * (1 + 1e-14);
endwhile
path = out.piecewise(:, 1:M_.orig_endo_nbr)';
save('-ascii', '-double', 'timed_path.txt', 'path');
printf('SECONDS %g\\n', median(seconds)); quit;
end;
"""


def by_dynare(file: Path) -> tuple[float, Array]:
    """The CPU time of Dynare's solver in a warm loop, and its path [variable, period]."""
    text = _SOLVER.sub(lambda m: m[0] + _LOOP, file.read_text(encoding="latin-1"), count=1)
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, file.name).write_text(text, encoding="latin-1")
        command = ["octave", "--no-gui", "--eval", f"dynare {file.stem} noclearall nolog nograph"]
        printed = subprocess.run(command, cwd=folder, capture_output=True, check=True).stdout
        (seconds,) = re.findall(rb"SECONDS (\S+)", printed)
        return float(seconds), np.loadtxt(Path(folder, "timed_path.txt"), ndmin=2)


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
        if shutil.which("octave"):
            theirs, expected = by_dynare(file)
            if not (gap := np.abs(path - expected).max()) < _AGREEMENT:
                raise SystemExit(f"{file.stem}: the paths differ by {gap:.1e}")
            beside = [f"{1e3 * theirs:.3g}", f"{theirs / ours:.3g}"]
        yield [file.stem, *map(str, path.shape), f"{1e3 * ours:.3g}", *beside]
