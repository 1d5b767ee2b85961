"""Complementarity conditions, against closed forms and the same bound written with `max`."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import montecarlo
from montecarlo import InputError, SolveFailure
from support import MODEL_FILES

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

FLOOR = (MODEL_FILES / "floor.mod").read_text(encoding="utf-8")
WITH_MAX = "i = max(0, natural + 1.5*pi + 0.5*x);"
RULE = "i = natural + 1.5*pi + 0.5*x"
CLIPPED = """
var x; varexo z; parameters cap rho; cap = 1; rho = 0.5;
model;
{}
end;
shocks; var z; periods 1 2 3 4; values 3 -0.2 -4 0.3; end;
perfect_foresight_setup(periods=12);
perfect_foresight_solver(lmmcp);
"""


@pytest.fixture
def write(tmp_path):
    def written(text, name="model"):
        (file := Path(tmp_path, f"{name}.mod")).write_text(text, encoding="utf-8")
        return file

    return written


def clipped(low, high, rho=0.5):
    x = [0.0]
    for z in [3, -0.2, -4, 0.3, *[0] * 8]:
        x.append(np.clip(rho * x[-1] + z, low, high))
    return x[1:]


@pytest.mark.parametrize(
    ("equation", "low", "high"),
    [
        ("[mcp='x > -1'] x = rho*x(-1) + z;", -1, np.inf),
        ("[name='a cap', mcp = 'x<2'] x = rho*x(-1) + z;", -np.inf, 2),
        ("x = rho*x(-1) + z ⟂ -cap/2 < x < cap;", -0.5, 1),
        ("x = rho*x(-1) + z _|_ cap > x;", -np.inf, 1),
    ],
)
def test_a_bounded_process_is_clipped(write, equation, low, high):
    path = montecarlo.solve(write(CLIPPED.format(equation))).path()
    assert_allclose(path["x"], clipped(low, high), atol=1e-12)


def test_a_tag_gives_the_path_of_the_same_floor_written_with_max(write):
    tagged = FLOOR.replace(WITH_MAX, f"[mcp='i>0'] {RULE};").replace(
        "periods=30", "periods=30, lmmcp"
    )
    ours = montecarlo.solve(write(tagged)).path()
    expected = montecarlo.solve(MODEL_FILES / "floor.mod").path()
    assert (ours["i"][:4] == 0).all()
    assert_allclose(ours.to_array(), expected.to_array(), atol=1e-10)


def test_without_lmmcp_a_tag_is_ignored_as_in_dynare_and_that_is_said(write):
    file = write(CLIPPED.format("[mcp='x > -1'] x = rho*x(-1) + z;").replace("(lmmcp)", ""))
    solution = montecarlo.solve(file)
    assert_allclose(solution.path()["x"], clipped(-np.inf, np.inf), atol=1e-12)
    assert any("mcp bounds are ignored" in caveat for caveat in solution.model.caveats)


@pytest.mark.slow
def test_each_draw_has_its_own_bound(write, sweep):
    file = write(CLIPPED.format("x = rho*x(-1) + z ⟂ -cap < x < cap;"))
    vary = {"cap": {"low": 0.1, "high": 5}, "rho": {"low": 0, "high": 0.9}}
    store = sweep(file, vary=vary, design={"method": "random", "n": 12})
    for cap, rho, x in zip(store["cap"].values, store["rho"].values, store["path_x"], strict=True):
        assert_allclose(x[0], clipped(-cap, cap, rho), atol=1e-12)


@pytest.mark.slow
def test_a_studys_path_keeps_the_bound_of_a_stochastic_file(write, sweep):
    text = CLIPPED.format("x = rho*x(-1) + z ⟂ x < cap;").partition("shocks;")[0]
    file = write(text + "shocks; var z = 1; end; stoch_simul(order=1);")
    store = sweep(
        file,
        vary={"cap": {"values": [1, 5, -1]}},
        design={"method": "grid"},
        paths={"up": {"periods": 3, "shocks": [{"name": "z", "size": 3}]}},
    )
    assert_allclose(store["path_x"][:2, 0], [[1, 0.5, 0.25], [3, 1.5, 0.75]], atol=1e-12)
    assert_allclose(store["linear_x"][0, 0], [3, 1.5, 0.75], atol=1e-12)
    assert (
        store["status"].attrs["flag_meanings"].split()[store["status"].item(2)] == "no_steady_state"
    )


SWITCHED = """
var i y; varexo on; parameters wanted; wanted = {};
model;
y = on*(i - wanted) + (1 - on)*{};
[mcp='i>0'] y = 0;
end;
initval; i = 1; end;
shocks; var on; periods 1:2; values 1; end;
perfect_foresight_setup(periods=5);
perfect_foresight_solver(lmmcp);
"""


def test_a_bounded_variable_that_no_equation_depends_on_is_put_on_its_bound(write):
    path = montecarlo.solve(write(SWITCHED.format(2, 0))).path()
    assert_allclose(path["i"], [2, 2, 0, 0, 0], atol=1e-12)


def test_a_condition_that_no_value_meets_is_a_failure(write):
    with pytest.raises(SolveFailure, match="path_not_found"):
        montecarlo.solve(write(SWITCHED.format(2, "(-1)"))).path()


@pytest.mark.parametrize(
    "condition", ["z > 0", "x", "x > x(-1)", "0 < x > 1", "x + 1 > 0", "x > z"]
)
def test_a_condition_that_is_no_bound_is_refused(write, condition):
    with pytest.raises(InputError, match="must bound one variable"):
        montecarlo.solve(write(CLIPPED.format(f"[mcp='{condition}'] x = z;"))).path()
