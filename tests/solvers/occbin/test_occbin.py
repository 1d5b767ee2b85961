"""OccBin. `test_against_dynare` also sets the corridor's own experiment beside Dynare's."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import norm

import montecarlo
from montecarlo import InputError, SolveFailure
from montecarlo.draws.batch import solve_draw, solve_draws
from support import MODEL_FILES, REFERENCE_CASES
from sweeps.study import Study

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
CORRIDOR = MODEL_FILES / "corridor.mod"

LINEAR = """var x pi i d; varexo e; parameters unit size; unit = 1; size = -0.03;
model;
x = x(+1) - (i/unit - 0.01 - pi(+1)) + d;
pi = 0.7*pi(+1) + 0.25*pi(-1) + 0.05*x;
{rule}
d = 0.7*d(-1) + e;
end;
steady_state_model; x = 0; pi = 0; i = 0.01*unit; d = 0; end;
steady;
{experiment}
"""
RULE = "[name='rule', relax='zlb'] i/unit = 0.01 + 1.5*pi + x;\n[name='rule', bind='zlb'] i = 0;"
CONSTRAINT = "name 'zlb'; bind i <= 0; relax 0.01 + 1.5*pi + x > 0;"
SURPRISE = """occbin_constraints; {} end;
shocks(surprise); var e; periods 1; values (size); end;
occbin_setup; occbin_solver(simul_periods=30);"""


@pytest.fixture
def solve(tmp_path):
    def run(rule=RULE, constraint=CONSTRAINT, experiment=SURPRISE, **given):
        text = LINEAR.format(rule=rule, experiment=experiment.format(constraint))
        (tmp_path / "m.mod").write_text(text)
        return montecarlo.solve(tmp_path / "m.mod", **given)

    return run


@pytest.mark.parametrize("unit", [1.0, 1e-9, 1e9])
def test_one_surprise_in_a_linear_model_is_its_perfect_foresight_path_in_any_units(solve, unit):
    foreseen = "shocks; var e; periods 1; values (size); end; simul(periods=300);"
    expected = solve("i = max(0, 0.01 + 1.5*pi + x);", experiment=foreseen).path()
    path = solve(unit=unit).path()
    assert_allclose(path["x"], expected["x"][:30], atol=1e-10)
    assert_allclose(path["i"] / unit, expected["i"][:30], atol=1e-10)
    assert_array_equal(path["binding_zlb"], expected["i"][:30] < 1e-12)
    assert 2 < path["binding_zlb"].sum() < 20


def test_a_sweep_stores_the_paths_and_when_each_constraint_binds(sweep):
    vary = {"size": {"values": [0.02, 0.0]}}
    store = sweep(CORRIDOR, vary=vary, design={"method": "grid"}).sel(scenario="own")
    dynare = json.loads((REFERENCE_CASES / "dynare" / "corridor.json").read_text())
    rate = np.array(dynare["trajectory"]["i"])
    assert_allclose(store["path_i"][0], rate, rtol=1e-10)
    assert_allclose(store["linear_x"][0], dynare["linear_trajectory"]["x"], atol=1e-10)
    assert_array_equal(store["binding_low"][0], rate == 1)
    assert store["binding_periods_high"][0] == (rate == 1.02).sum() > 0
    assert store["binding_spells_low"].values.tolist() == [1, 0]


def test_a_draws_bits_do_not_depend_on_its_batch():
    study = Study.load({"model": CORRIDOR})
    random = np.random.default_rng(0)
    columns = {"size": np.linspace(0, 0.06, 9), "rho": random.uniform(0.6, 0.75, 9)}
    *_, (solved, together) = solve_draws(study, columns, np.arange(9))
    assert len(np.unique(together.arrays["binding_periods_low"])) > 3
    for k, number in [*enumerate(solved)][::2]:
        values = {name: column[number].item() for name, column in columns.items()}
        alone = solve_draw(study, values, k).arrays
        assert_array_equal(alone["path_x"], together.arrays["path_x"][k])
        plain = montecarlo.solve(CORRIDOR, **values).path()
        assert_allclose(plain["x"], alone["path_x"][0], atol=1e-13)


def test_a_studys_own_surprise_respects_the_bound_and_other_paths_are_refused(solve):
    solution = solve()
    larger = solution.path([{"name": "e", "size": -0.04}], periods=30)
    assert_allclose(larger["x"], solve(size=-0.04).path()["x"])
    with pytest.raises(InputError, match="with OccBin, a study's path takes only shocks in period"):
        solution.path([{"name": "e", "size": -0.04, "start": 3}])


def test_samples_respect_the_bound_and_say_how_often_it_binds_and_for_how_long(sweep, tmp_path):
    """x = max(z, -1/2) for white noise z, so that a spell's length is geometric."""
    (tmp_path / "m.mod").write_text(
        "var x z; varexo e; model(linear); z = e;\n"
        "[name='x', relax='low'] x = z; [name='x', bind='low'] x = -0.5; end;\n"
        "occbin_constraints; name 'low'; bind z < -0.5; end;\n"
        "shocks; var e; stderr 1; end; stoch_simul(order=1);"
    )
    simulation = {"replications": 120, "periods": 200, "keep": "series"}
    with pytest.warns(UserWarning, match="not in exact moments"):
        store = sweep(tmp_path / "m.mod", simulation=simulation, moments={"filter": "none"})
    assert_allclose(store["series_x"], np.maximum(store["series_z"], -0.5), atol=1e-14)
    assert store["binding_share_low"].item() == (store["series_z"] < -0.5).mean()
    assert store["binding_share_low"].item() == pytest.approx(norm.cdf(-0.5), abs=0.01)
    assert store["binding_duration_low"].item() == pytest.approx(1 / norm.cdf(0.5), abs=0.04)


def test_a_sample_is_the_experiment_with_its_innovations_as_surprises(tmp_path):
    text = CORRIDOR.read_text().replace("rho = 0.7", "rho = 0").replace("i(-2)", "steady_state(i)")
    text = text.replace("stderr 0.005", "stderr 0.04")
    (tmp_path / "m.mod").write_text(text)
    solution = montecarlo.solve(tmp_path / "m.mod")
    sample = solution.simulate(12).isel(replication=0)
    for x, size in zip(sample["x"].values, sample["d"].values, strict=True):
        assert x == pytest.approx(
            solution.path([{"name": "e", "size": size}], periods=1)["x"].item()
        )
    assert np.ptp(sample["i"].values) == pytest.approx(0.02)


def test_regimes_that_do_not_settle_are_a_status(solve, sweep, tmp_path):
    never_holds = "name 'zlb'; bind i < 0; relax i > -1;"
    with pytest.raises(SolveFailure, match=r"regimes_not_found: own: the guesses .* do not settle"):
        solve(constraint=never_holds).path()
    vary = {"size": {"values": [-0.03, 0.01]}}
    store = sweep(tmp_path / "m.mod", vary=vary, design={"method": "grid"})
    names = store["status"].attrs["flag_meanings"].split()
    assert [names[k] for k in store["status"].values] == ["regimes_not_found", "ok"]
    cycles = SURPRISE.replace("=30", "=30, simul_periodic_solution")
    one_period = solve(constraint=never_holds, experiment=cycles, size=-0.0115).path()
    assert one_period["binding_zlb"].values.nonzero()[0].tolist() == [0]
    with pytest.raises(SolveFailure, match="binds to the end"):
        solve(constraint="name 'zlb'; bind i < 1; relax i > 1;").path()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"constraint": "name 'elb'; bind i < 0;"}, "unknown constraint 'zlb'; did you mean 'elb'"),
        ({"constraint": "name 'zlb'; bind i(-1) < 0;"}, "one inequality, in this period's"),
        ({"constraint": "name 'zlb'; relax i > 0;"}, "needs .* a `bind` condition"),
        ({"constraint": "bind i < 0;"}, "is not like"),
        ({"constraint": "".join(f"name '{k}'; bind i < 0;" for k in "abc")}, "at most 2"),
        ({"rule": RULE.partition("\n")[0]}, "one form for the regime with zlb binding, but has 0"),
        ({"rule": "[relax='zlb'] i = x;"}, "needs a name tag"),
        ({"rule": "i = x;", "experiment": "occbin_solver;"}, "needs an occbin_constraints block"),
    ],
)
def test_a_mistake_is_named(solve, change, message):
    with pytest.raises(InputError, match=message):
        solve(**change)


@pytest.mark.slow
def test_the_report_leads_with_how_long_a_constraint_binds(cli, unrendered):
    vary = "size = { low = 0.01, high = 0.03 }"
    Path("s.toml").write_text(
        f"model = {json.dumps(str(CORRIDOR))}\nvary.{vary}\ndesign = {{ method = 'latin', n = 30 }}"
    )
    assert "time that low binds" in cli("run", "s.toml", "--workers", 0).out.lower()
    assert "The piecewise-linear path" in Path("s-report/index.html").read_text(encoding="utf-8")
    assert "by OccBin; binding_low in" in cli("replay", "s.zarr", 3).out
