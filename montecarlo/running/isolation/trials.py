"""Running the baseline and other trial draws in a child process, since any may crash or hang."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, TypeVar

from montecarlo.planning.shipping import pack
from montecarlo.planning.trials import TrialRunner
from montecarlo.workers.child import IDLE
from montecarlo.workers.errors import Warn
from montecarlo.workers.process import ProcessEnded, ProcessSupervisor
from solvers.interface.errors import SolveFailure
from sweeps.study import Study

T = TypeVar("T")

_WARN_AFTER = 30.0  # seconds


class IsolatedTrialRunner(TrialRunner):
    """Runs a study's model in a child process, which lasts while the study stays the same."""

    def __init__(self, warn: Warn) -> None:
        self._warn = warn
        self._has_warned = False
        self._study: Study | None = None
        self._supervisor: ProcessSupervisor  # of that study's child

    def call(
        self, task: Callable[..., T], study: Study, *arguments: Any, timeout: float = math.inf
    ) -> T:
        """Call the task in the child, raising a crash or a hang as `SolveFailure`."""
        limit = min(timeout, study.spec.run.time_limit)
        replies: list[tuple[Any]] = []
        # The plain route needs no process of its own, unless it has a user's code to copy.
        is_derived = study.pristine is None and self._study and study is self._study.plain
        if not is_derived:
            self.prepare(study)
        request = task, arguments, study.is_plain
        try:
            self._supervisor.run(lambda: request, replies.append, limit, self._on_wait)
        except ProcessEnded as end:
            detail = "it ended its process"
            if end.timed_out:
                detail = f"it ran past [run] time_limit, {limit:g} s"
            raise SolveFailure(end.cause, detail) from None
        (result,) = replies[-1]
        if isinstance(result, SolveFailure):
            raise result
        return result

    def prepare(self, study: Study) -> None:
        if study is not self._study:
            self.close()
            self._supervisor = ProcessSupervisor(pack(partial(_call_task, study.for_solving())))
            self._study = study
            self._supervisor.process()  # which starts while the caller goes on

    def another(self) -> "IsolatedTrialRunner":
        return IsolatedTrialRunner(self._warn)

    def close(self) -> None:
        if self._study is not None:
            self._supervisor.close()
        self._study = None

    def _on_wait(self, seconds: float) -> None:
        if seconds > _WARN_AFTER and not self._has_warned:
            self._has_warned = True
            self._warn(
                f"a draw that is solved before the sweep has taken {_WARN_AFTER:g} s so far; "
                "[run] time_limit says how long it may take"
            )


def _call_task(
    study: Study, request: tuple[Callable[..., Any], tuple[Any, ...], bool], marker: memoryview
) -> Iterator[tuple[Any]]:
    """In the child, yield a task's result or failure, in a tuple since None ends a reply."""
    task, arguments, is_plain = request
    marker[0] = 0
    try:
        result = TrialRunner().call(task, study.plain if is_plain else study, *arguments)
    except SolveFailure as failure:
        result = failure
    marker[0] = IDLE
    yield (result,)
