"""The targets of the Ishise model's g7-data calibration, from quarterly national accounts.

    python -m benchmarks.g7_moments accounts_quarterly.csv

The file has the columns quarter, country, gdp, consumption, investment, gdp_current,
exports_current and imports_current. Tolerances are standard errors from a circular block bootstrap.
"""

import sys

import numpy as np
import pandas as pd

from solvers.interface.arrays import Array
from solvers.moments.comovement import pairs
from solvers.moments.filters import BaxterKing

G7 = ["CAN", "DEU", "FRA", "GBR", "ITA", "JPN", "USA"]
_FIRST = "1970Q1"
_LAST = "2006Q4"
_BLOCK = 20
_RESAMPLES = 2000  # quarters, and samples


def cycles(file: str) -> dict[str, Array]:
    """[quarter, country], filtered before they are cut. Trade is deflated as GDP is."""
    table = pd.read_csv(file).pivot_table(index="quarter", columns="country")
    gdp = table["gdp"][G7]
    value = table["gdp_current"][G7]
    exports = table["exports_current"][G7] / value
    imports = table["imports_current"][G7] / value
    levels = {"Y": gdp, "C": table["consumption"][G7], "X": table["investment"][G7]}
    levels |= {"EX": exports * gdp, "IM": imports * gdp}
    series = {name: np.log(level) for name, level in levels.items()} | {"NX": exports - imports}
    cycle = BaxterKing()
    start, end = (table.index.get_loc(quarter) for quarter in (_FIRST, _LAST))
    needed = slice(start - cycle.lost[0], end + 1 + cycle.lost[1])
    return {name: cycle.apply(np.asarray(values)[needed]) for name, values in series.items()}


def moments(series: dict[str, Array]) -> dict[str, float]:
    """Means over the countries, named as in a store."""
    scores = {name: (x - x.mean(axis=0)) / x.std(axis=0) for name, x in series.items()}
    found = {f"mean_sd_{name}": x.std(axis=0, ddof=1).mean() for name, x in series.items()}
    found |= {f"mean_corr_{name}": pairs(z.T @ z / len(z)).mean() for name, z in scores.items()}
    for name in [*scores][1:]:
        found[f"mean_cyclicality_{name}"] = (scores[name] * scores["Y"]).mean()
    return found | {"mean_cross_EX_IM[0]": (scores["EX"] * scores["IM"]).mean()}


def main(file: str) -> None:
    """Print the lines of [fit.targets]."""
    series = cycles(file)
    random = np.random.default_rng(1)
    count = len(series["Y"])
    resampled = []
    for _ in range(_RESAMPLES):
        starts = random.integers(count, size=(-(-count // _BLOCK), 1))
        quarters = (starts + np.arange(_BLOCK)).ravel()[:count] % count
        resampled.append([*moments({name: x[quarters] for name, x in series.items()}).values()])
    for (name, value), error in zip(
        moments(series).items(), np.std(resampled, axis=0), strict=True
    ):
        key = name if name.isidentifier() else f'"{name}"'
        print(f"{key} = {{ value = {value:.3g}, tolerance = {error:.2g} }}")


if __name__ == "__main__":
    main(*sys.argv[1:])
