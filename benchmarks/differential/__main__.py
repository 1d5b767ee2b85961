"""`python -m benchmarks.differential [--files 300] [--first 0] [--keep FOLDER]`

Each file's sweep is compared with `solve` of the file edited to each draw, and its last draw with
Dynare under Octave. The exit status is 1 if any differs.
"""

import argparse
import tempfile
from collections import Counter
from pathlib import Path

from benchmarks.differential.generator import generate
from benchmarks.differential.results import by_dynare, gap, solved, swept

_TOLERANCE = 1e-7  # Dynare adds 1e-14 to each variance, which is 1e-7 in a response
_AT_ONCE = 25


def compare(seeds: range, folder: Path, counts: Counter[str]) -> None:
    """Print each difference among these cases, and add the outcomes to `counts`."""
    ours, files = [], []
    for seed in seeds:
        case = generate(seed)
        results = swept(case, case.write(folder / f"{seed}" / "baseline", {}))
        for k, (values, result) in enumerate(zip(case.draws, results, strict=True)):
            file = case.write(folder / f"{seed}" / f"draw{k}", values)
            if (size := gap(result, solved(case, file))) > _TOLERANCE:
                counts["differ"] += 1
                print(f"case {seed}, draw {k}: the edited file differs by {size:.1e}", flush=True)
        ours.append(result)
        files.append(file)
    for seed, result, theirs in zip(seeds, ours, by_dynare(files), strict=True):
        if (size := gap(result, theirs)) > _TOLERANCE:
            counts["differ"] += 1
            print(f"case {seed}: Dynare differs by {size:.1e}", flush=True)
        else:
            counts["fail in both" if result is None else "agree"] += 1


def main() -> None:
    """Print each difference, and the counts."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--files", type=int, default=300)
    parser.add_argument("--first", type=int, default=0, help="the first case's seed")
    parser.add_argument("--keep", type=Path, help="a new folder in which to leave the files")
    arguments = parser.parse_args()
    seeds = range(arguments.first, arguments.first + arguments.files)
    counts = Counter[str]()
    with tempfile.TemporaryDirectory() as scratch:
        for start in range(0, len(seeds), _AT_ONCE):
            compare(
                seeds[start : start + _AT_ONCE], (arguments.keep or Path(scratch)).resolve(), counts
            )
    print(", ".join(f"{counts[kind]} {kind}" for kind in ("agree", "fail in both", "differ")))
    raise SystemExit(counts["differ"] > 0)


if __name__ == "__main__":
    main()
