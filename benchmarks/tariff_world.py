"""`python -m benchmarks.tariff_world DATA`: estimate the world that `caliendo-parro` ships with.

DATA has the World Input-Output Database's tables for 11 sectors, and in further/ those of Caliendo
and Parro (2015). See docs/reference/models/caliendo-parro.md.
"""

import json
import sys
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from solvers.interface.arrays import Array
from solvers.models import caliendo_parro
from solvers.models.caliendo_parro.tables import read_world
from sweeps.parameter_files import read_table

# Each sector's code, its name here, and the sectors of Caliendo and Parro that it covers.
_SECTORS = {
    "AGR": ("agriculture", ["agriculture"]),
    "MIN": ("mining", ["mining"]),
    "FOD": ("food", ["food"]),
    "TEX": ("textiles", ["textile"]),
    "WOD": ("wood", ["wood", "paper"]),
    "CHM": ("chemicals", ["petroleum", "chemicals", "plastic"]),
    "MET": ("metals", ["minerals", "basic_metals", "metal_products"]),
    "MAC": ("machinery", ["machinery_nec", "other_manufacturing"]),
    "ELE": ("electronics", ["office", "electrical", "communication", "medical"]),
    "TRN": ("vehicles", ["auto", "other_transport"]),
    "SRV": ("services", []),
}
_SERVICES = 5.0  # as in Costinot and Rodriguez-Clare (2014)
_CREDIT = (
    "Shares estimated from the World Input-Output Database, 2013 release, for 2011 (Timmer, "
    "Dietzenbacher, Los, Stehrer and de Vries, 2015). Elasticities are trade-weighted means of "
    "those of Caliendo and Parro (2015); that of services is from Costinot and Rodriguez-Clare "
    "(2014). Made by `python -m benchmarks.tariff_world`."
)


def _rounded(values: Array) -> Any:
    return np.vectorize(lambda x: float(f"{x:.5g}"))(values).tolist()


def _elasticities(folder: Path) -> dict[str, float]:
    theta = pd.read_csv(folder / "elasticities.csv", index_col="sector")["elasticity"]
    trade = pd.read_csv(folder / "trade_sectoral.csv").query("exporter != importer")
    weights = trade.groupby("sector")["value"].sum()
    return {
        name: round(np.average(theta[parts], weights=weights[parts]), 1) if parts else _SERVICES
        for name, parts in _SECTORS.values()
    }


def estimate(folder: Path) -> dict[str, Any]:
    """The content of the world's file."""
    names = ("trade_sectoral", "sector_accounts", "input_output")
    trade, accounts, input_output = (read_table(f"{name}.csv", folder) for name in names)
    world = read_world(trade, accounts, input_output, 2011)
    sectors = [_SECTORS[code][0] for code in world.sectors]
    bought = world.inputs.sum(axis=-1, keepdims=True)
    return {
        "credit": _CREDIT,
        "repairs": [*world.repairs],
        "countries": world.countries,
        "sectors": sectors,
        "goods": [name for name in sectors if name != "services"],
        "theta": _elasticities(folder / "further"),
        "spending": _rounded(world.economy.X[0]),
        "value_added": _rounded(world.value_added),
        "trade_shares": _rounded(world.economy.pi[0]),
        "input_shares": _rounded(world.inputs / np.where(bought > 0, bought, 1)),
    }


if __name__ == "__main__":
    content = estimate(Path(sys.argv[1]))
    lines = (
        f'"{key}": {json.dumps(value, separators=(",", ":"))}' for key, value in content.items()
    )
    target = Path(caliendo_parro.__file__).with_name("worlds") / "wiod-2011.json"
    target.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")
