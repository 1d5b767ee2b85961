"""Every run solves some draws again by the plain route, and acts on a difference."""

import os
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import montecarlo
from montecarlo import InputError, Model, Parameter, Shock, Variable
from montecarlo.planning import audit
from montecarlo.planning.plan import make_plan
from solvers.dynare.parsing import ParsedModel
from solvers.expressions.symbolic import Symbolic
from support import MODEL_FILES
from sweeps.study import Study

pytestmark = pytest.mark.slow

COSTS = {"cost": {"low": 0.1, "high": 0.9}}
LEAKY = """
import numpy as np

COSTS = np.array([1.0, 1.2, 1.5])

class Tariffs:
    total = 0.0

def overwrites(embargo=False, e=4.0):
    if embargo:
        COSTS[2] = 100.0
    return {"share": 1 / (COSTS**-e).sum()}

def compounds(embargo=False, e=4.0):
    Tariffs.total += 98.5 * embargo
    return {"share": 1 / (1 + 1.2**-e + (1.5 + Tariffs.total) ** -e)}
"""


@pytest.fixture(autouse=True)
def unhurried(monkeypatch):
    monkeypatch.setattr(audit, "_TIME_BUDGET", 60.0)


class Adjustment(Model):
    cost = Parameter(0.5, "cost of adjustment", low=0)

    def variables(self):
        return {"K": Variable(1.0)}

    def shocks(self):
        return {"z": Shock(0.0, 0.01)}

    def effective_cost(self):
        return self.cost if isinstance(self.cost, float) else 0.0

    def equations(self, last, now, ahead):
        return {"capital": now.K - 1 + self.effective_cost() * (now.K - last.K) - now.z}


class RarelyCapped(Adjustment):
    def effective_cost(self):
        return 0.0 if isinstance(self.cost, float) and self.cost > 0.89 else self.cost


class Guarded(Adjustment):
    def effective_cost(self):
        return np.nan_to_num(np.sqrt(np.float64(1) * (0.6 - self.cost)))


def adjustment(sweep, model, n, **keys):
    design = {"method": "latin", "n": n}
    return sweep(model, vary=COSTS, design=design, moments={"filter": "none"}, **keys)


def test_a_test_of_a_parameters_type_gets_the_plain_route(sweep):
    with pytest.warns(UserWarning, match="plain route.*sd_K: 0.01 by the quick route"):
        store = adjustment(sweep, Adjustment, 4)
    assert_allclose(store["autocorr_K"], store["cost"] / (1 + store["cost"]))


def test_a_guard_that_a_trace_ignores_loses_no_draw(sweep):
    with pytest.warns(UserWarning, match="plain route"):
        store = adjustment(sweep, Guarded, 8)
    cost = np.sqrt(np.maximum(0.6 - store["cost"], 0))
    assert_allclose(store["autocorr_K"], cost / (1 + cost), atol=1e-12)


def test_a_rare_difference_stops_each_run_of_the_store_and_the_advice_works(sweep, tmp_path):
    study = {"model": RarelyCapped, "vary": COSTS, "design": {"method": "latin", "n": 200}}
    for _ in range(2):
        with pytest.raises(InputError, match=r"cannot be trusted.*in the store.*plain = true"):
            montecarlo.run(study, tmp_path / "rare.zarr", workers=0)
    store = adjustment(sweep, RarelyCapped, 200, solver={"plain": True})
    cost = store["cost"].where(store["cost"] <= 0.89, 0)
    assert_allclose(store["autocorr_K"], cost / (1 + cost), atol=1e-12)


@pytest.mark.parametrize(("function", "workers"), [("overwrites", 1), ("compounds", 0)])
def test_state_that_outlives_a_draw_is_reset_for_each(cli, function, workers):
    Path("model.py").write_text(LEAKY)
    study = {
        "model": f"model.py:{function}",
        "vary": {"embargo": {"values": [False, True]}, "e": {"low": 3, "high": 6}},
        "design": {"method": "random", "n": 16},
    }
    with pytest.warns(UserWarning, match="plain route.*share") as notes:
        store = montecarlo.run(study, "leaky.zarr", workers=workers)
    assert len(notes) == 1
    e, cost = store["e"], np.where(store["embargo"], 100, 1.5)
    assert_allclose(store["share"], 1 / (1 + 1.2**-e + cost**-e))
    assert_allclose(montecarlo.open("leaky.zarr", baseline=True)["share"], 0.595314649)
    assert "arrays: 0\nThe plain route agrees" in cli("replay", "leaky.zarr", 9).out


def test_copying_a_model_leaves_the_users_classes_as_they_are(sweep):
    method = Adjustment.equations
    make_plan(Study.load({"model": Adjustment, "solver": {"plain": True}}))
    assert Adjustment.equations is method


def in_the_environment(x=0.5):
    if x > 0.6:
        os.environ["MONTECARLO_TEST_FLAG"] = "1"
    return {"y": x + ("MONTECARLO_TEST_FLAG" in os.environ)}


def test_state_that_no_copy_resets_stops_the_run_before_it_starts(tmp_path):
    study = {"model": in_the_environment, "vary": {"x": {"low": 0, "high": 1}}}
    with pytest.raises(InputError, match="depend on which draws were solved before: y: "):
        montecarlo.run(study | {"design": {"method": "random", "n": 9}}, tmp_path / "a", workers=1)
    assert not (tmp_path / "a").exists()


def test_a_fault_in_tracing_a_file_is_caught_by_reading_it_with_the_draws_values(
    sweep, monkeypatch
):
    right = ParsedModel.values_with

    def wrong(parsed, given, *others):
        given = {k: 1.01 * v if isinstance(v, Symbolic) else v for k, v in given.items()}
        return right(parsed, given, *others)

    monkeypatch.setattr("solvers.equations.tracing.require_same", lambda *_: None)
    monkeypatch.setattr("solvers.equations.dated.require_same", lambda *_: None)
    monkeypatch.setattr(ParsedModel, "values_with", wrong)
    file = MODEL_FILES / "reform.mod"
    with pytest.warns(UserWarning, match="plain route"):
        store = sweep(file, vary={"delta": {"values": [0.05, 0.2]}}, design={"method": "grid"})
    assert_allclose(store["path_k"][1, 0], montecarlo.solve(file, delta=0.2).path()["k"])


def test_replay_names_a_stored_result_that_the_plain_route_does_not_give(cli, monkeypatch):
    source = Path(__file__).read_text(encoding="utf-8")
    classes = source[source.index("class Adjustment") : source.index("class RarelyCapped")]
    Path("model.py").write_text(f"from montecarlo import *\n{classes}")
    study = {"model": "model.py:Adjustment", "vary": COSTS, "design": {"method": "random", "n": 2}}
    with monkeypatch.context() as unaudited:
        unaudited.setattr("montecarlo.planning.plan.audit_trials", lambda *_: None)
        unaudited.setattr("montecarlo.running.run.audit_store", lambda *_: None)
        montecarlo.run(study, "old.zarr", workers=0)
    assert "The plain route differs. autocorr_K: " in cli("replay", "old.zarr", 0).out
