"""The audit of a filled store, whose most telling draws are solved again by the plain route."""

from montecarlo.planning.audit import MAX_DRAWS, audit
from montecarlo.planning.plan import Plan
from montecarlo.planning.trials import TrialRunner
from montecarlo.running.same_model import in_store, informative_draws
from montecarlo.store.reader import StoreReader
from montecarlo.workers.errors import Warn
from solvers.interface.errors import InputError

_ADVICE = "set plain = true under [solver], and run the study into a new store"


def audit_store(plan: Plan, stored: StoreReader, runner: TrialRunner, warn: Warn) -> None:
    """Raise `InputError` if a stored result is not what the plain route gives."""
    study = plan.job.study
    if not (numbers := informative_draws(stored, plan.layout)[:MAX_DRAWS]):
        return
    found = audit(study, runner, plan.draws.rows(numbers).items(), in_store(plan, stored))
    if differences := found.differences():
        advice = (
            "The model keeps something from one draw to the next, outside its own code"
            if study.is_plain
            else f"To solve every draw by the plain route, {_ADVICE}"
        )
        raise InputError(
            f"{stored.location} has results that cannot be trusted. {differences[0]}. {advice}"
        )
    is_suspect = study.pristine is not None and not (study.is_plain or found.unrepeatable)
    if is_suspect and (lost := found.lost_draw()):
        warn(f"{lost}, but the plain route solves it; to use that route, {_ADVICE}")
