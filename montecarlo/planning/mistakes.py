"""Explaining mistakes in a user's model before the sweep starts."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from solvers.equations.derivatives import OwnDerivatives
from solvers.equations.diagnosis import check_derivatives, check_shapes
from solvers.equations.model_batch import LoopedBatch
from solvers.equations.system import System
from solvers.interface.errors import InputError, SolveFailure
from solvers.interface.model import Model
from solvers.interface.parameters import Parametrised
from solvers.numerics.batch import DrawStatus
from solvers.steady_state.search import Candidate, steady_states
from sweeps.catalogue import blame

_HINTS = {
    "truth value of an array": "use np.maximum, np.minimum or np.where in place of max, min or if",
    "converted to Python scalars": "use NumPy's functions, such as np.exp, in place of math's",
    "not supported for the input types": "this function cannot be differentiated automatically",
    "must be real number": "use NumPy's functions, such as np.exp, in place of math's",
}


@contextmanager
def explained(model: type[Parametrised]) -> Iterator[None]:
    """Turn an exception from the user's own code into a message with its line."""
    try:
        yield
    except (InputError, SolveFailure):
        raise
    except Exception as error:
        place = blame(error, *_sources(model))
        if place is None:
            raise
        hints = [f"\n{hint}" for sign, hint in _HINTS.items() if sign in str(error)]
        raise InputError(f"the model fails at {place}{''.join(hints)}") from None


def _sources(model: type[Parametrised]) -> set[str]:
    """The files that hold the model's code; none for a built-in model, whose errors are ours."""
    own = [base for base in model.__mro__ if not base.__module__.startswith("solvers.")]
    members: list[Any] = [getattr(model, name, None) for base in own for name in vars(base)]
    return {member.__code__.co_filename for member in members if hasattr(member, "__code__")}


@np.errstate(all="ignore")
def check_model(model: Parametrised) -> None:
    """Check the count of equations, the derivatives, and that logs can be taken."""
    if not isinstance(model, Model):
        return
    # Solving the baseline reports a failure, and the check below what loses an imaginary part.
    with suppress(SolveFailure), warnings.catch_warnings():
        warnings.simplefilter("ignore", np.exceptions.ComplexWarning)
        system = System(model)
        for name, variable in system.variables.items():
            if not np.isfinite(system.guess[system.places[name]]).all():
                fix = "; give it a positive guess, or log=False" if variable.log else ""
                raise InputError(f"the guess for {name} cannot be used{fix}")
        check_shapes(system)
        if not system.random_shocks and any(s.ends for s in model.scenarios().values()):
            return
        one = LoopedBatch.one(system)
        if isinstance(model, OwnDerivatives):
            return
        guess = Candidate.at(one, system.guess[None])
        check_derivatives(system, system.guess, guess.units.unknowns[0], at_steady_state=False)
        point = steady_states(one, DrawStatus(1))
        steady = point.y[0]
        check_derivatives(system, steady, point.units.unknowns[0], at_steady_state=True)
        for name, level in system.observe(steady[None], steady[None], {}).items():
            terms = np.abs(point.derivatives.observables([name]).now[0]) @ point.units.unknowns[0]
            legend = system.legend(name)
            if legend.log and not legend.levels and not ((level > 0) & (terms < 1e13)).all():
                raise InputError(
                    f"the observable {name} is not positive in the steady state, so it has no "
                    f"logarithm; set legend = {{{name!r}: Observable(..., log=False)}}"
                )
