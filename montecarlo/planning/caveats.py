"""What a reader of a model's results must know, whether they come from `run` or from `solve`."""

from solvers.equations.identities import held_names, held_unknowns
from solvers.first_order.solution import FirstOrderSolution
from solvers.interface.errors import listed
from solvers.interface.model import Model
from solvers.interface.presentation import Fitted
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
