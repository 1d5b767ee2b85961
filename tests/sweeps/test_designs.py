import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from solvers.interface.errors import InputError
from sweeps.sampling import draw_design
from sweeps.study import Study


def model(x=0.5, y=0.5, k: int = 2, kind="a"):
    return {"z": x + y}


UNIT = {"low": 0, "high": 1}


def draws(vary, method, seed=1, **design):
    return draw_design(
        Study.load(
            {"model": model, "seed": seed, "vary": vary, "design": {"method": method, **design}}
        )
    )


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


@pytest.mark.parametrize("method", ["sobol", "morris", "random"])
@pytest.mark.parametrize("seed", [0, 5])
def test_a_larger_design_begins_with_the_smaller_one(method, seed):
    small, large = (draws({"x": UNIT, "y": UNIT}, method, seed, n=n) for n in (8, 16))
    assert_array_equal(large.columns["y"][: small.count], small.columns["y"])
    other = draws({"x": UNIT, "y": UNIT}, method, seed + 1, n=8)
    assert not np.array_equal(other.columns["y"], small.columns["y"])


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
