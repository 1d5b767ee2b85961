"""Polynomial indices against closed forms and a peer library; and where they decline."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

from benchmarks import coverage
from montecarlo import InputError
from montecarlo.analysis import sensitivity
from support.examples import ISHIGAMI_RANGES, ishigami

UNIT, NORMAL = {"low": 0.0, "high": 1.0}, {"distribution": "normal", "mean": 0.0, "sd": 1.0}


def latin(n):
    return {"method": "latin", "n": n}


def polynomial(store, output="y", **options):
    return sensitivity(store, output, method="polynomial", **options)


def assert_inside(found, name, exact, width):
    low, high = (found[f"{name}_{end}"].values for end in ("low", "high"))
    assert ((low <= exact) & (exact <= high)).all(), (low, exact, high)
    assert (high - low).max() < 2 * width


@pytest.mark.slow
@pytest.mark.parametrize(
    "design", [latin(300), {"method": "random", "n": 300}, {"method": "sobol", "n": 128}], ids=str
)
def test_ishigami_has_its_closed_form(sweep, design):
    store = sweep(ishigami, vary=ISHIGAMI_RANGES, design=design)
    found, exact = polynomial(store), coverage.FUNCTIONS["Ishigami, 3"].indices
    assert_allclose(np.r_[found["S1"], found["ST"]], exact, atol=2e-4)
    assert found["S2"].sel(factor="x1", other="x3") == pytest.approx(exact[5], abs=2e-4)
    assert found["error"] < 1e-4
    own = found.sel(parameter="x2")
    assert_allclose(own["effect"], 7 * np.sin(own["value"].astype(float)) ** 2, atol=5e-3)
    assert not polynomial(store, "constant")["varies"]


@pytest.mark.parametrize(
    ("vary", "law"),
    [
        (
            {"distribution": "normal", "mean": 2.0, "sd": 0.5, "low": 1.5},
            stats.truncnorm(-1, np.inf, 2, 0.5),
        ),
        ({"distribution": "log-uniform", "low": 0.5, "high": 8.0}, stats.loguniform(0.5, 8)),
        ({"distribution": "log-normal", "mu": 0.0, "sigma": 0.4}, stats.lognorm(0.4)),
        ({"distribution": "beta", "a": 0.7, "b": 3.0}, stats.beta(0.7, 3)),
        ({"distribution": "gamma", "shape": 2.0, "scale": 0.5}, stats.gamma(2, scale=0.5)),
        ({"distribution": "inverse-gamma", "shape": 9.0, "scale": 8.0}, stats.invgamma(9, scale=8)),
        ({"distribution": "weibull", "shape": 1.5, "scale": 1.0}, stats.weibull_min(1.5)),
        (
            {"distribution": "triangular", "low": 0.0, "mode": 0.5, "high": 2.0},
            stats.triang(0.25, 0, 2),
        ),
    ],
    ids=lambda each: each["distribution"] if isinstance(each, dict) else "",
)
def test_each_distribution_is_weighted_as_it_is_drawn(sweep, vary, law):
    store = sweep(lambda x, u: {"y": x * u}, vary={"x": vary, "u": UNIT}, design=latin(200))
    variance = law.moment(2) / 3 - law.mean() ** 2 / 4
    assert_allclose(
        polynomial(store)["S1"],
        np.array([law.var() / 4, law.mean() ** 2 / 12]) / variance,
        atol=5e-4,
    )


@pytest.mark.slow
def test_whole_numbers_categories_and_groups(sweep):
    def model(n: int, kind="a", u=0.0, v=0.0):
        return {"y": n % 3 + {"a": 0, "b": 3, "c": 1}[kind] * u + v}

    vary = {"n": {"low": 1, "high": 6}, "kind": {"values": ["a", "b", "c"]}, "u": UNIT, "v": UNIT}
    parts = np.array([2 / 3, 14 / 36, 16 / 108, 1 / 12, 14 / 108])
    found = polynomial(sweep(model, vary=vary, design=latin(200)))
    assert_inside(found, "S1", parts[:4] / parts.sum(), 1e-4)
    assert_allclose(found["effect"].sel(parameter="kind")[[0, 20, -1]], [1.5, 3, 2], atol=1e-8)
    grouped = vary | {name: vary[name] | {"group": "g"} for name in ("kind", "u")}
    found = polynomial(sweep(model, vary=grouped, design={"method": "sobol", "n": 64}))
    assert found["S1"].sel(factor="g") == pytest.approx(parts[[1, 2, 4]].sum() / parts.sum())


@pytest.mark.slow
def test_a_peers_full_expansion_gives_the_same_indices(sweep):
    chaospy = pytest.importorskip("chaospy")

    def model(a, b, c):
        return {"y": np.exp(a * b / 2) / (1 + c) + np.sin(c * a)}

    vary = {
        "a": {"low": -1.0, "high": 2.0},
        "b": UNIT,
        "c": {"distribution": "beta", "a": 2.0, "b": 3.0},
    }
    found = polynomial(sweep(model, vary=vary, design=latin(300)))
    joint = chaospy.J(chaospy.Uniform(-1, 2), chaospy.Uniform(0, 1), chaospy.Beta(2, 3))
    nodes, weights = chaospy.generate_quadrature(7, joint, rule="gaussian")
    expansion = chaospy.generate_expansion(6, joint, normed=True)
    coefficients = expansion(*nodes) @ (weights * model(*nodes)["y"])
    uses = np.array(
        [term.exponents[np.flatnonzero(term.coefficients)].max(axis=0) > 0 for term in expansion]
    )
    assert_allclose(found["ST"], coefficients**2 @ uses / (coefficients[1:] ** 2).sum(), atol=2e-4)


def test_indices_over_time(sweep):
    path = xr.DataArray(np.zeros(4), {"period": range(4)})

    def model(a, b):
        return {"path_y": path.copy(deep=False, data=[0, a, a + b, a + 3 * b])}

    found = polynomial(sweep(model, vary={"a": UNIT, "b": UNIT}, design=latin(60)), "path_y")
    assert_allclose(found["ST"].sel(factor="a"), [np.nan, 1, 0.5, 0.1], atol=1e-6)


@pytest.mark.slow
def test_a_step_widens_the_intervals_and_noise_or_a_heavy_tail_is_declined(sweep):
    def model(a, b):
        return {
            "step": (a > 0.3) + b / 2,
            "rough": np.sin(900 * a * b),
            "heavy": np.exp(3 * a + 2 * b),
        }

    store = sweep(model, vary={"a": NORMAL, "b": NORMAL}, design=latin(500))
    parts = np.array([stats.norm.cdf(0.3) * stats.norm.sf(0.3), 0.25])
    found = polynomial(store, "step")
    assert_inside(found, "ST", parts / parts.sum(), 0.1)
    assert (found["ST_high"] - found["ST_low"]).min() > 0.01
    with pytest.raises(InputError, match=r"unexplained in unseen draws.*\"sobol\""):
        polynomial(store, "rough")
    with pytest.raises(InputError, match="logarithm"):
        polynomial(store, "heavy")
    assert_inside(polynomial(store, "log(heavy)"), "ST", np.array([9, 4]) / 13, 1e-4)


def test_failed_draws_stay_a_choice(sweep):
    store = sweep(
        lambda a, b: {"y": a + b if a < 0.9 else np.nan},
        vary={"a": UNIT, "b": UNIT},
        design=latin(80),
    )
    with pytest.raises(InputError, match="drop_failed"):
        polynomial(store)
    assert "extrapolated" in polynomial(store, drop_failed=True).attrs["note"]


@pytest.mark.slow
def test_correlated_factors_have_only_what_is_their_own(sweep):
    vary = {
        "a": NORMAL,
        "b": NORMAL | {"correlation": {"a": 0.5}},
        "idle": UNIT | {"correlation": {"a": 0.8}},
    }
    store = sweep(lambda a, b, idle: {"y": a + 2 * b}, vary=vary, design=latin(2000))
    assert np.corrcoef(store["a"], store["b"])[0, 1] == pytest.approx(0.5, abs=0.04)
    assert stats.kstest(store["idle"], "uniform").pvalue > 0.05
    left = 1 / np.linalg.inv([[1, 0.5, 0.8], [0.5, 1, 0], [0.8, 0, 1]]).diagonal()
    assert_inside(polynomial(store), "own", left * [1, 4, 0] / 7, 0.03)


@pytest.mark.parametrize(
    ("correlations", "method", "message"),
    [
        ({"a": 0.9}, "sobol", "only random, quasi-random, latin"),
        ({"z": 0.9}, "latin", "unknown factor 'z'"),
        ({"a": 0.9, "b": 0.9}, "latin", "all these correlations"),
    ],
)
def test_correlations_that_cannot_be_drawn_are_refused(sweep, correlations, method, message):
    vary = {"a": UNIT, "b": UNIT, "c": UNIT | {"correlation": correlations}}
    with pytest.raises(InputError, match=message):
        sweep(lambda a, b, c: {"y": a}, vary=vary, design={"method": method, "n": 8})


def test_a_table_is_thinned_and_crossed_with_other_factors(sweep, tmp_path):
    rows = "".join(f"{k},{k % 7},x\n" for k in range(100))
    (file := tmp_path / "draws.csv").write_text(f"a,b,remark\n{rows}")
    design = {"method": "table", "file": str(file), "thin": 10, "n": 3, "ignore": ["rem*"]}
    vary = {"kind": {"values": ["p", "q"]}, "u": UNIT}
    store = sweep(lambda a, b, u, kind="p": {"y": a + u}, vary=vary, design=design)
    assert store["a"].values.tolist() == np.repeat(range(0, 100, 10), 6).tolist()
    assert store["kind"].values.tolist() == ["p", "q"] * 30
    assert np.sort((60 * store["u"].values).astype(int)).tolist() == [*range(60)]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["smooth, 6", "step, 3"])
def test_independent_scrambles_cover_the_truth_with_narrower_intervals(name):
    function, held, widths = coverage.FUNCTIONS[name], [], []
    for seed in range(30):
        one, many = (coverage._saltelli(function, seed, 512, k) for k in (1, 8))
        total = function.indices[function.size :]
        held.append((many["ST_low"] <= total) & (total <= many["ST_high"]))
        widths.append([(each["S1_high"] - each["S1_low"]).mean() for each in (one, many)])
    assert np.mean(held) > 0.88
    assert np.mean(widths, axis=0).argmin() == 1


def test_an_uneven_n_names_the_nearest_sizes(sweep):
    with pytest.warns(UserWarning, match=r"n = 8 \(40 draws\) or n = 16 \(80 draws\)"):
        sweep(ishigami, vary=ISHIGAMI_RANGES, design={"method": "sobol", "n": 12})
