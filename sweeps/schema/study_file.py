"""A study file, and the tables that say what to run."""

import keyword
import re
from fnmatch import fnmatchcase
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from solvers.interface.errors import unknown
from solvers.moments.filters import FILTERS, Filter
from sweeps.design import AnyDesign
from sweeps.design.listed import BaselineDesign, CasesDesign
from sweeps.factors import Vary
from sweeps.schema.claims import Claim
from sweeps.schema.report import Report
from sweeps.toml_table import MAX_PERIODS, Periods, TomlTable

MAX_SAMPLE_PERIODS = 1_000_000
MAX_REPLICATIONS = 100_000

Labels = str | list[str]


class Bounds(TomlTable):
    """One entry of [fit.parameters]. With `cases`, it is free in those alone."""

    low: float
    high: float
    cases: Annotated[list[str], Field(min_length=1)] | None = None


class Target(TomlTable):
    """One entry of [fit.targets]: a value, or one for each of some cases."""

    value: float | Annotated[dict[str, float], Field(min_length=1)]
    tolerance: float | None = Field(default=None, gt=0)

    @model_validator(mode="before")
    @classmethod
    def _accept_a_bare_number(cls, given: Any) -> Any:
        return given if isinstance(given, dict) else {"value": given}

    def unit(self, value: float) -> float:
        """Return the scale of a residual from `value`: the tolerance, by default 1% of it."""
        return self.tolerance or 0.01 * (abs(value) or 1)


class Fit(TomlTable):
    """[fit]: what `montecarlo fit` chooses, and what it aims at. Runs do so with `each_draw`."""

    parameters: Annotated[dict[str, Bounds], Field(min_length=1)]
    targets: Annotated[dict[str, Target], Field(min_length=1)]
    starts: int = Field(default=4, ge=1, le=1000)
    each_draw: bool = False

    def free_in(self, case: str | None) -> dict[str, Bounds]:
        """Return the parameters that are free in a case; None stands for a study without cases."""
        return {k: b for k, b in self.parameters.items() if b.cases is None or case in b.cases}

    def targets_in(self, case: str | None) -> dict[str, float]:
        """Return the target values in a case; None stands for a study without cases."""
        return {
            name: target.value[case or ""] if isinstance(target.value, dict) else target.value
            for name, target in self.targets.items()
            if not isinstance(target.value, dict) or case in target.value
        }


class Moments(TomlTable):
    """[moments]: the filter, and which further moments to compute."""

    filter: Literal[*FILTERS] = "baxter-king"  # type: ignore[valid-type]
    low: float | None = None
    high: float | None = None
    lags: int | None = Field(default=None, le=500)
    smoothing: float | None = None
    decompose: bool = False
    cross: list[Annotated[list[str], Field(min_length=2, max_length=2)]] = []
    max_lag: int = Field(default=8, ge=1, le=200)

    @model_validator(mode="after")
    def _check_filter(self) -> Self:
        self.build_filter()
        return self

    def build_filter(self) -> Filter:
        """Build the filter that these keys describe."""
        settings = self.model_dump(include={"low", "high", "lags", "smoothing"}, exclude_none=True)
        kind = FILTERS[self.filter]
        for key in settings:
            if not hasattr(kind, key):
                raise ValueError(f"{key} has no meaning for the filter {self.filter!r}")
        return kind(**settings)


class Simulation(TomlTable):
    """[simulation]: finite samples, for the sampling distribution of the moments."""

    replications: int = Field(default=200, ge=1, le=MAX_REPLICATIONS)
    periods: int = Field(default=148, ge=4, le=MAX_SAMPLE_PERIODS)
    common_random_numbers: bool = True
    keep: Literal["summary", "replications", "series"] = "summary"


class ShockEntry(TomlTable):
    """One entry of a path's `shocks`. A size or start that is text names a factor."""

    name: str
    size: float | str | None = None
    start: Annotated[int, Field(ge=0, le=MAX_PERIODS)] | str = 0
    permanent: bool = False
    country: Labels | None = None
    sector: Labels | None = None
    origin: Labels | None = None
    destination: Labels | None = None
    where: dict[str, Labels] = {}  # any other axes of a user's model


class InnovationsEntry(TomlTable):
    """A path's `innovations`. A scale or seed that is text names a factor."""

    periods: Periods
    scale: float | str = 1.0
    seed: Annotated[int, Field(ge=0)] | str = 0
    shocks: list[str] | None = None
    common_random_numbers: bool = True


class Experiment(TomlTable):
    """[paths.NAME] or [responses.NAME]: what happens, and for how many periods it is followed."""

    periods: Periods = 60
    shocks: list[ShockEntry] = []
    initial: dict[str, Any] = {}
    innovations: InnovationsEntry | None = None
    welfare: bool = False

    @model_validator(mode="after")
    def _check_not_empty(self) -> Self:
        if not (self.shocks or self.initial or self.innovations):
            raise ValueError("give shocks, initial or innovations")
        return self


# Each has a class in montecarlo/draws/methods.py. Reports read this label, and load no solver.
SOLUTION_METHODS = {
    "first-order": "Exact moments",
    "second-order": "Exact moments of the pruned second-order solution",
    "global": "Simulated moments of the global solution",
}


class Solver(TomlTable):
    """[solver]: the solution method."""

    method: Literal[*SOLUTION_METHODS] = "first-order"  # type: ignore[valid-type]
    level: int = Field(default=2, ge=1, le=5)
    plain: bool = False

    @property
    def order(self) -> int:
        """The order of the perturbation, which a global solution starts from."""
        return 2 if self.method == "second-order" else 1

    @property
    def moments_label(self) -> str:
        """What a report calls this method's moments."""
        return SOLUTION_METHODS[self.method]


class Welfare(TomlTable):
    """[welfare]: which variable it is, what to compare it with, and how consumption scales."""

    variable: str | None = None
    against: str | dict[str, Any] = {}  # a case, or parameters' values
    scale: str | None = None


class Store(TomlTable):
    """[store]: which results to keep."""

    arrays: list[str] = ["*"]  # patterns
    countries: Literal["all", "core"] | Annotated[list[str], Field(min_length=1)] = "all"

    def keeps(self, array: str) -> bool:
        """Return whether the store is to keep an array."""
        return any(fnmatchcase(array, pattern) for pattern in self.arrays)


class Run(TomlTable):
    """[run]: how the work is cut up, which changes no result."""

    batch_size: int | None = Field(default=None, ge=1, le=1_000_000)
    time_limit: float = Field(default=1800.0, gt=0)  # seconds for one draw


class Data(TomlTable):
    """[data]: what `montecarlo comovement` takes."""

    gdp: str
    trade: str
    accounts: str
    countries: Labels | None = None  # default: the model's core
    years: str | None = None
    trade_years: str | None = None
    sectors: Labels | None = None
    columns: dict[str, str] = {}
    select: dict[str, Labels] = {}
    scale: dict[str, float] = {}

    @model_validator(mode="before")
    @classmethod
    def _flatten_dotted_keys(cls, given: Any) -> Any:
        """TOML reads `gdp.unit = "X"` as a table inside a table."""
        if not isinstance(given, dict):
            return given
        for key in ("columns", "select"):
            entries = given.get(key)
            if isinstance(entries, dict):
                flat = {name: x for name, x in entries.items() if not isinstance(x, dict)}
                for table in [name for name in entries if name not in flat]:
                    flat |= {f"{table}.{name}": x for name, x in entries[table].items()}
                given = {**given, key: flat}
        return given


class Trade(TomlTable):
    """[trade]: the countries of a Dynare file."""

    countries: list[str] = []
    output: str | dict[str, str]
    intensity: str | dict[str, dict[str, str]]

    @model_validator(mode="after")
    def _check_countries(self) -> Self:
        if isinstance(self.output, str) != bool(self.countries):
            raise ValueError('give countries and an output such as "y_{country}", or a table alone')
        return self


class StudyFile(TomlTable):
    """The whole study file, checked for everything that does not depend on the model."""

    title: str = ""
    model: str
    seed: int = Field(default=1, ge=0)
    observables: Annotated[list[str], Field(min_length=1)] | None = None
    output: str | None = None
    parameters: dict[str, Any] = {}
    mode_file: Annotated[str, Field(min_length=1)] | None = None
    guess: dict[str, float] = {}
    trade: Trade | None = None
    vary: dict[str, Vary] = {}
    design: AnyDesign = BaselineDesign()
    cases: dict[str, dict[str, Any]] = {}
    moments: Moments = Moments()
    simulation: Simulation | None = None
    paths: dict[str, Experiment] = {}
    responses: dict[str, Experiment] = {}
    solver: Solver = Solver()
    welfare: Welfare | None = None
    quantities: dict[str, str] = {}
    claims: dict[str, Claim] = {}
    data: Data | None = None
    fit: Fit | None = None
    store: Store = Store()
    run: Run = Run()
    report: Report = Report()

    @model_validator(mode="before")
    @classmethod
    def _default_to_cases_design(cls, given: Any) -> Any:
        alone = isinstance(given, dict) and given.get("cases") and not given.get("vary")
        if alone and given.get("design", {}) in ({}, {"method": BaselineDesign.name}):
            return {**given, "design": {"method": CasesDesign.name}}
        return given

    @property
    def crossed(self) -> list[str]:
        """The cases, if each gets all the design's draws. Draws then take them in turn."""
        return [] if self.design.draws_are_cases else [*self.cases]

    @property
    def refit(self) -> Fit | None:
        """The fit, if it is made in each draw."""
        return self.fit if self.fit and self.fit.each_draw else None

    def case_of(self, number: int) -> str | None:
        """Return a draw's case. The baselines of crossed cases are numbered -1, -2 and so on."""
        if number < 0:
            return self.crossed[-1 - number] if self.crossed else None
        return [*self.cases][number % len(self.cases)] if self.cases else None

    def design_draw(self, number: int) -> int:
        """Return a draw's number within its case, so that all cases get the same random numbers."""
        return max(-1, number // max(1, len(self.crossed)))

    @model_validator(mode="after")
    def _check_quantities(self) -> Self:
        targets = self.fit.targets if self.fit else ()
        in_targets = {word for target in targets for word in re.findall(r"\w+", target)}
        for name in self.quantities:
            if not name.isidentifier() or keyword.iskeyword(name):
                raise ValueError(
                    f"quantities.{name}: a name that expressions can use has only letters, digits "
                    "and underscores, and is not a word such as lambda"
                )
            if name in in_targets:  # [quantities] can be edited after a run, and targets cannot
                raise ValueError(f"fit.targets cannot use quantities.{name}; write it out there")
        return self

    @model_validator(mode="after")
    def _check_output(self) -> Self:
        if self.output and self.trade:
            raise ValueError("output: [trade] names each country's output already; leave this out")
        if self.output and self.observables and self.output not in self.observables:
            raise ValueError(f"output: add {self.output!r} to the observables")
        return self

    @model_validator(mode="after")
    def _check_tables(self) -> Self:
        self.design.check_tables(self.vary, self.cases)
        if self.design.needs_mode and not self.mode_file:
            raise ValueError(f"the method {self.design.method!r} needs the study's mode_file")
        if "" in self.crossed:
            raise ValueError("a case needs a name")
        for name, case in self.cases.items():
            both = case.keys() & self.vary.keys()
            if both and not self.design.moves_one_factor:
                raise ValueError(f"cases.{name} sets {min(both)}, which [vary] draws; choose one")
        if any(response.welfare for response in self.responses.values()):
            raise ValueError("welfare is for [paths]; a first-order response does not give it")
        return self

    @model_validator(mode="after")
    def _check_welfare(self) -> Self:
        if not (welfare := self.welfare):
            return self
        if self.solver.order < 2:
            raise ValueError(
                'welfare: set method = "second-order" under [solver]; at first order welfare is '
                "that of the steady state, whatever the risk"
            )
        if isinstance(welfare.against, str) and welfare.against not in self.cases:
            raise ValueError(f"welfare.against: {unknown('case', welfare.against, self.cases)}")
        if welfare.against and self.refit:
            raise ValueError("welfare.against cannot go with a fit in each draw")
        if welfare.scale and not welfare.variable:
            raise ValueError("welfare.scale goes with a variable; @utility has its own scale")
        return self
