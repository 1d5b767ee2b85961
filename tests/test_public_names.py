"""Every public name is listed in the manual, and works as it did when it was released."""

import re
from pkgutil import resolve_name

import numpy as np
import pytest

import montecarlo
from montecarlo import Model, Observable, Parameter, Shock, Variable, analysis, statistic
from montecarlo.accounting import Changes, ChangesPath, Economy, Shocks, back_out
from montecarlo.data.calibration import Calibration, calibrate_world
from solvers.files import InputFile
from solvers.global_solution import GlobalSolution
from solvers.solution import Solution
from support import ROOT
from support.synthetic import COUNTRIES, noisy_tables


def test_the_page_lists_every_public_name_and_no_other():
    listed = set()
    text = (ROOT / "docs/reference/python.md").read_text(encoding="utf-8").partition("\n## ")[0]
    for cell in re.findall(r"(?m)^\| (`.*?) \| ", text):
        first, *others = re.findall(r"`([\w.]+)[^`]*`", cell)
        listed |= {first, *(f"{first.rpartition('.')[0]}.{name}" for name in others)}
    assert all(callable(resolve_name(name)) for name in listed)
    homes = ["", ".analysis", ".accounting", ".data.calibration"]
    offered = {
        f"montecarlo{home}.{name}"
        for home in homes
        for name in resolve_name(f"montecarlo{home}").__all__
    }
    assert {name for name in listed if name.startswith("montecarlo")} == offered - {
        "montecarlo.analysis"
    }


class Decay(Model):
    rho = Parameter(0.5, "persistence", low=0)
    sigma = Parameter(0.1, "s.d. of innovations", low=0)
    legend = {"x": Observable("the state", log=False)}  # noqa: RUF012

    def variables(self):
        return {"x": Variable(0.0, log=False)}

    def shocks(self):
        return {"e": Shock(0.0, self.sigma)}

    def equations(self, last, now, ahead):
        return {"law": now.x - self.rho * last.x - now.e}

    @statistic("Half-life", "periods")
    def half_life(self, steady):
        return np.log(0.5) / np.log(self.rho)


def test_solving_and_its_two_errors():
    sd = montecarlo.solve(Decay, rho=0.6).moments("none")["sd_x"]
    assert sd == pytest.approx(0.1 / 0.8)
    with pytest.raises(montecarlo.InputError):
        montecarlo.solve(Decay, rho=-1)
    with pytest.raises(montecarlo.SolveFailure) as failure:
        montecarlo.solve(Decay, rho=2)
    assert (failure.value.cause, bool(failure.value.detail)) == ("explosive", True)


@pytest.mark.slow
def test_running_analysing_and_reporting(tmp_path, unrendered):
    study = {
        "model": Decay,
        "vary": {"rho": {"low": 0.1, "high": 0.9}, "sigma": {"low": 0.1, "high": 0.2}},
        "design": {"method": "sobol", "n": 16},
    }
    montecarlo.run(study, path := tmp_path / "decay.zarr", None, workers=0, progress=False)
    store = montecarlo.open(path)
    assert montecarlo.open(path, baseline=True)["half_life"].item() == pytest.approx(1)
    assert np.allclose(analysis.quantity(store, "rho ** half_life"), 0.5)
    assert analysis.claims(store, {"moves": "sd_x > 0"})["share"].item() == 1
    assert analysis.sensitivity(store, "half_life")["ST"].sel(factor="sigma") == 0
    assert analysis.convergence(store, "half_life")["n"][-1] == 16
    assert analysis.failures(store)["count"].sum() == 0
    assert montecarlo.report(path, tmp_path / "page", drop_failed=False).is_file()


def test_regressing(sweep):
    store = sweep("ekn", parameters={"n_countries": 4, "d_distance": 0.3}, moments={"filter": "hp"})
    assert analysis.regress(store)["slope"].item() == pytest.approx(store["slope"].item())


def test_accounting():
    start = Economy.from_gdp([0.72, 0.49], [[0.8, 0.2], [0.3, 0.7]], [0.6, 0.4])
    cheaper = [[[1, 1], [1, 1]], [[1, 0.9], [0.9, 1]]]
    path = Changes(theta=4).solve(start, {"d": cheaper}, periods=5)
    data = Economy.from_spending(path.Y[:3], path.XD[:3], path.trade_shares[:3])
    shocks = back_out(Changes(theta=4), data)
    assert (type(path), type(shocks)) == (ChangesPath, Shocks)
    assert shocks.changes["d"][1, 0, 1] * shocks.changes["d"][1, 1, 0] == pytest.approx(0.81)


def test_calibrating_from_paths_or_from_memory(tmp_path):
    noisy_tables().save(tmp_path, "trade", "accounts")
    paths = tmp_path / "trade.csv", tmp_path / "accounts.csv"
    found = calibrate_world(*map(InputFile.read, paths), method="shares", theta=0.3)
    assert isinstance(found, Calibration)
    assert sorted(found.world["countries"]) == sorted(COUNTRIES)
    assert calibrate_world(*paths, theta=0.3).world == found.world


def test_the_global_solution():
    solved = GlobalSolution(Solution(montecarlo.solve("ekn", n_countries=1).model), 2)
    assert solved.euler_errors(seed=1)[0] == pytest.approx(7.0e-8, rel=0.02)
    assert next(solved.samples(5, 2, 1))["GDP"].shape == (5, 2, 1)
