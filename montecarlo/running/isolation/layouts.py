"""Trial draws of a plain function, which has to be called to be laid out, and so may crash."""

from collections.abc import Mapping
from functools import partial
from typing import Any

from montecarlo.draws.solve import draw_layout
from montecarlo.running.isolation.process import ProcessEnded, SolvingProcess
from montecarlo.running.isolation.services import lay_out
from montecarlo.running.isolation.shipping import pack
from montecarlo.store.layout import Layout
from solvers.interface.errors import SolveFailure
from sweeps.functions import FunctionModel
from sweeps.study import Study


class IsolatedTrials:
    """Lays out one study's trial draws, in a child process that starts if it is needed."""

    def __init__(self) -> None:
        self._process: SolvingProcess | None = None

    def layout(self, study: Study, values: Mapping[str, Any]) -> Layout:
        """Like `draw_layout`, but a crash or a hang is a `SolveFailure`."""
        if not issubclass(study.model, FunctionModel):
            return draw_layout(study, values)
        self._process = self._process or SolvingProcess(pack(partial(lay_out, study)))
        try:
            (found,) = self._process.ask(values, study.spec.run.time_limit)
        except ProcessEnded as end:
            self.close()
            if end.position is not None:
                cause = "timed_out" if end.timed_out else "crashed"
                raise SolveFailure(cause, f"in the trial draw with {values}") from None
            found = []
        # An exception is raised anew here, where the plan can point to its line.
        return found[0] if found else draw_layout(study, values)

    def close(self) -> None:
        """End the child."""
        if self._process:
            self._process.stop()
        self._process = None
