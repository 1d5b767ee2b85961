"""The keys of a study file. docs/study-file.md explains each."""

from fnmatch import fnmatchcase
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from solvers.moments.filters import FILTERS, Filter

MOST_DRAWS = 20_000_000
MOST_PERIODS = 10_000  # of a path or a response
MOST_SAMPLE_PERIODS = 1_000_000
MOST_REPLICATIONS = 100_000

Periods = Annotated[int, Field(ge=1, le=MOST_PERIODS)]
Labels = str | list[str]
Method = Literal[
    "baseline",
    "one-at-a-time",
    "grid",
    "random",
    "latin",
    "sobol",
    "morris",
    "fast",
    "cases",
    "table",
]
Distribution = Literal[
    "uniform",
    "log-uniform",
    "normal",
    "log-normal",
    "beta",
    "gamma",
    "inverse-gamma",
    "inverse-gamma-sd",
    "weibull",
    "triangular",
]


class Table(BaseModel):
    """A TOML table: no unknown keys, no silent conversions."""

    model_config = ConfigDict(extra="forbid", strict=True, frozen=True, allow_inf_nan=False)


class Vary(Table):
    """One entry of [vary]: a list of values, or a distribution that `low` and `high` cut off."""

    values: Annotated[list[Any], Field(min_length=1)] | None = None
    distribution: Distribution = "uniform"
    low: float | None = None
    high: float | None = None
    mean: float | None = None
    sd: float | None = Field(default=None, gt=0)
    mode: float | None = None
    mu: float | None = None
    sigma: float | None = Field(default=None, gt=0)
    a: float | None = Field(default=None, gt=0)
    b: float | None = Field(default=None, gt=0)
    shape: float | None = Field(default=None, gt=0)
    scale: float | None = Field(default=None, gt=0)
    shift: float | None = None
    support: Annotated[list[float], Field(min_length=2, max_length=2)] | None = None
    points: int | None = Field(default=None, ge=2, le=MOST_DRAWS)
    group: str | None = None


class Design(Table):
    """[design]"""

    method: Method = "baseline"
    n: int | None = Field(default=None, ge=1, le=MOST_DRAWS)
    second_order: bool = False
    levels: int = Field(default=4, ge=2, le=1000)
    file: str | None = None

    @model_validator(mode="after")
    def _keys_suit_the_method(self) -> Self:
        sampled = ("random", "latin", "sobol", "morris", "fast")
        users = {
            "n": (*sampled, "one-at-a-time", "grid"),
            "second_order": ("sobol",),
            "levels": ("morris",),
            "file": ("table",),
        }
        for key, methods in users.items():
            if (
                getattr(self, key) != Design.model_fields[key].default
                and self.method not in methods
            ):
                raise ValueError(f"{key} has no meaning for the method {self.method!r}")
        needed = "n" if self.method in sampled else "file" if self.method == "table" else None
        if needed and getattr(self, needed) is None:
            raise ValueError(f"the method {self.method!r} needs {needed}")
        if self.levels % 2:
            raise ValueError("levels must be even, or the Morris design is biased")
        return self


class Moments(Table):
    """[moments]"""

    filter: Literal["baxter-king", "hp", "difference", "none"] = "baxter-king"
    low: float | None = None
    high: float | None = None
    lags: int | None = Field(default=None, le=500)
    smoothing: float | None = None

    @model_validator(mode="after")
    def _filter_can_be_built(self) -> Self:
        self.cycle()
        return self

    def cycle(self) -> Filter:
        """The filter itself."""
        settings, kind = (
            self.model_dump(exclude={"filter"}, exclude_none=True),
            FILTERS[self.filter],
        )
        for key in settings:
            if not hasattr(kind, key):
                raise ValueError(f"{key} has no meaning for the filter {self.filter!r}")
        return kind(**settings)


class Simulation(Table):
    """[simulation]"""

    replications: int = Field(default=200, ge=1, le=MOST_REPLICATIONS)
    periods: int = Field(default=148, ge=4, le=MOST_SAMPLE_PERIODS)
    common_random_numbers: bool = True
    keep: Literal["summary", "replications", "series"] = "summary"


class ShockEntry(Table):
    """One entry of a path's `shocks`. A size or start that is text names a factor."""

    name: str
    size: float | str | None = None
    start: Annotated[int, Field(ge=0, le=MOST_PERIODS)] | str = 0
    permanent: bool = False
    country: Labels | None = None
    sector: Labels | None = None
    origin: Labels | None = None
    destination: Labels | None = None
    where: dict[str, Labels] = {}  # any other axes of a user's model


class InnovationsEntry(Table):
    """A path's `innovations`. A scale or seed that is text names a factor."""

    periods: Periods
    scale: float | str = 1.0
    seed: Annotated[int, Field(ge=0)] | str = 0
    shocks: list[str] | None = None
    common_random_numbers: bool = True


class Experiment(Table):
    """[paths.NAME] or [responses.NAME]"""

    periods: Periods = 60
    shocks: list[ShockEntry] = []
    initial: dict[str, Any] = {}
    innovations: InnovationsEntry | None = None

    @model_validator(mode="after")
    def _something_happens(self) -> Self:
        if not (self.shocks or self.initial or self.innovations):
            raise ValueError("give shocks, initial or innovations")
        return self


class Solver(Table):
    """[solver]"""

    method: Literal["first-order", "global"] = "first-order"
    level: int = Field(default=2, ge=1, le=5)


class Store(Table):
    """[store]"""

    arrays: list[str] = ["*"]  # patterns
    countries: Literal["all", "core"] | Annotated[list[str], Field(min_length=1)] = "all"

    def keeps(self, array: str) -> bool:
        """Whether an array's name matches a pattern."""
        return any(fnmatchcase(array, pattern) for pattern in self.arrays)


class Run(Table):
    """[run]: how the work is cut up, which changes no result."""

    batch_size: int | None = Field(default=None, ge=1, le=1_000_000)
    time_limit: float = Field(default=1800.0, gt=0)  # seconds for one draw


class Data(Table):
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
    def _dotted_keys_need_no_quotes(cls, given: Any) -> Any:
        """TOML reads `gdp.unit = "X"` as a table inside a table."""
        for key in ("columns", "select") if isinstance(given, dict) else ():
            if isinstance(entries := given.get(key), dict):
                flat = {name: x for name, x in entries.items() if not isinstance(x, dict)}
                for table in [name for name in entries if name not in flat]:
                    flat |= {f"{table}.{name}": x for name, x in entries[table].items()}
                given = {**given, key: flat}
        return given


class FigureEntry(Table):
    """[[report.figures]]"""

    title: str
    observables: list[str] = []  # their paths
    statistics: list[str] = []  # arrays with one axis, drawn along it
    scatter: str | None = None  # an observable's correlation against trade intensity
    cases: list[str] | None = None
    scenario: str | None = None
    periods: Periods | None = None
    index: list[str] = []  # observables to show relative to their first period

    @model_validator(mode="after")
    def _shows_one_kind(self) -> Self:
        if sum(map(bool, [self.observables, self.statistics, self.scatter])) != 1:
            raise ValueError("give one of observables, statistics and scatter")
        return self


class ComparisonColumn(Table):
    """[[report.comparison.columns]]: one case beside its published values."""

    title: str
    case: str | None = None  # none: published values alone
    published: dict[str, float] = {}
    fitted: list[str] = []
    rows: dict[str, str] | None = None  # other quantities than the table's, under the same names


class Comparison(Table):
    """[report.comparison]: a published table to set results beside."""

    title: str
    note: str = ""
    rows: dict[str, str]
    columns: list[ComparisonColumn]


class Report(Table):
    """[report]: what the report shows, which changes no result."""

    outputs: Annotated[list[str], Field(min_length=1)] | None = None
    drop_failed: bool = False
    figures: list[FigureEntry] = []
    comparison: Comparison | None = None


class Bounds(Table):
    """One entry of [fit.parameters]."""

    low: float
    high: float


class Target(Table):
    """One entry of [fit.targets]. Misses count in `tolerance`s, by default 1% of `value`."""

    value: float
    tolerance: float | None = Field(default=None, gt=0)

    @model_validator(mode="before")
    @classmethod
    def _a_number_will_do(cls, given: Any) -> Any:
        return given if isinstance(given, dict) else {"value": given}


class Fit(Table):
    """[fit]: what `montecarlo fit` chooses, and what it aims at. Runs ignore it."""

    parameters: Annotated[dict[str, Bounds], Field(min_length=1)]
    targets: Annotated[dict[str, Target], Field(min_length=1)]
    starts: int = Field(default=4, ge=1, le=1000)


class Trade(Table):
    """[trade]: the countries of a Dynare file."""

    countries: list[str] = []
    output: str | dict[str, str]
    intensity: str | dict[str, dict[str, str]]

    @model_validator(mode="after")
    def _countries_are_named_once(self) -> Self:
        if isinstance(self.output, str) != bool(self.countries):
            raise ValueError('give countries and an output such as "y_{country}", or a table alone')
        return self


class StudyFile(Table):
    """The whole file."""

    title: str = ""
    model: str
    seed: int = Field(default=1, ge=0)
    observables: Annotated[list[str], Field(min_length=1)] | None = None
    parameters: dict[str, Any] = {}
    guess: dict[str, float] = {}
    trade: Trade | None = None
    vary: dict[str, Vary] = {}
    design: Design = Design()
    cases: dict[str, dict[str, Any]] = {}
    moments: Moments = Moments()
    simulation: Simulation | None = None
    paths: dict[str, Experiment] = {}
    responses: dict[str, Experiment] = {}
    solver: Solver = Solver()
    claims: dict[str, str] = {}
    data: Data | None = None
    fit: Fit | None = None
    store: Store = Store()
    run: Run = Run()
    report: Report = Report()

    @model_validator(mode="after")
    def _tables_suit_the_design(self) -> Self:
        method = self.design.method
        listed = method in ("baseline", "cases", "table")
        if self.vary and listed:
            raise ValueError(
                f"[vary] would be ignored, since the design's method is {method!r}; "
                'choose one that samples, such as [design] method = "one-at-a-time"'
            )
        if not self.vary and not listed:
            raise ValueError(f"the method {method!r} needs at least one entry in [vary]")
        if bool(self.cases) != (method == "cases"):
            raise ValueError('[cases.NAME] tables and [design] method = "cases" go together')
        return self
