import pickle
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from SALib.sample import latin, sobol
from scipy import stats

from solvers.interface.errors import InputError
from sweeps.design.indices import SobolDesign
from sweeps.design.points import RandomPoints, SobolPoints
from sweeps.design.sampled import LatinDesign, salib_problem
from sweeps.sampling import draw_design
from sweeps.study import Study


def model(x=0.5, y=0.5, k: int = 2, kind="a"):
    return {"z": x + y}


UNIT = {"low": 0, "high": 1}


def design_of(vary, method, seed=1, cases=None, **design):
    content = {"model": model, "seed": seed, "vary": vary, "cases": cases or {}}
    return draw_design(Study.load(content | {"design": {"method": method, **design}}))


def draws(*arguments, **keys):
    design = design_of(*arguments, **keys)
    return design.take(np.arange(design.count))


@pytest.mark.parametrize(
    ("vary", "law"),
    [
        ({"low": 2, "high": 5}, stats.uniform(2, 3)),
        ({"distribution": "log-uniform", "low": 0.1, "high": 10}, stats.loguniform(0.1, 10)),
        (
            {"distribution": "normal", "mean": 1, "sd": 2, "low": 0, "high": 2},
            stats.truncnorm(-0.5, 0.5, 1, 2),
        ),
        ({"distribution": "log-normal", "mu": 1, "sigma": 0.5}, stats.lognorm(0.5, scale=np.e)),
        ({"distribution": "beta", "a": 2, "b": 5}, stats.beta(2, 5)),
        ({"distribution": "gamma", "shape": 3, "scale": 2}, stats.gamma(3, scale=2)),
        (
            {"distribution": "triangular", "low": -3, "mode": -2.5, "high": -1},
            stats.triang(0.25, -3, 2),
        ),
    ],
)
def test_a_latin_sample_has_one_draw_in_each_quantile(vary, law):
    x = draws({"x": vary}, "latin", n=200).columns["x"]
    assert_array_equal(np.sort((200 * law.cdf(x)).astype(int)), np.arange(200))


@pytest.mark.parametrize("name", ["normal", "log-normal", "beta", "gamma"])
def test_mean_and_sd_are_the_variables_own(name):
    x = draws({"x": {"distribution": name, "mean": 0.4, "sd": 0.1}}, "latin", n=20_000).columns["x"]
    assert_allclose([x.mean(), x.std()], [0.4, 0.1], rtol=3e-3)


def test_whole_numbers_and_categories_are_equally_likely():
    columns = draws(
        {"k": {"low": 1, "high": 4}, "kind": {"values": ["a", "b", "c"]}}, "latin", n=120
    ).columns
    assert np.unique(columns["k"], return_counts=True)[1].tolist() == [30] * 4
    assert np.unique(columns["kind"], return_counts=True)[1].tolist() == [40] * 3


def test_morris_stays_finite_and_within_the_categories():
    vary = {
        "x": {"distribution": "normal", "mean": 0, "sd": 1},
        "y": UNIT,
        "kind": {"values": ["a", "b", "c"]},
    }
    columns = draws(vary, "morris", n=30).columns
    assert_allclose(np.unique(columns["x"]), stats.norm.ppf([1 / 8, 3 / 8, 5 / 8, 7 / 8]))
    assert_allclose(np.unique(columns["y"]), [0, 1 / 3, 2 / 3, 1])
    assert set(columns["kind"]) == {"a", "b", "c"}


@pytest.mark.parametrize("method", ["sobol", "morris", "random", "quasi-random"])
@pytest.mark.parametrize("seed", [0, 5])
def test_a_larger_design_begins_with_the_smaller_one(method, seed):
    small, large = (draws({"x": UNIT, "y": UNIT}, method, seed, n=n) for n in (8, 16))
    assert_array_equal(large.columns["y"][: small.count], small.columns["y"])
    other = draws({"x": UNIT, "y": UNIT}, method, seed + 1, n=8)
    assert not np.array_equal(other.columns["y"], small.columns["y"])


@pytest.mark.parametrize("groups", ["abc", "abab", "aabc"])
@pytest.mark.parametrize("second_order", [False, True])
def test_saltellis_design_is_salibs(groups, second_order):
    ours = SobolDesign.of(n=512, second_order=second_order).unit_sample([*groups], 7)
    theirs = sobol.sample(salib_problem([*groups]), 512, calc_second_order=second_order, seed=7)
    assert_array_equal(ours, theirs)


def test_the_plain_samples_are_those_of_their_libraries():
    theirs = latin.sample(salib_problem([*"abc"]), 77, seed=7)
    assert_array_equal(LatinDesign.of(n=77).unit_sample([*"abc"], 7), theirs)
    count = 2**17
    numbers = np.r_[0:5, np.random.default_rng(0).integers(count, size=200), count - 1]
    theirs = np.random.default_rng(7).random((count, 3))
    assert_array_equal(RandomPoints(3, 7)(numbers), theirs[numbers])
    theirs = stats.qmc.Sobol(3, seed=7).random(count)
    assert_array_equal(SobolPoints(3, 7, count)(numbers), theirs[numbers])
    for few in range(1, 10):
        assert_array_equal(SobolPoints(3, 7, few)(np.arange(few)), theirs[:few])


@pytest.mark.parametrize(
    "keys",
    [
        {"method": "random", "n": 50},
        {"method": "quasi-random", "n": 50},
        {"method": "latin", "n": 50},
        {"method": "sobol", "n": 16, "scrambles": 2},
        {"method": "morris", "n": 9},
        {"method": "adaptive", "n": 20, "blocks": 8},
    ],
    ids=lambda keys: keys["method"],
)
def test_a_worker_computes_any_draws_as_they_are_in_the_whole_design(keys):
    tied = {} if keys["method"] in ("sobol", "morris") else {"correlation": {"x": 0.6}}
    vary = {"x": {"distribution": "beta", "a": 2, "b": 5}, "y": UNIT | tied}
    vary["k"] = {"low": 1, "high": 9}
    design = design_of(vary, cases={"one": {"kind": "a"}, "two": {"kind": "b"}}, **keys)
    whole = design.take(np.arange(design.count)).arrays
    sample = pickle.loads(pickle.dumps(design.sample))
    for start, stop in [(0, 1), (3, 4), (7, 46), (design.count - 3, design.count)]:
        sent = replace(design.held(slice(start, stop)), sample=sample)
        for name, values in sent.take(np.arange(start, stop)).arrays.items():
            assert_array_equal(values, whole[name][start:stop])


def test_only_a_flat_design_may_be_very_large():
    design = design_of({"x": UNIT}, "random", n=500_000_000)
    assert len(pickle.dumps(design)) < 10_000
    assert 0 < design.rows([499_999_999])[499_999_999]["x"] < 1
    with pytest.raises(InputError, match=r'limit of 20,000,000; the method "quasi-random" allows'):
        design_of({"x": UNIT}, "latin", n=20_000_001)
    with pytest.raises(InputError, match=r"800,000,000 draws are over the limit of 500,000,000$"):
        design_of({"x": UNIT, "y": UNIT}, "sobol", n=200_000_000)


def test_one_at_a_time_holds_the_others_at_the_baseline():
    design = draws({"x": UNIT | {"points": 2}, "k": {"low": 1, "high": 3}}, "one-at-a-time")
    assert design.labels["varied"].tolist() == ["baseline", "x", "x", "k", "k", "k"]
    assert design.columns["x"].tolist() == [0.5, 0, 1, 0.5, 0.5, 0.5]
    assert design.columns["k"].tolist() == [2, 2, 2, 1, 2, 3]


def test_a_grid_has_every_combination():
    columns = draws({"x": UNIT, "kind": {"values": ["a", "b"]}}, "grid", n=3).columns
    assert set(zip(*columns.values(), strict=True)) == {(x, k) for x in (0, 0.5, 1) for k in "ab"}


def test_an_uneven_sobol_sample_is_noted():
    assert "power of two" in draws({"x": UNIT, "y": UNIT}, "sobol", n=10).notes[0]


def test_a_single_group_is_refused():
    with pytest.raises(InputError, match="two or more factors or groups"):
        draws({"x": UNIT | {"group": "g"}, "y": UNIT | {"group": "g"}}, "sobol", n=8)


def test_cases_fill_in_the_defaults(sweep):
    store = sweep(model, design={"method": "cases"}, cases={"high x": {"x": 2}, "low y": {"y": -1}})
    assert store["case"].values.tolist() == ["high x", "low y"]
    assert store["z"].values.tolist() == [2.5, -0.5]


def test_a_table_is_read_as_a_spreadsheet_saves_it(sweep, tmp_path):
    path = tmp_path / "posterior.csv"
    path.write_text("Posterior draws\n\n X ;Y\n0,25;1\n0,5;2\n", encoding="utf-16")
    assert sweep(model, design={"method": "table", "file": str(path)})["z"].values.tolist() == [
        1.25,
        2.5,
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x,k\n0.1,1\n0.2,1.5\n", "line 3: k = 1.5"),
        ("x,k\n0.1,1\n,2\n", "line 3"),
        ("x,k\n0.1,1\n0.2,1\noops,2\n", "line 4"),
        ("x,knd\n0.1,a\n", "did you mean 'kind'"),
    ],
)
def test_a_bad_table_names_the_line(sweep, tmp_path, text, message):
    (path := tmp_path / "draws.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        sweep(model, design={"method": "table", "file": str(path)})
