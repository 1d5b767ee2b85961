"""Elements of labelled parameters as factors."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import montecarlo
from montecarlo import InputError, Model, Parameter, Shock, Variable
from montecarlo.analysis import claims, sensitivity
from montecarlo.planning.plan import make_plan
from sweeps.study import Study

THETA = {"auto": 8.0, "food": 2.0, "oil & gas": 4.0}
SERIES = pd.Series(THETA)
AUTO = {"theta['auto']": {"low": 3, "high": 10}}


def total(theta=THETA, x=1.0):
    return {"y": x * (theta["auto"] + 10 * theta["food"] + 100 * theta["oil & gas"])}


def of_series(theta=SERIES):
    return {"y": theta @ [1, 10, 100]}


def expected(store):
    values = [store.get(f"theta[{label!r}]", value) for label, value in THETA.items()]
    return values[0] + 10 * values[1] + 100 * values[2]


class Persistent(Model):
    countries = ("A", "B")
    root = Parameter({"A": 0.5, "B": 0.8}, "persistence", low=0, below=1)

    def variables(self):
        return {"Y": Variable(0.0, ("country",), log=False)}

    def shocks(self):
        return {"z": Shock(0.0, 1.0, dims=("country",))}

    def equations(self, last, now, ahead):
        root = np.array([self.root[country] for country in self.countries])
        return {"law": now.Y - root * last.Y - now.z}


@pytest.mark.slow
@pytest.mark.parametrize("model", [total, of_series])
@pytest.mark.parametrize(
    "design",
    [{"method": "grid", "n": 2}, {"method": "one-at-a-time"}, {"method": "morris", "n": 2}],
)
def test_a_function_gets_each_draws_elements(sweep, model, design):
    vary = AUTO | {'theta["food"]': {"values": [1, 3]}}
    store = sweep(model, vary=vary, design=design)
    assert_allclose(store["y"], expected(store))
    assert THETA["auto"] == SERIES["auto"] == 8


@pytest.mark.slow
def test_a_class_is_traced_in_its_elements(sweep):
    study = {"model": Persistent, "vary": {"root": {"within": 0.2}}, "moments": {"filter": "none"}}
    study["design"] = {"method": "random", "n": 6}
    assert make_plan(Study.load(study)).job.route.startswith("the equations are traced")
    store = sweep(**study)
    for country, root in Persistent.root.default.items():
        drawn = store[f"root[{country!r}]"]
        assert (abs(drawn / root - 1) <= 0.2).all()
        assert_allclose(store["autocorr_Y"].sel(country=country), drawn)
    assert montecarlo.solve(Persistent, root={"B": 0.1}).model.root == {"A": 0.5, "B": 0.1}


@pytest.mark.slow
def test_elements_share_an_index_and_serve_in_claims_exports_and_replicas(cli, unrendered):
    Path("m.py").write_text(f"def f(theta={THETA}, x=1.0):\n    return {{'y': theta['auto'] + x}}")
    Path("s.toml").write_text(
        """model = "m.py:f"
        parameters."theta['food']" = 3
        vary.theta = { low = 0, high = 2, group = "theta" }
        vary.x = { low = 0, high = 1 }
        design = { method = "sobol", n = 128 }
        claims.low = "theta['auto'] < theta['food'] - 2"
        report.labels."theta['auto']" = "cars"
        """
    )
    assert cli("run", "s.toml", "--workers", 0).code == 0
    store = montecarlo.open("s.zarr")
    assert sensitivity(store, "y")["ST"].sel(factor="theta") == pytest.approx(0.8, abs=0.03)
    assert claims(store)["share"].item() == pytest.approx(0.5, abs=0.02)
    assert "cars" in Path("s-report/index.html").read_text(encoding="utf-8")
    assert "theta['oil & gas']" in xr.open_zarr("s.zarr", consolidated=False)
    assert cli("export", "s.zarr", "--out", "s.csv").code == 0
    assert_allclose(pd.read_csv("s.csv")["theta['auto']"], store["theta['auto']"])
    Path("again.toml").write_text(Path("s-report/study.toml").read_text())
    assert_allclose(montecarlo.run("again.toml", "again.zarr", workers=0)["y"], store["y"])


@pytest.mark.slow
def test_estimates_give_the_baseline_and_the_spread(sweep, tmp_path):
    (file := tmp_path / "theta.csv").write_text("Sector,Estimate,SE\nauto,5,0.5\nfood,3,0.1\n")
    vary = {"theta": {"estimates": str(file)}}
    store = sweep(total, vary=vary, design={"method": "latin", "n": 200})
    assert_allclose(store["y"], expected(store))
    assert_allclose([store["theta['auto']"].mean(), store["theta['auto']"].std()], [5, 0.5], 0.02)
    assert montecarlo.open(store.encoding["source"], baseline=True)["y"].item() == 435


@pytest.mark.slow
def test_a_table_of_draws_and_a_case_can_name_elements(sweep, tmp_path):
    (file := tmp_path / "draws.csv").write_text("theta[auto],x\n1,1\n2,1\n")
    cases = {"dear": {"theta['food']": 5}, "usual": {}}
    store = sweep(total, design={"method": "table", "file": str(file)}, cases=cases)
    assert store["y"].values.tolist() == [451, 421, 452, 422]


@pytest.mark.parametrize(
    ("model", "vary", "message"),
    [
        (total, {"theta['cars']": {"low": 1, "high": 2}}, "unknown label 'cars'"),
        (total, {"x['auto']": {"low": 1, "high": 2}}, "x has no labelled elements"),
        (total, {"theta": {"within": 0.1, "low": 1}}, "either within, or low and high"),
        (Persistent, {"root": {"within": 0.5}}, r"root\['B'\] = 1.2 is out of range"),
    ],
)
def test_a_mistake_is_named(model, vary, message):
    with pytest.raises(InputError, match=message):
        make_plan(Study.load({"model": model, "vary": vary, "design": {"method": "grid"}}))
