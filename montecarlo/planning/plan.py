"""The plan of a run: the draws, the store's layout, and the solved baseline."""

import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from montecarlo.draws.batch import Batch, Job
from montecarlo.draws.solve import solve_draw
from montecarlo.planning.batching import batch_size
from montecarlo.planning.describe import describe
from montecarlo.planning.expressions import check_expressions
from montecarlo.planning.inputs import study_draws, with_data
from montecarlo.planning.mistakes import check_model, explained
from montecarlo.planning.probing import INTERRUPTED, Trial, TrialRunner
from montecarlo.planning.remarks import add_remarks, remarks
from montecarlo.planning.source import source_digests
from montecarlo.planning.trials import (
    check_conflicts,
    check_layout,
    find_caveats,
    find_layout,
    spread,
)
from montecarlo.store.contents import baseline_dataset
from montecarlo.store.description import Description
from montecarlo.store.layout import Layout
from montecarlo.store.results import Outcome, Results
from montecarlo.store.schema import StoreSchema
from solvers.interface.errors import InputError, SolveFailure
from sweeps.draws import Draws, row
from sweeps.functions import FunctionModel
from sweeps.study import Study

_UNAPPLIED = (
    "[fit] is not applied: `montecarlo fit` makes that fit once, and each_draw = true in every draw"
)
_MAX_CASES = 50  # whose caveats are asked for
_MISTAKES = ("no_steady_state", "singular")  # causes that point to the model, if no draw solves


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
        """The store that it would create."""
        return StoreSchema(self.description, self.draws, self.baseline, self.batch_size)

    def following(self, schema: StoreSchema) -> "Plan":
        """The plan that fills the store of `schema`, which may be an earlier run's."""
        return Plan(
            replace(self.job, layout=schema.layout),
            schema.draws,
            schema.description,
            schema.baseline_results,
            schema.batch_size,
            self.notes,
        )

    def batch(self, first: int, count: int) -> Batch:
        """Some consecutive draws."""
        part = slice(first, first + count)
        return Batch(
            first, count, {name: values[part] for name, values in self.draws.columns.items()}
        )

    def extended(self, wanted: Layout) -> "Plan":
        """The plan with room for what some draws turned out to give."""
        layout = copy.deepcopy(self.job.layout)
        layout.extend(wanted)
        check_layout(layout, self.draws)
        job = replace(self.job, layout=layout)
        size = batch_size(job, self.draws)
        return replace(self, job=job, baseline=self.baseline.laid_out_as(layout), batch_size=size)


def make_plan(study: Study, runner: TrialRunner | None = None) -> Plan:
    """Check a study and solve its baseline; any mistake is an `InputError`.

    The `runner` runs the model, by default in this process.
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
    runner.expect(study)
    draws = study_draws(study)
    check_conflicts(study, draws)
    study, data = with_data(study, getattr(study.build(draws.baseline), "core", ()))
    untouched = runner.call(source_digests, study)
    for values in draws.baselines.values():
        runner.call(_check_baseline, study, values)
    layout = find_layout(study, draws, runner)
    description = describe(study, draws, layout.core, data)
    baseline = Results(layout, 0, len(draws.baselines))
    check_expressions(baseline_dataset(description, draws, baseline), study.spec)
    outcomes = [runner.call(solve_draw, study, v, k) for k, v in draws.baselines.items()]
    judged, outcome = [], outcomes[0]
    for position, (each, case) in enumerate(zip(outcomes, draws.by_case or [""], strict=True)):
        baseline.record(position, each, leave_out=True)
        judged += _judge_baseline(study, draws, each, runner, case)
    # What solving changes, such as a cache or a count of calls, is no part of the model.
    source = {k: v for k, v in runner.call(source_digests, study).items() if untouched.get(k) == v}
    if source or issubclass(study.model, FunctionModel):  # our own models are repeatable
        description.caveats += find_caveats(study, draws, outcome, runner)
    description.source = source
    by_case = {case: runner.call(remarks, study, v) for case, v in _cases(draws).items()}
    add_remarks(description, study, by_case)
    found = min(by_case.values(), key=lambda each: each.group_size)
    job = Job(study, layout, found.group_size, found.route)
    size = batch_size(job, draws)
    notes = [*draws.notes, *description.caveats, *_filter_notes(study, layout), *judged]
    notes += _batch_notes(study, size, draws.count)
    notes += [_UNAPPLIED] * bool(study.spec.fit and not study.spec.refit)
    return Plan(job, draws, description, baseline, size, tuple(notes))


def _cases(draws: Draws) -> dict[str, dict[str, Any]]:
    """Each case's baseline; without cases, the study's."""
    if draws.by_case or "case" not in draws.labels:
        return draws.by_case or {"": draws.baseline}
    return {case: row(draws.columns, k) for k, case in enumerate(draws.labels["case"][:_MAX_CASES])}


def _check_baseline(study: Study, values: dict[str, Any]) -> None:
    check_model(study.build(values))


def _filter_notes(study: Study, layout: Layout) -> list[str]:
    filtered = any(name.startswith("autocorr_") for name in layout.fields)
    period = getattr(study.model, "period", None)
    if filtered and period in ("year", "month") and not study.spec.moments.model_fields_set:
        return [f"a period is a {period}, but the default filter is for quarters; set [moments]"]
    return []


def _judge_baseline(
    study: Study, draws: Draws, outcome: Outcome, runner: TrialRunner, case: str
) -> list[str]:
    if outcome.status == "ok":
        return []
    message = f"the baseline{case and f' of {case}'} fails ({outcome.status}): {outcome.detail}"
    trials = (runner.solve(study, Trial.of(draws, k)) for k in spread(draws))
    if outcome.status in _MISTAKES and all(trial.status != "ok" for trial in trials):
        raise InputError(message)
    return [message]


def _batch_notes(study: Study, size: int, count: int) -> list[str]:
    if size < min(study.spec.run.batch_size or 0, count):
        return [f"run.batch_size is cut to {size:,}, since a batch is held in memory"]
    return []
