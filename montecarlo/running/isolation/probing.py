"""The baseline and other single draws, in a child process, since any of them may crash or hang."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

from montecarlo.planning.probing import Prober
from montecarlo.running.errors import Unfinished
from montecarlo.running.isolation.process import ProcessEnded, SolvingProcess
from montecarlo.running.isolation.services import probe
from montecarlo.running.isolation.shipping import pack
from solvers.interface.errors import SolveFailure
from sweeps.study import Study

T = TypeVar("T")


class IsolatedProber(Prober):
    """Its child starts when it is needed, and lasts while the study stays the same."""

    def __init__(self) -> None:
        self._child: tuple[Study, SolvingProcess] | None = None

    def call(
        self, task: Callable[..., T], study: Study, *arguments: Any, seconds: float = math.inf
    ) -> T:
        """A crash or a hang is a `SolveFailure`."""
        limit = min(seconds, study.spec.run.time_limit)
        try:
            (answer,) = self._process(study).ask((task, arguments), limit)
        except ProcessEnded as end:
            self.close()
            if end.position is None:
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

    def close(self) -> None:
        if self._child:
            self._child[1].stop()
        self._child = None

    def _process(self, study: Study) -> SolvingProcess:
        if self._child is None or self._child[0] is not study:
            self.close()
            self._child = study, SolvingProcess(pack(partial(probe, study)))
        return self._child[1]
