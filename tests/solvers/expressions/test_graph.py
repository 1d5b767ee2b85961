"""Symbolic derivatives and their evaluation, against differences and plain NumPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from solvers.expressions.graph import OPERATIONS, STEP_FUNCTIONS, apply, gradients, symbol
from solvers.expressions.program import Program

BINARY = ["add", "subtract", "multiply", "divide", "power", "logaddexp", "maximum", "minimum"]
UNARY = sorted(OPERATIONS.keys() - {*STEP_FUNCTIONS, *BINARY, "select", "psi"})


def differences(program, points, step=1e-5):
    nudges = step * np.eye(len(points))[:, :, None]
    return np.hstack([(program(points + d) - program(points - d)) / (2 * step) for d in nudges])


@pytest.mark.parametrize("operation", UNARY + BINARY)
def test_each_operation_has_the_derivative_of_its_values(operation):
    names = ["x", "y"][: 1 + (operation in BINARY)]
    points = np.random.default_rng(1).uniform(0.1, 0.9, (len(names), 20))
    points += operation == "arccosh"
    node = apply(operation, *map(symbol, names))
    (jacobian,) = gradients([node], names)
    exact = Program([jacobian[name] for name in names], names)(points)
    assert_allclose(exact, differences(Program([node], names), points), rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("seed", range(10))
def test_a_random_graph_gives_what_numpy_does_in_any_company(seed):
    random, names = np.random.default_rng(seed), ["a", "b", "c"]
    points = random.uniform(0.5, 1.5, (3, 300))
    nodes, values = [*map(symbol, names), 0.0, 1.0, 2.0], [*points, 0.0, 1.0, 2.0]
    for _ in range(60):
        operation = random.choice(["add", "subtract", "multiply", "tanh", "cos", "negative"])
        picks = random.integers(len(nodes), size=1 + (operation in BINARY))
        nodes.append(apply(operation, *(nodes[k] for k in picks)))
        values.append(OPERATIONS[operation](*(values[k] for k in picks)) + np.zeros(300))
    program = Program(nodes[6:], names)
    assert_allclose(program(points), np.array(values[6:]).T, rtol=1e-12, atol=1e-13)
    assert_array_equal(program(points[:, 7:8]), program(points)[7:8])


def test_a_branch_that_is_not_taken_spoils_no_derivative():
    x = symbol("x")
    node = apply("select", apply("greater", x, 0), apply("sqrt", x), apply("multiply", 3, x))
    slope = Program([gradients([node], ["x"])[0]["x"]], ["x"])
    assert slope(np.array([[-1.0, 4.0]])).ravel().tolist() == [3, 0.25]
