"""A quantity as a report shows it."""

from dataclasses import dataclass

import numpy as np

from montecarlo.analysis.descriptive import Rounding
from montecarlo.display.tables import number
from montecarlo.reporting.wording import lower_first, with_units
from solvers.interface.arrays import Array


@dataclass(frozen=True)
class Output:
    """One number a draw, scaled for display; NaN where the draw is not solved."""

    expression: str
    title: str
    units: str
    scale: float
    values: Array
    baseline: float
    rounding: Rounding

    def varies(self, values: Array | None = None) -> bool:
        """Whether its finite values, or these, differ by more than rounding."""
        values = self.values if values is None else values
        finite = values[np.isfinite(values)] / self.scale
        return bool(finite.size and self.rounding.exceeded_by(finite))

    @property
    def label(self) -> str:
        """The title with its units."""
        return with_units(self.title, self.units)

    @property
    def phrase(self) -> str:
        """The output within a sentence."""
        return self.title if self.title == self.expression else f"the {lower_first(self.title)}"

    def words(self, value: float) -> str:
        """A displayed value within a sentence."""
        return number(value) + (self.units if self.units == "%" else f" {self.units}".rstrip())
