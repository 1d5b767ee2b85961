"""A cheap study whose draws can be counted, and ways to look at a store's files."""

import shutil
import warnings
from unittest.mock import patch

import numpy as np
import xarray as xr

import montecarlo
from montecarlo.draws.batch import Job
from montecarlo.planning import trials
from montecarlo.running.run import run_study
from montecarlo.store.location import locate
from montecarlo.workers.clusters.resources import Resources
from montecarlo.workers.connection import Connection
from support import ROOT
from sweeps.draws import row
from sweeps.study import Study


def model(a=0.5, b=0.5, count: int = 2, kind="plain", flag=False):
    if a > 0.9:
        raise montecarlo.SolveFailure("explosive", "a is too large")
    wave = xr.DataArray(a * np.arange(3), {"place": ["Köln", "Graz", "Brno"]}, "place")
    return {"y": a + b * count, "wave": wave.assign_attrs(long_name="A wave", units="m")}


def study(method="sobol", n=4, **tables):
    return {
        "model": model,
        "vary": {"a": {"low": 0.0, "high": 1.0}, "b": {"low": 0.0, "high": 1.0}},
        "design": {"method": method, "n": n},
        "run": {"batch_size": 5},
    } | tables


def fill(content, store, **options):
    """Run a study in this process; return the values of `a` and `b` that its batches solved.

    To save time, the function is not surveyed first; trial draws are then only the necessary ones.
    """
    solved = []
    solve_into = Job.solve_into

    def counting(job, results, batch, positions):
        rows = [row(batch.columns, position) for position in positions]
        solved.extend((values.get("a"), values.get("b")) for values in rows)
        solve_into(job, results, batch, positions)

    with patch.object(Job, "solve_into", counting), patch.object(trials, "_SURVEY_TIME", -1.0):
        here = Connection(Resources(workers=0), warnings.warn)
        run_study(Study.load(content), locate(store), here, warn=warnings.warn, **options)
    return solved


def run(content, store):
    """Return the store in memory, and what `fill` returns."""
    solved = fill(content, store)
    return montecarlo.open(store).load(), solved


def files(store):
    """Every file but those of the run."""
    paths = [path for path in store.rglob("*") if path.is_file()]
    paths = [path for path in paths if path.parent != store / "run"]
    return {path.relative_to(store).as_posix(): path.read_bytes() for path in paths}


def frozen(name, folder):
    """A store that an earlier release wrote, and its study. Never remake these archives."""

    def frozen(a=0.5, kind="low"):
        if a > 2:
            raise montecarlo.SolveFailure("explosive", "a is too large")
        pair = xr.DataArray([a, -a], {"side": ["left", "right"]})
        return {"y": a * (10 if kind == "high" else 1), "pair": pair}

    def pilot(r=0.5, R=0.5):
        return {"sd_r": r, "sd_R": 10 * R, "zero": (r + R) - r - R}

    studies = {
        "version-1": {
            "model": frozen,
            "vary": {"a": {"values": [1.0, 2.0, 3.0]}, "kind": {"values": ["low", "high"]}},
            "design": {"method": "grid"},
        },
        "version-1-pilot": {
            "model": pilot,
            "vary": {name: {"low": 0.0, "high": 1.0} for name in "rR"},
            "design": {"method": "sobol", "n": 4},
        },
    }
    shutil.unpack_archive(ROOT / "tests" / "montecarlo" / "store" / f"{name}.zip", folder / name)
    return folder / name, studies[name]
