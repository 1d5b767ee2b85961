"""What is said of the end of a file's experiment, and of the start of a study's own paths."""

import numpy as np
import pytest

pytestmark = pytest.mark.slow

GROWTH = """
var y c k p; varexo a;
parameters alpha beta; alpha = 0.3; beta = 0.9;
model;
y = a*k(-1)^alpha;
1/c = beta/c(+1)*alpha*y(+1)/k;
k = y - c;
p = p(-1) + 2*(a - a(-1));
end;
initval; a = 1; k = 0.2; y = 0.6; c = 0.4; p = 0; end;
steady;
endval; a = 1.1; end;
{}
perfect_foresight_setup(periods=40);
perfect_foresight_solver;
"""


def capital(a):
    return (0.27 * a) ** (1 / 0.7)


@pytest.fixture
def file(tmp_path):
    def written(after_endval):
        (tmp_path / "growth.mod").write_text(GROWTH.format(after_endval))
        return tmp_path / "growth.mod"

    return written


def test_terminal_values_that_are_no_steady_state_are_no_long_run(sweep, file):
    with pytest.warns(UserWarning, match="terminal values are no steady state"):
        store = sweep(file(""))
    assert np.isnan(store["long_run_k"].item())
    assert store["path_k"][0, 0, 20] == pytest.approx(capital(1.1), rel=1e-6)


@pytest.mark.filterwarnings("ignore:the steady state of p")
def test_a_price_level_ends_where_its_path_does_and_not_at_its_terminal_value(sweep, file):
    store = sweep(file("steady;"))
    assert store["long_run_k"].item() == pytest.approx(capital(1.1))
    assert store["long_run_p"].item() == pytest.approx(0.2)


def test_a_study_is_told_that_its_paths_start_from_endval(sweep, file):
    rise = {"shocks": [{"name": "a", "size": 0.1, "permanent": True}]}
    with pytest.warns(UserWarning, match="start from the steady state .* of endval"):
        store = sweep(file("steady;"), paths={"rise": rise})
    assert store["long_run_k"].item() == pytest.approx(capital(1.2))
