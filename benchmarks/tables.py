"""The cost of reading a large trade table: `python -m benchmarks.tables [MEGABYTES ...]`.

Sets the whole `montecarlo comovement` command beside `pandas.read_csv` on the same file. The target
is judged against the bare call, though the command must also start Python and load its libraries.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

MAX_TIMES_PANDAS = 5
MAX_MEMORY = 4e9
_COUNTRIES = [*("CAN", "DEU", "FRA", "GBR", "ITA", "JPN", "USA"), *(f"R{k:02}" for k in range(93))]
_YEARS = range(2000, 2010)
_REPEATS = 3
_TIMED_READ = (
    "import pandas, time; start = time.process_time(); pandas.read_csv('trade.csv'); "
    "print(time.process_time() - start)"
)


def write_tables(folder: Path, megabytes: float) -> int:
    """Invented tables, with as many sectors as fit in the size; returns the rows of trade."""
    rng = np.random.default_rng(1)
    flows = [f"{year},{a},{b}" for year in _YEARS for a in _COUNTRIES for b in _COUNTRIES]
    sectors = int(megabytes * 1e6 / len(flows) / len("2000,CAN,DEU,S000,1.2345\n"))
    with (folder / "trade.csv").open("w") as file:
        file.write("year,exporter,importer,sector,value\n")
        for flow in flows:
            values = enumerate(rng.uniform(1, 9.9, sectors).tolist())
            file.write("".join(f"{flow},S{sector:03},{value:.4f}\n" for sector, value in values))
    keys = [f"{year},{country}" for year in _YEARS for country in _COUNTRIES]
    accounts = "".join(f"{key},{5000 * sectors}\n" for key in keys)
    (folder / "accounts.csv").write_text(f"year,country,gdp_usd\n{accounts}")
    gdp = "".join(f"{key},{rng.uniform(100, 101):.4f}\n" for key in keys)
    (folder / "gdp.csv").write_text(f"year,country,gdp\n{gdp}")
    return len(flows) * sectors


def cost(folder: Path, *arguments: str) -> tuple[float, float, str]:
    """CPU seconds, peak bytes and output of the quickest of some runs of Python."""
    runs = []
    for _ in range(_REPEATS):
        command = [sys.executable, *arguments]
        with subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, text=True) as process:
            printed = process.stdout.read() if process.stdout else ""
            _, status, used = os.wait4(process.pid, 0)
        if status:
            raise SystemExit(f"{' '.join(command)} failed")
        peak = used.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
        runs.append((used.ru_utime + used.ru_stime, peak, printed))
    return min(runs)


def main(sizes: list[float]) -> bool:
    """Print a line for each size, and say whether all meet the targets."""
    met = True
    for megabytes in sizes:
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            rows = write_tables(folder, megabytes)
            files = [f"--{table}={table}.csv" for table in ("gdp", "trade", "accounts")]
            seconds, memory, _ = cost(folder, "-m", "montecarlo", "comovement", *files)
            with_start, _, call = cost(folder, "-c", _TIMED_READ)
        print(
            f"{megabytes:g} MB, {rows:,} rows: {seconds:.2f} CPU s, {memory / 1e6:,.0f} MB. "
            f"{seconds / float(call):.1f} times read_csv ({float(call):.2f} s), "
            f"{seconds / with_start:.1f} times with Python's start ({with_start:.2f} s)"
        )
        met &= seconds < MAX_TIMES_PANDAS * float(call) and memory < MAX_MEMORY
    return met


if __name__ == "__main__":
    sys.exit(not main([float(size) for size in sys.argv[1:]] or [50, 499]))
