"""Whether the lowest versions that pyproject.toml declares work. It needs only Python 3.11.

    python3.11 -m benchmarks.oldest

It installs exactly those, with every extra, in .venv/oldest, and uses each of them from an empty
folder. What they depend on in turn is the newest that fits.
"""

import re
import subprocess
import sys
import tempfile
import tomllib
import venv
from pathlib import Path

ROOT = Path(__file__).parents[1]
ENVIRONMENT = ROOT / ".venv" / "oldest"
PYTHON = ENVIRONMENT / ("Scripts" if sys.platform == "win32" else "bin") / "python"

_MODEL = """
import pandas as pd

def model(a=0.5, b=0.5):
    dates = pd.period_range("2020Q1", periods=2, freq="Q", name="quarter")
    return {"y": a + 2 * b, "gdp": pd.Series([a, b], dates)}
"""
_STUDY = """
model = "model.py:model"
vary = {{ a = {{ low = 0, high = 1 }}, b = {{ low = 0, high = 1 }} }}
design = {{ method = "sobol", n = {} }}
"""
_CHECK = """
import montecarlo, pandas as pd
import pyfixest  # its tests would be skipped, and not fail
store = montecarlo.open("small.zarr")
assert store.sizes["draw"] == 256 and (store["y"] == store["a"] + 2 * store["b"]).all()
assert pd.read_parquet("small.parquet")["y"].tolist() == store["y"].values.tolist()
pd.DataFrame({"a": [0.25, 0.75]}).to_excel("draws.xlsx", index=False)
table = {"model": "model.py:model", "parameters": {"b": 1.0}}
table["design"] = {"method": "table", "file": "draws.xlsx"}
assert montecarlo.run(table, "table.zarr", workers=0)["y"].values.tolist() == [2.25, 2.75]
"""
_TESTS = [  # of the extras, and of what the small studies do not use
    "tests/solvers/dynare/test_parsing.py",
    "tests/montecarlo/data/test_loaders.py",
    "tests/montecarlo/running/clusters/test_cluster_files.py",
    "tests/montecarlo/running/test_s3.py",
    "tests/montecarlo/tasks/calibration/test_gravity.py",
]
_FOR_TESTS = ["pytest", "moto[s3]", "flask-cors", "pyyaml", "statsmodels"]


def lowest_versions() -> list[str]:
    """Each requirement of users, pinned at its lower bound."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    extras = [each for name, each in project["optional-dependencies"].items() if name != "test"]
    requirements = [item for group in [project["dependencies"], *extras] for item in group]
    if unbounded := [item for item in requirements if ">=" not in item]:
        raise SystemExit(f"no lower bound for {', '.join(unbounded)}")
    return [re.sub(r">=([^,;]+)[^;]*", r"==\1", item) for item in requirements]


def main() -> None:
    """Install, and run; any failure ends it."""
    venv.create(ENVIRONMENT, clear=True, with_pip=True)
    pins = lowest_versions()
    print(*pins, flush=True)
    _python(ROOT, "-m", "pip", "install", "--quiet", "uv")  # pip takes minutes to match old pins
    install = ["-m", "uv", "pip", "install", "--quiet", "--native-tls", "--python", PYTHON]
    _python(ROOT, *install, *pins, *_FOR_TESTS, "--editable", ROOT)
    with tempfile.TemporaryDirectory() as name:
        (folder := Path(name)).joinpath("model.py").write_text(_MODEL)
        for n in (4, 64):  # a pilot, and its growth
            (folder / "small.toml").write_text(_STUDY.format(n))
            _python(folder, "-m", "montecarlo", "run", "small.toml", "--workers", 2)
        for command in (
            "run --help",
            "status small.zarr --verify",
            "replay small.zarr 3",
            "export small.zarr --out small.parquet",
            "run two-sector-openness --workers 1",
        ):
            _python(folder, "-m", "montecarlo", *command.split())
        _python(folder, "-c", _CHECK)
    _python(ROOT, "-m", "pytest", "--quiet", *_TESTS)
    print("The lowest declared versions work.")


def _python(folder: Path, *arguments: object) -> None:
    words = [str(word) for word in (PYTHON, *arguments)]
    if subprocess.run(words, cwd=folder, check=False).returncode:
        raise SystemExit(f"failed: {' '.join(words)}")


if __name__ == "__main__":
    main()
