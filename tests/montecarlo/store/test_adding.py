"""Results that are added to a store: it then equals a fresh one, whatever interrupts that."""

import errno
import itertools
import shutil
from contextlib import suppress

import pytest
import xarray as xr

import montecarlo
from montecarlo.draws.batch import Job
from montecarlo.store.location import Folder
from montecarlo.workers.errors import Unfinished
from support.examples import BrockMirman
from support.stores import files, fill, run, study

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::UserWarning")]

# Nothing has a square root once x falls by more than its steady state, c.
MODEL = """
var x y Y; varexo e u; parameters rho c;
rho = 0.5; c = 1;
model; x = (1 - rho)*c + rho*x(-1) + e; y = sqrt(x) + u; Y = 2*y(-1); end;
steady_state_model; x = c; y = sqrt(c); Y = 2*y; end;
shocks; var e; stderr 0.01; var u; stderr 0.02; end;
stoch_simul(order=1) y x;
"""


def experiment(name="e", periods=4, **keys):
    return {"periods": periods, "shocks": [{"name": name, **keys}]}


@pytest.fixture
def first(tmp_path):
    (model := tmp_path / "root.mod").write_text(MODEL)
    return {
        "model": str(model),
        "observables": ["y"],
        "vary": {"rho": {"low": 0.0, "high": 1.2}, "c": {"low": 0.5, "high": 2.0}},
        "design": {"method": "random", "n": 12},
        "responses": {"e": experiment()},
        "paths": {"up": experiment(size=0.1)},
        "simulation": {"replications": 3, "periods": 10},
        "moments": {"filter": "none"},
        "run": {"batch_size": 5},
    }


def assert_equals_fresh(store, content, tmp_path):
    fill(content, tmp_path / "fresh")
    for baseline in (False, True):
        ours, fresh = (montecarlo.open(s, baseline=baseline) for s in (store, tmp_path / "fresh"))
        xr.testing.assert_allclose(ours.load(), fresh.load(), rtol=1e-9, atol=1e-12)
        assert list(ours.variables) == list(fresh.variables)
        assert ours.attrs == fresh.attrs
    assert files(store).keys() == files(tmp_path / "fresh").keys()


ADDITIONS = {
    "observables": {"observables": ["Y", "x", "y"]},
    "experiments and moments": {
        "responses": {"u": experiment("u", 2), "e": experiment(periods=6)},
        "paths": {"down": experiment(periods=7, size=-0.1), "up": experiment(size=0.1)},
        "moments": {"filter": "none", "decompose": True, "cross": [["y", "y"]]},
    },
}


@pytest.mark.parametrize("added", ADDITIONS.values(), ids=ADDITIONS)
def test_the_store_equals_a_fresh_one_and_keeps_its_numbers(first, added, tmp_path):
    store = tmp_path / "s.zarr"
    before, _ = run(first, store)
    assert 0 < (before["status"] == 1).sum() < 12
    written = (store / "sd_y" / "c.0").stat().st_mtime_ns
    after, _ = run(first | added, store)
    assert_equals_fresh(store, first | added, tmp_path)
    assert (store / "sd_y" / "c.0").stat().st_mtime_ns == written
    for name, old in before.items():
        xr.testing.assert_equal(after[name].sel(old.coords).where(old.notnull()), old)


def test_a_stored_path_is_not_solved_again_and_a_failing_one_is_reported(
    first, tmp_path, monkeypatch
):
    store = tmp_path / "s.zarr"
    fill(first, store)
    more = first | {"paths": first["paths"] | {"crash": experiment(size=-0.9)}}
    solved, solve_into = set(), Job.solve_into

    def recording(job, *arguments):
        solved.update(job.study.spec.paths)
        solve_into(job, *arguments)

    monkeypatch.setattr(Job, "solve_into", recording)
    with pytest.warns(UserWarning, match="path_not_found"):
        fill(more, store)
    assert solved == {"crash"}
    assert_equals_fresh(store, more, tmp_path)


def test_the_line_that_a_claim_asks_for_works_on_workers_and_with_more_draws(client, tmp_path):
    store = tmp_path / "s.zarr"
    first = {"model": BrockMirman, "vary": {"alpha": {"low": 0.2, "high": 0.4}}}
    fill(first | {"design": {"method": "random", "n": 4}}, store)
    more = first | {"design": {"method": "random", "n": 9}, "claims": {"all": "max(share_Y) > 0.9"}}
    with pytest.raises(montecarlo.InputError, match=r"add decompose = true under \[moments\]"):
        fill(more, store)
    more["moments"] = {"decompose": True}
    assert montecarlo.analysis.claims(montecarlo.run(more, store, client))["share"] == 1
    xr.testing.assert_allclose(montecarlo.open(store).load(), run(more, tmp_path / "fresh")[0])


def test_an_addition_beside_another_change_is_refused_untouched(first, tmp_path):
    fill(first, store := tmp_path / "s.zarr")
    before = files(store)
    for message, change in {
        "parameters.stderr_e": {"parameters": {"stderr_e": 0.5}},
        "design.method": {"design": {"method": "latin", "n": 12}},
        "responses.e": {"responses": {"u": experiment("u")}},
        "unknown name 'sd_z'": {"claims": {"typo": "sd_z > 0"}},
    }.items():
        with pytest.raises(montecarlo.InputError, match=message):
            fill(first | ADDITIONS["observables"] | change, store)
        assert files(store) == before


def test_a_dry_run_counts_the_draws_and_writes_nothing(cli, tmp_path):
    (tmp_path / "root.mod").write_text(MODEL)
    (toml := tmp_path / "s.toml").write_text('model = "root.mod"\nobservables = ["y"]')
    fill(toml, store := tmp_path / "s.zarr")
    before = files(store)
    toml.write_text('model = "root.mod"')
    assert "adds results" in cli("run", toml, "--dry-run", "--workers", 0).out
    assert files(store) == before


def test_an_addition_cut_off_part_way_loses_nothing(tmp_path, monkeypatch):
    more = study("random", 4, run={"batch_size": 2}, seed=3)
    start, fresh = tmp_path / "start", tmp_path / "fresh"
    first, _ = run(more | {"store": {"arrays": []}}, start)
    fill(more, fresh)
    assert "wave" not in first

    def failing(action):
        def act(*arguments):
            if next(steps) >= step:
                raise OSError(errno.EIO, "cut off")
            action(*arguments)

        return act

    repeated = []
    for step in itertools.count(0, 6):
        store = shutil.copytree(start, tmp_path / str(step))
        steps = itertools.count()
        with monkeypatch.context() as patch, suppress(Unfinished, montecarlo.InputError):
            for name in ("write", "remove", "move"):
                patch.setattr(Folder, name, failing(getattr(Folder, name)))
            fill(more, store)
            break
        with suppress(montecarlo.InputError):  # whatever opens is right
            xr.testing.assert_equal(montecarlo.open(store)["y"], first["y"])
        repeated.append(len(fill(more, store)))
        assert files(store) == files(fresh)
    assert (repeated[0], repeated[-1]) == (4, 0)
