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
    # Output as national accounts measure it, where the model's own is another. It has a slope of
    # its own, which is set beside data, and a study computes it only if it names it.
    measured: bool = False

    @property
    def deviation_units(self) -> str:
        """The units of moments and responses."""
        return "log deviation" if self.log else self.units

    @property
    def path_units(self) -> str:
        """The units of paths."""
        return self.units if self.levels else self.deviation_units


@dataclass(frozen=True)
class Fitted:
    """A caveat: these `parameters` were chosen to match the `targets`, which thus confirm nothing.

    A target is a quantity, such as "slope", or a description. `remark` is a further sentence.
    """

    parameters: Sequence[str]
    targets: Sequence[str]
    remark: str = ""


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
    def caveats(self) -> Sequence[str | Fitted]:
        """What a reader of any result must know; reports print it with the findings."""
        return ()

    def steady_levels(self) -> Mapping[str, tuple[tuple[str, ...], Array]] | None:
        """The steady state to show, as name -> (axes, values); by default, the observables'."""
        return None
