"""Small and middling models, whose draws are solved many at once."""

import json
import os
import re
import shutil
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import montecarlo
from benchmarks.conformance import Json, answered
from benchmarks.speed.timing import REFERENCE, Sweep, near

FILES = Path(os.environ.get("DYNARE_FILES", REFERENCE / "dynare-files"))
_ANSWERS = REFERENCE / "dynare-files"
_PROTOTYPE = REFERENCE / "prototypes" / "stacked_draws.py"
_MANUAL = Path(__file__).parents[2] / "docs" / "guides" / "own-model.md"
# And how much quicker each should be. The last gains least of all the published files.
_NAMED = {"RBC_baseline": 30, "Smets_Wouters_2007": 15, "AW_Replicate_KW_IRF_rep": 2}
_UNFILTERED = {"moments": {"filter": "none"}}


def published(name: str) -> tuple[Path, Json] | None:
    """A public file and Dynare's answer, if both are at hand."""
    found = answered(FILES, _ANSWERS, name)
    return next(((f, answer) for key, f, answer in found if f and key.endswith(name)), None)


def _study(file: Path, answer: Json) -> dict[str, Any]:
    """What Dynare's loop does: it moves one parameter, and finds some variables' moments."""
    moved = {answer["second"]["parameter"]: answer["second"]["value"] / 0.98}
    return {
        "model": str(file),
        "observables": answer["variables"],
        "vary": near(moved),
    } | _UNFILTERED


def _dynare_seconds(file: Path) -> float:
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-B", str(_ANSWERS / "answers.py"), str(file), "--out", folder]
        subprocess.run(command, check=True, capture_output=True)
        (answer,) = Path(folder).rglob("*.json")
        return float(json.loads(answer.read_text())["cpu_seconds_per_draw"])


def _prototype_seconds() -> float:
    printed = subprocess.check_output([sys.executable, "-B", str(_PROTOTYPE)], text=True)
    return 1e-6 * float(printed.splitlines()[-1].split()[0])


def _row(title: str, study: dict[str, Any], rival: Callable[[], float] | None) -> list[str]:
    sweep = Sweep(study)
    turns = [(sweep.seconds_a_draw(), rival() if rival else 0.0) for _ in range(3)]
    ours, theirs = map(statistics.median, zip(*turns, strict=True))
    beside = [f"{1e3 * theirs:.3g}", f"{theirs / ours:.3g}"] if rival else ["not run", ""]
    return [title, f"{1e3 * ours:.3g}", *beside]


def models() -> Iterator[list[str]]:
    """The median of three turns each."""
    yield ["case", "ours, ms", "the other, ms", "ratio", "target"]
    with tempfile.TemporaryDirectory() as folder:
        (source,) = re.findall(r"# rbc\.py\n(.*?)```", _MANUAL.read_text(), re.DOTALL)
        Path(folder, "rbc.py").write_text(source)
        vary = {"rho": {"low": 0.8, "high": 0.99}, "delta": {"low": 0.01, "high": 0.1}}
        study = {"model": f"{folder}/rbc.py:RBC", "vary": vary} | _UNFILTERED
        rival = _prototype_seconds if _PROTOTYPE.is_file() else None
        yield [*_row("the manual's RBC, beside bare NumPy", study, rival), "0.4"]
    for name, target in _NAMED.items():
        if found := published(name):
            rival = partial(_dynare_seconds, found[0]) if shutil.which("octave") else None
            yield [*_row(f"{name}, beside Dynare", _study(*found), rival), str(target)]
    for model, moved, target_ms in (("two-sector", "eta", 0.5), ("ekn", "theta", 0.6)):
        vary = near({moved: getattr(montecarlo.solve(model).model, moved)})
        yield [*_row(model, {"model": model, "vary": vary}, None)[:2], "", "", f"{target_ms} ms"]


def files() -> Iterator[list[str]]:
    """Every public stochastic file that we read, beside the time that Dynare's answer records."""
    yield ["file", "unknowns", "ours, ms", "Dynare, ms", "ratio"]
    ratios = []
    for name, file, answer in answered(FILES, _ANSWERS):
        if not (file and (theirs := answer.get("cpu_seconds_per_draw"))):
            continue
        try:
            ours = Sweep(_study(file, answer), budget=0.5).seconds_a_draw()
        except (montecarlo.InputError, montecarlo.SolveFailure) as error:
            yield [name, "", f"not timed: {str(error)[:40]}", "", ""]
            continue
        ratios.append(theirs / ours)
        size = str(answer["counts"]["variables_with_auxiliary"])
        yield [name, size, *(f"{x:.3g}" for x in (1e3 * ours, 1e3 * theirs, ratios[-1]))]
    for title, summary, target in (("median", statistics.median, 15), ("worst", min, 2)):
        if ratios:
            words = f"{title} of {len(ratios)}; the target is {target}"
            yield [words, "", "", "", f"{summary(ratios):.3g}"]
