import json
import tomllib
from functools import cache
from importlib.resources import files

import numpy as np
import pytest
from numpy.testing import assert_allclose

from solvers.interface.errors import InputError, SolveFailure
from solvers.interface.scenario import Impulse, Scenario
from solvers.models.bruha_podpiera import BruhaPodpiera
from solvers.models.bruha_podpiera.equations import Markets
from solvers.solution import Solution
from support import REFERENCE_CASES

CASES = sorted((REFERENCE_CASES / "bruha-podpiera").glob("*.json"))
YEARS = np.arange(1995, 2171)
RATES = ["welfare", "cpi", "unadjusted", "empirical", "unadjusted_alt", "empirical_alt"]


@cache
def converge(**parameters):
    model = BruhaPodpiera(**parameters)
    return model, Solution(model).path(model.scenarios()["convergence"])


@pytest.fixture(scope="module", params=CASES, ids=lambda path: path.stem)
def case(request):
    data = json.loads(request.param.read_text())
    return *converge(**data["parameters"]), data


def as_observables(model, reference):
    """The reference has a column a country, or a column an owner and a location."""
    series = {name: np.array(values) for name, values in reference.items()}
    for name in ("Y", "c_share"):
        series[name] = np.stack([series[f"{name}_{i}"] for i in "HF"], axis=-1)
    entrants = [sum(series.get(f"n_{owner}{i}", 0) for owner in "HF") for i in "HF"]
    series["entrants"] = np.stack(entrants, axis=-1)
    if model.p_H is None:
        series["exporter_share"] = 1 - np.stack([series["zbar_HH"], series["zbar_FF"]], axis=-1)
    else:
        series["exporter_share"] = np.broadcast_to([model.p_H, model.p_F], series["Y"].shape)
    return series


@pytest.mark.slow
@pytest.mark.parametrize("part", ["initial", "path", "final"])
def test_every_series_matches_the_reference(case, part):
    model, path, data = case
    found = {"initial": path.initial, "path": path.values, "final": path.final}[part]
    expected = as_observables(model, data[part])
    assert found.keys() == model.legend.keys()
    for name, values in found.items():
        assert_allclose(values, expected[name], rtol=1e-7, atol=1e-7, err_msg=name)


@pytest.mark.slow
def test_statistics_follow_from_the_reference_paths(case):
    model, path, data = case
    first, last, series = data["initial"], data["final"], data["path"]
    for rate in RATES:
        fall = 1 - last[f"rer_{rate}"] / first[f"rer_{rate}"]
        assert getattr(model, f"appreciation_{rate}")(path) == pytest.approx(fall, abs=1e-7)
    assert model.peak_debt(path) == pytest.approx(-min(series["bonds_gdp"]), abs=1e-7)
    assert model.min_tb_gdp(path) == pytest.approx(min(series["tb_gdp"]), abs=1e-7)
    assert model.max_tb_gdp(path) == pytest.approx(max(series["tb_gdp"]), abs=1e-7)
    half_way = max((first["gdp_ratio"] + last["gdp_ratio"]) / 2, series["gdp_ratio"][0])
    then = np.interp(1995 + model.years_to_halve_gap(path), YEARS, series["gdp_ratio"])
    assert then == pytest.approx(half_way, abs=1e-7)


def assert_budgets_hold(model, path):
    """Neither household's budget is among the equations."""
    now = path.periods
    year = Markets(model, now)
    dividends = (1 - model.s) * year.R - year.n * year.cost
    income = now.w * model.L + dividends[..., 0]
    if model.ownership != "none":
        income += year.price * dividends[:, ::-1, 1]
    lent = now.B - np.append(0, ((1 + now.r) * now.B)[:-1])
    assert_allclose(now.C + np.stack([now.eta * lent, -lent], axis=-1), income, rtol=1e-7)


@pytest.mark.slow
def test_budgets_hold_in_the_reference_cases(case):
    assert_budgets_hold(*case[:2])


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(9))
def test_budgets_hold_at_random_parameters(seed):
    uniform = np.random.default_rng(seed).uniform
    model, path = converge(
        alpha=uniform(0.1, 0.45),
        theta=uniform(3.8, 6),
        beta=uniform(0.92, 0.98),
        delta=uniform(0.1, 1),
        eps=uniform(1, 4),
        c_e=uniform(5, 9),
        tau=uniform(0, 0.1),
        psi_f=uniform(0.7, 10),
        L_H=uniform(0.5, 2),
        L_F=uniform(1, 10),
        catch_up_speed=uniform(3, 8),
        ownership=("none", "location", "owner")[seed % 3],
    )
    assert_budgets_hold(model, path)


@pytest.mark.slow
@pytest.mark.parametrize("ownership", ["location", "owner"])
@pytest.mark.parametrize("fall", [{"tau_before": 0.1}, {"c_e_before": 10.8}], ids=["tau", "c_e"])
def test_costs_fall_under_cross_border_ownership(ownership, fall):
    model, path = converge(ownership=ownership, **fall)
    assert_budgets_hold(model, path)
    assert YEARS[1:][10 + np.diff(path.values["openness"])[10:].argmax()] in (2050, 2051)
    # It starts where the same fall without ownership starts, and ends where ownership alone ends.
    start, end = converge(**fall)[1].initial, converge(ownership=ownership)[1].final
    for name in model.legend:
        assert_allclose(path.initial[name], start[name], atol=1e-8, err_msg=name)
        assert_allclose(path.values[name][-1], end[name], atol=1e-6, err_msg=name)


@pytest.mark.slow
def test_both_corners_are_reached_exactly():
    model, path = converge(ownership="owner")
    year = Markets(model, path.periods)
    assert year.n[0, 0, 0] == 0 < year.n[-1, 0, 0]  # at first nobody from H enters at home
    assert year.zbar[0, 1, 1] == 1 > year.zbar[-1, 1, 1]  # nor would export from F


def test_the_cost_of_exporting_can_fall_to_nothing():
    path = converge(c_e_before=9.0, c_e=4.5)[1]
    assert (path.values["exporter_share"][YEARS >= 2050] == 1).all()
    assert_allclose(path.final["rer_empirical"], converge(c_e=4.5)[1].final["rer_empirical"])


@pytest.mark.slow
def test_a_steep_opening_to_foreign_firms_is_solved():
    model, path = converge(ownership="owner", alpha=0.47, theta=6.3, L_F=20, catch_up_m=4)
    assert_budgets_hold(model, path)


def test_the_papers_iceberg_is_a_larger_textbook_one():
    paper = converge(tau=0.05)[1]
    textbook = converge(iceberg="textbook", tau=1.05 ** (4.5 / 3.5) - 1)[1]
    assert_allclose(textbook.values["rer_empirical"], paper.values["rer_empirical"], rtol=1e-8)


def test_identical_countries_stay_at_parity():
    model, path = converge(L_F=1, catch_up_m=11)
    for name in ["gdp_ratio", *(f"rer_{rate}" for rate in RATES)]:
        assert_allclose(path.values[name], 1, atol=1e-9)
    assert np.isnan(model.years_to_halve_gap(path))


def test_a_slow_catch_up_is_still_complete():
    slow, usual = converge(catch_up_speed=40)[1], converge()[1]
    u = np.exp(-(YEARS - 1995) / 40)
    assert_allclose(7.5 * np.exp(slow.periods.productivity[:, 0]), 10 * (1 + 8 * u) / (1 + 11 * u))
    assert_allclose(slow.final["gdp_ratio"], usual.final["gdp_ratio"], rtol=1e-9)


def test_a_users_permanent_shocks_end_in_the_steady_state_of_those_parameters():
    impulses = [
        Impulse("productivity", np.log(4 / 3), {"country": "H"}, permanent=True),
        Impulse("trade_cost", np.log(1.02 / 1.05), start=5, permanent=True),
        Impulse("eligibility_cost", -1.0, permanent=True),
        Impulse("productivity", 0.05, {"country": "F"}),
    ]
    model = BruhaPodpiera()
    path = Solution(model).path(Scenario(30, impulses))
    assert_budgets_hold(model, path)
    for name, level in converge(catch_up_m=11, tau=0.02, c_e=8)[1].initial.items():
        assert_allclose(path.final[name], level, atol=1e-8, err_msg=name)


def test_a_start_with_fewer_firms_has_fewer_varieties():
    model = BruhaPodpiera(p_H=0.25, p_F=0.25, alpha=0)
    path = Solution(model).path(Scenario(10, initial={"Sn": {"H": 0.5}, "Se": {"F": 0.8}}))
    # In a lottery without quality, the number of firms is proportional to their total size.
    now = path.periods
    on_sale = (now.Sn + now.Se + now.Se[:, ::-1])[..., 0]
    expected = now.eta * (on_sale[:, 1] / on_sale[:, 0]) ** (1 / 3.5)
    assert_allclose(path.values["rer_cpi"], expected, rtol=1e-8)


def test_quality_investment_is_what_a_search_finds_best():
    model = BruhaPodpiera(ownership="owner")
    solution = Solution(model)
    steady = solution.system.period(solution.steady)
    z, k = np.array(model.axes()["z"], dtype=float)[10:, None], np.geomspace(1e-5, 1e3, 20_000)
    size = (z * k**model.alpha) ** ((model.theta - 1) / model.D)
    for owner, found in enumerate([model.quality_local(steady), model.quality_foreign(steady)]):
        revenue_n, revenue_e = steady.vn[0, owner] * size, steady.ve[0, owner] * size
        worth = np.maximum(revenue_n - model.c_n, revenue_e - model.c_e) - k
        assert_allclose(found[10:], k[worth.argmax(axis=1)], rtol=1e-3)


def test_the_shipped_lotteries_have_the_benchmarks_share_of_exporters():
    study = tomllib.loads((files("sweeps") / "studies" / "bruha-figures.toml").read_text())
    odds = {(case["p_H"], case["p_F"]) for case in study["cases"].values() if "p_H" in case}
    assert_allclose([*odds], [converge()[1].final["exporter_share"]], rtol=1e-9)


def test_a_world_without_exporters_is_a_named_failure():
    with pytest.raises(SolveFailure, match="no_trade"):
        converge(tau=1)


@pytest.mark.parametrize("shock", [("eligibility_cost", -4.6), ("foreign_entry", -0.001)])
def test_shocks_cannot_make_costs_negative(shock):
    with pytest.raises(SolveFailure, match=f"invalid_costs.*{shock[0]}"):
        Solution(BruhaPodpiera(ownership="location")).path(Scenario(5, [Impulse(*shock)]))


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"c_e": 4}, "c_e = 4 is below c_n"),
        ({"c_e_before": 4}, "c_e_before = 4 is below c_n"),
        ({"p_H": 0.5}, "both p_H and p_F"),
        ({"alpha": 0.6, "theta": 3}, "never diminish"),
        ({"switch_year": 55}, "at least 1995"),
    ],
)
def test_conflicts_are_explained(given, message):
    with pytest.raises(InputError, match=message):
        BruhaPodpiera(**given)
