"""Whether the client's work stays flat as the draws grow. docs/clusters.md quotes the figures.

    DYNARE_FILES=FOLDER python -m benchmarks.flat [share] [million] [memory] [limit]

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


def share(folder: Path, fraction: float, card: Scorecard) -> None:
    """The client's part, with its scheduler, in the processor time for more Smets-Wouters draws."""
    sizes = [round(fraction * n) for n in (200_000, 600_000)]
    for name, options in {"without the report": ["--no-report"], "with the report": []}.items():
        few, many = (
            _run(_smets_wouters(folder, n), f"{n}-{len(options)}.zarr", *options) for n in sizes
        )
        client, total = many.own_cpu - few.own_cpu, many.all_cpu - few.all_cpu
        card.show(f"{name}: a draw, in all processes", 1e6 * total / (sizes[1] - sizes[0]), "us")
        card.show(f"{name}: the client's share", 100 * client / total, "%", under=3)


def million(folder: Path, fraction: float, card: Scorecard) -> None:
    """A million Smets-Wouters draws: the first results, and running the finished study again."""
    study = _smets_wouters(folder, round(fraction * 1_000_000))
    run = _run(study, "million.zarr", "--no-report")
    card.show("first results", run.first or run.seconds, "s", under=5)
    card.show("the whole command", run.seconds, "s")
    again = _run(study, "million.zarr", "--no-report")
    card.show("running it again", again.seconds, "s", under=5)
    card.show("running it again: processor time", again.all_cpu, "s")


def memory(folder: Path, fraction: float, card: Scorecard) -> None:
    """Ten million draws of a cheap function with 36 factors."""
    run = _run(_cheap(folder, round(fraction * 10_000_000), _NAMES), "cheap.zarr", "--no-report")
    card.show("the client's memory", run.memory / 1e6, "MB", under=700)
    card.show("the client's processor time", run.own_cpu, "s")
    card.show("all processes' processor time", run.all_cpu, "s")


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
    run_parts("Whether the client stays flat.", share, million, memory, limit)
