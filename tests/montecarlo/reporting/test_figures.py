"""Maps, fan charts and rankings, read back from the figures and set against closed forms."""

import re

import numpy as np
import pytest
from matplotlib.contour import ContourSet

import montecarlo
from montecarlo.analysis.maps import SampledPlane
from montecarlo.analysis.sweep import Sweep
from montecarlo.display.tables import as_csv

pytestmark = pytest.mark.slow

FINDING, DRIVERS, BREAKS = (
    "Does the finding hold?",
    "Which parameters drive it?",
    "Where does it break?",
)
# It is determinate if phi_p + 0.5 phi_y > 1. The response of a is 0.01 rho^t.
KEYNESIAN = """
var y p r a; varexo e u v;
parameters kappa phi_p phi_y rho;
kappa = 0.1; phi_p = 1.5; phi_y = 0.5; rho = 0.5;
model(linear);
y = y(+1) - (r - p(+1)) + a;
p = 0.95*p(+1) + kappa*y + u;
r = phi_p*p + phi_y*y + v;
a = rho*a(-1) + e;
end;
shocks; var e; stderr 0.01; var u; stderr 0.001; var v; stderr 0.1; end;
stoch_simul(order=1) y p r a;
"""
RULE = {name: {"low": 0.0, "high": 2.0} for name in ("phi_p", "phi_y")}
UNIT = {"low": 0.0, "high": 1.0}


@pytest.fixture
def keynesian(tmp_path):
    (path := tmp_path / "keynesian.mod").write_text(KEYNESIAN)
    return str(path)


def bowl(a=0.5, b=0.5, c=0.5):
    return {"y": a**2 + b**2 + 3 * c * a}


def boundary(figure):
    """Return the coordinates of the last single contour line in a map."""
    sets = [c for c in figure.axes[0].collections if isinstance(c, ContourSet)]
    return [c for c in sets if list(c.levels) == [0]][-1].get_paths()[0].vertices.T


def legend(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


@pytest.mark.parametrize(
    ("design", "tolerance", "method"),
    [
        ({"method": "grid", "n": 20}, 0.03, "grid"),
        ({"method": "latin", "n": 500}, 0.06, "classifier"),
    ],
)
def test_the_boundary_of_determinacy_is_the_taylor_principle(
    contents, sweep, keynesian, design, tolerance, method
):
    report = contents(sweep(keynesian, observables=["y"], vary=RULE, design=design), BREAKS)
    figure = report.figures["failures"]
    phi_p, phi_y = boundary(figure)
    assert phi_p + 0.5 * phi_y == pytest.approx(1, abs=tolerance)
    assert np.ptp(phi_y) > 1.8
    assert method in report.captions["failures"]
    assert "Baseline" in legend(figure)
    assert not re.search("edge", " ".join(legend(figure)), re.IGNORECASE)


@pytest.mark.parametrize("claim", ["y < 0.5", "0 <= y < 0.5"])
def test_a_grid_gives_a_claims_curved_boundary(contents, sweep, claim):
    entry = {"title": "Bowl", "map": ["a", "b"], "quantity": "y", "claim": "low"}
    store = sweep(
        bowl,
        parameters={"c": 0.1},
        vary={"a": UNIT, "b": UNIT, "c": {"values": [0.0, 1.0]}},
        design={"method": "grid", "n": 15},
        claims={"low": claim},
        report={"figures": [entry]},
    )
    report = contents(store, FINDING)
    assert np.hypot(*boundary(report.figures["Bowl"])) == pytest.approx(0.5**0.5, abs=0.02)
    assert "slice of the grid with c = 0" in report.captions["Bowl"]


def test_a_samples_map_is_the_mean_over_the_other_factors(contents, sweep):
    store = sweep(bowl, vary=dict.fromkeys("abc", UNIT), design={"method": "latin", "n": 200})
    plane = SampledPlane(Sweep(store), ["a", "b"])
    a, b = np.meshgrid(*plane.axes)
    assert plane.mean(store["y"].values)[0] == pytest.approx(a**2 + b**2 + 1.5 * a, abs=1e-6)
    assert "mean over the other factor, by a polynomial" in contents(store, DRIVERS).captions["map"]


@pytest.mark.parametrize("n", [{"low": 1, "high": 12}, {"values": [k / 2 for k in range(1, 13)]}])
def test_a_map_has_a_discrete_factor_only_at_its_values(sweep, n):
    def jagged(a: float = 0.5, n: float = 1.0):
        return {"y": a + np.sin(4 * n)}

    def whole(a: float = 0.5, n: int = 1):
        return jagged(a, n)

    design = {"method": "quasi-random", "n": 1024}
    store = sweep(jagged if "values" in n else whole, vary={"a": UNIT, "n": n}, design=design)
    plane = SampledPlane(Sweep(store), ["a", "n"])
    assert plane.axes[1].tolist() == np.unique(store["n"]).tolist()
    y = store["y"].values
    expected = np.clip(jagged(*np.meshgrid(*plane.axes))["y"], y.min(), y.max())
    assert plane.mean(y)[0] == pytest.approx(expected, abs=1e-6)
    share, _ = plane.share(store["a"].values > 0.5, np.isfinite(y))
    assert (share[:, :50] < 0.5).all()
    assert (share[:, -50:] > 0.5).all()


@pytest.mark.parametrize(("low", "is_outside"), [(1.0, False), (1.1, True)])
def test_a_map_marks_a_baseline_that_is_on_its_edge(contents, sweep, low, is_outside):
    vary = {"a": {"low": low, "high": 2.0}, "b": UNIT}
    design = {"method": "quasi-random", "n": 128}
    store = sweep(lambda a=1.0, b=0.5: {"y": a * b}, vary=vary, design=design)
    assert ("lies outside the map" in contents(store, DRIVERS).captions["map"]) == is_outside


def test_a_map_never_shows_a_value_beyond_the_draws_range(sweep):
    def share(a=0.0, b=0.0):
        return {"y": np.tanh(a + b)}

    vary = {name: {"distribution": "normal", "mean": 0.0, "sd": 1.0} for name in "ab"}
    store = sweep(share, vary=vary, design={"method": "latin", "n": 100})
    surface, _ = SampledPlane(Sweep(store), ["a", "b"]).mean(store["y"].values)
    assert 0.9 < np.nanmax(np.abs(surface)) <= 1


def test_fans_signs_and_rankings_have_the_draws_numbers(contents, sweep, keynesian):
    figures = [
        {"title": "Fan", "fan": "irf_a['e']", "periods": 3},
        {"title": "Signs", "signs": "irf_a['e']"},
        {"title": "Shocks", "ranking": "share_y"},
        {"title": "Output", "observables": ["y"], "scenario": "e"},
    ]
    store = sweep(
        keynesian,
        vary={"rho": {"low": -0.2, "high": 0.8}},
        design={"method": "latin", "n": 200},
        moments={"decompose": True},
        responses={"e": {"periods": 4, "shocks": [{"name": "e"}]}},
        report={"figures": figures, "labels": {"v": "Policy"}},
    )
    report = contents(store, FINDING, "Paths")
    rho = np.array([0.5, *(-0.2 + np.array([0.05, 0.16, 0.5, 0.84, 0.95]))])
    assert report.tables["Fan"].rows[1][1:] == pytest.approx(0.01 * rho, abs=6e-5)
    for name in ("Fan", "Output", "irf-e"):
        assert legend(report.figures[name]) == [
            "90% of draws",
            "68% of draws",
            "Median",
            "Baseline",
        ]
    for figure in report.figures.values():
        assert figure.legends[0].get_window_extent().width < figure.bbox.width
    periods, median = report.figures["Fan"].axes[0].lines[0].get_data()
    assert (list(periods), median[0]) == ([0, 1, 2], pytest.approx(0.01))
    assert [row[1] for row in report.tables["Signs"].rows] == pytest.approx([0, 20, 0, 20])
    assert "signs-e" in report.figures
    ticks = report.figures["Shocks"].axes[0].get_yticklabels()
    assert [tick.get_text() for tick in ticks] == ["Policy", "e", "u"]


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ({"map": ["a", "z"]}, "unknown factor 'z'"),
        ({"map": ["a", "a"]}, "two factors"),
        ({"map": ["a", "b"], "claim": "y > 0"}, "unknown claim"),
        ({"fan": "y"}, "one value a draw"),
        ({"fan": "y", "ranking": "y"}, "give one of"),
    ],
)
def test_a_figure_that_cannot_be_drawn_is_refused_before_the_run(sweep, entry, message):
    vary, report = dict.fromkeys("ab", UNIT), {"figures": [{"title": "x", **entry}]}
    with pytest.raises(montecarlo.InputError, match=message):
        sweep(bowl, vary=vary, design={"method": "grid"}, report=report)


def test_one_spike_is_left_off_the_scale_and_named(contents, sweep):
    def pole(a=0.0):
        return {"y": 1e6 if a == 0.5 else a - 0.3}

    report = contents(sweep(pole, vary={"a": UNIT}, design={"method": "grid", "n": 21}), DRIVERS)
    (panel,) = report.figures["grid"].axes
    assert panel.get_ylim()[1] < 1
    assert panel.texts[0].get_text() == "1 off the scale, as far as 1,000,000"


def test_failures_are_ranked_and_only_telling_factors_are_named(contents, sweep):
    def many(a=0.5, b=0.5, c=0.5, d=0.5, e=0.5, f=0.5):
        if e > 0.9:
            raise montecarlo.SolveFailure("explosive", "too large")
        return {"y": d}

    vary, design = dict.fromkeys("abcdef", UNIT), {"method": "latin", "n": 300}
    report = contents(sweep(many, vary=vary, design=design, claims={"low": "y < 0.7"}), BREAKS)
    assert re.search(r"draw \d+ \(d = 0\.\d+; 5 other factors moved too\)", report.findings)
    first, *idle, noise = report.tables["failure-factors"].rows
    assert (str(first[0]), first[1], noise[0]) == ("e", pytest.approx(1), "Noise level")
    assert max(row[1] for row in idle) < noise[1] < 0.35


def test_the_table_of_indices_is_the_one_that_the_finding_quotes(contents, sweep):
    vary, design = dict.fromkeys("abc", UNIT), {"method": "sobol", "n": 64}
    report = contents(
        sweep(bowl, vary=vary, design=design, report={"outputs": ["y", "a + 2*b"]}), DRIVERS
    )
    table = report.tables["indices"]
    assert table.header == ["Factor", "y", "a + 2*b"]
    factor, of_y, of_sum = table.rows[0]
    assert f"{factor} ({of_y.value:.0f}%" in report.findings
    assert of_sum.value == pytest.approx(20, abs=0.1)
    assert "First-order index" in as_csv(table)
