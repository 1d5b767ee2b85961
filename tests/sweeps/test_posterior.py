"""Modes and chains that Dynare 5.3 saved, against the tables that it printed of them."""

import shutil
import tomllib
from pathlib import Path

import numpy as np
import pytest
from scipy.io import loadmat, savemat

from montecarlo import InputError, analysis
from support import ROOT
from sweeps.sampling import draw_design
from sweeps.study import Study

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

NAMES = ["phi", "rho", "stderr_u", "stderr_e", "corr_e_u"]
MODE = [0.2581, 0.7036, 1.9747, 0.5309, 0.3564]
SD_AT_MODE = [0.0677, 0.0592, 0.1334, 0.0455, 0.0692]
POSTERIOR_MEAN = [0.2621, 0.6970, 2.0658, 0.5246, 0.3406]
MODE_FILE = "tiny/Output/tiny_mode.mat"
CHAINS = {"method": "chains", "folder": "tiny/metropolis"}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "tests/reference/estimation", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


def load(**keys):
    return Study.load({"model": "tiny.mod", "mode_file": MODE_FILE, **keys})


def table(**keys):
    columns = draw_design(load(**keys)).columns
    return np.column_stack([columns[name] for name in NAMES])


def rewrite(path, **changes):
    saved = {k: v for k, v in (loadmat(path) | changes).items() if v is not None and k[0] != "_"}
    savemat(path, saved)


def edit_model(old, new):
    Path("tiny.mod").write_text(Path("tiny.mod").read_text().replace(old, new, 1))


@pytest.mark.parametrize("change", ["none", "no names", "entries moved"])
def test_the_mode_and_the_chains_are_matched_as_dynare_does(change):
    if change == "no names":
        rewrite(MODE_FILE, parameter_names=None)
        Path("tiny/prior/definition.mat").unlink()
    elif change == "entries moved":
        edit_model("phi, beta_pdf, 0.3, 0.1;\ncorr u, e", "corr e, u")
        edit_model("stderr e, inv", "phi, beta_pdf, 0.3, 0.1;\nstderr e, inv")
    assert load().spec.parameters == pytest.approx(dict(zip(NAMES, MODE, strict=True)), abs=5e-5)
    draws = table(design=CHAINS)
    assert len(draws) == 300
    assert draws.mean(axis=0) == pytest.approx(POSTERIOR_MEAN, abs=5e-5)


def test_a_chain_in_many_files_is_joined_in_order_and_thinned_evenly():
    whole = table(design=CHAINS | {"drop": 0.0})
    first = "tiny/metropolis/tiny_mh1_blck1.mat"
    for k, part in enumerate(np.array_split(loadmat(first)["x2"], 11), 1):
        savemat(first.replace("mh1", f"mh{k}"), {"x2": part})
    assert (table(design=CHAINS | {"drop": 0.0, "n": 40}) == whole[::10]).all()
    Path(first.replace("mh1", "mh5")).unlink()
    with pytest.raises(InputError, match="lacks tiny_mh5_blck1"):
        load(design=CHAINS)


def test_the_normal_approximation_has_dynares_standard_errors_and_keeps_to_the_bounds():
    design = {"method": "laplace", "n": 40_000}
    draws = table(design=design)
    assert draws.mean(axis=0) == pytest.approx(MODE, abs=3e-3)
    assert draws.std(axis=0) == pytest.approx(SD_AT_MODE, rel=0.015)
    edit_model("0.1, 0.99", f"0.1, {MODE[1] + 1e-4}")
    assert table(design=design)[:, 1].max() < MODE[1] + 1e-4
    assert "50% of it beyond the priors' bounds" in draw_design(load(design=design)).caveats[0]


def test_a_study_runs_on_the_posterior_from_the_mode(sweep):
    store = sweep(
        "tiny.mod",
        mode_file=MODE_FILE,
        parameters={"phi": 0.6},
        design=CHAINS | {"ignore": ["phi"]},
        moments={"filter": "none"},
    )
    assert store["sd_x"].values == pytest.approx(store["stderr_u"].values / 0.8)
    assert "300 that are left in 2 chains after a burn-in of 25%" in store.attrs["caveats"]
    claim = analysis.claims(store, {"persistent": "rho > 0.7"})
    if_independent = 2 * 1.96 * (0.25 / 300) ** 0.5
    assert claim["high"] - claim["low"] > 2 * if_independent


def test_new_uses_a_mode_that_it_can_read_and_offers_the_posterior(cli):
    assert cli("new", "tiny.mod", "--out", "studies/a.toml").code == 0
    assert Study.load("studies/a.toml").spec.parameters["rho"] == pytest.approx(MODE[1], abs=5e-5)
    assert '# folder = "../tiny/metropolis"' in Path("studies/a.toml").read_text()
    Path(MODE_FILE).write_text("no matrix")
    assert cli("new", "tiny.mod").code == 0
    text = Path("tiny.toml").read_text()
    assert "mode_file" not in tomllib.loads(text)
    assert "is damaged" in text


@pytest.mark.parametrize(
    ("changes", "keys", "message"),
    [
        ({"xparam1": None}, {}, "no mode file"),
        ({"xparam1": np.ones(3), "parameter_names": None}, {}, "3 parameters without names"),
        ({"xparam1": np.ones(6)}, {}, "gives rho = 1, outside its bounds"),
        ({"parameter_names": ["u", "e", "y", "phi", "rho", "mu"]}, {}, "lacks corr_e_u"),
        ({"hh": None}, {"design": {"method": "laplace"}}, "no Hessian"),
        ({"hh": -np.eye(6)}, {"design": {"method": "laplace"}}, "not positive definite"),
        ({"hh": 1e-6 * np.eye(6)}, {"design": {"method": "laplace"}}, "almost wholly beyond"),
        ({}, {"design": {"method": "laplace"}, "mode_file": None}, "needs the study's mode_file"),
        ({}, {"design": CHAINS | {"folder": "tiny"}}, "no folder with files such as"),
        ({}, {"design": CHAINS, "vary": {"rho": {"values": [0.1]}}}, "posterior gives rho"),
        ({}, {"model": "two-sector"}, "mode_file: this is for Dynare files"),
    ],
)
def test_what_does_not_match_is_refused(changes, keys, message):
    rewrite(MODE_FILE, **changes)
    with pytest.raises(InputError, match=message):
        draw_design(load(**keys))
