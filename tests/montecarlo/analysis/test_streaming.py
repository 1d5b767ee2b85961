"""A store that is too long to hold, and one that a cluster reads, give what a plain one gives."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import montecarlo
from montecarlo import InputError, SolveFailure
from montecarlo.analysis import claims, convergence, failures, regress, sensitivity, stream
from montecarlo.analysis.sweep import Sweep
from montecarlo.workers import pool

HELD = 600
UNIT = {"low": 0, "high": 1}
CLAIMS = {"big": "y > 1", "if": {"holds": "y > 1", "given": "b < 0.5"}, "nearly": "a < 0.9985"}
EXACT = ["judged", "unjudged", "excluded", "share", "low", "high"]


def model(a=0.5, b=0.5, kind="x", scale=1.0):
    if 0.4 < a < 0.42:
        raise SolveFailure("explosive", "")
    y = scale * (a + 2 * a * b + (kind == "y") * b)
    return {"y": y, "far": 1e8 + y, "path": np.array([y, a, 3.0, np.nan])}


def run(folder, design):
    vary = {"a": UNIT, "b": UNIT, "kind": {"values": ["x", "y"]}}
    cases = {"plain": {"scale": 1.0}, "scaled": {"scale": 1.5}}
    study = {"model": model, "vary": vary, "cases": cases, "design": design, "claims": CLAIMS}
    study["run"] = {"batch_size": 1000}
    return montecarlo.run(study, folder / "s.zarr", workers=0).load()


@pytest.fixture(scope="module")
def blocks(tmp_path_factory):
    design = {"method": "sobol", "n": 128, "second_order": True}
    return run(tmp_path_factory.mktemp("blocks"), design)


@pytest.fixture(scope="module")
def points(tmp_path_factory):
    return run(tmp_path_factory.mktemp("points"), {"method": "quasi-random", "n": 1000})


@pytest.fixture
def streamed(monkeypatch):
    """Call an analysis as if stores were long, and check that it never holds more than it may."""
    read_status = Sweep.status.func

    def status(sweep):
        assert sweep.store.sizes["draw"] <= HELD
        return read_status(sweep)

    def call(function, *arguments, **options):
        with monkeypatch.context() as patch:
            patch.setattr(stream, "MAX_HELD", HELD)
            patch.setattr(stream, "MAX_DRAWS", HELD)
            patch.setattr(stream, "_SPANS_HELD", 1)
            patch.setattr(Sweep, "status", property(status))
            return function(*arguments, **options)

    return call


@pytest.mark.parametrize("by", [None, "kind"])
def test_claims_are_counted_in_every_draw(blocks, streamed, by):
    xr.testing.assert_equal(streamed(claims, blocks, by=by)[EXACT], claims(blocks, by=by)[EXACT])


def test_the_interval_is_wilsons(points, streamed):
    claim = streamed(claims, points).sel(case="plain", claim="big")
    y = points["y"].values[::2]
    expected = stats.binomtest((y > 1).sum(), np.isfinite(y).sum()).proportion_ci(method="wilson")
    assert [claim["low"], claim["high"]] == pytest.approx([*expected], rel=1e-12)


def test_what_happens_only_in_late_draws_is_found(points, streamed):
    late = points.copy(deep=True)
    late["status"][1500] = late["status"].attrs["flag_meanings"].split().index("crashed")
    late["status"][1900:] = 0
    late["y"][1700] = -1.0
    found, expected = streamed(failures, late), failures(late)
    counted = ["count", "share", "first_draw"]
    xr.testing.assert_identical(found[counted], expected[counted])
    assert found["separation"].sel(cause="crashed").isnull().all()
    claim = streamed(claims, late, {"positive": "y > 0"})
    assert claim["nearest_draw"].values.ravel().tolist() == [1700, -1]


@pytest.mark.parametrize("output", ["y", "far"])
def test_sobol_indices_use_every_block(blocks, streamed, output):
    found = streamed(sensitivity, blocks, output, drop_failed=True)
    expected = sensitivity(blocks, output, drop_failed=True)
    xr.testing.assert_allclose(found[["S1", "ST", "S2"]], expected[["S1", "ST", "S2"]], atol=1e-7)
    assert found.attrs == expected.attrs
    widths = [(x["ST_high"] - x["ST_low"]).values for x in (found, expected)]
    np.testing.assert_allclose(*widths, rtol=0.2)  # two bootstraps


def test_scrambles_give_the_same_intervals_for_any_array(tmp_path, streamed):
    store = run(tmp_path, {"method": "sobol", "n": 128, "scrambles": 4})
    output = store["path"].isel(path_0=[3, 2, 0])
    found = streamed(sensitivity, store, output, drop_failed=True)
    xr.testing.assert_allclose(found, sensitivity(store, output, drop_failed=True), atol=1e-12)
    assert found["varies"].values.tolist() == [[False, False, True]] * 2
    with pytest.raises(InputError) as refusal:
        sensitivity(store, "y")
    with pytest.raises(InputError, match=str(refusal.value)[:60]):
        streamed(sensitivity, store, "y")


def test_convergence_ends_at_all_the_blocks(blocks, streamed):
    plain = blocks.isel(draw=slice(None, None, 2))
    found = streamed(convergence, plain, "y", drop_failed=True).isel(n=-1)
    expected = convergence(plain, "y", drop_failed=True).isel(n=-1)
    xr.testing.assert_allclose(found["ST"], expected["ST"])


def test_pawn_uses_the_first_draws_and_says_so(points, streamed):
    found = streamed(sensitivity, points, "y", drop_failed=True)
    first = points.isel(draw=slice(HELD))
    xr.testing.assert_equal(found, sensitivity(first, "y", drop_failed=True))
    assert "Only the store's first 600 draws are used" in found.attrs["note"]


def test_other_designs_are_streamed_only_if_they_cannot_be_held(points, tmp_path, monkeypatch):
    latin = run(tmp_path, {"method": "latin", "n": 500})
    expected = sensitivity(latin, "y", drop_failed=True), claims(latin)
    monkeypatch.setattr(stream, "MAX_HELD", HELD)
    xr.testing.assert_identical(sensitivity(latin, "y", drop_failed=True), expected[0])
    xr.testing.assert_identical(claims(latin), expected[1])
    assert "first 600 draws" in sensitivity(points, "y", drop_failed=True).attrs["note"]


def test_draws_that_were_sorted_are_not_judged_by_the_first(points, monkeypatch):
    monkeypatch.setattr(stream, "MAX_HELD", HELD)
    assert stream.Stream(points).is_long
    assert not stream.Stream(points.sortby("y")).is_long


@pytest.mark.parametrize("errors", ["classical", "robust", "dyadic"])
def test_regressions_use_every_draw(points, streamed, errors):
    random = np.random.default_rng(0)
    countries = list("ABCDE")
    dims, shape = ("draw", "country", "partner"), (2000, 5, 5)
    store = points.assign_coords(country=countries, partner=countries)
    store["intensity"] = dims, random.random(shape) - 0.1
    store["corr_Y"] = dims, store["intensity"].values + random.random(shape)
    for pooled in (True, False):
        options = {"countries": countries, "errors": errors, "pooled": pooled}
        options["country_effects"] = pooled
        found = streamed(regress, store, "Y", **options)
        xr.testing.assert_allclose(found, regress(store, "Y", **options), rtol=1e-9)


def tables(page):
    return {path.name: path.read_text() for path in page.parent.glob("tables/*.csv")}


@pytest.mark.slow
def test_a_long_stores_report_counts_every_draw(points, streamed, tmp_path, unrendered):
    store = points.encoding["source"]
    found = streamed(montecarlo.report, store, tmp_path / "streamed")
    expected = tables(montecarlo.report(store, tmp_path / "whole"))
    assert tables(found)["claims.csv"] == expected["claims.csv"]
    text = found.read_text()
    assert "cover all 2,000 draws" in text
    assert f"{int((points['status'] > 1).sum())} of 2,000 draws failed to solve" in text
    rows = (line.split(",") for line in tables(found)["outputs.csv"].splitlines())
    row = next(cells for cells in rows if cells[:2] == ["plain", "y"])
    y = points["y"].values[::2]
    y = y[np.isfinite(y)]
    summary = [y.mean(), y.std(ddof=1), y.min(), y.max(), len(y)]
    assert [float(row[k]) for k in (3, 4, 5, -2, -1)] == pytest.approx(summary, rel=1e-5)


@pytest.fixture
def only_on_workers(monkeypatch):
    def refuse(sweep):
        raise AssertionError("the client read the draws")

    return lambda: monkeypatch.setattr(Sweep, "factors", property(refuse))


@pytest.mark.slow
@pytest.mark.filterwarnings("error:some workers")
def test_workers_find_the_same_to_the_bit(blocks, client, streamed, only_on_workers):
    options = {"output": "y", "drop_failed": True}
    expected = streamed(sensitivity, blocks, **options), failures(blocks)
    blocks = montecarlo.open(blocks.encoding["source"])
    only_on_workers()
    found = streamed(sensitivity, blocks, client=client, **options), failures(blocks, client=client)
    for pair in zip(found, expected, strict=True):
        xr.testing.assert_identical(*pair)
    with pytest.raises(InputError, match="unknown name 'z'"):
        sensitivity(blocks, "z", client=client)


@pytest.mark.slow
def test_workers_write_the_same_report(tmp_path, client, cli, only_on_workers, unrendered):
    study = {"model": model, "vary": {"a": UNIT, "b": UNIT}, "claims": CLAIMS}
    study["design"] = {"method": "quasi-random", "n": 100}
    montecarlo.run(study, store := tmp_path / "s.zarr", workers=0)
    expected = montecarlo.report(store, tmp_path / "here")
    only_on_workers()
    done = cli("report", store, "--scheduler", client.scheduler.address)
    assert not done.err
    assert (tmp_path / "s-report" / "index.html").read_text() == expected.read_text()
    assert tables(tmp_path / "s-report" / "index.html") == tables(expected)


@pytest.mark.slow
def test_a_worker_that_sees_another_store_leaves_it_to_the_client(points, client, monkeypatch):
    fingerprints = iter(["the client's"])
    monkeypatch.setattr(pool, "_fingerprint", lambda _: next(fingerprints, "the worker's"))
    with pytest.warns(UserWarning, match="this process does their part"):
        xr.testing.assert_identical(failures(points, client=client), failures(points))
