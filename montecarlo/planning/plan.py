"""The plan of a run: the draws, the store's layout, and the solved baseline."""

import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from montecarlo.draws.batch import Batch, Job, solve_draw
from montecarlo.planning.batching import batch_size
from montecarlo.planning.describe import add_remarks, describe, remarks
from montecarlo.planning.expressions import check_expressions
from montecarlo.planning.inputs import study_draws, with_data
from montecarlo.planning.mistakes import explained
from montecarlo.planning.source import source_digests
from montecarlo.planning.trials import (
    UNREPEATABLE,
    Trial,
    TrialRunner,
    check_conflicts,
    check_layout,
    check_model_at,
    evenly_spaced,
    find_layout,
    unrepeatable_results,
)
from montecarlo.store.description import Description
from montecarlo.store.layout import INTERRUPTED, Layout
from montecarlo.store.results import Outcome, Results
from montecarlo.store.schema import StoreSchema, baseline_dataset
from solvers.interface.errors import InputError, SolveFailure, listed
from sweeps.draws import Draws, row
from sweeps.functions import FunctionModel
from sweeps.study import Study

_MAX_CASES = 50  # whose caveats are collected
_MODEL_ERRORS = ("no_steady_state", "singular")  # causes that point to the model if no draw solves


@dataclass(frozen=True)
class Plan:
    """A checked study. `notes` are things that the user should know before it runs."""

    job: Job
    draws: Draws
    description: Description
    baseline: Results
    batch_size: int
    notes: tuple[str, ...]

    @cached_property
    def schema(self) -> StoreSchema:
        """The schema of the store that this plan would create."""
        return StoreSchema(self.description, self.draws, self.baseline, self.batch_size)

    def for_store(self, schema: StoreSchema) -> "Plan":
        """Return the plan that fills a store with this schema, which may be an earlier run's."""
        job = replace(self.job, layout=schema.layout)
        baseline = schema.baseline_results
        return Plan(job, schema.draws, schema.description, baseline, schema.batch_size, self.notes)

    def batch(self, first: int, count: int) -> Batch:
        """Return `count` consecutive draws."""
        columns = {k: values[first : first + count] for k, values in self.draws.columns.items()}
        return Batch(first, count, columns)

    def extended(self, needed: Layout) -> "Plan":
        """Return the plan with room for further results and labels."""
        layout = copy.deepcopy(self.job.layout)
        layout.extend(needed)
        check_layout(layout, self.draws)
        job = replace(self.job, layout=layout)
        size = batch_size(job, self.draws)
        return replace(self, job=job, baseline=self.baseline.reindexed(layout), batch_size=size)


def make_plan(study: Study, runner: TrialRunner | None = None) -> Plan:
    """Check a study and solve its baseline, raising `InputError` for any mistake.

    `runner` runs the model, by default in this process.
    """
    try:
        with explained(study.model):
            return _plan(study, runner or TrialRunner())
    except SolveFailure as failure:
        if failure.cause not in INTERRUPTED:
            raise
        raise InputError(
            f"the baseline fails ({failure.cause}): {failure.detail}. Give [parameters] values at "
            "which the model can be solved, or follow it in a debugger with --workers 0"
        ) from None


def _plan(study: Study, runner: TrialRunner) -> Plan:
    runner.prepare(study)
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
    return Plan(job, draws, description, baseline, size, tuple(notes))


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
    trials = (runner.solve(study, Trial.of(draws, k)) for k in evenly_spaced(draws))
    if outcome.status in _MODEL_ERRORS and all(trial.status != "ok" for trial in trials):
        raise InputError(message)
    return message
