"""Whether the client's work stays flat as the draws grow. docs/guides/clusters.md quotes it.

    DYNARE_FILES=FOLDER python -m benchmarks.flat [million] [first] [memory] [limit]

The first two parts need Smets_Wouters_2007.mod in that folder. It exits with 1 if a figure misses.
"""

import re
from pathlib import Path
from typing import Any

import tomli_w

from benchmarks.scale_tools import Measured, Scorecard, has_results, measure, run_parts
from benchmarks.speed.small import FILES

_NAMES = [f"x{k}" for k in range(36)]
_CHEAP = f"def cheap({', '.join(f'{name}=0.0' for name in _NAMES)}):\n    return {{'y': x0 * x1}}\n"


def million(folder: Path, fraction: float, card: Scorecard) -> None:
    """Smets-Wouters draws and their report: 200,000, a million, and the million again."""
    few, many = (round(fraction * n) for n in (200_000, 1_000_000))
    small = _run(_smets_wouters(folder, few), "few.zarr")
    large = _run(study := _smets_wouters(folder, many), "many.zarr")
    client, total = large.own_cpu - small.own_cpu, large.all_cpu - small.all_cpu
    card.show("one more draw: all processes", 1e6 * total / (many - few), "us")
    card.show("one more draw: the client and its scheduler", 1e6 * client / (many - few), "us")
    card.show("their share", 100 * client / total, "%", under=3)
    card.show("the million: the whole command", large.seconds, "s")
    card.show("the million: all processes' processor time", large.all_cpu, "s")
    card.show("the million: the client's processor time", large.own_cpu, "s")
    card.show("the million: the client's memory", large.memory / 1e6, "MB")
    again = _run(study, "many.zarr", "--no-report")
    card.show("running it again, without the report", again.seconds, "s", under=5)
    card.show("that in processor time", again.all_cpu, "s")


def first(folder: Path, fraction: float, card: Scorecard) -> None:
    """A million Smets-Wouters draws, stopped at the first results."""
    study = _smets_wouters(folder, round(fraction * 1_000_000))
    run = _run(study, "first.zarr", "--no-report", stop=True)
    card.show("first results", run.first or run.seconds, "s", under=5)
    card.show("all processes' processor time until then", run.all_cpu, "s")


def memory(folder: Path, fraction: float, card: Scorecard) -> None:
    """Ten million draws of a cheap function with 36 factors."""
    run = _run(_cheap(folder, round(fraction * 10_000_000), _NAMES), "cheap.zarr", "--no-report")
    card.show("the client's memory", run.memory / 1e6, "MB", under=700)
    card.show("the client's processor time", run.own_cpu, "s")
    card.show("all processes' processor time", run.all_cpu, "s")
    report = measure("-m", "montecarlo", "report", folder / "cheap.zarr")
    card.show("its report, with no cluster: memory", report.memory / 1e6, "MB")
    card.show("its report, with no cluster: processor time", report.all_cpu, "s")


def limit(folder: Path, fraction: float, card: Scorecard) -> None:
    """500 million draws of two factors, stopped at the first results."""
    study = _cheap(folder, round(fraction * 500_000_000), _NAMES[:2])
    run = _run(study, "limit.zarr", "--no-report", stop=True)
    card.show("first results", run.first or run.seconds, "s")
    card.show("the client's memory", run.memory / 1e6, "MB", under=700)


def _smets_wouters(folder: Path, draws: int) -> Path:
    """The study that `new` writes, with another n."""
    file = next(FILES.rglob("Smets_Wouters_2007.mod"), None) if FILES else None
    if file is None:
        raise SystemExit("set DYNARE_FILES to a folder that has Smets_Wouters_2007.mod")
    study = folder / "study.toml"
    if not study.exists():
        measure("-m", "montecarlo", "new", file, "--out", study)
    study.write_text(re.sub(r"(?m)^n = \d+", f"n = {draws}", study.read_text()))
    return study


def _cheap(folder: Path, draws: int, names: list[str]) -> Path:
    (folder / "cheap.py").write_text(_CHEAP)
    content: dict[str, Any] = {"model": "cheap.py:cheap"}
    content["vary"] = {name: {"low": 0, "high": 1} for name in names}
    content["design"] = {"method": "quasi-random", "n": draws}
    (study := folder / "study.toml").write_text(tomli_w.dumps(content))
    return study


def _run(study: Path, name: str, *options: str, stop: bool = False) -> Measured:
    store = study.with_name(name)
    command = ["-m", "montecarlo", "run", study, "--out", store, "--workers", 2, *options]
    return measure(*command, awaited=lambda: has_results(store), stop_then=stop)


if __name__ == "__main__":
    run_parts("Whether the client stays flat.", million, first, memory, limit)
