"""The one test of whether results are the same."""

import numpy as np
import pytest

from montecarlo.store.comparison import absolute_tolerance, differs, rounding_floors, unrepeatable
from montecarlo.store.layout import Field, Layout
from montecarlo.store.results import Outcome, Results


def test_gaps_and_infinities_equal_only_themselves():
    values = np.array([np.nan, np.inf, -np.inf, 0.0, 1e-300, 1.0])
    np.testing.assert_array_equal(differs(values[:, None], values), ~np.eye(6, dtype=bool))


def test_only_real_numbers_have_a_tolerance():
    assert differs(np.array([1.0, 1.0]), np.array([1 + 9e-7, 1 + 2e-6])).tolist() == [False, True]
    assert differs(np.array([10**9]), np.array([10**9 + 1])).all()


def test_a_result_is_unrepeatable_if_its_value_its_shape_or_its_presence_changes():
    one = np.ones(1)
    first = Outcome("ok", {"same": one, "value": one, "shape": one, "absent": one})
    second = Outcome("ok", {"same": one, "value": 2 * one, "shape": np.ones(2)})
    assert unrepeatable(first, second) == {"value", "shape", "absent"}
    assert unrepeatable(first, Outcome("explosive")) == {"status"}
    assert not unrepeatable(first, None)


@pytest.mark.parametrize("unit", [1e-15, 1.0, 1e15])
def test_a_models_noise_is_measured_by_the_other_results_of_its_observable(unit):
    units = {"path_B": "level", "long_run_B": "level", "path_D": "level", "sd_Y": "log deviation"}
    results = Results(Layout({name: Field((), name, each) for name, each in units.items()}), 0, 1)
    for name, value in zip(units, [unit, 1e-16 * unit, 1e-16 * unit, 1e-17], strict=True):
        results.arrays[name][:] = value
    floors = rounding_floors(results, ["B", "D", "Y"])
    changed = [
        name
        for name, old in results.arrays.items()
        if differs(old, -2 * old, atol=absolute_tolerance(old, -2 * old, floors[name])).any()
    ]
    assert changed == ["path_B", "path_D"]
