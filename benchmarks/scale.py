"""How running and storage scale. docs/guides/clusters.md quotes the figures.

    python -m benchmarks.scale [million] [together] [writing] [tasks] [ishise] [--fraction 0.1]

It needs two idle cores, and exits with 1 if a figure misses its target.
"""

import math
import statistics
import time
import tomllib
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w
import zarr
from distributed import SchedulerPlugin

import montecarlo
from benchmarks.scale_tools import Measured, Scorecard, has_results, measure, run_parts, throughput
from montecarlo.planning.plan import make_plan
from montecarlo.running.estimate import time_draws
from montecarlo.store.arrays import StoredArray
from montecarlo.store.location import Folder
from montecarlo.workers.clusters.resources import Resources
from montecarlo.workers.process import solving_environment
from sweeps.study import SHIPPED, Study

ISHIGAMI = """
from math import sin

def ishigami(a=0.0, b=0.0, c=0.0):
    return {"y": sin(a) + 7 * sin(b) ** 2 + 0.1 * c**4 * sin(a)}
"""
GROWTH = """
import numpy as np
from montecarlo import Model, Parameter, Shock, Variable

class Growth(Model):
    alpha, rho = Parameter(0.33), Parameter(0.9)

    def variables(self):
        return {"Y": Variable(3), "C": Variable(2), "K": Variable(30)}

    def shocks(self):
        return {"a": Shock(self.rho, 0.01)}

    def equations(self, last, now, ahead):
        return {
            "production": now.Y - np.exp(now.a) * last.K**self.alpha,
            "resources": now.C + now.K - 0.975 * last.K - now.Y,
            "euler": 0.99 * now.C / ahead.C * (self.alpha * ahead.Y / now.K + 0.975) - 1,
        }
"""
ANALYSIS = "import sys, montecarlo as m; m.analysis.sensitivity(m.open(sys.argv[1]), 'y')"
ISHISE_SECONDS = 90  # of solving on one core, by the plan's estimate, which errs high
TASKS = 2000


def million(folder: Path, fraction: float, card: Scorecard) -> None:
    """A Sobol design of a cheap function on two workers, at 100,000 draws and at a million."""
    (folder / "cheap.py").write_text(ISHIGAMI)
    per_draw = []
    for draws in (round(100_000 * fraction), round(1_000_000 * fraction)):
        study = {
            "model": "cheap.py:ishigami",
            "vary": {name: {"low": -math.pi, "high": math.pi} for name in "abc"},
            "design": {"method": "sobol", "n": draws // 5},
        }
        store = folder / f"{draws}.zarr"
        run = _run(study, store, workers=2)
        per_draw.append(throughput(store).seconds / draws)
        card.show(f"{draws:,} draws: the whole command", run.seconds, "s")
        card.show(f"{draws:,} draws: a draw, once the workers are up", 1e6 * per_draw[-1], "us")
    card.show("time a draw, larger over smaller", per_draw[1] / per_draw[0], under=1.2)
    card.show("first results", run.first or run.seconds, "s", under=10)
    card.show("client's memory", run.memory / 1e6, "MB", under=1000)
    readers = {
        "status": ("-m", "montecarlo", "status", store),
        "status --verify": ("-m", "montecarlo", "status", store, "--verify"),
        "Sobol indices": ("-c", ANALYSIS, store),
        "report": ("-m", "montecarlo", "report", store),
    }
    for name, arguments in readers.items():
        reading = measure(*arguments)
        card.show(f"{name}: time", reading.seconds, "s")
        card.show(f"{name}: memory", reading.memory / 1e6, "MB", under=2000)


def together(folder: Path, fraction: float, card: Scorecard) -> None:
    """A million draws of a small model, solved many at once on two workers, from a pilot of 16."""
    (folder / "growth.py").write_text(GROWTH)
    vary = {"alpha": {"low": 0.2, "high": 0.4}, "rho": {"low": 0.5, "high": 0.99}}
    pilot = {"model": "growth.py:Growth", "vary": vary, "design": {"method": "random", "n": 16}}
    study = pilot | {"design": {"method": "random", "n": round(1_000_000 * fraction)}}
    new, grown = folder / "new.zarr", folder / "grown.zarr"
    run = _run(study, new, workers=2)
    done = throughput(new)
    card.show("the whole command", run.seconds, "s")
    card.show("first results", run.first or run.seconds, "s", under=5)
    card.show("solving a draw", 1e6 * done.solving / done.draws, "us")
    card.show("writing, as a share of solving", 100 * done.writing / done.solving, "%", under=10)
    files = len([*new.rglob("*")])
    card.show("files and folders", files, under=50_000)
    for content in (pilot, study):
        _run(content, grown, workers=2)
    card.show("the grown pilot's over those", len([*grown.rglob("*")]) / files, under=2)


def writing(folder: Path, fraction: float, card: Scorecard) -> None:
    """A batch of 256 draws and 400 small arrays: our writer against zarr's."""
    rows = np.random.default_rng(0).random(256)
    batches = max(2, round(20 * fraction))
    shape = (batches * len(rows),)
    location = Folder(str(folder))
    arrays = [StoredArray(f"x{k}", ("draw",), shape, len(rows), "float64", {}) for k in range(400)]
    location.write({array.metadata_key: array.metadata() for array in arrays})
    opened: list[Any] = [zarr.open_array(folder / array.path) for array in arrays]

    def ours(batch: int) -> None:
        location.write({array.key(batch): array.encode(rows) for array in arrays})

    def theirs(batch: int) -> None:
        for array in opened:
            array[arrays[0].span(batch)] = rows

    times: dict[str, list[float]] = {"our writer": [], "zarr's, with the arrays open": []}
    for batch in range(batches):
        writer = (ours, theirs)[batch % 2]
        start = time.perf_counter()
        writer(batch)
        [*times.values()][batch % 2].append(time.perf_counter() - start)
    for name, seconds in times.items():
        card.show(name, 1000 * statistics.median(seconds), "ms")


class _TaskCount(SchedulerPlugin):
    """The most tasks that a scheduler has held at once."""

    def __init__(self, cluster: Any) -> None:
        self.most = 0
        self._scheduler = cluster.scheduler
        self._scheduler.add_plugin(self)

    def transition(self, *_: Any, **__: Any) -> None:
        self.most = max(self.most, len(self._scheduler.tasks))


def tasks(folder: Path, fraction: float, card: Scorecard) -> None:
    """Batches of one empty draw, with the client and the scheduler in this process."""
    count = round(TASKS * fraction)
    study = {
        "model": lambda x=0.0: {"y": x},
        "vary": {"x": {"values": np.arange(float(count)).tolist()}},
        "design": {"method": "grid"},
        "run": {"batch_size": 1},
    }
    with Resources(workers=2).connect(count) as (client, _):
        held = _TaskCount(client.cluster)
        start = time.process_time()
        montecarlo.run(study, folder / "tasks.zarr", client)
        used = time.process_time() - start
    card.show(f"most of the {count:,} tasks in flight at once", held.most, under=50)
    card.show("processor time a task, client and scheduler together", 1000 * used / count, "ms")


def ishise(folder: Path, fraction: float, card: Scorecard) -> None:
    """The shipped study `sensitivity`, cut to a little over a minute of solving."""
    study = tomllib.loads((SHIPPED / "sensitivity.toml").read_text())
    plan = make_plan(Study.load(study))
    draws = ISHISE_SECONDS * fraction / (time_draws(plan, isolated=True).seconds or math.inf)
    study["design"]["n"] = max(2, round(study["design"]["n"] * draws / plan.draws.count))
    stores = [folder / f"ishise-{workers}.zarr" for workers in range(3)]
    _, one, two = (_run(study, store, workers) for workers, store in enumerate(stores))
    direct, *sweeps = map(throughput, stores)
    card.show(f"solving {direct.draws:,} draws, with no Dask and no store", direct.solving, "s")
    card.show("one worker: the whole command", one.seconds, "s")
    card.show("two workers: the whole command", two.seconds, "s")
    # These three each compare times of one run, so the machine's drift does not enter.
    for workers, run in enumerate(sweeps, 1):
        share = 100 * (workers * run.seconds / run.solving - 1)
        card.show(f"{workers} worker(s), once up: time added to solving", share, "%", under=10)
    whole = 100 * (one.seconds / sweeps[0].solving - 1)
    card.show("one worker, the whole command: time added to solving", whole, "%", under=10)
    card.show("solving on a worker over solving directly", sweeps[0].solving / direct.solving)
    speed_up = sweeps[0].seconds / sweeps[1].seconds
    card.show("two workers over one, once they are up", speed_up, least=1.8)
    card.show("two workers over one, the whole command", one.seconds / two.seconds, least=1.8)
    crowding = sweeps[1].solving / sweeps[0].solving  # the machine's doing, not Dask's
    card.show("time to solve a draw, two at once over one at a time", crowding)
    arrays = len(plan.job.layout.fields) + 1
    size = direct.draws / direct.batches
    writing = 1000 * sweeps[0].writing / sweeps[0].batches
    card.show(f"writing a batch of {size:.0f} draws and {arrays} arrays", writing, "ms")
    card.show("a draw, before compression", plan.job.layout.bytes_per_draw / 1000, "kB")


def _run(study: dict[str, Any], store: Path, workers: int) -> Measured:
    (file := store.with_suffix(".toml")).write_text(tomli_w.dumps(study))
    return measure(
        *("-m", "montecarlo", "run", file, "--out", store, "--workers", workers, "--no-report"),
        awaited=lambda: has_results(store),
        env=None if workers else solving_environment(),  # the reference must be no slower
    )


if __name__ == "__main__":
    run_parts("How running and storage scale.", million, together, writing, tasks, ishise)
