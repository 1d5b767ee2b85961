"""What a file means at other values than its own. Expected values are closed forms or Dynare's."""

import re
import tomllib
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import montecarlo
from montecarlo import InputError, SolveFailure
from montecarlo.draws.batch import solve_draws
from montecarlo.planning.describe import remarks
from montecarlo.planning.plan import make_plan
from sweeps.study import Study

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
UNFILTERED = {"filter": "none"}

GROWTH = """var y c k a; varexo e; parameters alpha beta delta rho;
alpha = 0.3; beta = 0.96; delta = 0.1; rho = 0.8;
{before}
model;
1/c = beta/c(+1)*(alpha*y(+1)/k + 1 - delta);
y = a*k(-1)^alpha;
k = y - c + (1 - delta)*k(-1);
{law};
end;
initval; a = 1; k = 2; y = 1; c = 1; end;
steady;
shocks; var e; stderr 0.01; end;
stoch_simul(order=1);
"""


def growth(before="", law="log(a) = rho*log(a(-1)) + e"):
    return GROWTH.format(before=before, law=law)


def output_of(alpha=0.3, beta=0.96):
    return (alpha / (1 / beta - 0.9)) ** (alpha / (1 - alpha))


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def draws(text, result, fixed=None, **columns):
    """A sweep's result, or its status, in each draw; and whether the sweep was traced."""
    Path("m.mod").write_text(text)
    keys = {"model": "m.mod", "moments": UNFILTERED, "parameters": fixed or {}}
    study = Study.load(keys)
    columns = {name: np.array(values) for name, values in columns.items()}
    found = {}
    count = len(next(iter(columns.values())))
    for positions, outcome in solve_draws(study, columns, np.arange(count)):
        for k, position in enumerate(positions):
            found[position] = (
                outcome.arrays[result][k].squeeze() if outcome.arrays else outcome.status
            )
    route = remarks(study, {name: values[0].item() for name, values in columns.items()}).route
    return [found[k] for k in range(count)], "are traced" in route


def solve(text, **given):
    Path("m.mod").write_text(text)
    return montecarlo.solve("m.mod", **given)


@pytest.mark.parametrize(
    "law",
    [
        "a = (1 - rho)*steady_state(a) + rho*a(-1) + e",
        "log(a/steady_state(a)) = rho*log(a(-1)/steady_state(a)) + e",
        "a - steady_state(a) = rho*(a(-2) - steady_state(a)) + e(-3) + e",
        "a = steady_state(a)*exp(e)",
        "a = a(-1)*exp(e)",
    ],
)
def test_a_variable_that_an_identity_leaves_open_stays_at_its_initval(law):
    for beta, rho in [(0.9, 0.1), (0.96, 0.7), (0.99, 0.33)]:
        with pytest.warns(UserWarning, match="not unique, .* with a exactly there"):
            steady = solve(growth(law=law), beta=beta, rho=rho).steady_state
        assert_allclose([steady["a"], steady["y"]], [1, output_of(beta=beta)], rtol=1e-11)


def test_it_stays_there_in_every_draw_of_a_sweep():
    rho = np.random.default_rng(0).uniform(0, 0.95, 20)
    law = "a = (1 - rho)*steady_state(a) + rho*a(-1) + e"
    found, _ = draws(growth(law=law), "sd_y", rho=rho)
    expected, _ = draws(growth(law=law.replace("steady_state(a)", "1")), "sd_y", rho=rho)
    assert_allclose(found, expected, rtol=1e-10)


def test_a_draw_with_no_steady_state_at_that_level_fails():
    text = """var x a; varexo e; parameters b; b = 0.5;
    model; x^2 = a - b; a = a(-1) + e; end; initval; a = 1; x = 1; end; stoch_simul;"""
    with pytest.raises(SolveFailure, match="none found with a, which the equations leave open"):
        solve(text, b=1.1)


@pytest.mark.parametrize(
    ("search", "is_traced"),
    [
        ("fsolve(@(s) delta*s/rent - 0.2, 0.3, optimset('TolX', 1e-9))", True),
        ("fzero(@gap, [0 1], [], delta/rent)", True),
        ("fzero(@(s) guarded(s, delta/rent), 0.3)", False),
        ("max(roots([1, 1 - 0.2*rent/delta, -0.2*rent/delta]))", True),
        ("[delta; 2*delta] \\ [0.2*rent; 0.4*rent]", True),
        ("0.2*det(inv([delta 1; 0 1/rent]))", True),
        ("real(sum(roots(conv_by_hand(0.2*rent/delta))))", False),
    ],
)
def test_a_parameter_from_a_root_finder_hits_its_target_in_every_draw(search, is_traced):
    Path("hit.m").write_text(
        f"function share = hit(beta, delta)\nrent = 1/beta - 1 + delta;\nshare = {search};\n"
        "function r = gap(s, ratio)\nr = s*ratio - 0.2;\n"
        "function r = guarded(s, ratio)\nif s < 0\nr = -1;\nelse\nr = gap(s, ratio);\nend\n"
        "function c = conv_by_hand(root)\nc = [1 -root 1 -root];\n"
    )
    beta = np.array([0.9, 0.96, 0.98])
    found, traced = draws(growth("t = hit(beta, delta);\nalpha = t;"), "sd_y", beta=beta)
    expected, _ = draws(growth("alpha = 0.2*(1/beta - 1 + delta)/delta;"), "sd_y", beta=beta)
    assert_allclose(found, expected, rtol=1e-10)
    assert traced == is_traced


SHARE = """var s; varexo e; parameters cost; cost = 0.5;
model; s + s^3 = cost*exp(e); end; steady; shocks; var e; stderr 1; end; stoch_simul(order=1);"""
PROGRAM = """function [ys, params, check] = m_steadystate(ys, exo, M_, options_)
check = 0;
s = {};
if s >= 1
    check = 1;
    return;
end
params = M_.params;
ys = s;
"""


def test_a_draw_that_the_steady_state_program_rejects_fails():
    Path("m_steadystate.m").write_text(PROGRAM.format("fzero(@(s) s + s^3 - M_.params(1), 0.5)"))
    found, traced = draws(SHARE, "sd_s", cost=[0.625, 3.0, 0.625])
    assert found == [pytest.approx(0.625 / 1.75), "no_steady_state", found[0]]
    assert traced
    with pytest.raises(SolveFailure, match=r"m_steadystate\.m rejects these values"):
        solve(SHARE, cost=3.0)


def test_a_test_that_cannot_be_followed_is_named():
    Path("m_steadystate.m").write_text(PROGRAM.format("fminbnd(@(s) s, 0, 1)"))
    with pytest.warns(UserWarning, match=r"tests in m_steadystate\.m are not applied.*line 3"):
        solve(SHARE)


def test_a_value_that_the_program_would_overwrite_is_refused_though_its_own_is_the_same():
    Path("m_steadystate.m").write_text(
        "function [ys, params, check] = f(ys, exo, M_, o)\nparams = 0.5; check = 0; ys = 0.4;"
    )
    with pytest.raises(InputError, match="cost is set by the file's steady state"):
        solve(SHARE, cost=0.6)


OCTAVE_TEXT = """# Created by Octave 7.3.0
# name: label
# type: sq_string
# elements: 1
# length: 4
base


# name: p
# type: scalar struct
# ndims: 2
 1 1
# length: 2
# name: z
# type: complex scalar
(1,2)


# name: m
# type: matrix
# rows: 2
# columns: 2
 0.1 0.2
 0.4 0.5



# name: steps
# type: double_range
# base, limit, increment
0.05 0.2 0.05


# name: share
# type: global scalar
0.25
"""


@pytest.mark.parametrize(
    ("value", "alpha"),
    [("share", 0.25), ("p.m(2, 1)", 0.4), ("steps(3)", 0.15), ("0.1*length(label)", 0.4)],
)
def test_octaves_text_files_are_loaded(value, alpha):
    Path("values.mat").write_text(OCTAVE_TEXT)
    solution = solve(growth(f"load values.mat\nt = {value};\nalpha = t;"))
    assert solution.steady_state["y"].item() == pytest.approx(output_of(alpha))


def test_a_program_may_load_its_start_and_save_its_result():
    Path("start.mat").write_text("# name: s\n# type: scalar\n0.3\n")
    search = "load('start');\ns = fsolve(@(s) s + s^3 - M_.params(1), s.s);\nsave('start.mat', 's')"
    Path("m_steadystate.m").write_text(PROGRAM.format(search))
    assert solve(SHARE, cost=0.625).steady_state["s"].item() == pytest.approx(0.5)
    assert Path("start.mat").read_text().endswith("0.3\n")


REFORM = """var y c k; varexo a; parameters alpha beta delta tax;
alpha = 0.33; beta = 0.97; delta = 0.08; tax = 0.3;
model;
y = a*k(-1)^alpha;
1/c = beta/c(+1)*((1 - tax)*alpha*y(+1)/k + 1 - delta);
k = y - c + (1 - delta)*k(-1);
end;
initval; a = 1; k = 3; y = 1.4; c = 1.2; end;
steady;
{}
perfect_foresight_setup(periods=150);
perfect_foresight_solver;
"""


def test_a_parameter_may_change_between_two_steady_commands():
    text = REFORM.format("tax = 0.2;\nendval; a = 1; end;\nsteady;")
    found, traced = draws(text, "path_k", beta=[0.97, 0.9])
    assert_allclose(found[0][[0, 1, 9]], [3.0661561, 3.1347478, 3.4616521], rtol=1e-7)
    as_a_shock = REFORM.format("endval; a = 1; cut = 0.1; end;\nsteady;")
    as_a_shock = as_a_shock.replace("varexo a", "varexo a cut").replace("- tax", "- tax + cut")
    assert_allclose(found[1], solve(as_a_shock, beta=0.9).path()["k"], rtol=1e-9)
    assert traced


def test_a_file_may_compute_with_what_steady_finds():
    text = REFORM.format("half = oo_.steady_state(3)/2;\nhistval; k(0) = half; end;")
    found, _ = draws(text, "path_y", beta=[0.97, 0.9])
    k = (0.7 * 0.33 / (1 / np.array([0.97, 0.9]) - 0.92)) ** (1 / 0.67)
    assert_allclose([path[0] for path in found], (k / 2) ** 0.33)


RULE = """var pi; varexo e; parameters hawkish phi gain;
hawkish = 1;
{}
gain = 2*phi;
model(linear); gain*pi + e = pi(+1); end;
shocks; var e; stderr 1; end; stoch_simul(order=1);
"""


@pytest.mark.parametrize(
    "branches",
    [
        "phi = 1.5;\nif hawkish > 0.5\nphi = 3;\nend",
        "if hawkish > 0.5\nphi = 3;\nend",
        "phi = 3;\nif hawkish < 0.5\nphi = 1.5;\nend",
        "phi = 1;\nif phi > 2\nphi = 2;\nend",
    ],
)
def test_a_given_value_holds_on_every_branch(branches):
    found, _ = draws(RULE.format(branches), "sd_pi", {"phi": 5.0}, hawkish=[1.0, 0.0])
    assert_allclose(found, 0.1)


TWO = "var y; varexo e u; parameters s; s = 0;\nmodel(linear); y = e + u; end;\n{}\nstoch_simul;"


def test_a_correlation_survives_a_zero_variance():
    text = TWO.format("shocks; var e; stderr 1; var u; stderr 0; corr e, u = 0.5; end;")
    s = np.array([0.0, 1.0, 2.0])
    assert_allclose(draws(text, "sd_y", stderr_u=s)[0], np.sqrt(1 + s + s * s))


def test_a_store_resumes_though_an_earlier_release_misread_a_value_without_effect():
    shocks = "shocks; var e; stderr 1; var u; stderr 0; corr e, u = 0.5; end;"
    Path("m.mod").write_text(TWO.format(shocks))
    now = make_plan(Study.load({"model": "m.mod"})).description
    then = now.model_copy(update={"parameters": now.parameters | {"corr_e_u": 0.0}})
    assert not now.differences(then)
    given = make_plan(Study.load({"model": "m.mod", "parameters": {"corr_e_u": 0.3}})).description
    assert [*given.differences(then)] == ["parameters.corr_e_u"]


def test_a_correlation_that_only_another_branch_has_is_kept():
    text = TWO.format(
        "shocks; var e = 1; var u = 1; end;\nif s > 0\nshocks; corr e, u = s; end;\nend"
    )
    assert_allclose(draws(text, "sd_y", s=[0.0, 0.5])[0], np.sqrt([2, 3]))


def test_a_size_that_follows_a_parameter_may_be_zero():
    assert solve(TWO.format("shocks; var e; stderr s; end;")).moments("none")["sd_y"] == 0


OPEN = """var y c nx; varexo e u; parameters rho; rho = 0.9;
model(linear); y = rho*y(-1) + e; c = 1.2*y + u; nx = y - c; end;
shocks; var e; stderr 0.01; var u; stderr 0.005; end;
stoch_simul(order=1{}) nx c;
"""


def test_output_is_recognised_among_all_variables_and_the_study_may_name_another(sweep):
    moments = solve(OPEN.format("")).moments("none")
    assert_allclose([moments["cyclicality_c"], moments["cyclicality_nx"]], [0.984, -0.676], 1e-3)
    store = sweep("m.mod", output="nx", moments=UNFILTERED)
    assert store["cyclicality_y"].item() == pytest.approx(-0.676, 1e-3)
    assert store["cyclicality_y"].long_name.endswith("with nx")
    with pytest.raises(InputError, match="output: unknown observable 'gdp'"):
        sweep("m.mod", output="gdp")
    with pytest.raises(InputError, match="add 'y' to the observables"):
        sweep("m.mod", output="y", observables=["c"])


def test_a_store_keeps_the_output_that_it_began_with():
    Path("m.mod").write_text(OPEN.format(""))
    study = {"model": "m.mod", "vary": {"rho": {"low": 0.5, "high": 0.9}}}
    first = study | {"output": "nx", "design": {"method": "random", "n": 2}}
    montecarlo.run(first, "s.zarr", workers=0)
    more = study | {"design": {"method": "random", "n": 4}}
    assert (montecarlo.run(more, "s.zarr", workers=0)["cyclicality_y"] < 0).all()
    with pytest.raises(InputError, match='output: "nx" in the store, "y" now'):
        montecarlo.run(more | {"output": "y"}, "s.zarr", workers=0)


@pytest.mark.parametrize(
    ("option", "moments"),
    [
        ("bandpass_filter=[32 200]", {"filter": "bandpass", "low": 32, "high": 200}),
        ("one_sided_hp_filter=1600", {"filter": "one-sided-hp", "smoothing": 1600}),
    ],
)
def test_new_writes_the_output_and_the_files_own_filter(cli, option, moments):
    Path("m.mod").write_text(OPEN.format(f", {option}"))
    assert cli("new", "m.mod").code == 0
    study = tomllib.loads(Path("m.toml").read_text())
    assert (study["output"], study["observables"]) == ("y", ["y", "nx", "c"])
    assert study["moments"] == moments


BOND = """var c d b R; varexo e; parameters beta_H beta_F size;
beta_H = 0.99; beta_F = 0.99; size = 2;
model;
1/c = beta_H*R/c(+1); 1/d = beta_F*R/d(+1); c + b = 1 + e + R(-1)*b(-1); c + d = size + e;
end;
steady_state_model; c = 1; d = size - 1; b = 0; R = 1/beta_H; end;
shocks; var e; stderr 0.01; end; stoch_simul(order=1);
"""


def test_new_leaves_out_the_factors_that_break_every_draw(cli):
    Path("m.mod").write_text(BOND)
    assert "write beta_F = beta_H in the model file" in cli("new", "m.mod").err
    study = tomllib.loads(Path("m.toml").read_text())
    assert [*study["vary"]] == ["size"]
    assert "output" not in study


def test_a_run_in_which_nothing_solves_stops_early_says_why_and_exits_with_1(cli):
    Path("m.mod").write_text(BOND.replace("stoch_simul", "steady(nocheck); stoch_simul"))
    study = 'model = "m.mod"\nrun.batch_size = 300\nvary.beta_F = { low = 0.9, high = 0.98 }\n'
    Path("m.toml").write_text(study + 'design = { method = "random", n = 3000 }')
    first, second = (cli("run", "m.toml", "--workers", 0, "--no-report") for _ in range(2))
    assert (first.code, second.code) == (1, 1)
    assert re.search("none of the first 600 draws solves.*no_steady_state.*line 4", first.err)
    assert "3,000 of 3,000 draws" in second.out
