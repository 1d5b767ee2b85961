"""What a reader of a model's results must know, whether they come from `run` or from `solve`."""

from collections.abc import Iterator, Mapping

import numpy as np

from solvers.equations.identities import held_names, held_unknowns
from solvers.equations.model_batch import LoopedBatch
from solvers.equations.system import System
from solvers.first_order.solution import FirstOrderSolution
from solvers.interface.arrays import Array
from solvers.interface.errors import listed
from solvers.interface.model import Model
from solvers.interface.presentation import Fitted
from solvers.numerics.batch import DrawStatus
from solvers.paths.ends import given_levels, is_steady
from solvers.paths.scenarios import ScenarioArrays
from solvers.steady_state import Candidate

_MAX_NAMED = 8


def stated_caveats(model: Model) -> list[str | Fitted]:
    """The caveats that the model itself states."""
    return [model.caveats] if isinstance(model.caveats, str) else [*model.caveats]


def steady_state_caveats(solved: FirstOrderSolution) -> list[str]:
    """Say which steady state is used, if one draw's is not unique."""
    if not (free := solved.free_unknowns()):
        return []
    names = ", ".join([*free[:_MAX_NAMED], "..."] if free[_MAX_NAMED:] else free)
    at = Candidate.at(solved.models, solved.steady)
    held = held_unknowns(solved.models.jacobian(at.y), at.derivatives, at.units, True)[0]
    is_given = solved.system.model.steady_state() is not None
    kept = "the given one" if is_given else "the one nearest the guess"
    caveat = f"the steady state of {names} is not unique, so {kept} is used"
    if not is_given and (held >= 0).any():
        caveat += f", with {listed(held_names(solved.system, held), _MAX_NAMED)} exactly there"
    return [caveat]


def given_end_caveats(model: Model, *, has_own_paths: bool = False) -> Iterator[str]:
    """Remark on the experiment of a perfect-foresight file."""
    for scenario in model.scenarios().values():
        if scenario.ends and has_own_paths:
            yield (
                "the study's paths replace the file's experiment. They start from the steady state "
                "at the file's last values of the shocks: those of endval, if it has one"
            )
        elif scenario.ends:
            models = LoopedBatch.one(system := System(model))
            ends = ScenarioArrays.stack([ScenarioArrays.of(system, scenario)]).ends
            assert ends
            if not is_steady(models, given_levels(models, ends[1], DrawStatus(1)))[0]:
                yield (
                    "the file's terminal values are no steady state, so its path has no long run. "
                    "If they should be one, write steady; after the last endval or initval"
                )


def missing_means(results: Mapping[str, Array]) -> Iterator[str]:
    """Name the series that have no second-order mean, or no variance although they have one."""
    means = {
        k.removeprefix("expected_"): x for k, x in results.items() if k.startswith("expected_")
    }
    if drifting := [name for name, mean in means.items() if np.isnan(mean).all()]:
        yield f"a unit root leaves {listed(drifting, _MAX_NAMED)} without a mean, so it is NaN"
    others = [name for name in means if name not in drifting and f"sd_{name}" in results]
    if names := [name for name in others if np.isnan(results[f"sd_{name}"]).all()]:
        yield (
            f"the second-order variance of {listed(names, _MAX_NAMED)} is NaN, since it is "
            "computed from states that have a unit root; write the model in ratios"
        )
