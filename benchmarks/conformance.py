"""Our answers beside Dynare's, for published model files.

    python -m benchmarks.conformance FILES ANSWERS

FILES holds the model files, anywhere beneath it, and ANSWERS one JSON file for each. A model is
found by its digest. The exit status is 1 if any of our answers is wrong.

Dynare's moments can lose digits in ill-conditioned models. If only unfiltered moments differ, and
ours equal the sums over our responses, which agree with Dynare's, the file counts as disputed.
"""

import argparse
import hashlib
import json
import warnings
from collections import Counter
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

import montecarlo
from montecarlo.draws.batch import solve_draw
from montecarlo.workers.process import one_blas_thread
from sweeps.study import Study

Json = Mapping[str, Any]
Gap = tuple[str, float]  # what was compared, and the difference in tolerances

_TOLERANCE = 1e-6
_PATH_TOLERANCE = 1e-5
_DYNARES_ZERO = 1e-6  # smaller standard deviations are zero to it, or its own rounding error
_DISPUTED = "Dynare's "
_AMPLIFIED = 1e3  # how much more than its own residual an answer may be off


def _gap(ours: Any, theirs: Any, tolerance: float, floor: float) -> float:
    """Relative to the largest of Dynare's numbers; where it has none, there is nothing to miss."""
    theirs = np.array(theirs, dtype=float)
    given = np.isfinite(theirs)
    misses = np.abs(np.asarray(ours, dtype=float) - theirs)[given]
    allowed = tolerance * np.abs(theirs[given]).max(initial=0) + floor
    return float(np.nan_to_num(misses, nan=np.inf).max(initial=0) / allowed)


def _first_order(file: Path, answer: Json, given: Json) -> Iterator[Gap]:
    solution = montecarlo.solve(str(file), **given)
    tolerance = _TOLERANCE + _AMPLIFIED * (answer["steady_residual"] or 0)
    steady = solution.steady_state
    for name, value in answer["steady_state"].items():
        yield f"steady state of {name}", _gap(steady[name], value, tolerance, tolerance / 1000)
    yield from _moments(solution, solution.moments("none"), answer, tolerance)
    filtered = solution.moments("hp") if "hp_sd" in answer else {}
    for name, value in answer.get("hp_sd", {}).items():
        floor = _DYNARES_ZERO if (value or 0) < _DYNARES_ZERO else 1e-12
        yield f"HP s.d. of {name}", _gap(filtered[f"sd_{name}"], value, tolerance, floor)
    for shock, responses in answer["irf"].items():
        ours = solution.response(shock, periods=12)
        largest = np.abs([*responses.values()]).max()
        # Dynare adds 1e-14 to each variance before it takes the Cholesky factor.
        nudged = tolerance + 1e-14 / max(1e-13, solution.model.shocks()[shock].sd ** 2)
        for name, value in responses.items():
            yield f"{name} after {shock}", _gap(ours[name], value, nudged, 1e-9 * largest + 1e-14)


def _moments(solution: Any, ours: Any, answer: Json, tolerance: float) -> Iterator[Gap]:
    gaps = [*_moment_gaps(ours, answer, tolerance)]
    if any(gap > 1 for _, gap in gaps):
        summed = _from_responses(solution, [k for k, sd in answer["sd"].items() if sd])
        if all(gap <= 1 for _, gap in _moment_gaps(ours, summed, tolerance)):
            gaps = [(f"{_DISPUTED}{what}", gap) for what, gap in gaps]
    yield from gaps


def _moment_gaps(ours: Any, answer: Json, tolerance: float) -> Iterator[Gap]:
    for name, sd in answer["sd"].items():
        floor = _DYNARES_ZERO if (sd or 0) < _DYNARES_ZERO else 1e-12
        yield f"s.d. of {name}", _gap(np.ravel(ours[f"sd_{name}"])[0], sd, tolerance, floor)
        if sd:
            own = np.ravel(ours[f"autocorr_{name}"])[0]
            theirs = answer["autocorrelation"][name]
            yield f"autocorrelation of {name}", _gap(own, theirs, 0, tolerance)


def _from_responses(solution: Any, names: list[str]) -> Json:
    """Moments by a route that shares no algebra with either side's."""
    each = [solution.response(shock, periods=8000) for shock in solution.model.shocks()]
    x = {name: np.array([response[name] for response in each]) for name in names}
    return {
        "sd": {name: np.sum(v * v) ** 0.5 for name, v in x.items()},
        "autocorrelation": {k: np.sum(v[:, 1:] * v[:, :-1]) / np.sum(v * v) for k, v in x.items()},
    }


def _gaps(file: Path, answer: Json) -> Iterator[Gap]:
    if answer["kind"] != "stochastic":
        path = montecarlo.solve(str(file)).path()
        tolerance = _TOLERANCE if answer["kind"] == "occbin" else _PATH_TOLERANCE
        tolerance += _AMPLIFIED * (answer.get("residual") or 0)
        for name, levels in answer["trajectory"].items():
            yield f"path of {name}", _gap(path[name][: len(levels)], levels, tolerance, 1e-9)
        return
    yield from _first_order(file, answer, {})
    if means := answer.get("second_order_mean"):
        ours = montecarlo.solve(str(file), solver="second-order").moments("none")
        tolerance = _TOLERANCE + _AMPLIFIED * (answer["steady_residual"] or 0)
        for name, mean in means.items():
            gap = _gap(ours[f"expected_{name}"], mean, tolerance, tolerance / 1000)
            yield f"second-order mean of {name}", gap
    if not (second := answer.get("second")):
        return
    given = {second["parameter"]: second["value"]}
    if second["used_outside_model"]:  # Dynare leaves what is derived from it as it was
        model = montecarlo.solve(str(file)).model
        derived = {k: p for k, p in model.parameters.items() if p.sources & given.keys()}
        given = {k: p.default for k, p in derived.items() if k not in p.sources} | given
    gaps = [*_first_order(file, second, given)]
    # The same as a draw of a sweep, which takes another route to the derivatives.
    study = Study.load({"model": str(file), "moments": {"filter": "none"}})
    outcome = solve_draw(study, given, 0)
    if outcome.status != "ok":
        raise montecarlo.SolveFailure(outcome.status, outcome.detail)
    solution = montecarlo.solve(str(file), **given)
    gaps += _moments(
        solution, outcome.arrays, second, _TOLERANCE + _AMPLIFIED * (second["steady_residual"] or 0)
    )
    yield from ((f"{what} at another {second['parameter']}", gap) for what, gap in gaps)


def verdict(file: Path, answer: Json) -> tuple[str, str]:
    """Whether ours "agrees", is "refused", "disputed" or "wrong", and why."""
    gaps = list[Gap]()
    reason = ""
    try:
        gaps.extend(_gaps(file, answer))
    except (montecarlo.InputError, montecarlo.SolveFailure) as error:
        reason = str(error)
    misses = [(not what.startswith(_DISPUTED), gap, what) for what, gap in gaps if gap > 1]
    if misses:
        ours, gap, what = max(misses)
        return "wrong" if ours else "disputed", f"{what} is off by {gap:.3g} tolerances"
    worst = max((gap for _, gap in gaps), default=0)
    return ("refused", reason) if reason else ("agrees", f"at most {worst:.1g} tolerances")


def answered(files: Path, answers: Path, only: str = "") -> Iterator[tuple[str, Path | None, Json]]:
    """Each answer's name, its model file, and its content."""
    models = [path for path in files.rglob("*") if path.suffix.lower() in (".mod", ".dyn")]
    digests = {path: hashlib.sha256(path.read_bytes()).hexdigest() for path in models}
    for path in sorted(answers.rglob(f"*{only}*.json" if only else "*.json")):
        answer = json.loads(path.read_text(encoding="utf-8"))
        alike = [model for model in models if digests[model] == answer["sha256"]]
        alike.sort(key=lambda model: not model.as_posix().endswith(answer["path"]))
        yield path.relative_to(answers).with_suffix("").as_posix(), next(iter(alike), None), answer


def main() -> None:
    """Print a line for each file, and the counts."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", type=Path)
    parser.add_argument("answers", type=Path)
    parser.add_argument("--only", default="", help="a part of the answers' names")
    arguments = parser.parse_args()
    counts = Counter[str]()
    warnings.simplefilter("ignore")
    with one_blas_thread():
        for name, file, answer in answered(arguments.files, arguments.answers, arguments.only):
            kind, detail = verdict(file, answer) if file else ("missing", "no file has its digest")
            counts[kind] += 1
            print(f"{kind:9}{name}: {detail}", flush=True)
    print(
        ", ".join(
            f"{counts[kind]} {kind}"
            for kind in ("agrees", "disputed", "refused", "wrong", "missing")
        )
    )
    raise SystemExit(counts["wrong"] > 0)


if __name__ == "__main__":
    main()
