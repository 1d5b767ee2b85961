"""How results and reports show a model. None of this changes its solution."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar

from solvers.interface.arrays import Array


@dataclass(frozen=True)
class Observable:
    """How a series is reported. A model lists these by name in its `legend`.

    Parameters
    ----------
    meaning, symbol : str
        What reports call the series, in words and in LaTeX.
    log : bool
        Whether deviations from the steady state are those of its logarithm, or of its level.
    levels : bool
        Whether paths hold the series itself, in place of its deviation.
    units : str
        The units of its level.
    measured : bool
        Whether it is output as national accounts measure it, where the model's own output is
        another. It gets its own comovement slope, and is computed only if a study names it.

    Examples
    --------
    >>> from montecarlo import Observable
    >>> legend = {"NX": Observable("net exports", log=False, units="share of GDP")}
    >>> legend["NX"].deviation_units
    'share of GDP'
    """

    meaning: str
    log: bool = True
    levels: bool = False
    units: str = "level"
    symbol: str | None = None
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
    """A caveat for a model's `caveats`: some results were fitted, so matching them is no test.

    Parameters
    ----------
    parameters : list of str
        The parameters that were fitted.
    targets : list of str
        What they were fitted to: stored quantities such as "slope", or descriptions.
    remark : str
        A further sentence for the report.

    Examples
    --------
    >>> from montecarlo import Fitted, Model
    >>> class Growth(Model):
    ...     caveats = [Fitted(parameters=["sigma"], targets=["sd_Y"])]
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
