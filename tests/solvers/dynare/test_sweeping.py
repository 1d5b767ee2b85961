import shutil
import tomllib
from pathlib import Path

import cloudpickle
import numpy as np
import pytest
from numpy.testing import assert_allclose

import montecarlo
from montecarlo import InputError
from montecarlo.draws.batch import solve_draw
from solvers.dynare.matlab.mat_files import load
from solvers.dynare.parsing import parse_model
from solvers.moments.comovement import regress_on_intensity
from support import MODEL_FILES
from sweeps.factors import Vary, distribution
from sweeps.study import SHIPPED, Study

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
GRID = {"method": "grid"}


@pytest.fixture
def files(tmp_path):
    shutil.copytree(MODEL_FILES, tmp_path / "models")
    return tmp_path / "models"


@pytest.mark.slow
def test_what_is_derived_follows_each_draw_and_the_run_says_so(sweep, files):
    vary = {"beta": {"values": [0.95, 0.99]}, "stderr_e": {"values": [0.007, 0.02]}}
    with pytest.warns(UserWarning, match="each draw recomputes rent .* set_param_value"):
        store = sweep(files / "growth.mod", vary=vary, design=GRID, moments={"filter": "none"})
    text = (files / "growth.mod").read_text().replace("9.9d-1", "0.95").replace("0.007", "0.02")
    (files / "edited.mod").write_text(text)
    edited = montecarlo.solve(files / "edited.mod")
    assert store["sd_y"][1] == pytest.approx(edited.moments("none")["sd_y"].item(), rel=1e-10)
    varied = montecarlo.solve(files / "growth.mod", beta=0.95)
    assert varied.steady_state["R"] == pytest.approx(1 / 0.95 - 1 + 0.025)
    assert '"rent"' not in store.attrs["parameters"]


def test_a_shocks_size_follows_the_parameter_that_it_is_made_of(files):
    doubled = montecarlo.solve(files / "keynesian.mod", sigma=0.02).response("e_x")["x"]
    plain = montecarlo.solve(files / "keynesian.mod").response("e_x")["x"]
    assert_allclose(doubled, 2 * plain, atol=1e-15)


@pytest.mark.parametrize(("file", "name"), [("growth.mod", "psi"), ("program.mod", "delta")])
def test_what_the_steady_state_overwrites_cannot_be_varied(sweep, files, file, name):
    with pytest.raises(InputError, match=f"{name} is set by the file's steady state"):
        sweep(files / file, vary={name: {"low": 0.1, "high": 0.2}}, design=GRID)


@pytest.mark.slow
def test_stored_responses_are_dynares_cholesky_columns(sweep, files):
    responses = {name: {"periods": 5, "shocks": [{"name": name}]} for name in "eu"}
    store = sweep(
        files / "growth.mod", vary={"rho": {"values": [0.9, 0.5]}}, design=GRID, responses=responses
    )
    for draw, rho in enumerate([0.9, 0.5]):
        solution = montecarlo.solve(files / "growth.mod", rho=rho)
        for name in "eu":
            expected = solution.response(name, periods=5)["c"]
            assert_allclose(store["irf_c"][draw].sel(response=name), expected, rtol=1e-9)


@pytest.mark.slow
def test_macro_variables_are_factors(sweep, files):
    vary = {"rule": {"values": ["taylor", "prices"]}, "lags": {"values": [2, 3]}}
    store = sweep(files / "keynesian.mod", vary=vary, design=GRID, moments={"filter": "none"})
    assert (store["status"] == 1).all()
    assert store["sd_p"].isnull().values.tolist() == [True, True, False, False]
    assert store["sd_average"][0] != store["sd_average"][1]


@pytest.mark.slow
def test_a_perfect_foresight_file_is_swept_along_its_own_path(sweep, files):
    store = sweep(files / "reform.mod", vary={"beta": {"values": [0.9, 0.96]}}, design=GRID)
    assert_allclose(store["path_k"][1, 0], montecarlo.solve(files / "reform.mod").path()["k"])
    rent = (1 / 0.9 - 1 + 0.1 - 0.001) / (0.9 * 0.3 * 1.05**1.1)
    assert store["long_run_k"][0, 0] == pytest.approx(rent ** (1 / -0.7))


@pytest.mark.slow
def test_a_study_names_the_countries_and_gets_the_regression(sweep):
    study = tomllib.loads((SHIPPED / "armington.toml").read_text())
    vary = {"N": {"values": [3, 5]}, "gravity": {"values": [1.0, 2.0]}}
    store = sweep(
        SHIPPED / "armington.mod",
        trade=study["trade"],
        vary=vary,
        design=GRID,
        moments=study["moments"],
    )
    assert store["sd_Y"].notnull().sum("country").values.tolist() == [3, 3, 5, 5]
    names, distance = [f"y_{k}" for k in range(1, 6)], np.abs(np.subtract.outer(*[range(5)] * 2))
    covariance = montecarlo.solve(SHIPPED / "armington.mod", N=5, gravity=2.0).covariance("hp")
    covariance = covariance.sel(series=names, other=names).values
    sd = covariance.diagonal() ** 0.5
    line = regress_on_intensity(covariance / np.outer(sd, sd), 0.05 / np.maximum(distance, 1) ** 2)
    assert store["slope"][3] == pytest.approx(line.slope, rel=1e-8)


@pytest.mark.parametrize(
    ("trade", "message"),
    [
        ({"output": {"a": "y", "b": "q"}, "intensity": "1"}, "unknown variable 'q'"),
        ({"output": {"a": "y", "b": "c"}, "intensity": "cc/y"}, "unknown name 'cc'"),
        ({"output": {"a": "y", "b": "c"}, "intensity": {"a": {}}}, "one expression for a and b"),
    ],
)
def test_a_mistake_in_the_countries_is_named(sweep, files, trade, message):
    with pytest.raises(InputError, match=message):
        sweep(files / "growth.mod", trade=trade)


def test_new_takes_the_priors_the_filter_and_the_listed_variables(cli, files):
    for name in ("keynesian", "growth"):
        assert cli("new", f"models/{name}.mod").code == 0
    study = tomllib.loads(Path("keynesian.toml").read_text())
    assert study["observables"] == ["x", "pi", "i", "p", "average"]
    priors = {name: distribution(Vary(**entry)) for name, entry in study["vary"].items()}
    stated = {"slope": (1, 0.3), "inertia": (0.6, 0.1), "stderr_e_services": (0.02, 0.01)}
    for name, moments in stated.items():
        assert_allclose([priors[name].mean(), priors[name].std()], moments)
    assert priors["stderr_e_i"].mean() == pytest.approx(0.003)
    assert_allclose([priors[k].support() for k in ("inertia", "rho")], [(0.2, 0.95), (0.1, 0.9)])
    assert (study["vary"]["slope"]["low"], study["vary"]["slope"]["shift"]) == (0.1, 0.05)
    study = tomllib.loads(Path("growth.toml").read_text())
    assert study["moments"] == {"filter": "hp", "smoothing": 1600}
    assert study["vary"].keys() == {"alpha", "beta", "delta", "rho", "habit"}


@pytest.mark.parametrize("name", ["inverse-gamma-sd", "inverse-gamma", "weibull", "gamma"])
def test_a_shifted_prior_has_its_stated_moments(name):
    prior = distribution(Vary(distribution=name, mean=0.5, sd=0.2, shift=0.1))
    assert_allclose([prior.mean(), prior.std(), prior.support()[0]], [0.5, 0.2, 0.1])


@pytest.mark.slow
def test_two_commands_give_a_report_and_the_files_travel(cli, files, unrendered):
    assert cli("new", "models/keynesian.mod").code == 0
    study = Path("keynesian.toml")
    study.write_text(study.read_text().replace("n = 2000", "n = 40"))
    result = cli("run", study, "--workers", 1)
    assert result.code == 0, result.err
    page = Path("keynesian-report/index.html").read_text(encoding="utf-8")
    assert "names no mode_file" in page
    assert "names no mode_file" in result.err
    assert "Status: ok" in cli("replay", "keynesian.zarr", 3).out
    assert "stderr_e_x" in cli("models", "models/keynesian.mod").out
    (files / "estimates.txt").write_text("1.6 0.125\n0.7 0.99\n")
    assert "models/estimates.txt" in cli("run", study, "--workers", 0).err


def test_a_worker_needs_none_of_the_files(files):
    study = Study.load({"model": str(files / "keynesian.mod")})
    packed, expected = cloudpickle.dumps(study), solve_draw(study, {}, 0).arrays["sd_x"]
    shutil.rmtree(files)
    parse_model.cache_clear()
    load.cache_clear()
    assert solve_draw(cloudpickle.loads(packed), {}, 0).arrays["sd_x"] == expected


@pytest.mark.slow
def test_a_file_can_be_fitted(cli, files):
    Path("fit.toml").write_text(
        'model = "models/program.mod"\n[moments]\nfilter = "none"\n'
        "[fit.parameters]\nstderr_e = { low = 0.001, high = 0.1 }\n[fit.targets]\nsd_y = 0.05\n"
    )
    assert cli("fit", "fit.toml", "--out", "models/fitted.toml").code == 0
    store = montecarlo.run("models/fitted.toml", "fitted.zarr", workers=0)
    assert store["sd_y"].item() == pytest.approx(0.05)


@pytest.mark.slow
def test_a_perfect_foresight_files_report_says_what_drives_its_path(cli, files, unrendered):
    assert cli("new", files / "reform.mod").code == 0
    study = Path("reform.toml")
    study.write_text(study.read_text().replace("n = 100", "n = 30"))
    printed = cli("run", "reform.toml", "--workers", 0).out
    assert "What drives the long run of" in printed
