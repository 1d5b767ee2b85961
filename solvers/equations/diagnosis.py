"""A check that a model's equations can be differentiated by the complex step."""

import warnings

import numpy as np

from solvers.equations.derivatives import STEP
from solvers.equations.system import System, stack_rows
from solvers.interface.arrays import Array
from solvers.interface.errors import InputError

_DIRECTIONS = 4
_WIDTH = 1e-6
_TOLERANCE = 1e-4


@np.errstate(all="ignore")
def check_derivatives(system: System, steady: Array | None = None) -> None:
    """Compare with finite differences from both sides, at `steady` or else near the guess."""
    random = np.random.default_rng(0)
    size = np.maximum(1.0, np.abs(system.guess))
    point = (
        system.guess + 1e-4 * size * random.uniform(size=system.size) if steady is None else steady
    )
    moves = size * random.uniform(-1, 1, (3, _DIRECTIONS, system.size))
    jolts = {
        name: random.uniform(-1, 1, (_DIRECTIONS, *system.shapes[name]))
        * shock.exists(system.shapes[name])
        for name, shock in system.shocks.items()
        if shock.sd is not None
    }

    def evaluate(width: complex) -> dict[str, Array]:
        last, now, ahead = point + width * moves
        shocks = {name: width * jolt for name, jolt in jolts.items()}
        system.residuals(last, now, ahead, shocks, shocks)  # checks shapes and counts
        equations = system.equations(last, now, ahead, shocks, shocks)
        observed = system.observe(last, now, shocks)
        stack_rows(observed, _DIRECTIONS)
        return {f"equation {k!r}": v for k, v in equations.items()} | {
            f"observable {k!r}": v for k, v in observed.items()
        }

    at = {k: evaluate(k * _WIDTH) for k in range(-2, 3)}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", np.exceptions.ComplexWarning)
        stepped = evaluate(1j * STEP)
    for name, value in stepped.items():
        left, right = (
            s * (4 * at[s][name] - 3 * at[0][name] - at[2 * s][name]) / (2 * _WIDTH)
            for s in (-1, 1)
        )
        allowed = _TOLERANCE * (np.abs(right).max(axis=0) + np.abs(at[0][name]).max(axis=0) + 1e-3)
        if (np.abs(left - right) > allowed).any():
            if steady is None:
                continue
            raise InputError(
                f"the {name} has a kink at the steady state, from abs, max or the like, "
                "so it has no derivative there"
            )
        if (np.abs(value.imag / STEP - right) > 2 * allowed).any():
            raise InputError(
                f"the {name} uses an operation that breaks automatic derivatives, such as abs, "
                "float or .real; write abs(x) as np.where(x.real < 0, -x, x)"
            )
