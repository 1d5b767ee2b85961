"""Welfare and its comparison, against the closed form of Lucas's cost of fluctuations."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import montecarlo
from montecarlo import InputError, Model, Parameter, Shock, Variable

pytestmark = pytest.mark.slow

SECOND = {"method": "second-order"}
FILE = """
var c z W; varexo e;
parameters gamma sd rho beta s; gamma = 3; sd = 0.05; rho = 0.8; beta = 0.95; s = 1;
model;
z = rho*z(-1) + sd*e;
c = 1 + z;
W = (s*c)^(1 - gamma)/(1 - gamma) + beta*W(+1);
end;
initval; c = 1; W = -10; end;
shocks; var e = 1; end;
stoch_simul(order=2);
"""


class Endowment(Model):
    gamma = Parameter(3.0, "risk aversion")
    sd = Parameter(0.05, "s.d. of the innovation")
    rho = Parameter(0.8, "persistence", low=0, high=1)
    beta = Parameter(0.95, "discount factor")

    def variables(self):
        return {"c": Variable(1.0)}

    def shocks(self):
        return {"z": Shock(self.rho, self.sd)}

    def equations(self, last, now, ahead):
        return {"budget": now.c - 1 - now.z}

    @montecarlo.utility(discount="beta")
    def felicity(self, last, now, scale):
        return (scale * now.c) ** (1 - self.gamma) / (1 - self.gamma)


def welfare(gamma, sd, rho=0.8, beta=0.95):
    variances = {"conditional": beta / (1 - beta * rho**2), "expected": 1 / (1 - rho**2)}
    return {k: (1 / (1 - gamma) - gamma * x * sd**2 / 2) / (1 - beta) for k, x in variances.items()}


@pytest.fixture(params=["class", "file"])
def study(request, tmp_path):
    grid = {"vary": {"gamma": {"values": [0.5, 2.0, 6.0]}}, "design": {"method": "grid"}}
    if request.param == "class":
        return grid | {"model": Endowment, "solver": SECOND, "welfare": {}}
    (tmp_path / "lucas.mod").write_text(FILE)
    table = {"variable": "W", "scale": "s"}
    return grid | {"model": tmp_path / "lucas.mod", "solver": SECOND, "welfare": table}


@pytest.mark.parametrize("against", ["stormy", {"sd": 0.1}])
def test_two_cases_are_compared_draw_by_draw(sweep, study, against):
    study["welfare"]["against"] = against
    study["cases"] = {"calm": {"rho": 0.5}, "stormy": {"sd": 0.1}}
    store = sweep(**study)
    gamma, calm = store["gamma"].values, store["case"].values == "calm"
    own = welfare(gamma, np.where(calm, 0.05, 0.1), rho := np.where(calm, 0.5, 0.8))
    reference = welfare(gamma, 0.1, 0.8 if against == "stormy" else rho)
    for kind, values in own.items():
        assert_allclose(store[f"{kind}_welfare"], values, rtol=1e-10)
        difference = store[f"{kind}_welfare_difference"]
        assert_allclose(difference, values - reference[kind], atol=1e-10)
        gain = (values / reference[kind]) ** (1 / (1 - gamma)) - 1
        assert_allclose(store[f"{kind}_welfare_gain"], gain, atol=1e-9)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_draw_fails_if_its_reference_does(sweep, tmp_path):
    (file := tmp_path / "lucas.mod").write_text(FILE.replace("rho*z", "rho*gamma/3*z"))
    table = {"variable": "W", "against": {"rho": 0.9}}
    vary = {"gamma": {"values": [2.0, 3.5]}}
    store = sweep(file, solver=SECOND, welfare=table, vary=vary, design={"method": "grid"})
    names = store["status"].attrs["flag_meanings"].split()
    assert [names[code] for code in store["status"].values] == ["ok", "explosive"]
    assert "expected_welfare_gain" not in store


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_conditional_welfare_exists_with_a_unit_root():
    ours = montecarlo.solve(Endowment, solver="second-order", rho=1).moments("hp")
    with np.errstate(all="ignore"):
        expected = welfare(3, 0.05, np.float64(1))["conditional"]
    assert ours["conditional_welfare"] == pytest.approx(expected)
    assert np.isnan(ours["expected_welfare"])


def test_each_country_has_its_own_gain(sweep):
    store = sweep("ekn", solver=SECOND, welfare={"against": {"theta": 4.0}}).isel(draw=0)
    difference, gain = store["expected_welfare_difference"], store["expected_welfare_gain"]
    discount = montecarlo.solve("ekn").model.rho
    assert (np.abs(gain) > 1e-3).all()
    assert_allclose(np.log1p(gain), (1 - discount) * difference, rtol=1e-7)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"solver": {}}, 'set method = "second-order"'),
        ({"welfare": {"variable": "V"}}, "unknown variable 'V'"),
        ({"welfare": {"variable": "c", "against": "peg"}}, "unknown case 'peg'"),
        ({"welfare": {"variable": "c", "against": {"gama": 2}}}, "unknown parameter 'gama'"),
        ({"welfare": {"variable": "c", "scale": "beta"}}, "beta must be 1"),
    ],
)
def test_a_mistake_in_the_table_is_named(sweep, study, changes, message):
    with pytest.raises(InputError, match=message):
        sweep(**study | changes)
