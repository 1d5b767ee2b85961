"""The plan of a run: the draws, the store's layout, and the solved baseline."""

import copy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from montecarlo.draws.batch import Batch, Job, solve_draw
from montecarlo.planning.audit import PLAIN_ROUTE, audit_trials, plain_route, with_pristine_copy
from montecarlo.planning.batching import batch_size
from montecarlo.planning.caveats import missing_means
from montecarlo.planning.describe import add_remarks, describe, remarks
from montecarlo.planning.expressions import check_expressions
from montecarlo.planning.inputs import study_draws, with_data
from montecarlo.planning.mistakes import explained
from montecarlo.planning.source import source_digests
from montecarlo.planning.trials import (
    UNREPEATABLE,
    TrialRunner,
    check_conflicts,
    check_layout,
    check_model_at,
    evenly_spaced,
    find_layout,
    unrepeatable_results,
)
from montecarlo.store.layout import INTERRUPTED, Layout
from montecarlo.store.results import Outcome, Results
from montecarlo.store.schema import StoreSchema, baseline_dataset
from solvers.interface.errors import InputError, SolveFailure, listed
from sweeps.catalogue import FunctionModel
from sweeps.draws import Draws, row
from sweeps.study import Study

_USUAL_CAUSES = (
    "Usually the code changes something that outlives a draw, such as a global array, or it tests "
    "the type of a parameter"
)
_MAX_CASES = 50  # whose caveats are collected
_MODEL_ERRORS = ("no_steady_state", "singular")  # causes that point to the model if no draw solves


@dataclass(frozen=True, kw_only=True)
class Plan(StoreSchema):
    """A checked study, and its store's schema. The user should know the `notes` before it runs."""

    planned_job: Job  # whose layout may be smaller than that of a store which is resumed
    notes: tuple[str, ...]

    @property
    def job(self) -> Job:
        """The job that fills the store."""
        return replace(self.planned_job, layout=self.layout)

    def batch(self, first: int, count: int) -> Batch:
        """Return `count` consecutive draws."""
        return Batch(first, count, self.draws.take(np.arange(first, first + count)).columns)

    def extended(self, needed: Layout) -> "Plan":
        """Return the plan with room for further results and labels."""
        layout = copy.deepcopy(self.layout)
        layout.extend(needed)
        check_layout(layout, self.draws)
        size = batch_size(replace(self.job, layout=layout), self.draws)
        return replace(
            self, baseline=self.baseline.reindexed(layout), batch_size=size, folders=None
        )


def make_plan(study: Study, runner: TrialRunner | None = None) -> Plan:
    """Check a study and solve its baseline, raising `InputError` for any mistake.

    `runner` runs the model, by default in this process.
    """
    try:
        with explained(study.model):
            return _audited_plan(with_pristine_copy(study), runner or TrialRunner())
    except SolveFailure as failure:
        if failure.cause not in INTERRUPTED:
            raise
        raise InputError(
            f"the baseline fails ({failure.cause}): {failure.detail}. Give [parameters] values at "
            "which the model can be solved, or follow it in a debugger with --workers 0"
        ) from None


def _audited_plan(study: Study, runner: TrialRunner) -> Plan:
    """Turn to the plain route if the quick one gives other results."""
    runner.prepare(study)
    with plain_route(study, runner) as plain:
        plan = _plan(study, runner)
        study = plan.job.study
        difference = audit_trials(study, plan.draws, plan.baseline, plan.description, runner, plain)
    if not difference:
        return plan
    if study.is_plain:
        raise InputError(
            f"the model's results depend on which draws were solved before: {difference}. It keeps "
            "something from one call to the next that a new copy of its code does not reset"
        )
    plan = _audited_plan(study.plain, runner)
    cause = "" if study.pristine is None else f". {_USUAL_CAUSES}"
    note = f"{PLAIN_ROUTE}, which is slower, since the quick one differs: {difference}{cause}"
    plan.description.caveats.append(note)
    return replace(plan, notes=(*plan.notes, note))


def _plan(study: Study, runner: TrialRunner) -> Plan:
    draws = study_draws(study)
    check_conflicts(study, draws)
    study, data = with_data(study, getattr(study.build(draws.baseline), "core", ()))
    digests = runner.call(source_digests, study)
    for values in draws.baselines.values():
        runner.call(check_model_at, study, values)
    layout = find_layout(study, draws, runner)
    description = describe(study, draws, layout.core, data)
    baseline = Results(layout, 0, len(draws.baselines))
    check_expressions(baseline_dataset(description, draws, baseline), study.spec)

    outcomes = [runner.call(solve_draw, study, v, k) for k, v in draws.baselines.items()]
    failures = []
    for position, (outcome, case) in enumerate(zip(outcomes, draws.by_case or [""], strict=True)):
        baseline.record(position, outcome, drop_extra=True)
        if outcome.status != "ok":
            failures.append(_baseline_failure(study, draws, outcome, runner, case))

    # What solving changes, such as a cache or a count of calls, is no part of the model.
    after = runner.call(source_digests, study)
    description.source = {k: digest for k, digest in after.items() if digests.get(k) == digest}
    is_users = description.source or issubclass(study.model, FunctionModel)  # ours are repeatable
    if is_users and (names := unrepeatable_results(study, draws, outcomes[0], runner)):
        description.caveats.append(
            f"{UNREPEATABLE} ({listed(sorted(names), len(names), last=', ')}), so they do not "
            "follow from the seed, and sensitivity indices count the noise as an effect of every "
            "factor. A function gets seeded random numbers through an argument called rng"
        )
    if study.spec.solver.order > 1:
        description.caveats += missing_means(outcomes[0].arrays)
    by_case = {case: runner.call(remarks, study, v) for case, v in _case_values(draws).items()}
    add_remarks(description, study, by_case)

    slowest = min(by_case.values(), key=lambda case: case.group_size)
    job = Job(study, layout, slowest.group_size, slowest.route)
    size = batch_size(job, draws)
    notes = [*draws.notes, *description.caveats, *_filter_notes(study, layout), *failures]
    if size < min(study.spec.run.batch_size or 0, draws.count):
        notes.append(f"run.batch_size is cut to {size:,}, since a batch is held in memory")
    if study.spec.fit and not study.spec.refit:
        notes.append(
            "[fit] is not applied: `montecarlo fit` makes that fit once, and each_draw = true in "
            "every draw"
        )
    return Plan(description, draws, baseline, size, planned_job=job, notes=tuple(notes))


def _case_values(draws: Draws) -> dict[str, dict[str, Any]]:
    """Return each case's baseline values or, without cases, the study's under the name ""."""
    if draws.by_case or "case" not in draws.labels:
        return draws.by_case or {"": draws.baseline}
    return {case: row(draws.columns, k) for k, case in enumerate(draws.labels["case"][:_MAX_CASES])}


def _filter_notes(study: Study, layout: Layout) -> list[str]:
    is_filtered = any(name.startswith("autocorr_") for name in layout.fields)
    period = getattr(study.model, "period", None)
    if is_filtered and period in ("year", "month") and not study.spec.moments.model_fields_set:
        return [f"a period is a {period}, but the default filter is for quarters; set [moments]"]
    return []


def _baseline_failure(
    study: Study, draws: Draws, outcome: Outcome, runner: TrialRunner, case: str
) -> str:
    """Describe a failed baseline, or raise `InputError` if the model itself seems to be wrong."""
    name = f"the baseline of {case}" if case else "the baseline"
    message = f"{name} fails ({outcome.status}): {outcome.detail}"
    trials = (runner.solve(study, v, k) for k, v in draws.rows(evenly_spaced(draws)).items())
    if outcome.status in _MODEL_ERRORS and all(trial.status != "ok" for trial in trials):
        raise InputError(message)
    return message
