"""The baseline and other single draws, in a child process, since any of them may crash or hang."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, TypeVar

from montecarlo.planning.probing import TrialRunner
from montecarlo.running.errors import Unfinished
from montecarlo.running.isolation.child import IDLE
from montecarlo.running.isolation.process import ProcessEnded, SolvingProcess
from montecarlo.running.isolation.shipping import pack
from solvers.interface.errors import SolveFailure
from sweeps.study import Study

T = TypeVar("T")

_SILENCE = 30.0  # seconds


class IsolatedTrialRunner(TrialRunner):
    """Its child starts when it is needed, and lasts while the study stays the same."""

    def __init__(self, warn: Callable[[str], None]) -> None:
        self._warn: Callable[[str], None] | None = warn
        self._child: tuple[Study, SolvingProcess] | None = None

    def call(
        self, task: Callable[..., T], study: Study, *arguments: Any, seconds: float = math.inf
    ) -> T:
        """A crash or a hang is a `SolveFailure`."""
        limit = min(seconds, study.spec.run.time_limit)
        was_idle = self._child is not None
        try:
            (answer,) = self._process(study).ask((task, arguments), limit, self._waiting)
        except ProcessEnded as end:
            self.close()
            if end.position is None:
                if was_idle:  # it has given up waiting, or was killed
                    return self.call(task, study, *arguments, seconds=seconds)
                raise Unfinished("the solving process ended before it started on a draw") from None
            if end.timed_out:
                detail = f"it ran past [run] time_limit, {limit:g} s"
                raise SolveFailure("timed_out", detail) from None
            raise SolveFailure("crashed", "it ended its process") from None
        except BaseException:
            self.close()
            raise
        if isinstance(found := answer[0], SolveFailure):
            raise found
        return found

    def expect(self, study: Study) -> None:
        self._process(study)

    def close(self) -> None:
        if self._child:
            self._child[1].stop()
        self._child = None

    def _waiting(self, seconds: float) -> None:
        if self._warn and seconds > _SILENCE:
            self._warn(
                f"a draw that is solved before the sweep has taken {_SILENCE:g} s so far; "
                "[run] time_limit says how long it may take"
            )
            self._warn = None

    def _process(self, study: Study) -> SolvingProcess:
        if self._child is None or self._child[0] is not study:
            self.close()
            self._child = study, SolvingProcess(pack(partial(_probe, study)))
        return self._child[1]


def _probe(
    study: Study, request: tuple[Callable[..., Any], tuple[Any, ...]], marker: memoryview
) -> Iterator[list[Any]]:
    """In the child. The list holds what the task returns, or the failure that it raises."""
    task, arguments = request
    marker[0] = 0
    try:
        found = TrialRunner().call(task, study, *arguments)
    except SolveFailure as failure:
        found = failure
    marker[0] = IDLE
    yield [found]
