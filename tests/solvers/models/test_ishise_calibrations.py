"""The Ishise model's calibrations, and what was added for them."""

import json
import tomllib

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import lsq_linear

import montecarlo
from benchmarks import g7_moments
from montecarlo.reporting.sections.provenance import study_text
from montecarlo.store.description import Description
from montecarlo.tasks.fit import baseline_problem, jacobian_at, residuals_at
from solvers.models.ishise import Ishise
from solvers.models.ishise.parameters import PRESETS
from support.examples import random_world
from sweeps.study import SHIPPED, Study


@pytest.fixture
def world(tmp_path):
    path = tmp_path / "world.json"
    path.write_text(json.dumps(random_world(3, 2)))
    return str(path)


def shipped(name):
    return tomllib.loads((SHIPPED / f"{name}.toml").read_text(encoding="utf-8"))


def test_bare_defaults_are_slope_matched_and_a_given_value_overrides_a_calibration():
    for name, value in PRESETS["slope-matched"].values.items():
        assert Ishise.parameters[name].default == value
    model = Ishise(calibration="g7-data", rho=0.7)
    assert (model.rho, model.rho_a, len(model.countries)) == (0.7, 0.995, 13)
    assert "ROW" in model.countries
    assert model.replace(calibration="table-a2").rho_a == 0.975


@pytest.mark.slow
def test_the_study_beside_a_report_gives_each_case_its_calibration_again(sweep, tmp_path):
    cases = {name: {"calibration": name} for name in PRESETS}
    store = sweep("ishise", observables=["Y"], parameters={"rest_of_world": 1}, cases=cases)
    description = Description.from_attrs(store.attrs)
    assert description.inputs.keys() == {"oecd", "all-trade"}
    again = montecarlo.run(
        tomllib.loads(study_text(description)), tmp_path / "again.zarr", workers=0
    )
    assert_allclose(again["slope"], store["slope"])
    assert len({*store["slope"].values.round(4)}) == 3


@pytest.mark.slow
def test_gdp_at_constant_prices_is_productivity_capital_and_labour(sweep, world):
    solution = montecarlo.solve("ishise", world=world)
    response = solution.response("productivity", 0.01, country="c0")
    own = np.outer([1, 0, 0], 0.01 * 0.95 ** np.arange(40))
    assert_allclose(response["GDP"], own + 0.36 * response["K"] + 0.64 * response["L"], atol=1e-12)
    assert "slope_GDP" not in sweep("ishise", parameters={"world": world})
    store = sweep("ishise", parameters={"world": world}, observables=["GDP"])
    assert_allclose(store["slope_GDP"], montecarlo.analysis.regress(store, "GDP")["slope"])


@pytest.mark.slow
def test_exporter_and_importer_shocks_add_up_like_the_responses_to_them(world):
    solution = montecarlo.solve(
        "ishise",
        world=world,
        sigma_a=0.0,
        sigma_g=0.0,
        tau_world=0.0,
        tau_exporter=0.75,
        tau_importer=0.25,
    )
    variance = 0
    for side, share in (("origin", 0.75), ("destination", 0.25)):
        for country in solution.model.countries:
            response = solution.response("trade_cost", periods=4000, **{side: country})["Y"]
            variance += (
                share * (response.diff("period") ** 2).sum("period") + share * response[:, 0] ** 2
            )
    assert_allclose(solution.moments("difference")["sd_Y"] ** 2, variance, rtol=1e-8)


def test_the_counterfactuals_common_cost_can_be_given(world):
    steady = montecarlo.solve(
        "ishise", world=world, geography="symmetric", common_cost=1.72
    ).steady_state
    assert steady["mean_iceberg_cost"] == pytest.approx(1.72)
    foreign = 2 * 1.72**-9
    assert steady["mean_trade_gdp"] == pytest.approx(foreign / (1 + foreign))


def test_the_caveat_goes_with_the_values_that_it_is_about():
    assert "17 times" in Ishise().caveats[0].remark
    assert not Ishise(sigma_tau=0.01).caveats[0].remark
    assert not Ishise(calibration="g7-data").caveats[0].remark


def test_both_studies_of_table_a2_quote_the_same_table():
    one, other = (
        shipped(name)["report"]["comparison"] for name in ("table-a2", "table-a2-calibrated")
    )
    assert [c["published"] for c in one["columns"]] == [c["published"] for c in other["columns"]]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["table-a2", "g7-data"])
def test_no_step_within_the_bounds_fits_much_better_than_a_calibration(name):
    study = Study.load(f"ishise-fit-{name}")
    problem, _ = baseline_problem(study)
    assert [*study.spec.fit.parameters] == [*PRESETS[name].fitted]
    x = problem.to_cube(PRESETS[name].fitted)
    residuals = residuals_at(problem, x)
    bounds = np.maximum(-x, -0.05), np.minimum(1 - x, 0.05)
    best = lsq_linear(jacobian_at(problem, x), -residuals, bounds)
    assert residuals @ residuals - 2 * best.cost < 0.1


def test_the_g7_targets_are_those_of_the_data(real_data):
    found = g7_moments.moments(g7_moments.cycles(real_data / "accounts_quarterly.csv"))
    targets = shipped("ishise-fit-g7-data")["fit"]["targets"]
    assert found == pytest.approx({name: t["value"] for name, t in targets.items()}, rel=5e-3)
