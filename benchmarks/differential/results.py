"""A generated file's results as one array: from a sweep, from `solve`, and from Dynare.

A row is a variable. It holds the path or else the s.d., the autocorrelation and the responses to
both shocks. None stands for a failure.
"""

import subprocess
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np

import montecarlo
from benchmarks.differential.generator import PERIODS, VARIABLES, Case
from montecarlo.draws.batch import solve_draws
from solvers.interface.arrays import Array
from sweeps.draws import column
from sweeps.study import Study

_IRF = 8
_OCTAVE = f"""
function answer(folder)
  cd(folder); clear -global; clear m_steadystate root_of; rehash;
  global oo_ M_
  try
    dynare m noclearall nolog nograph;
    if isfield(oo_, 'deterministic_simulation')
      assert(oo_.deterministic_simulation.status == 1);
      rows = oo_.endo_simul(1:{len(VARIABLES)}, M_.maximum_lag + (1:{PERIODS}));
    else
      rows = [sqrt(diag(oo_.var)), diag(oo_.autocorr{{1}}), zeros({len(VARIABLES)}, {2 * _IRF})];
      for v = 1:{len(VARIABLES)}, for s = 1:2
        name = [M_.endo_names{{v}} '_' M_.exo_names{{s}}];
        if isfield(oo_.irfs, name), rows(v, 2 + {_IRF}*(s - 1) + (1:{_IRF})) = oo_.irfs.(name); end
      end, end
    end
    save('-ascii', '-double', 'answer.txt', 'rows');
  catch failure
    file = fopen('failure.txt', 'w'); fputs(file, failure.message); fclose(file);
  end
end
"""


def swept(case: Case, file: Path) -> list[Array | None]:
    """The results of the case's draws, in a sweep of the file that has the baseline's values."""
    responses = {name: {"periods": _IRF, "shocks": [{"name": name}]} for name in "eu"}
    tables = {} if case.is_path else {"moments": {"filter": "none"}, "responses": responses}
    study = Study.load({"model": file, **tables})
    columns = {name: column([draw[name] for draw in case.draws]) for name in case.draws[0]}
    kinds = ["path"] if case.is_path else ["sd", "autocorr", "irf"]
    results: list[Array | None] = [None] * len(case.draws)
    for positions, outcome in solve_draws(study, columns, np.arange(len(case.draws))):
        for k, position in enumerate(positions if outcome.status == "ok" else ()):
            rows = [[outcome.arrays[f"{kind}_{v}"][k].ravel() for kind in kinds] for v in VARIABLES]
            results[position] = np.block(rows)
    return results


def solved(case: Case, file: Path) -> Array | None:
    """The result of a file as it is written."""
    try:
        with warnings.catch_warnings(action="ignore"):
            solution = montecarlo.solve(str(file))
        if case.is_path:
            return np.array([solution.path()[name] for name in VARIABLES])
    except montecarlo.SolveFailure:
        return None
    moments = solution.moments("none")
    responses = [solution.response(shock, periods=_IRF) for shock in "eu"]
    return np.array(
        [
            np.hstack([moments[f"sd_{v}"], moments[f"autocorr_{v}"], *(r[v] for r in responses)])
            for v in VARIABLES
        ]
    )


def by_dynare(files: Sequence[Path]) -> list[Array | None]:
    """Dynare's results, from one Octave process."""
    calls = "".join(f"answer('{file.parent.as_posix()}');\n" for file in files)
    script = files[0].with_name("answers.m")
    script.write_text(f"1;\n{_OCTAVE}\n{calls}")
    subprocess.run(["octave", "--no-gui", "--quiet", str(script)], check=True, capture_output=True)
    answers = [file.with_name("answer.txt") for file in files]
    return [np.loadtxt(answer) if answer.exists() else None for answer in answers]


def gap(ours: Array | None, theirs: Array | None) -> float:
    """The largest difference. Dynare's results are of order one at most, so it is absolute."""
    if ours is None or theirs is None:
        return 0.0 if ours is theirs else np.inf
    # A constant has no autocorrelation, though Dynare may give that of its rounding error.
    are_missing = np.isnan(ours) & (ours[:, :1] < 1e-12)
    return float(np.nan_to_num(np.abs(ours - theirs)[~are_missing], nan=np.inf).max())
