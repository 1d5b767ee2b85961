"""The audit: solving a few draws again by the plain route, which takes no short cuts.

The plain route runs a model's own code without tracing, and a Dynare file's statements on the
draw's numbers. A user's Python code is also copied afresh for each draw, and run in a new process.
"""

import math
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from montecarlo.draws.context import BASELINE
from montecarlo.planning.recomputation import Earlier, Recomputation
from montecarlo.planning.shipping import pack
from montecarlo.planning.source import source_digests
from montecarlo.planning.trials import TrialRunner, time_limited
from montecarlo.store.description import Description
from montecarlo.store.results import Results
from solvers.interface.arrays import Array
from solvers.interface.errors import InputError
from sweeps.catalogue import FunctionModel
from sweeps.draws import Draws, derive_seed
from sweeps.study import Study

PLAIN_ROUTE = "every draw is solved by the plain route"
MAX_DRAWS = 8
_TIME_BUDGET = 0.4  # seconds, after the first draw
_TIMEOUT = 3.0  # seconds, for a draw that may hang


def with_pristine_copy(study: Study) -> Study:
    """Keep a copy of a user's Python model from before it has run, unless it cannot be copied."""
    is_users = issubclass(study.model, FunctionModel) or source_digests(study)
    if study.pristine is not None or not is_users:
        return study
    try:
        return replace(study, pristine=pack(study.model))
    except InputError:
        return replace(study, pristine=b"")


@contextmanager
def plain_route(study: Study, runner: TrialRunner) -> Iterator[TrialRunner]:
    """Yield a runner for `study.plain`, with a process of its own if a user's code is to run."""
    if study.pristine is None:
        yield runner
        return
    with closing(runner.another()) as fresh:
        fresh.prepare(study.plain)
        yield fresh


def audit(
    study: Study,
    runner: TrialRunner,
    draws: Iterable[tuple[int, Mapping[str, Any]]],
    earlier: Earlier,
) -> Recomputation:
    """Solve as many of the draws by the plain route as time allows, and at least the first."""
    in_time = time_limited(_TIME_BUDGET, draws, at_least=1)
    return Recomputation(study.plain, runner, in_time, earlier, timeout=_TIMEOUT)


def audit_trials(
    study: Study,
    draws: Draws,
    baseline: Results,
    description: Description,
    runner: TrialRunner,
    plain: TrialRunner,
) -> str | None:
    """Describe a difference between the routes in the baseline or some seeded draws, if any."""
    random = np.random.default_rng(derive_seed(study.spec.seed, "audit"))
    seeded = np.unique(random.integers(draws.count, size=MAX_DRAWS - 1)).tolist()
    rows = {BASELINE: draws.baseline} | draws.rows(random.permutation(seeded).tolist())

    def quickly(numbers: Array) -> Results:
        results = Results(baseline.layout, 0, len(numbers))
        for k, number in reversed([*enumerate(numbers.tolist())]):  # in another order
            if number == BASELINE and study.pristine is None:
                outcome = baseline.outcome(0)
            else:
                timeout = math.inf if number == BASELINE else _TIMEOUT
                outcome = runner.try_to_solve(study, rows[number], number, timeout)
            results.record(k, outcome, drop_extra=True)
        return results

    layout = baseline.layout
    earlier = Earlier(layout, description, quickly, layout.fields, "by the quick route")
    found = audit(study, plain, rows.items(), earlier)
    differences = found.differences()
    # A search may fail by either route, but a user's code can also mean something else if traced.
    is_suspect = study.pristine is not None and not found.unrepeatable
    return next(iter(differences), found.lost_draw() if is_suspect else None)
