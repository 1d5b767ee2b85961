"""The model interface: what a model states, so that the shared solvers can do the rest."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, TypeVar

from numpy.typing import ArrayLike

from solvers.interface.arrays import Array
from solvers.interface.errors import InputError
from solvers.interface.parameters import Parametrised, members
from solvers.interface.periods import Period
from solvers.interface.presentation import Presentation
from solvers.interface.scenario import Scenario
from solvers.interface.shocks import Shock
from solvers.interface.variables import Variable


@dataclass(frozen=True)
class Statistic:
    """What `statistic` records about a method."""

    meaning: str
    units: str
    dims: tuple[str, ...]
    scenario: str | None


Method = TypeVar("Method", bound=Callable[..., Any])


def statistic(
    meaning: str, units: str = "1", *, dims: tuple[str, ...] = (), scenario: str | None = None
) -> Callable[[Method], Method]:
    """Store a method's result, under the method's name, with every draw.

    The method is given the steady state or, if `scenario` names one that is run, its `Path`.
    """

    def mark(method: Method) -> Method:
        method.__dict__["statistic"] = Statistic(meaning, units, dims, scenario)
        return method

    return mark


def utility(discount: str) -> Callable[[Method], Method]:
    """Mark a method `(last, now, scale)` as one period's utility, which brings welfare gains.

    It multiplies consumption by `scale`. `discount` names the attribute that discounts it.
    """

    def mark(method: Method) -> Method:
        method.__dict__["discount"] = discount
        return method

    return mark


class Model(Parametrised, Presentation):
    """A dynamic model. A subclass declares parameters, `variables` and `equations`.

    Equations and observables are array code. Every value that they are given has one leading
    axis, along which the solvers stack periods or derivatives, so sum over ``axis=-1`` and index
    with ``x[..., 0]``. They are differentiated with complex numbers: `np.maximum`, `np.minimum`
    and `np.where` on ``x.real`` are safe; `abs` and the `math` module are not.
    """

    ar1_residuals: ClassVar[Mapping[str, str]] = {}
    """Further series for moments: each is what an AR(1) leaves of a filtered observable."""
    failures: ClassVar[tuple[str, ...]] = ()
    """Causes of `SolveFailure` that are the model's own."""
    statistics: ClassVar[Mapping[str, Statistic]] = {}

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        for name in cls.parameters:
            if hasattr(Model, name) or name == "given":
                raise InputError(f"a parameter cannot be called {name!r}: Model uses that name")
        marks = {
            name: getattr(getattr(cls, name, None), "statistic", None) for name in members(cls)
        }
        cls.statistics = {name: mark for name, mark in marks.items() if isinstance(mark, Statistic)}

    @property
    def countries(self) -> Sequence[str]:
        """The labels of the axes "country", "origin" and "destination"."""
        return ()

    @property
    def core(self) -> Sequence[str]:
        """The countries that means and regressions cover."""
        return self.countries

    def axes(self) -> Mapping[str, Sequence[str]]:
        """The labels of any other axes, such as "sector"."""
        return {}

    def variables(self) -> Mapping[str, Variable]:
        """The unknowns."""
        raise InputError(f"{type(self).__name__} must define variables()")

    def shocks(self) -> Mapping[str, Shock]:
        """The exogenous processes; equations read them from `now` and `ahead`."""
        return {}

    def equations(self, last: Period, now: Period, ahead: Period) -> Mapping[str, Array]:
        """Named residuals. Those that use `ahead` are zero in expectation, as they are written."""
        raise InputError(f"{type(self).__name__} must define equations(last, now, ahead)")

    def observables(self, last: Period, now: Period) -> Mapping[str, Array] | None:
        """Series to report, in levels, each one number or one a country; default: the variables."""
        return None

    def steady_state(self) -> Mapping[str, ArrayLike] | None:
        """The exact steady state, if the model knows it; by default it is searched for."""
        return None

    def intensity(self, steady: Period) -> Array | None:
        """Bilateral trade intensity [country, partner], if the model has trade."""
        return None

    def scenarios(self) -> Mapping[str, Scenario]:
        """The paths to run when a study names none."""
        return {}

    def path_series(self, periods: Period) -> Mapping[str, Array]:
        """Series that depend on a path's whole history, in levels.

        `periods` runs from the initial steady state through the path's kept periods; so do the
        results.
        """
        return {}

    def check_path(self, last: Period, now: Period) -> None:
        """Raise `SolveFailure` if a solved path breaks a constraint that the equations omit."""
