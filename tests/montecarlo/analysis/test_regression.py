import json
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import montecarlo
from montecarlo.analysis import regress
from support.examples import random_world


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    folder = tmp_path_factory.mktemp("regression")
    (folder / "world.json").write_text(
        json.dumps(random_world(8, 2, core=[f"c{i}" for i in range(6)]))
    )
    study = {
        "model": "ishise",
        "observables": ["Y", "C"],
        "parameters": {"world": str(folder / "world.json")},
        "vary": {"rest_of_world": {"low": 0, "high": 2}},
        "design": {"method": "grid"},
    }
    return montecarlo.run(study, folder / "store.zarr", workers=0).load()


def observations(store, draws, log):
    rows = [
        (
            a,
            b,
            store["intensity"].sel(draw=d, country=a, partner=b).item(),
            store["corr_C"].sel(draw=d, country=a, partner=b).item(),
        )
        for d in draws
        for a, b in combinations(store["country"].values, 2)
    ]
    frame = pd.DataFrame(rows, columns=["a", "b", "x", "y"]).dropna()
    return frame.assign(x=np.log(frame["x"])) if log else frame


def test_the_default_is_the_stored_slope(store):
    found = regress(store)
    for name in ("slope", "slope_se", "intercept"):
        assert_allclose(found[name], store[name], rtol=1e-10)


@pytest.mark.parametrize("pooled", [False, True])
@pytest.mark.parametrize("effects", [False, True])
@pytest.mark.parametrize("log", [False, True])
def test_slopes_and_errors_match_statsmodels_and_a_direct_sum(store, pooled, effects, log):
    frame = observations(store, range(3) if pooled else [1], log)
    countries = sorted({*frame["a"], *frame["b"]})
    member = np.column_stack([(frame["a"] == c) | (frame["b"] == c) for c in countries]).astype(
        float
    )
    X = np.column_stack([frame["x"], member if effects else np.ones(len(frame))])
    fit = sm.OLS(frame["y"].to_numpy(), X).fit()
    scores, bread = X * fit.resid[:, None], np.linalg.inv(X.T @ X)
    dyadic = (bread @ scores.T @ (member @ member.T > 0) @ scores @ bread)[0, 0]
    expected = {
        "classical": fit.bse[0],
        "robust": fit.HC1_se[0],
        "dyadic": dyadic**0.5 if dyadic > 0 else np.nan,
    }
    for errors, error in expected.items():
        options = {"log": log, "pooled": pooled, "country_effects": effects, "errors": errors}
        found = regress(store, "C", countries=store["country"].values.tolist(), **options)
        found = found if pooled else found.sel(draw=1)
        assert_allclose(
            [found["slope"], found["slope_se"], found["observations"]],
            [fit.params[0], error, len(frame)],
            rtol=1e-8,
        )


def test_a_slope_that_is_not_identified_is_nan(store):
    assert regress(store, countries=["c0", "c1"])["slope"].isnull().all()
    assert (
        regress(store, countries=["c0", "c1", "c2"], country_effects=True)["slope"].isnull().all()
    )


def test_the_default_follows_a_core_that_grows(sweep):
    store = sweep(
        "ekn",
        parameters={"d_distance": 0.5},
        vary={"n_countries": {"low": 3, "high": 5}},
        design={"method": "grid"},
        moments={"filter": "none"},
    )
    assert_allclose(regress(store)["slope"], store["slope"], rtol=1e-9)
