import inspect
import math

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import montecarlo
from montecarlo import InputError, Parameter, Variable
from support.examples import BrockMirman, NewKeynesian


def changed(base=BrockMirman, **equations):
    """The model with some equations replaced, added or (for None) removed."""

    class Changed(base):
        def equations(self, last, now, ahead):
            residuals = super().equations(last, now, ahead)
            residuals |= {k: f and f(last, now, ahead) for k, f in equations.items()}
            return {k: r for k, r in residuals.items() if r is not None}

    return Changed


class WrongSteadyState(BrockMirman):
    def steady_state(self):
        return {"Y": 1.0, "K": 1.0, "C": 0.5}


class NegativeGuess(BrockMirman):
    def variables(self):
        return super().variables() | {"C": Variable(-1.0)}


class ZeroObservable(BrockMirman):
    def observables(self, last, now):
        return {"growth": np.log(now.K / last.K)}


class UsesMath(BrockMirman):
    def equations(self, last, now, ahead):
        return super().equations(last, now, ahead) | {
            "resources": math.log(now.C + now.K) - now.log.Y
        }


class UsesMax(BrockMirman):
    def equations(self, last, now, ahead):
        return super().equations(last, now, ahead) | {"resources": max(now.C, 0) + now.K - now.Y}


MISTAKES = {
    "too few equations": (changed(euler=None), "3 unknowns .* but 2 equations"),
    "wrong steady state": (WrongSteadyState, "'euler' has residual -0.715"),
    "no steady state": (
        changed(resources=lambda _, now, __: now.C + now.K + 1),
        "'resources' has residual 1",
    ),
    "singular": (changed(euler=lambda _, now, __: 2 * (now.C + now.K - now.Y)), "singular"),
    "abs": (
        changed(resources=lambda _, now, __: abs(now.C) + now.K - now.Y),
        "'resources' uses an operation",
    ),
    "kink": (
        changed(NewKeynesian, taylor=lambda _, now, __: now.i - np.maximum(0, 2 * now.pi)),
        "'taylor' has a kink",
    ),
    "max": (UsesMax, r"(?s)line \d+.*np.maximum"),
    "math": (UsesMath, r"(?s)line \d+.*in place of math"),
    "misspelt": (changed(euler=lambda _, now, __: now.k), "did you mean 'K'"),
    "lagged shock": (changed(euler=lambda last, _, __: last.a), "has no lag"),
    "summed away": (changed(euler=lambda _, now, __: now.K.sum()), "leading axis"),
    "negative guess": (NegativeGuess, "log=False"),
    "log of zero": (ZeroObservable, "growth is not positive"),
}


@pytest.mark.parametrize(("model", "message"), MISTAKES.values(), ids=MISTAKES)
def test_a_mistake_is_explained_before_the_sweep_starts(sweep, tmp_path, model, message):
    with pytest.raises(InputError, match=message):
        sweep(model)
    assert not list(tmp_path.glob("*.zarr"))


@pytest.mark.parametrize("seed", range(5))
def test_a_rough_guess_is_enough(seed):
    guesses = np.exp(np.random.default_rng(seed).uniform(-3, 3, 3))

    class Rough(BrockMirman):
        def variables(self):
            return {name: Variable(guess) for name, guess in zip("YCK", guesses, strict=True)}

    assert montecarlo.solve(Rough).steady_state["K"] == pytest.approx(0.285 ** (1 / 0.7))


class Unguarded(BrockMirman):
    rho = Parameter(0.9)
    margin = Parameter(0.0)

    def observables(self, last, now):
        return {"surplus": now.Y - self.margin}


@pytest.mark.parametrize(
    ("name", "value", "cause"), [("rho", 1.05, "explosive"), ("margin", 9.0, "not_finite")]
)
def test_a_draw_outside_the_models_domain_is_a_failure_not_a_number(sweep, name, value, cause):
    store = sweep(Unguarded, vary={name: {"values": [value]}}, design={"method": "grid"})
    assert store["status"].attrs["flag_meanings"].split()[store["status"].item()] == cause


def test_a_model_is_found_in_a_file_or_an_installed_package(sweep, tmp_path, monkeypatch):
    header = "import numpy as np\nfrom montecarlo import Model, Parameter, Shock, Variable\n"
    (tmp_path / "growth_models.py").write_text(header + inspect.getsource(BrockMirman))
    (info := tmp_path / "growth_models-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: growth-models\nVersion: 1\n")
    (info / "entry_points.txt").write_text(
        "[trade_montecarlo.models]\ngrowth = growth_models:BrockMirman\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    expected = sweep(BrockMirman)["sd_Y"]
    for model in (f"{tmp_path}/growth_models.py:BrockMirman", "growth"):
        assert_allclose(sweep(model)["sd_Y"], expected)


def test_a_file_that_cannot_be_loaded_names_the_line(sweep, tmp_path):
    (path := tmp_path / "broken.py").write_text("x = 1\ny = 1 / 0\n")
    with pytest.raises(InputError, match=r"line 2.*ZeroDivisionError"):
        sweep(f"{path}:Model")


def test_a_function_may_return_labelled_arrays(sweep):
    def demand(price, goods: int = 2):
        names = [f"g{k}" for k in range(goods)]
        quantity = xr.DataArray(
            np.arange(goods) / price, {"good": names}, attrs={"units": "tonnes"}
        )
        return {"quantity": quantity, "total": quantity.sum(), "series": pd.Series({"a": price})}

    vary = {"price": {"values": [2.0, 0.0]}, "goods": {"low": 2, "high": 3}}
    store = sweep(demand, parameters={"price": 1.0}, vary=vary, design={"method": "grid"})
    assert_allclose(store["quantity"].sel(good="g2"), [np.nan, 1, np.nan, np.nan])
    assert store["quantity"].attrs["units"] == "tonnes"
    assert (store["status"] == 1).values.tolist() == [True, True, False, False]


def test_solve_gives_labelled_results():
    solution = montecarlo.solve(BrockMirman, alpha=0.4)
    assert solution.roots[0] == pytest.approx(0.4)
    assert solution.response("a")["Y"][0] == pytest.approx(0.01)
    assert solution.path(initial={"K": 0.5})["Y"][0] == pytest.approx(0.4 * np.log(0.5))
    assert solution.covariance("hp").sel(series="Y", other="Y") == pytest.approx(
        solution.moments("hp")["sd_Y"] ** 2
    )
    assert solution.simulate(50, 3)["Y"].shape == (3, 50)


def test_two_models_each_get_their_own_helper_of_one_name(sweep, tmp_path):
    for value in (1, 2):
        (folder := tmp_path / f"paper{value}").mkdir()
        (folder / "constants.py").write_text(f"K = {value}\n")
        (folder / "m.py").write_text("from constants import K\n\ndef f():\n    return {'y': K}\n")
        assert sweep(f"{folder}/m.py:f")["y"].item() == value
