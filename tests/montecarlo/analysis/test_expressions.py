"""Ranges, reductions, named quantities and conditional claims, against closed forms and NumPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from statsmodels.stats.proportion import proportion_confint

import montecarlo
from montecarlo import InputError
from montecarlo.analysis import claims, quantity

MODEL = """
var a y z; varexo e u; parameters rho b; rho = 0.5; b = 2;
model(linear); a = rho*a(-1) + e; y = b*a + u; z = y - a; end;
shocks; var e; stderr 1; var u; stderr 1; end;
stoch_simul(order=1) y a;
"""
STUDY = {
    "observables": ["y", "a"],
    "vary": {"rho": {"low": -0.9, "high": 0.9}, "b": {"low": 1.0, "high": 3.0}},
    "design": {"method": "latin", "n": 60},
    "moments": {"filter": "none"},
    "responses": {
        "e": {"periods": 8, "shocks": [{"name": "e"}]},
        "brief": {"periods": 3, "shocks": [{"name": "e"}]},
    },
    "quantities": {"year": "irf_a['e', 0:4]", "total": "sum(year)", "up": "all(year > 0)"},
    "claims": {"up": "up", "slow": {"holds": "total > 2", "given": "rho > 0"}},
}


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    (path := tmp_path_factory.mktemp("ar") / "ar.mod").write_text(MODEL)
    return {"model": str(path), **STUDY}


@pytest.fixture(scope="module")
def store(study, tmp_path_factory):
    return montecarlo.run(study, tmp_path_factory.mktemp("ar") / "s.zarr", workers=0).load()


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("sum(irf_a['e', 0:4])", lambda rho, b: (1 - rho**4) / (1 - rho)),
        ("total", lambda rho, b: (1 - rho**4) / (1 - rho)),
        ("sum(irf_y['e', :6]) / sum(irf_a['e', :6])", lambda rho, b: b),
        ("mean(irf_a['e', 6:])", lambda rho, b: (rho**6 + rho**7) / 2),
        ("min(irf_a['e'])", lambda rho, b: np.minimum(rho, rho**7)),
        ("max(year[1:3])", lambda rho, b: np.maximum(rho, rho**2)),
        ("sum(irf_a['brief'])", lambda rho, b: 1 + rho + rho**2),
        ("mean(irf_a['brief'])", lambda rho, b: (1 + rho + rho**2) / 3),
        ("up", lambda rho, b: rho > 0),
        ("any(year < 0)", lambda rho, b: rho < 0),
        ("sum(year < 0)", lambda rho, b: 2 * (rho < 0)),
        ("all(irf_a['e', 1:4] < irf_a['e', 0:3])", lambda rho, b: rho > 0),
        ("sqrt(1 / (1 - rho**2)) / sd_a", lambda rho, b: 1 + 0 * rho),
        ("max(rho, 0, b - 2)", lambda rho, b: np.max([rho, 0 * b, b - 2], axis=0)),
    ],
)
def test_ranges_and_reductions_of_an_ar1(store, expression, expected):
    values = expected(store["rho"].values, store["b"].values)
    assert_allclose(quantity(store, expression), values, atol=1e-12)


def test_a_missing_period_leaves_a_reduction_undefined(store):
    holed = store.copy(deep=True)
    holed["irf_a"][0, :, 2] = np.nan
    for expression in ("total", "up", "any(year > 0)", "max(year)", "mean(year)"):
        assert_array_equal(np.isnan(quantity(holed, expression))[:2], [True, False])


def test_reductions_over_countries_cover_the_core_and_skip_a_countrys_own_pair(sweep):
    store = sweep("ishise", observables=["Y"], parameters={"rest_of_world": 1})
    core = store["country"].values[:7].tolist()
    pairs = store["corr_Y"][0].sel(country=core, partner=core).values[np.triu_indices(7, 1)]
    assert_allclose(quantity(store, "max(corr_Y)"), pairs.max())
    assert_allclose(quantity(store, "mean(corr_Y)"), store["mean_corr_Y"])
    assert_allclose(quantity(store, "sum(sd_Y)"), 7 * store["mean_sd_Y"])
    assert quantity(store, "all(corr_Y['USA'] < 0.999)") == 1


def test_a_claim_is_judged_only_where_it_is_given(store):
    rho = store["rho"].values
    given = rho > 0
    holds = ((1 - rho**4) / (1 - rho) > 2)[given].sum()
    stated = claims(store).sel(claim="slow")
    assert (stated["judged"], stated["excluded"], stated["unjudged"]) == (30, 30, 0)
    assert stated["share"] == holds / 30
    assert_allclose([stated["low"], stated["high"]], proportion_confint(holds, 30, method="wilson"))
    assert given[stated["nearest_draw"]]
    asked = claims(store, {"slow": STUDY["claims"]["slow"]}).sel(claim="slow")
    assert asked.equals(stated)


@pytest.mark.parametrize(
    ("claim", "message"),
    [
        ("year > 0", r"or put the comparison in all\(\) or any\(\)"),
        ("total", "a claim is a comparison"),
        ("all(year)", "all needs a comparison"),
        ("sum(rho) > 0", "needs several values"),
        ("all(irf_a['e', 0:9] > 0)", "beyond the periods, 0 to 7; set periods = 9"),
        ("all(irf_a['brief', 0:4] > 0)", "beyond the periods, 0 to 2"),
        ("all(irf_a['e', -2:] > 0)", "beyond the periods"),
        ("all(irf_a['e', 2:2] > 0)", "is empty"),
        ("all(irf_a['e', 0:4:2] > 0)", "two whole numbers"),
        ("all(year < irf_y['e'])", "4 periods cannot be set against 8"),
        ("sd_y[0:2] > 0", "needs periods"),
        ("irf_a['e', 8] > 0", "set periods = 9"),
        ({"holds": "up", "if": "up"}, r"claims\.it\.if: unknown key"),
        ({"holds": "up", "given": "rho"}, r"claims\.it: given: a claim is a comparison"),
        (3, "must be text in quotes, or"),
        ("totl > 0", "did you mean 'total'"),
        ("sd_z > 0", 'add "z" to observables'),
        ("share_z['e'] > 0", r'"z" to observables and decompose = true under \[moments\]'),
        ("cross_y_a[-1] > 0", r'add cross = \[\["y", "a"\]\] under'),
        ("irf_y['u', 0] > 0", r'add \[responses.u\] with shocks = \[{ name = "u" }\]'),
        ("path_y['e', 0] > 0", r"add a path, such as \[paths.e\]"),
    ],
)
def test_a_mistaken_claim_says_what_to_change(store, claim, message):
    with pytest.raises(InputError, match=message):
        claims(store, {"it": claim})


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"quantities": {"p": "q + 1", "q": "sum(p)"}}, "defined by itself"),
        ({"quantities": {"rho": "1"}}, "has that name already"),
        ({"quantities": {"a-b": "1"}}, "only letters, digits"),
        ({"quantities": {"p": "sd_q"}}, r"quantities\.p: unknown name 'sd_q'"),
        (
            {"fit": {"parameters": {"b": {"low": 1.0, "high": 2.0}}, "targets": {"total": 1.0}}},
            "write it out",
        ),
    ],
)
def test_mistaken_quantities_are_refused_before_the_run(study, tmp_path, keys, message):
    with pytest.raises(InputError, match=message):
        montecarlo.run(study | keys, tmp_path / "s.zarr", workers=0)


def test_quantities_can_be_edited_after_the_run(study, tmp_path):
    montecarlo.run(study, tmp_path / "s.zarr", workers=0)
    edited = study | {"quantities": STUDY["quantities"] | {"total": "2 * rho"}}
    store = montecarlo.run(edited, tmp_path / "s.zarr", workers=0)
    assert_allclose(quantity(store, "total"), 2 * store["rho"])
