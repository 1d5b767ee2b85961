"""What a model with occasionally binding constraints states: its regimes, and when each holds."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from solvers.expressions.graph import Node, gradients, substitute, symbol, symbols_in
from solvers.expressions.program import Program
from solvers.expressions.series_program import SeriesProgram
from solvers.interface.arrays import Array
from solvers.interface.model import Model

NOT_SETTLED = "regimes_not_found"  # the status of a draw whose guesses of the regimes do not settle
STEADY = "steady"  # the date of a steady-state value


@dataclass(frozen=True, eq=False)
class Constraints:
    """Graphs in the `parameters`, and in symbols (name, date) for the `unknowns` and `shocks`.

    A regime's number has bit k set if constraint k binds. The model's own equations are those of
    regime 0, which holds in the steady state.

    Attributes
    ----------
    residuals
        Each regime's.
    binds, relaxes
        For each constraint, whether it starts to bind and whether it stops, given date 0.
    check_ahead
        For how many periods after a surprise the constraints are checked.
    relaxes_slowly
        Whether each guess frees only the last period that wrongly binds.
    accepts_cycles
        Whether a constraint is left to bind in a single period over which the guesses alternate.
    """

    names: Sequence[str]
    unknowns: Sequence[str]
    shocks: Sequence[str]
    parameters: Sequence[str]
    residuals: Sequence[Sequence[Node]]
    binds: Sequence[Node]
    relaxes: Sequence[Node]
    check_ahead: int = 200
    relaxes_slowly: bool = False
    accepts_cycles: bool = False

    @cached_property
    def inputs(self) -> list[Hashable]:
        """What differs between draws: parameters, and then shocks and unknowns at rest."""
        return [*self.parameters, *((name, STEADY) for name in [*self.shocks, *self.unknowns])]

    @cached_property
    def states(self) -> Array:
        """The unknowns that have a lag in some regime."""
        return self._used([node for regime in self.residuals for node in regime], -1)

    @cached_property
    def watched(self) -> Array:
        """The unknowns that the conditions read."""
        return self._used([*self.binds, *self.relaxes], 0)

    def _used(self, nodes: Sequence[Node], date: int) -> Array:
        used = symbols_in(nodes)
        return np.flatnonzero([(name, date) in used for name in self.unknowns])

    @cached_property
    def conditions(self) -> SeriesProgram:
        """`binds` and then `relaxes`, from the levels of the `watched` unknowns."""
        dated: dict[Hashable, tuple[int, int]] = {
            (self.unknowns[j], 0): (k, 0) for k, j in enumerate(self.watched)
        }
        return SeriesProgram([*self.binds, *self.relaxes], dated, self.inputs)

    def linearised(self, inputs: Array) -> Array:
        """The regimes' equations [draw, regime, equation, term] around the steady state.

        The terms are the states' lags, a constant, the shocks, the unknowns and their leads.
        """
        places, program, width = self._linear_terms
        terms = np.zeros((inputs.shape[1], len(self.residuals) * len(self.unknowns) * width))
        terms[:, places] = program(inputs)
        return terms.reshape(len(terms), len(self.residuals), len(self.unknowns), width)

    @cached_property
    def _linear_terms(self) -> tuple[list[int], Program, int]:
        terms: list[Hashable] = [*((self.unknowns[j], -1) for j in self.states), None]
        terms += [(name, 0) for name in [*self.shocks, *self.unknowns]]
        terms += [(name, 1) for name in self.unknowns]
        column = {term: k for k, term in enumerate(terms)}
        residuals = [node for regime in self.residuals for node in regime]
        entries: dict[int, Node] = {}
        for i, row in enumerate(gradients(residuals, column)):
            # An equation of regime 0 holds in the steady state, but for rounding.
            if residuals[i] is not residuals[i % len(self.unknowns)]:
                row = row | {None: residuals[i]}
            entries |= {i * len(terms) + column[term]: node for term, node in row.items()}
        names = [*self.shocks, *self.unknowns]
        at_rest = {(name, date): symbol((name, STEADY)) for name in names for date in (-1, 0, 1)}
        return (
            [*entries],
            Program(substitute([*entries.values()], at_rest), self.inputs),
            len(terms),
        )


class HasConstraints:
    """A mixin for a model, all in levels, whose paths and samples switch between regimes."""

    def constraints(self) -> Constraints | None:
        """The constraints, which all draws of a batch share."""
        return None

    def constraint_inputs(self) -> Array:
        """This draw's values of the constraints' parameters, and its shocks' means."""
        raise NotImplementedError


def constraints_of(model: Model) -> Constraints | None:
    """A model's occasionally binding constraints, if it has any."""
    return model.constraints() if isinstance(model, HasConstraints) else None
