"""How results and reports show a model. None of this changes its solution."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar

from solvers.interface.arrays import Array


@dataclass(frozen=True)
class Observable:
    """How a series is reported.

    Moments and paths are in deviations from the steady state: of the logarithm if `log`, else of
    the series itself. With `levels`, paths hold the series as it is, in `units`.
    """

    meaning: str
    log: bool = True
    levels: bool = False
    units: str = "level"
    symbol: str | None = None  # in LaTeX

    @property
    def deviation_units(self) -> str:
        """The units of moments and responses."""
        return "log deviation" if self.log else self.units

    @property
    def path_units(self) -> str:
        """The units of paths."""
        return self.units if self.levels else self.deviation_units


class Presentation:
    """The part of `Model` that names and labels its results."""

    output: ClassVar[str] = "Y"
    """The observable whose correlation is regressed on trade intensity."""
    legend: ClassVar[Mapping[str, Observable]] = {}
    """How observables are reported; by default, in log deviations."""
    period: ClassVar[str] = "period"
    """What a period is, such as "quarter"."""
    first_period: ClassVar[int] = 0
    """What figures call period 0, such as a year."""

    @property
    def caveats(self) -> Sequence[str]:
        """What a reader of any result must know; runs and reports print these sentences."""
        return ()

    def steady_levels(self) -> Mapping[str, tuple[tuple[str, ...], Array]] | None:
        """The steady state to show, as name -> (axes, values); by default, the observables'."""
        return None
