"""Draws that are solved at once: each is what it would be alone, by whichever route."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import montecarlo
from montecarlo.draws.batch import Batch
from montecarlo.planning.plan import make_plan
from montecarlo.store.results import Results
from solvers.models.ishise import Ishise
from support.examples import RBC, BrockMirman, NewKeynesian, random_world
from sweeps.study import Study

pytestmark = pytest.mark.slow

FILES = Path(__file__).parents[2] / "solvers" / "dynare" / "files"


def between(low, high):
    return {"low": low, "high": high}


class Branching(BrockMirman):
    def equations(self, last, now, ahead):
        beta = self.beta if self.alpha < 0.3 else self.beta / 2
        euler = beta * now.C / ahead.C * self.alpha * ahead.Y / now.K - 1
        return super().equations(last, now, ahead) | {"euler": euler}

    @montecarlo.statistic("Saving rate")
    def saving(self, steady):
        return steady.K / steady.Y


class Untraceable(Branching):
    def equations(self, last, now, ahead):
        assert math.isfinite(self.alpha)
        return super().equations(last, now, ahead)


class Drifting(BrockMirman):
    def variables(self):
        return super().variables() | {"P": montecarlo.Variable(1.0)}

    def equations(self, last, now, ahead):
        return super().equations(last, now, ahead) | {"price": now.log.P - last.log.P - now.a}


class Happy(BrockMirman):
    @montecarlo.utility(discount="beta")
    def felicity(self, last, now, scale):
        return np.log(scale * now.C)


STUDIES = {
    "class": {
        "model": RBC,
        "vary": {"alpha": between(0.1, 0.6), "delta": between(0.01, 1), "rho": between(0, 1)},
        "moments": {"filter": "hp"},
        "responses": {"boom": {"shocks": [{"name": "a"}]}},
    },
    "paths and samples": {
        "model": RBC,
        "vary": {"delta": between(0.02, 0.2)},
        "paths": {"poor": {"initial": {"K": 0.7}, "periods": 5}},
        "simulation": {"replications": 3, "periods": 20},
    },
    "long runs and welfare": {
        "model": Happy,
        "vary": {"rho": between(0.5, 0.99), "jump": between(-1, 14)},
        "paths": {
            "reform": {"periods": 5, "shocks": [{"name": "a", "size": 0.2, "permanent": True}]},
            "boom": {"periods": 5, "shocks": [{"name": "a", "size": "jump"}], "welfare": True},
        },
    },
    "news with a unit root": {
        "model": Drifting,
        "vary": {"rho": between(0.2, 0.99), "date": {"values": [0, 2, 7]}},
        "paths": {"news": {"periods": 5, "shocks": [{"name": "a", "start": "date"}]}},
    },
    "own code's paths": {
        "model": Untraceable,
        "vary": {"alpha": between(0.2, 0.4)},
        "paths": {"poor": {"initial": {"K": 0.1}, "periods": 5}},
    },
    "given ends": {"model": str(FILES / "reform.mod"), "vary": {"delta": between(0.02, 0.2)}},
    "kink": {"model": str(FILES / "floor.mod"), "vary": {"kappa": between(0.01, 0.08)}},
    "failures": {
        "model": NewKeynesian,
        "vary": {"phi_pi": between(0.5, 2), "debt_root": between(0.5, 1.2)},
    },
    "branches": {"model": Branching, "vary": {"alpha": between(0.2, 0.4)}},
    "own code": {"model": Untraceable, "vary": {"alpha": between(0.2, 0.4)}},
    "unit root": {"model": Drifting, "vary": {"rho": between(0.2, 0.99)}},
    "file": {"model": str(FILES / "keynesian.mod"), "vary": {"sigma": between(0.01, 0.02)}},
    "two-sector": {"model": "two-sector", "vary": {"eta": between(0.6, 3)}},
    "ekn": {"model": "ekn", "vary": {"theta": between(2, 6), "n_countries": between(2, 3)}},
    "ishise": {
        "model": "ishise",
        "vary": {"theta": between(-0.05, 0.5), "rho": between(0.5, 0.9), "rho_a": between(0, 1)},
    },
}


def solve(plan, batch):
    results = Results(plan.job.layout, batch.first, batch.count)
    plan.job.solve_into(results, batch, range(batch.count))
    return results


def plan_of(study, draws=12):
    return make_plan(Study.load({"design": {"method": "random", "n": draws}} | study))


@pytest.mark.parametrize("name", STUDIES)
def test_a_draws_result_does_not_depend_on_its_batch(name, tmp_path):
    study = STUDIES[name]
    if name == "ishise":
        (tmp_path / "world.json").write_text(json.dumps(random_world(3, 2)))
        study = study | {"parameters": {"world": str(tmp_path / "world.json")}}
    plan = plan_of(study)
    whole = solve(plan, plan.batch(0, 12))
    assert (whole.status == 1).sum() >= 4
    for first, count in [(0, 1), (1, 2), (3, 5), (8, 1), (9, 3)]:
        part = solve(plan, plan.batch(first, count))
        assert_array_equal(part.status, whole.status[first : first + count])
        for key, array in part.arrays.items():
            assert_array_equal(array, whole.arrays[key][first : first + count], key)


def test_each_failure_keeps_its_own_cause_and_spoils_no_neighbour():
    plan = plan_of(STUDIES["failures"])
    columns = {
        "phi_pi": np.array([1.5, 0.5, 1.5, -1.0, 1e308, 2.0]),
        "debt_root": np.array([0.5, 0.5, 1.1, 0.5, np.inf, 0.9]),
    }
    results = solve(plan, Batch(0, 6, columns))
    causes = [plan.job.layout.statuses[code] for code in results.status]
    assert causes == ["ok", "indeterminate", "explosive", *["invalid_parameters"] * 2, "ok"]
    assert np.isnan(results.arrays["sd_Y"][1:5]).all()
    alone = montecarlo.solve(NewKeynesian, phi_pi=2.0, debt_root=0.9).moments()
    assert_allclose(results.arrays["sd_debt"][5], alone["sd_debt"], rtol=1e-10)


@pytest.mark.parametrize(
    ("model", "route"),
    [
        (BrockMirman, "the equations are traced, and up to"),
        (Branching, "once for each way that its Python conditions turn out"),
        (Untraceable, "one draw at a time, since it cannot be traced (test_partition.py, line"),
    ],
)
def test_the_plan_says_which_route_a_class_takes(model, route):
    assert route in plan_of({"model": model, "vary": {"alpha": between(0.2, 0.4)}}).job.route


@pytest.mark.parametrize("name", ["file", "two-sector", "ekn"])
def test_files_and_the_small_built_in_models_are_traced(name):
    assert plan_of(STUDIES[name]).job.route.startswith("the equations are traced")


@pytest.mark.parametrize("model", [Branching, Untraceable])
def test_a_python_condition_holds_in_each_draw_as_written(sweep, model):
    design = {"method": "random", "n": 30}
    store = sweep(model, vary={"alpha": between(0.2, 0.4)}, design=design)
    alpha = store["alpha"].values
    assert_allclose(store["saving"], alpha * np.where(alpha < 0.3, 0.95, 0.475), rtol=1e-9)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", ["class", "unit root", "file", "two-sector", "ekn"])
def test_a_traced_draw_equals_the_models_own_code_at_complex_numbers(sweep, name):
    study = STUDIES[name] | {"moments": {"filter": "hp"}}
    store = sweep(**study, design={"method": "random", "n": 3}).isel(draw=2)
    values = {factor: store[factor].item() for factor in study["vary"]}
    moments = montecarlo.solve(study["model"], **values).moments("hp")
    for key in moments.keys() & store.keys():
        own = store[key].sel({dim: moments[dim] for dim in store[key].dims})
        assert_allclose(own, moments[key], rtol=1e-7, atol=1e-12, err_msg=key)
    assert any(key.startswith("sd_") for key in moments.keys() & store.keys())


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", ["given ends", "kink"])
def test_a_files_traced_path_is_that_of_the_file_read_with_the_draws_values(sweep, name):
    study = STUDIES[name]
    store = sweep(**study, design={"method": "random", "n": 3}).isel(draw=2, scenario=0)
    values = {factor: store[factor].item() for factor in study["vary"]}
    for variable, path in montecarlo.solve(study["model"], **values).path().items():
        assert_allclose(store[f"path_{variable}"], path, atol=1e-9, err_msg=variable)


@pytest.mark.parametrize(
    "parameters",
    [
        {},
        {"markets": "complete", "hold": "costs"},
        {"markets": "autarky", "geography": "symmetric"},
    ],
)
def test_a_small_ishise_world_is_traced_to_the_numbers_of_its_own_derivatives(
    parameters, tmp_path, monkeypatch
):
    (world := tmp_path / "world.json").write_text(json.dumps(random_world(3, 2)))
    boom = {"periods": 5, "shocks": [{"name": "productivity", "country": "c0", "size": 0.05}]}
    cut = {"periods": 5, "shocks": [{"name": "trade_cost", "size": -0.05, "permanent": True}]}
    study = STUDIES["ishise"] | {
        "parameters": parameters | {"world": str(world)},
        "moments": {"filter": "hp", "decompose": True},
        "responses": {"boom": boom},
        "paths": {"cut": cut, "noise": {"periods": 5, "innovations": {"periods": 2, "scale": 0.1}}},
    }
    traced = plan_of(study, 3)
    ours = solve(traced, traced.batch(0, 3))
    monkeypatch.setattr(Ishise, "is_small", False)
    apart = plan_of(study, 3)
    theirs = solve(apart, apart.batch(0, 3))
    assert traced.job.route.startswith("the equations are traced")
    assert "one draw at a time" in apart.job.route
    assert ours.status.tolist() == theirs.status.tolist() == [1, 1, 1]
    for key, array in ours.arrays.items():
        assert_allclose(array, theirs.arrays[key], rtol=1e-7, atol=1e-9, err_msg=key)
