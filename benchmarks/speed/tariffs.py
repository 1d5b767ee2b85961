"""A tariff counterfactual through `run`, on worlds of several sizes."""

import json
import subprocess
import sys
import tempfile
import tracemalloc
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import montecarlo
from benchmarks.speed.timing import REFERENCE, Sweep

_DATA = REFERENCE / "data" / "further"
_PROTOTYPE = REFERENCE / "prototypes" / "tariffs_in_changes.py"
_MEMBERS = ["MEX", "CAN", "USA"]


def nafta(data: Path, folder: Path) -> dict[str, str]:
    """The parameters of Caliendo and Parro's experiment; its tariffs are written to `folder`."""
    tariffs = pd.read_csv(data / "tariffs.csv")
    within = tariffs["exporter"].isin(_MEMBERS) & tariffs["importer"].isin(_MEMBERS)
    tariffs.rename(columns={"tariff_1993": "tariff"}).to_csv(folder / "old.csv", index=False)
    tariffs[within].rename(columns={"tariff_2005": "tariff"}).to_csv(
        folder / "new.csv", index=False
    )
    files = {
        "trade": data / "trade_sectoral.csv",
        "accounts": data / "sector_accounts.csv",
        "input_output": data / "input_output.csv",
        "elasticities": data / "elasticities.csv",
        "tariffs": folder / "old.csv",
        "new_tariffs": folder / "new.csv",
    }
    return {name: str(path) for name, path in files.items()}


def _random_world(countries: int, sectors: int, folder: Path) -> dict[str, Any]:
    """Countries of very different sizes, which buy abroad in proportion to their partners'."""
    random = np.random.default_rng(0)
    size = random.lognormal(0, 1.5, countries)
    shares = size * random.lognormal(0, 1, (sectors, countries, countries))
    shares = 0.25 * shares / shares.sum(axis=-1, keepdims=True) + 0.75 * np.eye(countries)
    names = [f"s{j}" for j in range(sectors)]
    world = {
        "countries": ["USA", "CHN", *(f"c{n}" for n in range(2, countries))],
        "sectors": names,
        "goods": names,
        "theta": dict(zip(names, random.uniform(2, 12, sectors).tolist(), strict=True)),
        "spending": (size * random.uniform(0.8, 1.2, (sectors, countries))).tolist(),
        "value_added": random.uniform(0.3, 0.7, (sectors, countries)).tolist(),
        "trade_shares": shares.round(8).tolist(),
        "input_shares": random.random((countries, sectors, sectors)).round(4).tolist(),
    }
    (file := folder / f"{countries}.json").write_text(json.dumps(world))
    return {"world": str(file)}


def _row(title: str, parameters: dict[str, Any]) -> list[str]:
    study = {
        "model": "caliendo-parro",
        "parameters": parameters,
        "vary": {"theta": {"within": 0.3}},
    }
    seconds = Sweep(study).seconds_a_draw()
    sizes = montecarlo.solve("caliendo-parro", **parameters).sizes
    tracemalloc.start()
    montecarlo.solve("caliendo-parro", **parameters)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    cells = sizes["sector"] * sizes["country"] ** 2
    return [title, f"{cells:,}", f"{1e3 * seconds:.3g}", f"{peak / 1e6:.3g}"]


def worlds() -> Iterator[list[str]]:
    """Every draw has its own elasticities, so it removes the deficits anew."""
    yield ["world", "cells of trade", "a draw, ms", "peak memory, MB"]
    war = {"rules": {"war": {"importer": "USA", "exporter": "CHN", "add": 25, "answered": True}}}
    with tempfile.TemporaryDirectory() as name, warnings.catch_warnings(action="ignore"):
        yield _row("shipped, 26 x 11", war)
        if _DATA.is_dir():
            yield _row("NAFTA, 31 x 40", nafta(_DATA, Path(name)))
        if _DATA.is_dir() and _PROTOTYPE.is_file():
            printed = subprocess.check_output([sys.executable, "-B", str(_PROTOTYPE)], text=True)
            yield ["the same in bare NumPy", "", f"{1e3 * float(printed.split()[-2]):.3g}", ""]
        for countries in (48, 190):
            yield _row(f"random, {countries} x 40", war | _random_world(countries, 40, Path(name)))
