"""No status and no result depends on the units of the variables or of the equations."""

from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import montecarlo
from montecarlo import Model, Parameter, Shock, SolveFailure, Variable, analysis
from support.examples import RBC

pytestmark = pytest.mark.slow


class Growth(Model):
    """Levels of all kinds: large, small, zero at rest, constant, and with a unit root."""

    beta = Parameter(0.99)
    phi = Parameter(1.5)
    error = Parameter(0.0, "in the interest rate of the given steady state")
    GUESS = {"Y": 3, "C": 2.3, "K": 28, "r": 0.02, "NX": 0, "s": 0, "pi": 0, "p": 0, "n": 0}  # noqa: RUF012

    def variables(self):
        return {name: Variable(value, log=False) for name, value in self.GUESS.items()}

    def shocks(self):
        return {"z": Shock(0.95, 0.007), "x": Shock(0.5, 0.02)}

    def exact(self):
        r = 1 / self.beta - 1 + self.error
        K = (0.33 / (r + 0.025)) ** (1 / 0.67)
        Y, C = K**0.33, K**0.33 - 0.025 * K
        return self.GUESS | {"Y": Y, "K": K, "C": C, "r": r, "NX": Y - C - 0.025 * K}

    def equations(self, last, now, ahead):
        return {
            "production": now.Y - np.exp(now.z) * last.K**0.33,
            "trade": now.NX - now.x * now.Y,
            "share": now.s - now.NX / now.Y,
            "resources": now.C + now.K - 0.975 * last.K + now.NX - now.Y,
            "rate": now.r - (0.33 * now.Y / last.K - 0.025),
            "euler": now.C**-2 - self.beta * ahead.C**-2 * (1 + ahead.r),
            "fisher": self.phi * now.pi - ahead.pi - (ahead.r - 1 / self.beta + 1),
            "prices": now.p - last.p - now.pi,
            "nothing": now.n - (now.s - now.x),
        }


def rescaled(seed, *, given=False):
    random = np.random.default_rng(seed)
    unit, weight = (10 ** (bool(seed) * random.uniform(-9, 9, 9)) for _ in range(2))
    unit = dict(zip(Growth.GUESS, unit, strict=True))

    class Rescaled(Growth):
        def variables(self):
            return {k: Variable(v * unit[k], log=False) for k, v in self.GUESS.items()}

        def steady_state(self):
            return {k: v * unit[k] for k, v in self.exact().items()} if given else None

        def equations(self, last, now, ahead):
            last, now, ahead = (
                SimpleNamespace(**{k: t[k] / unit.get(k, 1) for k in (*unit, *shocks)})
                for t, shocks in ((last, ""), (now, "zx"), (ahead, ""))
            )
            residuals = super().equations(last, now, ahead).items()
            return {k: w * r for w, (k, r) in zip(weight, residuals, strict=True)}

    return Rescaled, unit


def results(seed, given):
    model, unit = rescaled(seed, given=given)
    solution = montecarlo.solve(model)
    shocks = [{"name": "z", "size": 0.2, "permanent": True}, {"name": "x", "size": 0.1}]
    path = solution.path(shocks, initial={"K": 0.6}, periods=10)
    parts = {"steady": solution.steady_state, "path": path, "irf": solution.response("x")}
    found = {(key, k): part[k].values / unit[k] for key, part in parts.items() for k in unit}
    for cycle in ("none", "hp"):
        moments = solution.moments(cycle)
        found |= {(cycle, k): moments[f"sd_{k}"].values / unit[k] for k in unit}
        found |= {(cycle, k, "lag"): moments[f"autocorr_{k}"].values for k in unit}
    return found


@pytest.fixture(scope="module")
def plain():
    return results(0, given=False)


def test_the_plain_model_has_every_kind_of_series(plain):
    assert plain["steady", "r"] == pytest.approx(1 / 0.99 - 1, rel=1e-12)
    assert plain["none", "s"] == pytest.approx(0.02 / 0.75**0.5, rel=1e-12)
    assert plain["hp", "n"] == 0
    assert np.isnan([plain["hp", "n", "lag"], plain["none", "p"]]).all()
    assert plain["hp", "p"] > 0


@pytest.mark.parametrize("seed", range(1, 13))
def test_rescaling_changes_no_result(plain, seed):
    for key, value in results(seed, given=seed % 3 == 0).items():
        assert_allclose(value, plain[key], rtol=1e-7, atol=1e-9, err_msg=str(key))


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize(
    ("given", "cause"), [({"error": 1e-6}, "no_steady_state"), ({"phi": 0.9}, "indeterminate")]
)
def test_rescaling_changes_no_status(seed, given, cause):
    with pytest.raises(SolveFailure) as failure:
        montecarlo.solve(rescaled(seed, given=True)[0], **given)
    assert failure.value.cause == cause


@pytest.mark.parametrize("seed", [1, 2])
def test_sweeps_and_their_samples_are_right_in_any_units(sweep, plain, seed):
    model, unit = rescaled(seed)
    store = sweep(
        model,
        vary={"phi": {"values": [1.5, 0.9]}},
        design={"method": "grid"},
        moments={"filter": "none"},
        simulation={"replications": 3000, "periods": 4, "keep": "series"},
    )
    assert (
        store["status"].attrs["flag_meanings"].split()[store["status"].values[1]] == "indeterminate"
    )
    for name in unit.keys() - {"p"}:
        assert store[f"sd_{name}"][0] / unit[name] == pytest.approx(plain["none", name], rel=1e-8)
        first = store[f"series_{name}"].values[0, :, 0] / unit[name]
        assert first.std() == pytest.approx(plain["none", name], rel=0.06, abs=1e-12)


@pytest.mark.parametrize("level", [1e-18, 1e-9, 1e12])
def test_a_level_far_from_its_guess_is_found_to_all_digits(level):
    class Far(Model):
        def variables(self):
            return {"x": Variable(1.0, log=False)}

        def equations(self, last, now, ahead):
            return {"law": now.x**2 + level * last.x - 2 * level**2}

    assert montecarlo.solve(Far).steady_state["x"] == pytest.approx(level, rel=1e-10, abs=0)


@pytest.mark.parametrize("unit", [1e-18, 1, 1e15])
def test_an_output_has_its_indices_in_any_units(sweep, unit):
    def linear(a=0.5, b=0.5):
        return {"y": unit * (2 * a + b)}

    vary = {name: {"low": 0, "high": 1} for name in "ab"}
    store = sweep(linear, vary=vary, design={"method": "sobol", "n": 64})
    assert_allclose(analysis.sensitivity(store, "y")["ST"], [0.8, 0.2], atol=0.05)


def test_a_pole_is_no_steady_state(sweep):
    """From this guess, searches are drawn to L = 1, where leisure's marginal utility explodes."""
    depreciation = np.linspace(0.3, 0.99, 24)
    store = sweep(RBC, vary={"delta": {"values": depreciation.tolist()}}, design={"method": "grid"})
    invested = depreciation * 0.33 / (1 / 0.99 - 1 + depreciation)
    assert_allclose(store["hours"], 0.67 / (0.67 + 1.75 * (1 - invested)), rtol=1e-10)
