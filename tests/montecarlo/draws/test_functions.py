"""What a plain function returns is stored by label, and its random numbers follow from the seed."""

import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import montecarlo
from montecarlo import InputError
from montecarlo.planning import trials

pytestmark = pytest.mark.slow

UNIT = {"low": 0.0, "high": 1.0}
LATIN = {"vary": {"a": UNIT, "b": UNIT}, "design": {"method": "latin", "n": 20}}
GDP = pd.Series([21.0, 1.7, 1.2], pd.Index(["USA", "CAN", "MEX"], name="country"))


@pytest.fixture(autouse=True)
def every_draw_is_tried(monkeypatch):
    """However busy the machine is."""
    monkeypatch.setattr(trials, "_SURVEY_TIME", 60.0)


def test_results_that_share_an_axis_are_aligned_by_label(sweep):
    def trade(a=0.5, b=0.5):
        return {"gdp": GDP, "alphabetical": GDP.sort_index(), "partners": GDP.drop("USA")}

    store = sweep(trade, **LATIN).sel(country=GDP.index.tolist())
    assert_array_equal(store["gdp"], [GDP] * 20)
    assert_array_equal(store["alphabetical"], [GDP] * 20)
    assert_array_equal(store["partners"], [[np.nan, 1.7, 1.2]] * 20)


@pytest.mark.parametrize("form", ["xarray", "frame", "stacked"])
def test_no_order_of_labels_or_axes_changes_what_is_stored(sweep, form):
    coords = {"origin": list("abc"), "destination": list("abc")}
    flows = xr.DataArray(np.arange(9.0).reshape(3, 3), coords)

    def shuffled(a=0.5, b=0.5):
        random = np.random.default_rng(int(1e6 * a))
        mixed = flows.isel({dim: random.permutation(3) for dim in coords})
        mixed = a * mixed.transpose(*random.permutation(list(coords)))
        forms = {"xarray": mixed, "frame": mixed.to_pandas(), "stacked": mixed.to_series()}
        return {"flows": forms[form]}

    store = sweep(shuffled, **LATIN)
    found = store["flows"].sel(coords).transpose("draw", *coords)
    assert_array_equal(found, store["a"] * flows)


def test_results_and_lengths_that_vary_are_padded_with_nan(sweep):
    def model(a=0.5, b=0.5):
        return {"path": b * np.arange(int(10 * a))} | ({"depth": b} if a > 0.8 else {})

    store = sweep(model, claims={"mild": "depth < 2"}, **LATIN)
    assert (store["status"] == 1).all()
    assert_array_equal(store["depth"], store["b"].where(store["a"] > 0.8))
    steps = store["path_0"]
    assert_array_equal(store["path"], (store["b"] * steps).where(steps < 10 * store["a"] // 1))


@pytest.mark.parametrize(
    ("index", "labels"),
    [
        (pd.period_range("2020Q1", periods=2, freq="Q"), ["2020Q1", "2020Q2"]),
        (pd.date_range("2020-01-31", periods=2), ["2020-01-31", "2020-02-01"]),
        (pd.date_range("2020-01-31", periods=2, freq="6h"), ["2020-01-31", "2020-01-31T06:00:00"]),
        (pd.Index([2020, "total"]), ["2020", "total"]),
        (pd.Index([0.5, 2.0]), [0.5, 2.0]),
    ],
)
@pytest.mark.parametrize("convert", [pd.Series, xr.DataArray])
def test_dates_are_stored_as_text(sweep, index, labels, convert):
    series = convert(pd.Series([1.0, 2.0], index.rename("when")))
    store = sweep(lambda: {"gdp": series})
    assert store["when"].values.tolist() == labels
    assert store["gdp"].values.tolist() == [[1.0, 2.0]]


def test_masks_and_missing_values_are_gaps(sweep):
    masked, nullable = np.ma.array([1.0, 2.0], mask=[0, 1]), pd.Series([1, None], dtype="Int64")
    store = sweep(lambda: {"masked": masked, "nullable": nullable, "table": {"p": 1, "q": np.nan}})
    for name in ("masked", "nullable", "table"):
        assert_array_equal(store[name], [[1.0, np.nan]])


@pytest.mark.parametrize(
    ("result", "message"),
    [
        (lambda a: GDP.iloc[[0, 0]], "x has the label 'USA' twice along 'country'"),
        (lambda a: pd.Series([1.0], [None]), "x lacks a label along 'x_0'"),
        (lambda a: pd.DataFrame(1.0, GDP.index, GDP.index), "x has two axes called 'country'"),
        (lambda a: [GDP, GDP.sort_index()], "x lists arrays with different labels"),
        (lambda a: np.datetime64("2020-01-01"), "x must hold numbers"),
        (lambda a: GDP if a > 0.8 else 1.0, r"x has the axes \(\) in one draw and \(country\)"),
        (lambda a: GDP if a > 0.8 else GDP.to_xarray().drop_vars("country"), "axis 'country' has"),
    ],
)
def test_what_cannot_be_aligned_is_refused_by_name(sweep, result, message):
    with pytest.raises(InputError, match=message):
        sweep(lambda a=0.5, b=0.5: {"x": result(a)}, **LATIN)


def by_name(a=0.5, b=0.5, rng=None):
    return {"noise": rng.normal()}


def by_annotation(a=0.5, b=0.5, *, random: np.random.Generator):
    return {"noise": random.normal()}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("model", [by_name, by_annotation])
def test_a_generator_follows_from_the_seed(sweep, model):
    own = {"simulation": {"common_random_numbers": False}} | LATIN
    common, other_seed = (sweep(model, seed=seed, **LATIN)["noise"].values for seed in (1, 2))
    assert len({*common}) == 1
    assert common[0] != other_seed[0]
    apart = sweep(model, **own)["noise"].values
    assert len({*apart}) == 20
    assert_array_equal(sweep(model, run={"batch_size": 3}, **own)["noise"], apart)


def test_an_argument_called_rng_stays_a_parameter_if_it_is_given_a_value(sweep):
    assert_allclose(sweep(lambda rng=None: {"y": rng}, parameters={"rng": 3.0})["y"], 3)
    assert_allclose(sweep(lambda rng=2.0: {"y": rng})["y"], 2)


@pytest.mark.parametrize("noisy_from", [0.0, 0.8])
def test_unseeded_noise_is_a_warning_in_the_first_run_and_in_the_report(sweep, noisy_from):
    def noisy(a=0.5, b=0.5):
        return {"y": 1e-20 * (a + (a > noisy_from) * np.random.default_rng().normal()), "z": b}

    with pytest.warns(UserWarning, match=r"other results each time it is solved \(y\)"):
        store = sweep(noisy, **LATIN)
    with warnings.catch_warnings(action="ignore"):
        page = montecarlo.report(store.encoding["source"])
    assert "other results each time" in page.read_text(encoding="utf-8")
