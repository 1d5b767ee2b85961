import os
import sys

# Set before NumPy loads: tests run side by side, and BLAS threads would fight over the cores.
os.environ["OPENBLAS_NUM_THREADS"] = "1"
# Tests start many processes, and each would take seconds to compile the libraries anew.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
sys.dont_write_bytecode = False

import itertools
from pathlib import Path
from types import SimpleNamespace

import pytest

import montecarlo
from montecarlo.cli import main


@pytest.fixture(scope="session")
def real_data():
    """The folder of public data sets, which is not part of the project."""
    default = Path(__file__).parents[2] / "shared" / "data"
    folder = Path(os.environ.get("MONTECARLO_TEST_DATA", default))
    if not folder.is_dir():
        pytest.skip("needs the public data sets; set MONTECARLO_TEST_DATA to their folder")
    return folder


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Run the command in this process, from an empty folder."""
    monkeypatch.chdir(tmp_path)

    def invoke(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        printed = capsys.readouterr()
        return SimpleNamespace(code=stop.value.code or 0, out=printed.out, err=printed.err)

    return invoke


@pytest.fixture
def unrendered(monkeypatch):
    """Save figures as empty files. Rendering takes most of a report's time."""

    def savefig(figure, target, **_):
        if not hasattr(target, "write"):
            Path(target).touch()

    monkeypatch.setattr("matplotlib.figure.Figure.savefig", savefig)
    monkeypatch.setattr("matplotlib.figure.Figure.draw_without_rendering", lambda _: None)


@pytest.fixture
def sweep(tmp_path):
    """Run a study, given by its keys, in this process."""
    numbers = itertools.count()

    def run(model, **keys):
        path = tmp_path / f"{next(numbers)}.zarr"
        store = montecarlo.run({"model": model, **keys}, path, workers=0)
        store.encoding["source"] = str(path)
        return store

    return run
