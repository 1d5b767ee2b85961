"""What several test modules use."""

from pathlib import Path

ROOT = Path(__file__).parents[2]
REFERENCE_CASES = ROOT / "tests" / "reference"
MODEL_FILES = ROOT / "tests" / "solvers" / "dynare" / "files"
