"""The model interface: what a model states, so that the shared solvers can do the rest."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Self, TypeVar

from numpy.typing import ArrayLike

from solvers.arrays import Array
from solvers.errors import InputError, unknown
from solvers.parameters import Parameter
from solvers.shocks import Shock

if TYPE_CHECKING:
    from solvers.derivatives import Derivatives
    from solvers.paths import Scenario
    from solvers.system import Period

COUNTRY_AXES = ("country", "origin", "destination")


@dataclass(frozen=True)
class Variable:
    """An unknown, with a rough steady-state `guess` that is spread along `dims`.

    With `log` it is solved in logs, and so stays positive; the equations see its level either way.
    """

    guess: ArrayLike = 1.0
    dims: tuple[str, ...] = ()
    log: bool = True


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

    @property
    def deviation_units(self) -> str:
        """The units of moments and responses."""
        return "log deviation" if self.log else self.units

    @property
    def path_units(self) -> str:
        """The units of paths."""
        return self.units if self.levels else self.deviation_units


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


def _members(cls: type) -> dict[str, Any]:
    """A class's attributes, inherited ones too, in the order of their definition."""
    return {name: v for base in reversed(cls.__mro__) for name, v in vars(base).items()}


class Parametrised:
    """Anything that can be swept: it has `Parameter` attributes, set by keyword."""

    parameters: ClassVar[Mapping[str, Parameter[Any]]] = {}

    def __init_subclass__(cls) -> None:
        cls.parameters = {name: v for name, v in _members(cls).items() if isinstance(v, Parameter)}

    def __init__(self, /, **given: Any) -> None:
        self.given = given
        for name, value in given.items():
            if name not in self.parameters:
                raise InputError(unknown("parameter", name, self.parameters))
            setattr(self, name, self.parameters[name].accept(value))
        self.check()

    def check(self) -> None:
        """Raise `InputError` if parameters that are each valid conflict."""

    def replace(self, /, **changes: Any) -> Self:
        """The same model with some parameters changed."""
        return type(self)(**self.given | changes)


class Model(Parametrised):
    """A dynamic model. A subclass declares parameters, `variables` and `equations`.

    Equations and observables are array code. Every value that they are given has one leading
    axis, along which the solvers stack periods or derivatives, so sum over ``axis=-1`` and index
    with ``x[..., 0]``. They are differentiated with complex numbers: `np.maximum`, `np.minimum`
    and `np.where` on ``x.real`` are safe; `abs` and the `math` module are not.
    """

    output: ClassVar[str] = "Y"
    """The observable whose correlation is regressed on trade intensity."""
    legend: ClassVar[Mapping[str, Observable]] = {}
    """How observables are reported; by default, in log deviations."""
    ar1_residuals: ClassVar[Mapping[str, str]] = {}
    """Further series for moments: each is what an AR(1) leaves of a filtered observable."""
    failures: ClassVar[tuple[str, ...]] = ()
    """Causes of `SolveFailure` that are the model's own."""
    period: ClassVar[str] = "period"
    """What a period is, such as "quarter"."""
    first_period: ClassVar[int] = 0
    """What figures call period 0, such as a year."""
    statistics: ClassVar[Mapping[str, Statistic]] = {}

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        for name in cls.parameters:
            if hasattr(Model, name) or name == "given":
                raise InputError(f"a parameter cannot be called {name!r}: Model uses that name")
        marks = {
            name: getattr(getattr(cls, name, None), "statistic", None) for name in _members(cls)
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

    def equations(self, last: "Period", now: "Period", ahead: "Period") -> Mapping[str, Array]:
        """Named residuals. Those that use `ahead` are zero in expectation, as they are written."""
        raise InputError(f"{type(self).__name__} must define equations(last, now, ahead)")

    def observables(self, last: "Period", now: "Period") -> Mapping[str, Array] | None:
        """Series to report, in levels, each one number or one a country; default: the variables."""
        return None

    def steady_state(self) -> Mapping[str, ArrayLike] | None:
        """The exact steady state, if the model knows it; by default it is searched for."""
        return None

    def steady_levels(self) -> Mapping[str, tuple[tuple[str, ...], Array]] | None:
        """The steady state to show, as name -> (axes, values); by default, the observables'."""
        return None

    def derivatives(self) -> "Derivatives | None":
        """Derivatives at the steady state, if a large model supplies its own for speed."""
        return None

    def intensity(self, steady: "Period") -> Array | None:
        """Bilateral trade intensity [country, partner], if the model has trade."""
        return None

    def scenarios(self) -> Mapping[str, "Scenario"]:
        """The paths to run when a study names none."""
        return {}

    def path_series(self, periods: "Period") -> Mapping[str, Array]:
        """Series that depend on a path's whole history, in levels.

        `periods` runs from the initial steady state through the path's kept periods; so do the
        results.
        """
        return {}

    def check_path(self, last: "Period", now: "Period") -> None:
        """Raise `SolveFailure` if a solved path breaks a constraint that the equations omit."""
