import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import montecarlo
from montecarlo.running import estimate
from solvers.models import built_in_names
from sweeps.study import Study

MODEL = """
import math
def model(a=1.0, b=2.0, kind="=1+1"):
    return {"y": a * b if a < 3 else math.nan, "z": a + b, "curve": [a, b], "twice": 2 * a * b}
"""
STUDY = """
model = "model.py:model"
vary = { a = { values = [1.0, 2.0, 3.0] }, kind = { values = ["=1+1"] } }
design = { method = "grid" }
"""


@pytest.fixture
def store(cli):
    Path("model.py").write_text(MODEL)
    Path("study.toml").write_text(STUDY)
    assert cli("run", "study.toml", "--workers", 0, "--no-report").code == 0
    return "study.zarr"


def test_help_imports_nothing_heavy():
    code = "import sys, montecarlo.cli; print({'numpy', 'pydantic', 'xarray'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


@pytest.mark.slow
def test_a_terminal_without_unicode_gets_its_output(cli):
    Path("model.py").write_text('def f(a=1):\n    "Caf\u00e9"\n', encoding="utf-8")
    command = [sys.executable, "-m", "montecarlo", "models", "model.py:f"]
    printed = subprocess.check_output(command, env=os.environ | {"PYTHONIOENCODING": "ascii"})
    assert b"Caf?" in printed


def test_bad_input_exits_with_2_and_a_message(cli):
    result = cli("run", "robustnes")
    assert result.code == 2
    assert "did you mean 'robustness'" in result.err


@pytest.mark.slow
@pytest.mark.usefixtures("forked_children")
@pytest.mark.parametrize("model", built_in_names())
def test_a_new_study_is_valid_with_or_without_its_comments(cli, monkeypatch, model):
    monkeypatch.setattr(estimate, "_TIME_BUDGET", 0.0)  # so one group of draws is timed
    assert cli("new", model, "--out", "study.toml").code == 0
    assert cli("new", model, "--out", "study.toml").code == 2
    assert cli("run", "study.toml", "--dry-run").code == 0
    text = re.sub(r"(?m)^# (?=\[|\w+ = (?!\.\.\.))", "", Path("study.toml").read_text())
    Path("full.toml").write_text(text.replace("replications = 200", "replications = 2"))
    result = cli("run", "full.toml", "--dry-run")
    assert result.code == 0, result.err


def test_models_lists_defaults_and_ranges(cli):
    line = next(line for line in cli("models").out.splitlines() if line.split()[:1] == ["rho_a"])
    assert "0.95" in line
    assert "above -1 and at most 1" in line


@pytest.mark.parametrize(
    ("name", "read"),
    [("t.csv", pd.read_csv), ("t.parquet", pd.read_parquet), ("t.dta", pd.read_stata)],
)
def test_export_writes_one_row_a_draw(cli, store, name, read):
    assert cli("export", store, "--out", name).code == 0
    table = read(name)
    assert table["status"].tolist() == ["ok", "ok", "not_finite"]
    assert_allclose(table["y"], [2, 4, np.nan])
    assert table["kind"][0] == ("'=1+1" if name == "t.csv" else "=1+1")


def test_export_writes_arrays_in_long_form(cli, store):
    assert cli("export", store, "--variables", "curve,y").code == 0
    assert_allclose(pd.read_csv("study.csv")["curve"], [1, 2, 2, 2, np.nan, np.nan])
    assert cli("export", store).code == 2  # it would replace a file that was not named


def test_replay_agrees_with_the_store_or_explains_a_failure(cli, store):
    assert "over 4 arrays: 0\n" in cli("replay", store, 1).out
    assert "Status: not_finite (y is not finite)" in cli("replay", store, 2).out
    assert cli("replay", store, 3).code == 2


def test_replay_does_not_run_a_changed_model_file(cli, store):
    Path("model.py").write_text(MODEL + "open('ran', 'w')")
    assert "has changed" in cli("replay", store, 1).err
    assert not Path("ran").exists()


@pytest.mark.slow
def test_replay_diagnoses_a_model(cli):
    Path("s.toml").write_text(
        'model = "two-sector"\n[paths.boom]\nshocks = [{ name = "productivity", country = "1" }]'
    )
    cli("run", "s.toml", "--workers", 0, "--no-report")
    printed = cli("replay", "s.zarr", 0).out
    assert "largest roots 0.97560" in printed
    assert "Path boom: by anderson" in printed
    assert printed.endswith("arrays: 0\nThe plain route agrees\n")


def fit(cli, targets):
    Path("model.py").write_text(MODEL)
    bounds = "a = { low = 0, high = 2.5 }\nb = { low = 2.5, high = 9 }"
    Path("fit.toml").write_text(
        f'model = "model.py:model"\n[fit.parameters]\n{bounds}\n[fit.targets]\n{targets}'
    )
    return cli("fit", "fit.toml", "--out", "out/fitted.toml")


@pytest.mark.slow
def test_fit_recovers_parameters_and_writes_a_study_that_runs(cli):
    assert "warning" not in fit(cli, "y = 6\nz = 5.5").out
    assert tomllib.loads(Path("out/fitted.toml").read_text())["parameters"] == pytest.approx(
        {"a": 1.5, "b": 4}
    )
    assert montecarlo.run("out/fitted.toml", "s.zarr", workers=0)["y"].item() == pytest.approx(6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("targets", "warning"),
    [
        ("y = 6", "fewer targets"),
        ("y = 6\ntwice = 12", "not identified: a, b"),
        ("y = 0\nz = 20", "at a bound"),
    ],
)
def test_fit_warns(cli, targets, warning):
    assert warning in fit(cli, targets).out


def test_the_ishise_defaults_meet_the_targets_that_they_were_fitted_to():
    moments = montecarlo.solve("ishise").moments()
    for name, target in Study.load("ishise-fit").spec.fit.targets.items():
        assert moments[name] == pytest.approx(target.value, abs=target.tolerance / 4)
