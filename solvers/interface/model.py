"""The model interface: what a model states, so that the shared solvers can do the rest."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, TypeVar

from numpy.typing import ArrayLike

from solvers.interface.arrays import Array
from solvers.interface.errors import InputError
from solvers.interface.parameters import Parametrised, members
from solvers.interface.presentation import Presentation
from solvers.interface.scenario import Scenario
from solvers.interface.shocks import Shock
from solvers.interface.variables import Period, Variable

RECOMPUTES = "each draw recomputes"  # opens the caveat on derived parameters, which is no warning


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
    """Mark a model's method as a result, to be stored under its name with every draw.

    Parameters
    ----------
    meaning, units : str
        What reports call the result, and its units.
    dims : tuple of str
        Its axes, such as ``("country",)``, if it is not one number.
    scenario : str, optional
        The name of a path. The method is then given that path, and else the steady state.

    Returns
    -------
    callable
        A decorator.

    Examples
    --------
    >>> from montecarlo import Model, statistic
    >>> class Growth(Model):
    ...     @statistic("Capital over output", "years")
    ...     def capital_output(self, steady):
    ...         return steady.K / steady.Y
    >>> list(Growth.statistics)
    ['capital_output']
    """

    def mark(method: Method) -> Method:
        method.__dict__["statistic"] = Statistic(meaning, units, dims, scenario)
        return method

    return mark


def utility(discount: str) -> Callable[[Method], Method]:
    """Mark a model's method as one period's utility, so that paths can report welfare gains.

    The method takes ``(last, now, scale)`` and must multiply consumption by `scale`. It returns one
    number, or one for each country.

    Parameters
    ----------
    discount : str
        The name of the parameter, or other attribute, that is the discount factor.

    Returns
    -------
    callable
        A decorator.

    Examples
    --------
    >>> import numpy as np
    >>> from montecarlo import Model, Parameter, utility
    >>> class Growth(Model):
    ...     beta = Parameter(0.99, "discount factor")
    ...     @utility("beta")
    ...     def period_utility(self, last, now, scale):
    ...         return np.log(scale * now.C)
    """

    def mark(method: Method) -> Method:
        method.__dict__["discount"] = discount
        return method

    return mark


class Model(Parametrised, Presentation):
    """The base class of a dynamic model. A subclass defines `variables`, `shocks` and `equations`.

    Equations are NumPy code. Every value that they are given has one leading axis, along which the
    solvers stack periods or derivatives, so sum over ``axis=-1`` and index with ``x[..., 0]``. They
    are differentiated with complex numbers: `np.maximum`, `np.minimum` and `np.where` on ``x.real``
    are safe, while `abs` and the `math` module are not.

    Parameters
    ----------
    **given
        Values of the class's `Parameter` attributes, in place of their defaults.

    Examples
    --------
    >>> import numpy as np
    >>> from montecarlo import Model, Parameter, Shock, Variable, solve
    >>> class Solow(Model):
    ...     saving = Parameter(0.2, "saving rate", above=0, below=1)
    ...     def variables(self):
    ...         return {"K": Variable(1.0)}
    ...     def shocks(self):
    ...         return {"a": Shock(persistence=0.9, sd=0.01)}
    ...     def equations(self, last, now, ahead):
    ...         output = np.exp(now.a) * last.K**0.5
    ...         return {"capital": now.K - 0.9 * last.K - self.saving * output}
    >>> round(solve(Solow, saving=0.3).steady_state["K"].item(), 6)
    9.0
    """

    ar1_residuals: ClassVar[Mapping[str, str]] = {}
    """Further series for moments: each is the residual of an AR(1) in a filtered observable."""
    failures: ClassVar[tuple[str, ...]] = ()
    """Further causes of `SolveFailure` that the model may raise."""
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
        """The unknowns, as a dict of `Variable` by name."""
        raise InputError(f"{type(self).__name__} must define variables()")

    def shocks(self) -> Mapping[str, Shock]:
        """The exogenous processes, as a dict of `Shock`; equations read `now` and `ahead`."""
        return {}

    def equations(self, last: Period, now: Period, ahead: Period) -> Mapping[str, Array]:
        """The residuals by name. One that uses `ahead` is zero in expectation, as it is written."""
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
